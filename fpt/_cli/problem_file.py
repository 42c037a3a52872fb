"""What the three kinds of problem share: the keys at the top of a file, which are those of the solving function."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._boundaries import Floats, floats, integer, positive
from .._engines.law.solvers import DEFAULT_ATOL
from .report import Report
from .vocabulary import Kinds, Reader, check_keys, located, parameters_of

# The options --seed and --jobs have these names in Python. A file may use either.
_PYTHON_NAMES = {"seed": "rng", "jobs": "n_jobs"}
# A standard error to reach is another way to give the size of a run, so --n replaces it.
GOALS = ("atol", "rtol")
_ANY = inspect.Parameter("value", inspect.Parameter.KEYWORD_ONLY, default=None)


class Outputs(NamedTuple):
    """The endings that --out may have, and why there is nothing to plot, if so."""

    formats: tuple[str, ...]
    no_figure: str = ""


class ProblemFile(ABC):
    """A problem file, read and checked. Nothing is computed until `solve` or `solve_law`.

    `overrides` are the options of the command line, under the names of the keys that they replace.
    """

    name: str
    tables: tuple[str, ...]
    quantities: Collection[str]
    outputs = Outputs(formats=(".npz", ".csv"))
    law_outputs = Outputs(formats=(".npz", ".csv"))

    def _read(
        self,
        document: dict[str, Any],
        overrides: dict[str, Any],
        folder: Path,
        solver: Callable[..., Any],
        extras: Collection[str],
        *,
        omit: Collection[str] = (),
        parts: Mapping[str, Kinds] | None = None,
    ) -> None:
        """Check the top of the file against `solver` and the `extras`, and keep the solver's arguments."""
        parameters = parameters_of(solver)
        for name in ("self", "progress", *self.tables, *omit):
            parameters.pop(name, None)
        others = [*_PYTHON_NAMES, *extras, *self.tables, "exact", "version"]
        for option in overrides:
            if _PYTHON_NAMES.get(option, option) not in (*parameters, *extras):
                raise ValueError(f"--{option} does not apply to this {self.name} problem")
        # The law needs no n, so its lack is left to `check_sampling`.
        self._needs_n = "n" in parameters and parameters["n"].default is parameters["n"].empty
        check_keys([*document, *overrides, *parameters.keys() & {"n"}], parameters, others)
        for table in self.tables:
            if table not in document:
                raise ValueError(f"the table [{table}] is missing")

        self._document, self._reader = document, Reader(folder, [*parameters, *others], parts)
        self._arguments: dict[str, Any] = {"n_jobs": -1}
        replaced = [*overrides, *(GOALS if "n" in overrides else ())]
        for key, value in document.items():
            name = _PYTHON_NAMES.get(key, key)
            if name != key and name in document:
                raise ValueError(f"{key} and {name} are one setting: give one of them")
            if name in parameters and key not in replaced:
                self._arguments[name] = self._reader.argument(value, key, parameters[name])
        self._arguments |= {_PYTHON_NAMES.get(key, key): value for key, value in overrides.items() if key not in extras}
        if self._arguments.get("rng") is not None:
            self._arguments["rng"] = integer(self._arguments["rng"], "seed")
        self._exact = self._exact_values()

    @property
    def files(self) -> list[Path]:
        """The files that the problem file names."""
        return self._reader.files

    def check_sampling(self) -> None:
        """Refuse what the law could answer, but the run that the file describes cannot."""
        if self._needs_n and "n" not in self._arguments:
            raise ValueError("the key 'n' is missing. Give the number of samples, or use `fpt law`, which needs none.")

    def solve(self, progress: bool, law: Report | None = None) -> Report:
        """Run the file. With the report of its `law`, sample it, and put the two side by side."""
        arguments = self._arguments | {"progress": progress}
        return self._completed(replace(self._solve(arguments) if law is None else self._sample(arguments), law=law))

    def solve_law(self, atol: float | None) -> Report:
        """Solve with no sampling. A file's `atol` is meant for a sample, so it can only tighten that of the law."""
        if atol is None and self._arguments.get("atol") is not None:
            wanted = positive(self._arguments["atol"], "atol")
            atol = wanted if wanted < DEFAULT_ATOL else None
        return self._completed(self._solve_law({} if atol is None else {"atol": atol}))

    @abstractmethod
    def _solve(self, arguments: dict[str, Any]) -> Report: ...

    def _sample(self, arguments: dict[str, Any]) -> Report:
        return self._solve(arguments)

    @abstractmethod
    def _solve_law(self, arguments: dict[str, Any]) -> Report: ...

    def _completed(self, report: Report) -> Report:
        return replace(report, settings={"problem": self.name} | report.settings, exact=self._exact)

    def _numbers(self, value: object, key: str) -> Floats:
        """A number or a list of numbers, as a vector."""
        if isinstance(value, dict):
            raise ValueError(f"{key} must be a number or a list of numbers, such as [0.5, 1], got a table")
        array = np.atleast_1d(floats(self._reader.argument(value, key, _ANY), key, infinite=True))
        if array.ndim > 1:
            raise ValueError(f"{key} must be a number or a list of numbers, got shape {array.shape}")
        return array

    def _exact_values(self) -> dict[str, Floats]:
        table = self._document.get("exact", {})
        with located("exact"):
            if not isinstance(table, dict):
                raise ValueError("it must be a table, with keys such as those that --json prints")
            check_keys(table, {}, self.quantities)
        return {key: self._numbers(value, f"exact.{key}") for key, value in table.items()}
