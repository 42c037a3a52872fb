"""What the three kinds of problem share: the keys at the top of a file, which are those of the solving function."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._boundaries import Floats, floats, integer
from .._results.estimate import Estimate
from .report import Report
from .vocabulary import Kinds, Reader, check_keys, located, parameters_of

# The options --seed and --jobs have these names in Python. A file may use either.
_PYTHON_NAMES = {"seed": "rng", "jobs": "n_jobs"}
# A standard error to reach is another way to give the size of a run, so --n replaces it.
GOALS = ("atol", "rtol")
_ANY = inspect.Parameter("value", inspect.Parameter.KEYWORD_ONLY, default=None)


class ProblemFile(ABC):
    """A problem file, read and checked. Nothing is sampled until `solve`.

    `overrides` are the options of the command line, under the names of the keys that they replace.
    """

    name: str
    tables: tuple[str, ...]
    quantities: Collection[str]
    # The endings that --out may have, and why there is nothing to plot, if so.
    formats: tuple[str, ...] = (".npz", ".csv")
    no_figure = ""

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
        check_keys(document | overrides, parameters, others)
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

    def solve(self, progress: bool) -> Report:
        report = self._solve(self._arguments | {"progress": progress})
        return replace(report, settings={"problem": self.name} | report.settings, exact=self._exact)

    @abstractmethod
    def _solve(self, arguments: dict[str, Any]) -> Report: ...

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


def if_known(estimator: Callable[..., Estimate], *arguments: Any) -> Estimate:
    """An estimate that the sample may be too short for. A long run is not thrown away for the lack of it."""
    try:
        return estimator(*arguments)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=1)
        return Estimate(np.nan, np.nan)
