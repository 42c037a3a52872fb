"""A problem file with [process] and [boundary]."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._boundaries import Floats, positive
from .._processes import models
from .._results.estimate import stacked
from .._results.result import Result
from .._solve import first_passage, summarize
from .problem_file import GOALS, ProblemFile, if_known
from .report import Finding, Report
from .vocabulary import kinds_of, located, switch

# The estimators that a file may ask for, and the name of their argument.
ESTIMATORS = {"cdf": "t", "sf": "t", "pdf": "t", "quantile": "q"}
QUANTITIES = (*ESTIMATORS, "probability", "faces", "mean")
_SETTINGS = ("n", "seed", "first", "horizon", "method", "engine", "tol", "miss_bound", "certified", "rare")


class PassageFile(ProblemFile):
    name = "passage"
    tables = ("process", "boundary")
    quantities = QUANTITIES

    def __init__(self, document: dict[str, Any], overrides: dict[str, Any], folder: Path) -> None:
        with located("summary"):
            self._is_summary = switch((document | overrides).get("summary", any(key in document for key in GOALS)))
        if not self._is_summary and any(key in document for key in GOALS):
            raise ValueError("atol and rtol need a summary: remove summary = false")
        self._solver: Any = summarize if self._is_summary else first_passage
        self._read(document, overrides, folder, self._solver, ["summary", *ESTIMATORS], omit=["times", "watch"])
        self._process = self._reader.build(document["process"], "process", kinds_of(models, models.GaussMarkov))
        self._boundary = self._reader.boundary(document["boundary"])
        self._asked = {key: self._numbers(document[key], key) for key in ESTIMATORS if key in document}
        check_asked(self._asked, positive(self._arguments["horizon"], "horizon", infinite=True))
        if self._is_summary:
            if needs_samples := [key for key in ("pdf", "quantile") if key in self._asked]:
                raise ValueError(f"{needs_samples[0]} needs the samples, which a summary does not keep")
            self._arguments["times"] = np.concatenate([[], *self._asked.values()])
            self.formats = (".npz",)
            if not np.isfinite([*self._arguments["times"], self._arguments["horizon"]]).any():
                self.no_figure = "--plot draws the CDF of a summary at its times: list some, as in cdf = [1, 2]"

    def _solve(self, arguments: dict[str, Any]) -> Report:
        result = self._solver(self._process, self._boundary, **arguments)
        return passage_report(result, self._asked, "path")


def check_asked(asked: dict[str, Floats], horizon: float) -> None:
    """Refuse, before the run, a point at which no run could answer."""
    for key, points in asked.items():
        most, name = (1.0, "1") if key == "quantile" else (horizon, f"horizon = {horizon:g}")
        bad = (points < 0) | (points > most) | (np.isinf(points) & (key == "pdf"))
        if bad.any():
            raise ValueError(f"{key} must lie between 0 and {name}, got {points[bad][0]:g}")


def passage_report(result: Result, asked: dict[str, Floats], unit: str) -> Report:
    findings = []
    for key, points in asked.items():
        if key == "quantile":  # One that is out of reach must not hide the others.
            estimate = stacked([if_known(getattr(result, key), q) for q in points])
        else:
            estimate = getattr(result, key)(points)
        findings.append(Finding(key, estimate, axis=ESTIMATORS[key], points=points.tolist()))
    findings.append(Finding("probability", result.probability()))
    if len(result.face_names) > 1:
        by_face = stacked([result.probability(face) for face in range(len(result.face_names))])
        findings.append(Finding("faces", by_face, axis="face", points=result.face_names))
    if not result._has_survivors:
        findings.append(Finding("mean", result.mean()))

    horizon = f"horizon {result.horizon:g}" if math.isfinite(result.horizon) else "no horizon"
    risk = f"at most {result.miss:.2g} a path ({'certified' if result.certified else 'estimated'})"
    engine = f"Engine: {result.engine}. " if result.engine else ""
    return Report(
        heading=f"{result.n:,} {unit}{'s' * (result.n != 1)}, {horizon}, seed {result.seed}",
        settings={name: getattr(result, name) for name in _SETTINGS},
        findings=findings,
        samples=result,
        footing=f"{engine}Each time is within {result.tol:.2g}. Risk of an overlooked crossing: {risk}.",
    )
