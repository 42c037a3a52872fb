"""Conditions and regressors: which rows share a call of the model's function, and with what arguments."""

import inspect
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._boundaries import Floats, Ints, brief
from .observations import Rows, distinct, entries_of, is_missing, numbers_of


class Call(NamedTuple):
    """The rows that one model serves. `arguments` are those of the function, but for the parameters.

    `condition` counts the combinations of conditions, and `title` names this one.
    """

    rows: Ints
    condition: int
    title: str
    arguments: dict[str, Any]


def named_columns(columns: Any, name: str) -> dict[str, Any]:
    """A dict, or a table of pandas, as a dict."""
    if columns is None:
        return {}
    if not hasattr(columns, "keys") or getattr(columns, "ndim", 2) != 2:
        raise TypeError(f'{name} must be a dict of columns, such as {{"coh": data.coh}}, got {brief(columns)}')
    return {key: columns[key] for key in columns}


def taken_arguments(function: Callable[..., Any], parameters: Collection[str], columns: Collection[str]) -> set[str]:
    """The columns that the function takes. Another may stay, so that rival models can share their conditions."""
    if not callable(function):
        raise TypeError(f"model must be a function that builds a model from the parameters, got {brief(function)}")
    given = [*parameters, *columns]
    for name in given:
        if given.count(name) > 1:
            raise ValueError(f"{name!r} is given twice: it must be one of a parameter, a condition and a regressor")
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:  # A built-in function has no signature.
        return set(columns)
    named = {each.name: each for each in arguments if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}
    takes_all = any(each.kind == each.VAR_KEYWORD for each in arguments)
    unfilled = [name for name in named if name not in given]
    # Beside an argument that nothing fills, a column that nothing takes is likely to be its misspelling.
    unknown = [name for name in (given if unfilled else parameters) if name not in named and not takes_all]
    if unknown:
        raise TypeError(
            f"the model has no argument {unknown[0]!r}: it takes {', '.join(named) or 'none'}. Each range, condition "
            "and regressor must have the name of one."
        )
    for name in unfilled:
        if named[name].default is inspect.Parameter.empty:
            raise TypeError(
                f"nothing gives the model's argument {name!r}. Give it a range or a fixed value in ranges, or a column "
                "in conditions or regressors."
            )
    return {name for name in columns if takes_all or name in named}


class Design:
    """The conditions and the regressors of each row, of which the function takes those in `taken`."""

    def __init__(self, conditions: dict[str, Any], regressors: dict[str, Any], taken: set[str], rows: Rows) -> None:
        self._taken = taken
        self._constants = {name: value for name, value in conditions.items() if _is_single(value)}
        columns = {name: column for name, column in conditions.items() if name not in self._constants}
        self._conditions = {name: _condition(column, name, rows) for name, column in columns.items()}
        self._regressors = {name: _regressor(column, name, rows) for name, column in regressors.items()}

    @property
    def lengths(self) -> dict[str, int]:
        return {name: len(column) for name, column in (self._conditions | self._regressors).items()}

    @property
    def has_regressors(self) -> bool:
        return not self._taken.isdisjoint(self._regressors)

    def calls(self, count: int, *, takes_arrays: bool) -> Iterator[Call]:
        """One for each combination of conditions and, unless the model takes arrays, of regressors too."""
        regressors = {name: column for name, column in self._regressors.items() if name in self._taken}
        for index, (rows, conditions) in enumerate(_combinations(self._conditions, np.arange(count))):
            title = ", ".join(f"{name} = {_shown(value, index)}" for name, value in conditions.items())
            arguments = {name: value for name, value in (self._constants | conditions).items() if name in self._taken}
            if takes_arrays:
                arrays = {name: _frozen(column[rows]) for name, column in regressors.items()}
                yield Call(rows=rows, condition=index, title=title, arguments=arguments | arrays)
                continue
            for part, values in _combinations(regressors, rows):
                singles = {name: np.float64(value) for name, value in values.items()}
                yield Call(rows=part, condition=index, title=title, arguments=arguments | singles)


def _shown(value: Any, index: int) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return str(value) if np.isscalar(value) else f"{type(value).__name__} {index}"


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not hasattr(value, "__iter__")


def _condition(column: Any, name: str, rows: Rows) -> np.ndarray:
    entries = entries_of(column, name)
    rows.refuse(is_missing(entries), name, f"the condition {name} is missing", "Fill it in, or leave it out.")
    return entries


def _regressor(column: Any, name: str, rows: Rows) -> Floats:
    values = numbers_of(column, name, rows)
    rows.refuse(np.isnan(values), name, f"the regressor {name} is missing", "Fill it in, or leave it out.")
    rows.refuse(np.isinf(values), name, f"the regressor {name} is infinite", "Correct it, or leave it out.")
    return values


def _frozen(values: Floats) -> Floats:
    """The function gets the same array at every call, and so must not change it."""
    values.flags.writeable = False
    return values


def _combinations(columns: dict[str, np.ndarray], rows: Ints) -> Iterator[tuple[Ints, dict[str, Any]]]:
    """Those of `rows` that share their values in every column, with the values."""
    if not columns:
        yield rows, {}
        return
    levels = {name: distinct(column[rows]) for name, column in columns.items()}
    codes = np.array([owners for _, owners in levels.values()])
    order = np.lexsort(codes[::-1])
    for part in np.split(order, 1 + np.flatnonzero(np.diff(codes[:, order]).any(axis=0))):
        yield rows[part], {name: values[owners[part[0]]] for name, (values, owners) in levels.items()}
