"""Many trials under one recording, which are drawn from a law that they share."""

import math
import pickle

import joblib
import numpy as np
import pytest

import fpt
from boundaries import Sampled
from fpt import Estimate
from fpt.neuro import EIF, LIF, QIF, PoissonInput

from ..checks import assert_within_error, sample_mean
from .reference_cells import EXPONENTIAL, EXPONENTIAL_CV, EXPONENTIAL_RATE, QUADRATIC, recording

DURATION, BINS = 0.2, 10
SHORT = {"duration": DURATION}
CELLS = {
    "eif": EIF(**EXPONENTIAL | {"drive": recording(-45, 30, 0.0, **SHORT)}),
    "qif": QIF(**QUADRATIC | {"drive": recording(1, 2, 0.005, spacing=1e-3, kind="linear", **SHORT), "sigma": 1}),
    "floor": LIF(0.02, 20, 10, recording(22, 8, 0.005, spacing=5e-4, is_even=False, **SHORT), 5, floor=8),
}


def binned(trains):
    """The mean count of a trial in each bin, in all, and its square."""
    rows, times = trains.to_arrays()
    counts = np.zeros((len(trains), BINS))
    np.add.at(counts, (rows, (times * BINS / DURATION).astype(int)), 1)
    return moments(counts)


def moments(counts):
    return sample_mean(np.column_stack([counts, counts.sum(axis=1), counts.sum(axis=1) ** 2]))


def assert_alike(one, other):
    assert_within_error(Estimate(one.value, np.hypot(one.stderr, other.stderr) + 1e-12), other.value)


@pytest.mark.parametrize("n", [1000, pytest.param(25_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CELLS)
def test_the_law_and_thinning_give_the_same_trains(name, n):
    drawn = CELLS[name].spike_trains(DURATION, 10 * n, rng=0)
    exact = CELLS[name].spike_trains(DURATION, n, rng=1, method="paths")
    assert exact.law_error == 0 < drawn.law_error <= 1e-5
    assert_alike(binned(drawn), binned(exact))


def test_a_far_floor_leaves_the_trains_of_a_linear_cell_but_a_late_recording_does_not():
    drive = recording(22, 8, 0.002, **SHORT)
    linear = LIF(0.02, 20, 10, drive, 4, 0.002).spike_trains(DURATION, 25_000, rng=0)
    drawn = LIF(0.02, 20, 10, drive, 4, 0.002, floor=-100).spike_trains(DURATION, 25_000, rng=1)
    assert linear.law_error == 0 < drawn.law_error
    assert_alike(binned(drawn), binned(linear))
    late = Sampled(drive.times, np.roll(drive.values, 3), "step")
    with pytest.raises(AssertionError, match="standard errors"):
        assert_alike(
            binned(LIF(0.02, 20, 10, late, 4, 0.002, floor=-100).spike_trains(DURATION, 25_000, 1)), binned(linear)
        )


@pytest.mark.slow
def test_the_trains_are_those_of_a_fine_euler_grid():
    cell, n, step, generator = CELLS["eif"], 10_000, 5e-6, np.random.default_rng(0)
    potentials, wakes, counts = np.full(n, -60.0), np.zeros(n), np.zeros((n, BINS))
    times = np.arange(step / 2, DURATION, step)
    for time, drive in zip(times, cell.drive(times), strict=True):
        drifts = drive - potentials + 2 * np.exp((potentials + 50) / 2)
        potentials += (wakes < time) * (drifts * step / 0.02 + 6 * math.sqrt(step / 0.02) * generator.normal(size=n))
        fired = potentials >= -30
        potentials[fired], wakes[fired] = -60.0, time + step / 2 + 0.002
        counts[fired, int(time * BINS / DURATION)] += 1
    assert_alike(binned(cell.spike_trains(DURATION, 10 * n, rng=0)), moments(counts))


def test_a_constant_recording_has_the_known_rate():
    trains = EIF(**EXPONENTIAL | {"drive": Sampled([0, 20], [-55, -55])}).spike_trains(20, 2000, rng=0)
    assert trains.law_error > 0
    assert_within_error(trains.rate(start=2), EXPONENTIAL_RATE)
    assert_within_error(trains.cv(start=2), EXPONENTIAL_CV)


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
@pytest.mark.parametrize("sigma", [6, [5, 6]], ids=["one", "population"])
def test_the_trains_do_not_depend_on_the_workers(sigma, backend):
    cell = EIF(**EXPONENTIAL | {"drive": CELLS["eif"].drive, "sigma": sigma})
    alone = cell.spike_trains(DURATION, 3001, rng=5, n_jobs=1)
    with joblib.parallel_config(backend):
        shared = cell.spike_trains(DURATION, 3001, rng=5, n_jobs=3)
    assert pickle.loads(pickle.dumps(shared)).law_error == alone.law_error > 0
    np.testing.assert_array_equal(shared.to_arrays(), alone.to_arrays())


def test_a_function_of_a_recording_is_one():
    stimulus = recording(0, 1, 0.005, **SHORT)
    cell = EIF(**EXPONENTIAL | {"drive": lambda t: -45 + 6 * stimulus(t)})
    plain = EIF(**EXPONENTIAL | {"drive": recording(-45, 6, 0.005, **SHORT)}).spike_trains(DURATION, 3000, rng=0)
    np.testing.assert_allclose(cell.spike_trains(DURATION, 3000, rng=0).to_arrays()[1], plain.to_arrays()[1], atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "n"),
    [({}, 2), ({"inputs": [PoissonInput(100, 1.0)]}, 3000), ({"threshold": Sampled([0, 1], [-30, -35])}, 3000)],
    ids=["few trials", "inputs", "moving threshold"],
)
def test_what_the_law_does_not_suit_is_sampled_exactly(changes, n):
    assert EIF(**EXPONENTIAL | {"drive": CELLS["eif"].drive} | changes).spike_trains(0.02, n, rng=0).law_error == 0


def test_a_constant_drive_says_that_it_used_its_law():
    cell = EIF(**EXPONENTIAL)
    assert (
        cell.spike_trains(1, 10, rng=0, method="paths").law_error
        == 0
        < cell.spike_trains(1, 10, rng=0).law_error
        < 1e-7
    )


def test_too_many_spikes_are_refused():
    with pytest.raises(fpt.BudgetError, match="max_spikes"):
        CELLS["eif"].spike_trains(DURATION, 20_000, rng=0, max_spikes=1000)


def test_a_wrong_method_or_keyword_is_named():
    with pytest.raises(ValueError, match="method must be 'auto' or 'paths', got 'euler'"):
        CELLS["eif"].spike_trains(DURATION, method="euler")
    with pytest.raises(TypeError, match=r"QIF\(\) got an unexpected keyword argument 'refactory'"):
        QIF(**QUADRATIC, refactory=1)


def test_a_remote_cut_off_only_adds_the_time_of_its_upstroke():
    """From 50 to 1000 takes tau (1 / 50 − 1 / 1000), and so does the way back from −1000."""
    drive = Sampled([0, 1], [1, 1])
    remote = QIF(0.01, 1000, -1000, drive, 0.5).spike_trains(1, 20, rng=0)
    rate = QIF(0.01, 50, -50, 1, 0.5, refractory=0.02 * (1 / 50 - 1 / 1000)).stationary_rate()
    assert_within_error(sample_mean(np.concatenate([np.diff(train)[:20] for train in remote])), 1 / rate)


def test_faint_noise_gives_the_spikes_of_none():
    faint, none = (EIF(**EXPONENTIAL | {"drive": CELLS["eif"].drive, "sigma": sigma}) for sigma in (1e-8, 0))
    trains = faint.spike_trains(DURATION, 3, rng=0)
    assert trains.counts.min() > 2
    np.testing.assert_allclose(trains[2], none.spike_trains(DURATION)[0], atol=1e-7)
