"""A problem file with [process] and [boundary]."""

from pathlib import Path
from typing import Any

import numpy as np

from .._boundaries import Floats, positive
from .._laws.solving import passage_law
from .._results.estimate import stacked
from .._results.result import Result
from .._solve import first_passage, summarize
from .law_report import law_report
from .problem_file import GOALS, Outputs, ProblemFile
from .report import ESTIMATORS, Finding, Report, horizon_in_words, if_known
from .vocabulary import located, process_kinds, switch

QUANTITIES = (*ESTIMATORS, "probability", "faces", "mean", "atoms")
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
        self._process = self._reader.build(document["process"], "process", process_kinds())
        self._boundary = self._reader.boundary(document["boundary"])
        self._asked = {key: self._numbers(document[key], key) for key in ESTIMATORS if key in document}
        check_asked(self._asked, positive(self._arguments["horizon"], "horizon", infinite=True))
        if self._is_summary:
            self._arguments["times"] = np.concatenate([[], *self._asked.values()])
            has_times = np.isfinite([*self._arguments["times"], self._arguments["horizon"]]).any()
            no_times = "--plot draws the CDF of a summary at its times: list some, as in cdf = [1, 2]"
            self.outputs = Outputs(formats=(".npz",), no_figure="" if has_times else no_times)

    def check_sampling(self) -> None:
        if self._is_summary and (needs_samples := [key for key in ("pdf", "quantile") if key in self._asked]):
            raise ValueError(f"{needs_samples[0]} needs the samples, which a summary does not keep")

    def _solve(self, arguments: dict[str, Any]) -> Report:
        result = self._solver(self._process, self._boundary, **arguments)
        return passage_report(result, self._asked, "path")

    def _solve_law(self, arguments: dict[str, Any]) -> Report:
        law = passage_law(self._process, self._boundary, self._arguments["horizon"], **arguments)
        return law_report(law, self._asked, "the passage time")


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

    return Report(
        heading=f"{result.n:,} {unit}{'s' * (result.n != 1)}, {horizon_in_words(result.horizon)}, seed {result.seed}",
        settings={name: getattr(result, name) for name in _SETTINGS},
        findings=findings,
        result=result,
        footing=_accuracy_in_words(result),
    )


def _accuracy_in_words(result: Result) -> str:
    engine = f"Engine: {result.engine}. " if result.engine else ""
    if result.method == "inversion":
        return f"{engine}The times are drawn from the law, whose error is about {result.miss_bound:.1g}."
    if result.method == "thinning":
        return f"{engine}The steps are exact for fitted coefficients, whose error is about {result.miss_bound:.1g}."
    risk = f"at most {result.miss:.2g} a path ({'certified' if result.certified else 'estimated'})"
    return f"{engine}Each time is within {result.tol:.2g}. Risk of an overlooked crossing: {risk}."
