"""A problem file with [neuron]: spike trains if it has a duration, and otherwise interspike intervals."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .. import neuro
from .._boundaries import non_negative, positive
from .law_report import law_report
from .passage import QUANTITIES, check_asked, passage_report
from .problem_file import Outputs, ProblemFile
from .report import ESTIMATORS, Finding, Report, if_known
from .vocabulary import kinds_of


class _NeuronFile(ProblemFile):
    name, tables = "neuron", ("neuron",)

    def _read_cell(self, document: dict[str, Any], overrides: dict[str, Any], folder: Path, *top: Any) -> None:
        parts = {"synapses": kinds_of(neuro, neuro.Synapse), "inputs": kinds_of(neuro, neuro.PoissonInput)}
        self._read(document, overrides, folder, *top, parts=parts)
        kinds = kinds_of(neuro, neuro.LIF, neuro.PIF, neuro.EIF, neuro.QIF)
        self._cell = self._reader.build(document["neuron"], "neuron", kinds, "LIF")
        if self._cell._size is not None:
            self.law_outputs = Outputs(formats=(), no_figure="--plot draws the law of one cell, not of a population")

    def _steady_state(self, arguments: dict[str, Any]) -> Report:
        """The rate and the CV, of one cell or of each."""
        law, rate = self._cell.interval_law(**arguments), self._cell.stationary_rate()
        with np.errstate(invalid="ignore"):  # A cell that may never fire again has no CV.
            cv = np.sqrt(law.variance()) / law.mean()
        axis, error = "cell" if np.ndim(rate) else None, float(np.max(law.error))
        return Report(
            heading="The steady state, by the law of the interspike interval",
            settings={"method": "law", "error": error},
            findings=[Finding("rate", rate, axis=axis), Finding("cv", cv, axis=axis)],
            result=law,
            footing=f"No path was sampled. The error of the interval's CDF is about {error:.1g}.",
        )


class TrainsFile(_NeuronFile):
    quantities = ("rate", "cv")

    def __init__(self, document: dict[str, Any], overrides: dict[str, Any], folder: Path) -> None:
        self._read_cell(document, overrides, folder, neuro.LIF.spike_trains, ["start"])
        self._start = non_negative(document.get("start", 0.0), "start")
        if self._start >= (duration := positive(self._arguments["duration"], "duration")):
            raise ValueError(f"start must be below duration = {duration:g}, got {self._start:g}")

    def _solve(self, arguments: dict[str, Any]) -> Report:
        trains = self._cell.spike_trains(**arguments)
        findings = []
        for name in self.quantities:
            estimate = if_known(getattr(trains, name), self._start)
            findings.append(Finding(name, estimate, "cell" if np.ndim(estimate.value) else None))
        spikes, cells = int(np.sum(trains.counts)), "" if trains.cells is None else f" of {trains.cells:,} cells"
        trials = f"{trains.n:,} trial{'s' * (trains.n > 1)}{cells}"
        from_law = f"The spikes were drawn from a law whose probabilities are within about {trains.law_error:.1g}."
        settings = {"n": trains.n, "seed": trains.seed, "duration": trains.duration, "spikes": spikes}
        return Report(
            heading=f"{spikes:,} spikes in {trials}, duration {trains.duration:g}, seed {trains.seed}",
            settings=settings | ({"law_error": trains.law_error} if trains.law_error else {}),
            findings=findings,
            result=trains,
            footing=from_law if trains.law_error else "",
        )

    def _solve_law(self, arguments: dict[str, Any]) -> Report:
        return self._steady_state(arguments)


class IntervalsFile(_NeuronFile):
    quantities = QUANTITIES

    def __init__(self, document: dict[str, Any], overrides: dict[str, Any], folder: Path) -> None:
        self._read_cell(document, overrides, folder, neuro.LIF.intervals, ["duration", *ESTIMATORS])
        self._asked = {key: self._numbers(document[key], key) for key in ESTIMATORS if key in document}
        check_asked(self._asked, math.inf)

    def _solve(self, arguments: dict[str, Any]) -> Report:
        return passage_report(self._cell.intervals(**arguments), self._asked, "interspike interval")

    def _solve_law(self, arguments: dict[str, Any]) -> Report:
        if self._cell._size is None:
            return law_report(self._cell.interval_law(**arguments), self._asked, "the interspike interval")
        if self._asked:
            raise ValueError(f"{next(iter(self._asked))} is for one cell. Leave it out, for the rate and CV of each.")
        return self._steady_state(arguments)
