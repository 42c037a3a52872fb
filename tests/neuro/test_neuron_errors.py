"""Cells and runs that are refused."""

import math

import numpy as np
import pytest
import quantities

import fpt
from boundaries import Holder, Sampled
from fpt.neuro import LIF

from .test_neurons import JUMPING, STEPPED, SUB, SUPRA, frozen, sine


def test_a_nearly_silent_cell_runs_out_of_budget_for_intervals():
    with pytest.raises(fpt.BudgetError, match="max_work"):
        LIF(**SUB | {"drive": 0.0, "sigma": 3.0}, tau_syn=0.005).intervals(10, max_work=1e5)


@pytest.mark.parametrize("options", [{}, {"tau_syn": 0.005}, JUMPING | {"threshold_jump": 1e-9}], ids=str)
@pytest.mark.parametrize("drive", [1e12, 1e100, Sampled([0, 0.5], [15, 1e18], "step")], ids=["1e12", "1e100", "late"])
def test_a_drive_that_fires_without_end_is_an_error(drive, options):
    with pytest.raises(fpt.BudgetError, match=r"fires at a rate of .* max_spikes"):
        LIF(**SUB | {"drive": drive, "refractory": 0.0}, **options).spike_trains(1.0, rng=0)


def test_max_spikes_counts_the_whole_population():
    cells = LIF(**SUPRA | {"drive": [25.0] * 4})
    assert cells.spike_trains(1.0, rng=0, max_spikes=200).counts.sum() > 150
    with pytest.raises(fpt.BudgetError, match="max_spikes=100"):
        cells.spike_trains(1.0, rng=0, max_spikes=100)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"reset": 20}, ValueError, "reset must be below threshold"),
        ({"reset": [10, 25]}, ValueError, "cell 1 has reset=25"),
        ({"threshold": lambda t: 20 - 20 * t}, ValueError, r"reset must be below threshold.* at t=0\.5"),
        ({"threshold": Sampled([0, 0.3, 0.30001], [20, 10, 20], "step")}, ValueError, r"threshold=10.0 at t=0\.3"),
        ({"drive": Sampled([0, 0.5], [15, 15])}, ValueError, "drive is sampled up to t=0.5"),
        ({"sigma": Sampled([0, 0.5], [1, 1]), "tau_syn": 0.1}, ValueError, "sigma is sampled up to t=0.5"),
        ({"drive": frozen("step")}, ValueError, "drive is sampled up to t=0.4"),
        ({"drive": lambda t: np.where(t < 0.5, 15, np.nan)}, ValueError, "drive is NaN at t="),
        ({"drive": math.inf}, ValueError, "drive must be finite"),
        ({"tau": 0}, ValueError, "tau must be positive"),
        ({"tau": sine}, TypeError, "tau cannot depend on time"),
        ({"sigma": -1}, ValueError, "sigma must be non-negative"),
        ({"refractory": -1}, ValueError, "refractory must be non-negative"),
        ({"tau_syn": -1}, ValueError, "tau_syn must be non-negative"),
        ({"adaptation": 1}, ValueError, "adaptation and tau_adaptation go together"),
        ({"tau_threshold": 1}, ValueError, "threshold_jump and tau_threshold go together"),
        ({"synapses": [(0.005, 1.0)]}, TypeError, "list of Synapse"),
        ({"drive": [1, 2], "sigma": [1, 2, 3]}, ValueError, "drive has 2, sigma has 3"),
        ({"drive": [[1, 2]]}, ValueError, "one entry for each cell"),
        ({"threshold": Holder(sine, 1, 700)}, TypeError, "threshold must be a number, a callable or"),
        ({"tau": 20 * quantities.ms}, TypeError, "tau has physical units"),
        ({"refractory": [2 * quantities.ms]}, TypeError, "refractory has physical units"),
        ({"drive": lambda t: 15 * quantities.mV}, TypeError, "drive has physical units"),
    ],
)
def test_bad_cells_are_refused(changes, error, message):
    with pytest.raises(error, match=message):
        LIF(**SUB | changes).spike_trains(1.0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: LIF(**SUB).spike_trains(math.inf), ValueError, "duration must be finite"),
        (lambda: LIF(**SUB).spike_trains(1 * quantities.s), TypeError, "duration has physical units"),
        (lambda: LIF(**SUB).spike_trains(1, n=0), ValueError, "n must be at least 1"),
        (lambda: LIF(**SUB).fi_curve([1, 2], 1, start=2), ValueError, "start must be"),
        (lambda: STEPPED["sine"].intervals(10), ValueError, "depends on time"),
        (lambda: LIF(**SUB | {"drive": [1, 2]}).intervals(10), ValueError, "population of 2"),
    ],
)
def test_bad_runs_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
