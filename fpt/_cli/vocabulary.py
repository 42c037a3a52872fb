"""From tables to objects. A table's keys are read from the signature of the constructor that its `kind` names."""

import inspect
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from types import ModuleType, UnionType
from typing import Any, Literal, Union, cast, get_args, get_origin

from .._boundaries import Holder, Region, Sampled, boundaries_package, brief
from .._processes import diffusions, models, wrappers
from .._processes.process import Process
from .distributions import distribution
from .formula import LARGEST_NUMBER, Formula
from .spelling import as_keys, unknown

Kinds = dict[str, Callable[..., Any]]
Parameters = Mapping[str, inspect.Parameter]

_JOINS = {"all": operator.and_, "any": operator.or_}
_MODIFIERS = ("outside", "named")
_SIZES = ("size", "log_size")
# The functions that take more than the time, by their constructor's name and their own.
_VARIABLES = {
    ("Implicit", "f"): ("t", "x"),
    ("Diffusion", "drift"): ("t", "x"),
    ("Diffusion", "sigma"): ("t", "x"),
    ("LocalVol", "f"): ("t", "s"),
}


def kinds_of(module: ModuleType, *bases: type) -> Kinds:
    """The public classes of these kinds, and what else makes them, such as "Market.from_quotes" and "one_touch"."""
    kinds: Kinds = {}
    for name in getattr(module, "__all__", None) or sorted(name for name in vars(module) if not name.startswith("_")):
        kind = getattr(module, name)
        if isinstance(kind, type) and issubclass(kind, bases) and not inspect.isabstract(kind):
            kinds[name] = kind
            for method, member in vars(kind).items():
                if isinstance(member, classmethod) and not method.startswith("_"):
                    kinds[f"{name}.{method}"] = getattr(kind, method)
        elif inspect.isfunction(kind) and inspect.signature(kind).return_annotation in bases:
            kinds[name] = kind
    return kinds


def process_kinds() -> Kinds:
    """What [process] may be."""
    kinds = kinds_of(models, Process) | kinds_of(diffusions, Process) | kinds_of(wrappers, Process)
    return {name: kind for name, kind in kinds.items() if kind is not Process}


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A named constructor that takes **options passes them on, so it has the keyword-only parameters of its class."""
    parameters = inspect.signature(function).parameters.values()
    named = {each.name: each for each in parameters if each.kind is not each.VAR_KEYWORD}
    if len(named) < len(parameters) and inspect.ismethod(function):
        inherited = parameters_of(cast(type, function.__self__)).values()
        named |= {each.name: each for each in inherited if each.kind is each.KEYWORD_ONLY}
    return named


@contextmanager
def located(where: str) -> Iterator[None]:
    """Say in which table or key an error arose, unless a deeper one has been named."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if isinstance(error, _LocatedError):
            raise
        raise _LocatedError(f"{where}: {error}") from error


class _LocatedError(ValueError):
    pass


class Reader:
    """Reads the values of one problem file, and remembers the data files that it names.

    `top_keys` are those that belong above the tables. `parts` gives the kinds of the keys that hold a table or a list
    of tables, the default first.
    """

    def __init__(self, folder: Path, top_keys: Collection[str], parts: Mapping[str, Kinds] | None = None) -> None:
        self._folder = folder
        self._top_keys = top_keys
        self._parts = parts or {}
        self.files: list[Path] = []

    def build(self, table: object, where: str, kinds: Kinds, default: str | None = None) -> Any:
        """The object that a table describes."""
        with located(where):
            return self._build(_entries(table), where, kinds, default)

    def boundary(self, value: object) -> Any:
        """A region, or a bare level."""
        if _is_curve(value) or not isinstance(value, dict | list):
            return self._function(value, "boundary")
        return self._region(value, "boundary")

    def argument(self, value: object, where: str, parameter: inspect.Parameter, owner: object = None) -> Any:
        """A value as the parameter wants it. Text is a formula, except where the parameter is annotated as text."""
        name = parameter.name
        with located(where):
            if parameter.annotation in (bool, bool | None):
                return switch(value)
            if name in ("file", "checkpoint"):
                return self.file(value)
            if name == "process":
                return self.build(value, where, process_kinds())
            if name in self._parts and (parts := self._part(value, where, parameter)) is not None:
                return parts
            if name == "vol" and isinstance(value, str) and re.search(r"\bs\b", value):
                raise ValueError(f'for a volatility that depends on the spot, write {{ f = "{value}" }}')
            if name in _SIZES:
                return self._size(value, where)
            if name == "payoff" and isinstance(value, str) and (value == "s" or not value.isidentifier()):
                return self._formula(value, ("s",))
            variables = _VARIABLES.get((getattr(owner, "__name__", ""), name), ("t",))
            if name == "f" and isinstance(value, str):
                return self._formula(value, variables)
            if _takes_text(parameter.annotation):
                return value
            return self._function(value, where, variables)

    def file(self, name: object) -> Path:
        """A file named in the problem file, and so relative to it."""
        if not isinstance(name, str) or not name:
            raise ValueError(f"it must be the name of a file, got {brief(name)}")
        self.files.append(self._folder / Path(name.replace("\\", "/")).expanduser())
        return self.files[-1]

    def _formula(self, text: str, variables: tuple[str, ...]) -> Formula:
        return Formula(text, variables)

    def _make(self, function: Callable[..., Any], **arguments: Any) -> Any:
        return function(**arguments)

    def _part(self, value: object, where: str, parameter: inspect.Parameter) -> Any:
        """None if the key may hold a number or a function too, as `vol` may, and does."""
        kinds = self._parts[parameter.name]
        default = next(iter(kinds))
        if any(get_args(choice) == (kinds[default],) for choice in _choices(parameter.annotation)):  # A list of them.
            return [self.build(part, f"{where}[{i}]", kinds, default) for i, part in _items(value)]
        if isinstance(value, dict) and (
            value.get("kind") in list(kinds) or not (_is_curve(value) or "exponent" in value)
        ):
            return self.build(value, where, kinds, default)
        return None

    def _size(self, value: object, where: str) -> Any:
        """A number, a quantile function, or a distribution."""
        if not isinstance(value, dict):
            return self._function(value, where, ("u",))
        texts = {key: value[key] for key in value.keys() & {"kind", "negated"}}
        numbers = {key: self._function(entry, f"{where}.{key}", ()) for key, entry in value.items() if key not in texts}
        return self._make(distribution, **texts, **numbers)

    def _build(
        self, entries: dict[str, Any], where: str, kinds: Kinds, default: str | None, others: Collection[str] = ()
    ) -> Any:
        kind = entries.pop("kind", default)
        if kind is None:
            if misspelt := [
                key for key in entries if key.casefold() in ("kind", "type") or sorted(key) == list("dikn")
            ]:
                raise unknown("key", misspelt[0], ["kind"])
            raise ValueError(f"the key 'kind' is missing. Use {', '.join(kinds)}.")
        if not isinstance(kind, str) or kind not in kinds:
            raise unknown("kind", kind, kinds)
        return self._call(kinds[kind], entries, where, others)

    def _call(self, function: Callable[..., Any], entries: dict[str, Any], where: str, others: Collection[str]) -> Any:
        parameters = parameters_of(function)
        for key in entries:
            if key not in parameters and key in self._top_keys:
                raise ValueError(f"the key {key!r} belongs at the top of the file, above every table")
        check_keys(entries, parameters, others)
        given = {
            key: self.argument(entry, f"{where}.{key}", parameters[key], function) for key, entry in entries.items()
        }
        return self._make(function, **given)

    def _function(self, value: object, where: str, variables: tuple[str, ...] = ("t",)) -> Any:
        """A number or a function, or a list of those."""
        if isinstance(value, int | float) and not isinstance(value, bool):
            if isinstance(value, int) and abs(value) > LARGEST_NUMBER:
                raise ValueError("the number is too large")
            return value
        if isinstance(value, list):
            return [self._function(entry, f"{where}[{i}]") for i, entry in enumerate(value)]
        with located(where):
            if isinstance(value, dict):
                return self._curve(dict(value), where)
            if not isinstance(value, str):
                raise ValueError(f"it must be a number, a formula in quotes, a list or a table, got {value}")
            if value.casefold() == "none":  # TOML has no null.
                return None
            if re.fullmatch(r".*\w\.(csv|tsv|txt|dat|npy)", value, re.IGNORECASE):
                raise ValueError(f'to read a file, write {{ file = "{value}" }}')
            formula = self._formula(value, variables)
            return formula if formula.constant is None else formula.constant

    def _curve(self, entries: dict[str, Any], where: str) -> Any:
        # Sampled has a parameter of its own called kind, and is known by its other keys.
        kind = entries.pop("kind") if entries.get("kind") in ("Holder", "Sampled") else None
        if kind is None and "exponent" in entries:
            kind = "Holder"
        inline = "file" not in entries and not entries.keys().isdisjoint(("times", "values"))
        if kind == "Holder" or inline:
            return self._call(Holder if kind == "Holder" else Sampled, entries, where, ())
        try:
            return self._call(Sampled.from_file, entries, where, ())
        except _LocatedError:
            raise
        except ValueError as error:
            raise ValueError(as_keys(str(error), parameters_of(Sampled.from_file))) from error

    def _region(self, value: object, where: str) -> Region:
        with located(where):
            entries = {"all": value} if isinstance(value, list) else _entries(value)
            outside, names = switch(entries.pop("outside", False)), entries.pop("named", None)
            if join := next((key for key in _JOINS if key in entries), None):
                check_keys(entries, {}, (join, *_MODIFIERS))
                inner = where if isinstance(value, list) else f"{where}.{join}"
                parts = [self._region(part, f"{inner}[{i}]") for i, part in _items(entries[join])]
                if not parts:
                    raise ValueError("the list of regions is empty")
                region = self._make(_joined, join=join, parts=parts)
            else:
                region = self._build(entries, where, kinds_of(boundaries_package, Region), None, _MODIFIERS)
            return self._make(_modified, region=region, names=names, outside=outside)


def _joined(join: str, parts: list[Region]) -> Region:
    return reduce(_JOINS[join], parts)


def _modified(region: Region, names: Any, outside: bool) -> Region:
    if names is not None:
        region = region.named(*names if isinstance(names, list) else [names])
    return ~region if outside else region


def _is_curve(value: object) -> bool:
    return isinstance(value, dict) and (
        value.get("kind") in ("Holder", "Sampled") or not value.keys().isdisjoint(("file", "times"))
    )


def check_keys(entries: Collection[str], parameters: Parameters, others: Collection[str] = ()) -> None:
    """Refuse a key that is neither a parameter nor one of `others`, and the lack of a required one."""
    for key in entries:
        if key not in parameters and key not in others:
            raise unknown("key", key, [*parameters, *others])
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in entries:
            raise ValueError(f"the key {name!r} is missing")


def switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"true or false is needed, without quotes, got {brief(value)}")
    return value


def _choices(annotation: object) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _takes_text(annotation: object) -> bool:
    choices = _choices(annotation)
    # NumPy's ArrayLike has both str and bytes among its choices, and here means numbers.
    return any(get_origin(choice) is Literal for choice in choices) or (str in choices and bytes not in choices)


def _entries(table: object) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f"it must be a table, got {brief(table)}")
    return dict(table)


def _items(tables: object) -> Iterator[tuple[int, Any]]:
    if not isinstance(tables, list):
        raise ValueError(f"it must be a list of tables, got {brief(tables)}")
    return enumerate(tables)
