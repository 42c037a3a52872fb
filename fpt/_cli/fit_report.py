"""What `fpt fit` found, with one row for each group of trials."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._fitting.fitted import Fit
from .report import JSON_VERSION, aligned, as_json

_SCORES = ("log_likelihood", "aic", "bic")


class Outcome(NamedTuple):
    """With no `fit`, the first of the `notes` says why."""

    labels: tuple[str, ...]
    n: int
    fit: Fit | None
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class FitReport:
    """`rows` is the number in the file, before the filter."""

    by: list[str]
    outcomes: list[Outcome]
    rows: int
    seed: int

    def prefix(self, outcome: Outcome) -> str:
        """What starts a message about one group."""
        return "".join(f"{name} {label}: " for name, label in zip(self.by, outcome.labels, strict=True))

    def as_json(self) -> str:
        fits = [self._entry(outcome) for outcome in self.outcomes]
        return as_json({"version": JSON_VERSION, "problem": "fit", "seed": self.seed, "rows": self.rows, "fits": fits})

    def as_table(self) -> str:
        heading = f"{sum(outcome.n for outcome in self.outcomes):,} of {self.rows:,} rows, seed {self.seed}"
        if not self.by:
            return f"{heading}\n\n{self.outcomes[0].fit!r}"
        table = [[*self.by, "trials", *self._names, "log-likelihood", "AIC", "BIC", ""]]
        for labels, n, fit, notes in self.outcomes:
            if fit is None:
                cells = [""] * (len(self._names) + len(_SCORES)) + ["failed"]
            else:
                cells = [*map(str, fit.parameters.values()), *(f"{getattr(fit, name):.2f}" for name in _SCORES)]
                cells.append("see the warning" if notes else "")
            table.append([*(label if label.isprintable() else repr(label) for label in labels), f"{n:,}", *cells])
        return "\n".join([heading, "", *aligned(table)])

    def columns(self) -> list[tuple[str, np.ndarray]]:
        """Those of the .csv file, under their headings. A fit that failed has NaN."""
        entries = [self._entry(outcome) for outcome in self.outcomes]
        columns = [(name, _labels([entry["group"][name] for entry in entries])) for name in self.by]
        columns.append(("n", [entry["n"] for entry in entries]))
        for name in self._names:
            for heading, key in ((name, "value"), (f"{name}_stderr", "stderr")):
                columns.append((heading, [entry["parameters"][name][key] for entry in entries]))
        columns += [(name, [entry[name] for entry in entries]) for name in (*_SCORES, "converged")]
        columns.append(("notes", [" ".join(entry["notes"]) for entry in entries]))
        return [(heading, np.array(cells)) for heading, cells in columns]

    @property
    def _names(self) -> list[str]:
        return next(list(outcome.fit.parameters) for outcome in self.outcomes if outcome.fit is not None)

    def _entry(self, outcome: Outcome) -> dict[str, Any]:
        entry = {"group": dict(zip(self.by, outcome.labels, strict=True)), "n": outcome.n, "notes": list(outcome.notes)}
        if (fit := outcome.fit) is None:
            unknown = {name: {"value": math.nan, "stderr": math.nan} for name in self._names}
            return entry | {"parameters": unknown, "converged": False} | dict.fromkeys(_SCORES, math.nan)
        parameters = {name: {"value": each.value, "stderr": each.stderr} for name, each in fit.parameters.items()}
        entry |= {"parameters": parameters, "covariance": fit.covariance.tolist(), "converged": fit.converged}
        return entry | {name: getattr(fit, name) for name in _SCORES}


def _labels(texts: list[str]) -> list[Any]:
    """Whole numbers stay numbers, so that the table can be joined to others."""
    are_numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in texts)
    return list(map(int, texts)) if are_numbers else list(texts)
