"""A model file: trials, the ranges of some parameters, and a model in terms of both."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import decision
from .._boundaries import brief, integer
from .formula import CONSTANTS, FUNCTIONS
from .named_formula import NamedFormula
from .trial_table import TrialTable
from .vocabulary import Reader, check_keys, kinds_of, located, process_kinds

_TOP_KEYS = ("seed", "jobs", "no_go")
_TABLES = ("data", "parameters", "model", "process", "boundary")
# A column of numbers with more values than this is a regressor, which costs one model and not one for each value.
_MOST_CONDITIONS = 20


@dataclass(frozen=True)
class _Call:
    """A constructor that waits for the values of some names."""

    function: Callable[..., Any]
    arguments: dict[str, Any]


def _is_open(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_open, value))
    return isinstance(value, _Call) or (
        isinstance(value, NamedFormula) and bool(value.numbers or value.labels or value.gaps)
    )


def _closed(value: Any, known: Mapping[str, Any]) -> Any:
    if isinstance(value, _Call):
        return value.function(**{name: _closed(argument, known) for name, argument in value.arguments.items()})
    if isinstance(value, list | tuple):
        return type(value)(_closed(entry, known) for entry in value)
    return value.given(known) if isinstance(value, NamedFormula) else value


class _ModelReader(Reader):
    """It parses each formula and reads each file once, however often the model is then built."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, _TOP_KEYS)
        self.names: Collection[str] = ()
        self.formulas: list[NamedFormula] = []

    def _formula(self, text: str, variables: tuple[str, ...]) -> NamedFormula:
        self.formulas.append(NamedFormula(text, variables, self.names))
        return self.formulas[-1]

    def _make(self, function: Callable[..., Any], **arguments: Any) -> Any:
        return _Call(function, arguments) if _is_open(list(arguments.values())) else function(**arguments)


@dataclass(frozen=True)
class _Model:
    parts: Any

    def __call__(self, **values: Any) -> Any:
        return _closed(self.parts, values)


class Group(NamedTuple):
    """The trials of one fit: their labels under `by`, their lines in the file, and the arguments of `fpt.fit`."""

    labels: tuple[str, ...]
    lines: np.ndarray
    arguments: dict[str, Any]


class ModelFile:
    """Read and checked. `overrides` are the options of the command line."""

    def __init__(self, document: dict[str, Any], overrides: dict[str, Any], folder: Path) -> None:
        check_keys(document, {}, (*_TOP_KEYS, *_TABLES))
        for table in ("data", "parameters"):
            if table not in document:
                raise ValueError(f"the table [{table}] is missing. See `fpt example fit`.")
        settings = document | overrides
        self.seed = None if settings.get("seed") is None else integer(settings["seed"], "seed")
        self.jobs = settings.get("jobs", -1)
        self._no_go = settings.get("no_go")
        with located("parameters"):
            self._ranges = _ranges_of(document["parameters"])
        reader = _ModelReader(folder)
        parts: dict[str, Any] = {
            table: document[table] for table in ("model", "process", "boundary") if table in document
        }
        self.table = TrialTable(document["data"], reader, repr(parts))
        reader.names = [*self._ranges, *self.table.names]
        self._model = _Model(_parts_of(parts, reader))
        self._formulas, self._takes_arrays = reader.formulas, "model" in parts
        for name in self._ranges:
            if not any(name in formula.numbers for formula in self._formulas):
                raise ValueError(f"parameters: no formula of the model uses {name!r}")
        self.files = reader.files

    def groups(self) -> list[Group]:
        """One for each value of `by`, or a single one."""
        outcomes, columns = self.table.outcomes(), self.table.columns_for(self._formulas, leaving_out=self._ranges)
        regressors = [name for name, column in columns.items() if self._is_regressor(name, column)]
        groups, lines = [], self.table.lines
        for labels, rows in self.table.groups().items():
            arguments = {"model": self._model, "ranges": self._ranges, "no_go": self._no_go}
            arguments |= {name: column[rows] for name, column in outcomes.items()}
            arguments["conditions"] = {name: column[rows] for name, column in columns.items() if name not in regressors}
            arguments["regressors"] = {name: columns[name][rows] for name in regressors}
            groups.append(Group(labels=labels, lines=lines[rows], arguments=arguments))
        return groups

    def _is_regressor(self, name: str, column: np.ndarray) -> bool:
        if not self._takes_arrays or column.dtype == object:
            return False
        is_in_function = any(formula.is_function and name in formula.numbers for formula in self._formulas)
        return not is_in_function and len(np.unique(column)) > _MOST_CONDITIONS


def _ranges_of(table: object) -> dict[str, Any]:
    if not isinstance(table, dict) or not table:
        raise ValueError(f"it must be a table of ranges, such as k = [0, 20], got {brief(table)}")
    for name, span in table.items():
        if name in ("t", *CONSTANTS, *FUNCTIONS) or not name.isidentifier():
            raise ValueError(f"{name!r} cannot stand for a parameter in a formula: choose another name, such as t0")
        ends = span if isinstance(span, list) and len(span) == 2 else [span]
        if not all(type(end) in (int, float) for end in ends):
            raise ValueError(f"{name} must be a range such as [0, 20], or a number that fixes it, got {brief(span)}")
    return {name: tuple(span) if isinstance(span, list) else span for name, span in table.items()}


def _parts_of(tables: dict[str, Any], reader: _ModelReader) -> Any:
    if tables.keys() == {"model"}:
        return reader.build(tables["model"], "model", kinds_of(decision, decision.DDM), "DDM")
    if tables.keys() == {"process", "boundary"}:
        return reader.build(tables["process"], "process", process_kinds()), reader.boundary(tables["boundary"])
    raise ValueError("it needs either [model], or [process] and [boundary]. See `fpt example fit`.")
