"""No spike comes from rounding or underflow, and no argument loses its unit or is held to a precision that it lacks."""

import math

import numpy as np
import pandas as pd
import pytest

from boundaries import Sampled
from fpt.neuro import LIF, PIF, Synapse

from ..checks import assert_within_error, share_of
from .test_neurons import SUB

MEMORIES = [{}, {"adaptation": 1, "tau_adaptation": 3}, {"threshold_jump": 1, "tau_threshold": 0.01}]
TENDING = {
    "drive steps down": {"drive": Sampled([0, 0.01], [25, 20], "step")},
    "drive relaxes": {"drive": lambda t: 20 - 5 * np.exp(-30 * t)},
    "drive in single precision": {"drive": lambda t: (20 - 5 * np.exp(-30 * t)).astype(np.float32)},
    "threshold steps down": {"threshold": Sampled([0, 0.01], [25, 20], "step")},
    "threshold relaxes": {"threshold": lambda t: 20 + 1e4 * np.exp(-3 * t)},
    "threshold at zero": {"threshold": 0, "reset": -10, "drive": Sampled([0, 0.01], [5, 0], "step")},
    "noise that is zero": {"sigma": Sampled([0], [0.0], "step")},
}


@pytest.mark.parametrize("memory", MEMORIES, ids=str)
@pytest.mark.parametrize("name", TENDING)
def test_a_potential_that_only_tends_to_its_threshold_never_fires(name, memory):
    cell = LIF(**SUB | {"drive": 20, "sigma": 0} | TENDING[name], **memory)
    assert cell.spike_trains(20, rng=0).counts.tolist() == [0]


def test_a_perfect_cell_whose_charge_only_tends_to_its_threshold_never_fires():
    assert PIF(1, 1, 0, lambda t: np.exp(-t), 0).spike_trains(1000).counts.tolist() == [0]


@pytest.mark.parametrize("memory", MEMORIES, ids=str)
def test_a_drive_barely_above_the_threshold_fires_on_time(memory):
    train = LIF(1, 1, 0, Sampled([0], [1 + 1e-8], "step"), 0, **memory).spike_trains(20)[0]
    np.testing.assert_allclose(train, [math.log(1e8)], atol=1e-3)


@pytest.mark.parametrize(
    ("memory", "n"), [(MEMORIES[0], 4000), ({"threshold_jump": 1, "tau_threshold": 1}, 60)], ids=str
)
def test_spikes_end_with_the_noise(memory, n):
    trains = LIF(1, 1, 0, 1, Sampled([0, 1], [1, 0], "step"), **memory).spike_trains(800, n, rng=0)
    assert trains.to_arrays()[1].max() <= 1
    # V − 1 is exp(−t) (W − 1), for a Wiener process W in the clock (exp(2 t) − 1) / 2.
    assert_within_error(share_of(trains.counts > 0), math.erfc(1 / math.sqrt(math.expm1(2))))


@pytest.mark.parametrize("memory", [{}, {"adaptation": 1e-30, "tau_adaptation": 0.1}], ids=str)
def test_noise_below_the_rounding_of_the_threshold_decides_the_interval(memory):
    intervals = LIF(0.3, 7, 6, 7, 1e-20, **memory).intervals(1000, rng=0)
    assert_within_error(intervals.mean(), 0.3 * (math.log(2e20) + np.euler_gamma / 2))
    np.testing.assert_allclose(intervals.states.reshape(1000, -1)[:, 0], 7)


def test_a_long_fall_does_not_swamp_the_gap():
    # The chance that this cell ever fires is exp(−200).
    assert PIF(1, 1e-9, 0, -1, math.sqrt(1e-11)).spike_trains(1e4, rng=0).counts.tolist() == [0]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (lambda: LIF(1, 1, 0, 1, 1e-200), "too faint"),
        (lambda: LIF(1, 1, 0, Sampled([0, 1, 2], [0, -1e200, 2], "step"), 0), "no longer followed"),
    ],
)
def test_what_floats_cannot_follow_is_refused(cell, message):
    with pytest.raises(ValueError, match=message):
        cell().spike_trains(1000)


SECOND = np.timedelta64(1, "s")


@pytest.mark.parametrize(
    "call",
    [
        lambda: LIF(**SUB | {"tau": SECOND}),
        lambda: LIF(**SUB | {"refractory": [0.0, SECOND]}),
        lambda: LIF(**SUB, tau_syn=pd.Timedelta(5, "ms")),
        lambda: LIF(**SUB, adaptation=1, tau_adaptation=SECOND),
        lambda: LIF.from_stationary_deviation(SECOND, 20, 10, 15, 3, tau_syn=1),
        lambda: Synapse(SECOND, 1),
        lambda: LIF(**SUB).spike_trains(SECOND),
        lambda: LIF(**SUB).spike_trains(1, n=SECOND),
        lambda: LIF(**SUB).fi_curve([1], 2, start=SECOND),
        lambda: LIF(**SUB).spike_trains(2).rate(SECOND),
        lambda: LIF(**SUB).spike_trains(9).fano(SECOND),
        lambda: LIF(**SUB).spike_trains(2).psth(SECOND),
        lambda: LIF(**SUB).spike_trains(2).psth(SECOND * np.arange(3)),
        lambda: LIF(**SUB).spike_trains(2).intervals(SECOND),
    ],
)
def test_no_time_loses_its_unit(call):
    with pytest.raises(TypeError, match="unit"):
        call()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("kind", ["linear", "step"])
@pytest.mark.parametrize("argument", ["drive", "threshold"])
def test_ten_thousand_samples_at_ten_kilohertz_last_one_second(argument, kind, dtype):
    steady = SUB | {"drive": 25.0, "sigma": 0.0}
    recording = Sampled((np.arange(10_000) / 10_000).astype(dtype), np.full(10_000, steady[argument], dtype), kind)
    cell = LIF(**steady | {argument: recording})
    np.testing.assert_allclose(cell.spike_trains(1)[0], LIF(**steady).spike_trains(1)[0], atol=1e-9)
    with pytest.raises(ValueError, match="sampled up to"):
        cell.spike_trains(1.001)


@pytest.mark.parametrize("argument", ["drive", "threshold"])
def test_an_input_computed_in_single_precision_is_taken_at_that_precision(argument):
    def wave(t):
        return (25 if argument == "drive" else 20) + np.sin(30 * t)

    steady = SUB | {"drive": 25.0, "sigma": 0.0}
    single, double = (LIF(**steady | {argument: f}) for f in (lambda t: wave(t).astype(np.float32), wave))
    np.testing.assert_allclose(single.spike_trains(1)[0], double.spike_trains(1)[0], atol=1e-5)


def test_single_precision_windows_and_nullable_columns_are_taken():
    trains = LIF(**SUB | {"drive": pd.Series([20, 25], dtype="Int64")}).spike_trains(0.3, 50, rng=0)
    np.testing.assert_allclose(trains.fano(np.float32(0.1)).value, trains.fano(0.1).value)
    np.testing.assert_allclose(
        trains.psth(np.float32([0, 0.1, 0.3]))[0].value, trains.psth([0, 0.1, 0.3])[0].value, 1e-6
    )
