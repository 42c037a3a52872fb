"""The statistics and exports of spike trains."""

import pickle

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Sampled
from fpt.neuro import LIF, PIF

from ..checks import assert_within_error
from .test_neurons import BUSY, KNOWN, SUB, SUPRA, sine

(_, RATE, CV), (_, SUPRA_RATE, _) = KNOWN


def plain_cv(trains, start):
    intervals = np.concatenate([np.diff(train[train >= start]) for train in trains])
    return intervals.std() / intervals.mean()


def test_many_short_trains_give_the_right_cv():
    trains = LIF(**SUB).spike_trains(0.15, n=200_000, rng=0)
    assert_within_error(trains.cv(), CV)
    assert abs(plain_cv(trains, 0) - CV) > 50 * trains.cv().stderr
    assert_within_error(fpt.Estimate(trains.intervals().mean(), stats.sem(trains.intervals())), 1 / RATE)


def test_short_trains_under_a_recording_give_the_right_cv():
    trains = LIF(**SUB | {"drive": Sampled([0, 1.6], [15, 15])}).spike_trains(1.6, n=80_000, rng=0)
    assert_within_error(trains.cv(start=0.4), CV)
    assert abs(plain_cv(trains, 0.4) - CV) > 8 * trains.cv(start=0.4).stderr
    assert_within_error(trains.rate(start=0.4), RATE)
    with pytest.warns(fpt.AccuracyWarning, match="outlast the window"):
        trains.cv(start=1.4)


def test_intervals_that_never_end_have_no_cv():
    with pytest.raises(ValueError, match="do not end"):
        PIF(tau=1, threshold=1, reset=0, drive=-0.2, sigma=1).spike_trains(20, n=100, rng=0).cv()


# Slow noise correlates neighbouring intervals positively, and adaptation negatively.
SLOW, ADAPTING = {"sigma": 6.0, "drive": 25.0, "tau_syn": 0.1}, {"adaptation": 2.0, "tau_adaptation": 0.2, "drive": 26}


@pytest.mark.parametrize("n", [1, 2, 3, 40])
@pytest.mark.parametrize("options", [SLOW, pytest.param(ADAPTING, marks=pytest.mark.slow)], ids=["slow", "adapting"])
def test_errors_match_the_scatter_of_correlated_trains(options, n):
    # Equal cells of a population are independent repeats of one experiment.
    repeats, start = 100, 0.6
    trains = LIF(**BUSY | options | {"reset": np.full(repeats, 10.0)}).spike_trains(start + 40 / n, n, rng=0)
    for estimate in (trains.rate(start), trains.cv(start), trains.fano(0.2, start)):
        assert np.sqrt(np.mean(estimate.stderr**2)) / estimate.value.std(ddof=1) == pytest.approx(1, abs=0.3)
    if n == 1:  # An error that took the intervals for independent would be wrong.
        rates, cvs = trains.rate(start).value, trains.cv(start).value
        assert np.mean(rates * cvs / np.sqrt(trains.counts)) / rates.std(ddof=1) != pytest.approx(1, abs=0.3)


def test_the_interval_of_a_single_train_covers():
    low, high = LIF(**SUB | {"reset": np.full(400, 10.0)}).spike_trains(30, rng=0).rate(0.5).interval(0.9)
    assert stats.binomtest(np.count_nonzero((low < RATE) & (high > RATE)), 400, 0.9).pvalue > 1e-3


def test_fano_factor_of_long_windows_is_the_square_of_the_cv():
    assert_within_error(LIF(**SUB).spike_trains(51, n=2000, rng=0).fano(start=1), CV**2)
    assert_within_error(LIF(**SUB).spike_trains(30_000, rng=0).fano(window=30), CV**2)


def test_fano_factor_of_windows_shorter_than_any_interval_is_binomial():
    trains = LIF(**SUPRA).spike_trains(3, n=300, rng=0)
    assert_within_error(trains.fano(window=0.002, start=1), 1 - 0.002 * SUPRA_RATE)


def test_psth_is_the_histogram_with_the_scatter_of_trials():
    trains = LIF(**BUSY | {"drive": sine}).spike_trains(0.5, n=200, rng=0)
    for bins in (7, [0.1, 0.15, 0.5]):
        rate, edges = trains.psth(bins)
        rates = np.array([np.histogram(train, bins, (0, 0.5))[0] for train in trains]) / np.diff(edges)
        np.testing.assert_allclose([rate.value, rate.stderr], [rates.mean(axis=0), stats.sem(rates)])
    assert LIF(**SUB | {"drive": [0, 15, 20]}).spike_trains(1, 2, rng=0).psth(9)[0].value.shape == (3, 9)


@pytest.fixture(scope="module")
def trains():
    return LIF(**SUB | {"drive": [-50, 15, 25]}).spike_trains(2.0, n=2, rng=0)


def test_trains_are_a_read_only_sequence(trains):
    copy = pickle.loads(pickle.dumps(trains))
    assert [len(train) for train in copy] == trains.counts.tolist()
    assert np.array_equal(copy[-1], trains[4:][1])
    with pytest.raises(ValueError, match="read-only"):
        copy[3][0] = 0.0
    with pytest.raises(IndexError, match="6 trains"):
        trains[6]


def test_arrays_hold_every_spike_in_order_of_time(trains):
    indices, times = trains.to_arrays()
    assert np.all(np.diff(times) >= 0)
    assert all(np.array_equal(times[indices == i], train) for i, train in enumerate(trains))


def test_neo_trains_carry_the_unit(trains):
    exported = trains.to_neo("ms")
    assert [(train.annotations["cell"], train.annotations["trial"]) for train in exported[2:5]] == [
        (1, 0),
        (1, 1),
        (2, 0),
    ]
    assert float(exported[0].t_stop.rescale("s")) == 0.002
    assert all(np.array_equal(theirs.magnitude, ours) for theirs, ours in zip(exported, trains, strict=True))
    with pytest.raises(ValueError, match="mV"):
        trains.to_neo("mV")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda trains: trains.rate(2.0), "start must be"),
        (lambda trains: trains.cv(), "cell 0 has fewer than two"),
        (lambda trains: trains.fano(), "needs between 3"),
        (lambda trains: trains.fano(0.1), "cell 0 has no spikes"),
        (lambda trains: trains.psth([0, 3]), "bins must increase"),
        (lambda trains: trains.psth(0), "bins must be at least 1"),
    ],
)
def test_what_cannot_be_estimated_is_refused(trains, call, message):
    with pytest.raises(ValueError, match=message):
        call(trains)
