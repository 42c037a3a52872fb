"""The 95% interval of every statistic covers its known value, for ordinary, regular, bursty and rare trains."""

import numpy as np
import pytest
from scipy import stats

from fpt.neuro import LIF, PIF

from ..checks import assert_covers
from .reference_cells import KNOWN_CELLS
from .stepped_neurons import siegert_rate
from .test_neurons import KNOWN, SUB

(_, SUB_RATE, SUB_CV), _ = KNOWN
REGULAR = SUB | {"drive": 25.0, "sigma": 0.1}
RARE = SUB | {"drive": 7.0}


def perfect(cv, **options):
    """With no options its intervals are inverse Gaussian, of mean 1."""
    return PIF(tau=1, threshold=1, reset=0, drive=1, sigma=cv, **options)


def count_tails(cv, duration):
    """P(N ≥ k) for k = 1, 2, ... and the count N of a perfect cell, whose k-th spike is its passage through k."""
    levels = np.arange(1, 50 + 5 * duration)
    return stats.invgauss.cdf(duration, cv**2 / levels, scale=levels**2 / cv**2)


def exact_fano(cv, duration):
    tails = count_tails(cv, duration)
    return (tails @ (2 * np.arange(len(tails)) + 1) - tails.sum() ** 2) / tails.sum()


# The cell, its steady rate, and the duration, start and number of trials.
RATES = {
    "bulk": (LIF(**SUB), SUB_RATE, 5, 0.5, 20),
    "one short trial": (LIF(**SUB), SUB_RATE, 2, 0.2, 1),
    "two trials": (LIF(**SUB), SUB_RATE, 2, 0.2, 2),
    "in phase": (LIF(**REGULAR), siegert_rate(**REGULAR), 0.5, 0.25, 100),
    "slower than the run": (perfect(0.01), 1.0, 0.8, 0.1, 100),
    "one spike expected": (LIF(**RARE), siegert_rate(**RARE), 1.5, 0.2, 10),
    "seven spikes expected": (LIF(**RARE), siegert_rate(**RARE), 1.5, 0.2, 70),
    "bursty": (perfect(3.0), 1.0, 40, 4, 10),
    "adapting, with its onset": (perfect(0.05, adaptation=0.3, tau_adaptation=5), 0.4, 40, 2, 20),
    "facilitating, with its onset": (perfect(0.1, adaptation=-0.25, tau_adaptation=2), 2.0, 15, 2, 10),
    "exponential": (*KNOWN_CELLS["eif"][:2], 5, 0.5, 10),
    "quadratic, in phase": (*KNOWN_CELLS["qif"][:2], 0.2, 0.05, 100),
    "shot noise": (*KNOWN_CELLS["shot noise"][:2], 2, 0.2, 10),
    "on a floor": (PIF(1, 1, 0, 0, 1, floor=0), 1.0, 20, 2, 5),
}
QUICK_RATES = ("in phase", "one spike expected", "adapting, with its onset")


@pytest.mark.parametrize(
    "name", [name if name in QUICK_RATES else pytest.param(name, marks=pytest.mark.slow) for name in RATES]
)
def test_rates_cover_the_steady_rate(name):
    cell, rate, duration, start, n = RATES[name]
    assert_covers(lambda seed: cell.spike_trains(duration, n, seed).rate(start), rate)
    assert_covers(lambda seed: cell.fi_curve(cell.drive, duration, n, seed, start=start), rate)


def test_the_steady_rate_of_regular_trials_is_as_precise_as_their_intervals():
    cell = LIF(**REGULAR)
    steady = cell.fi_curve(25, duration=2, n=1000, start=1, rng=0)
    assert abs(steady.value - siegert_rate(**REGULAR)) < 4 * steady.stderr < 0.01
    trains = cell.spike_trains(2, 1000, rng=0)
    assert trains.rate(1).value == np.count_nonzero(trains.to_arrays()[1] >= 1) / 1000


@pytest.mark.parametrize(
    ("cell", "rate", "duration", "n"),
    [(perfect(0.5), 1.0, 25, 1), (LIF(**RARE), siegert_rate(**RARE), 0.25, 4000)],
    ids=["few spikes", "rare spikes"],
)
def test_the_allowance_for_the_onset_leaves_an_error_of_the_order_of_poissons(cell, rate, duration, n):
    estimate = cell.spike_trains(duration, n, rng=0).rate(0.4 * duration)
    assert abs(estimate.value - rate) < 4 * estimate.stderr < 6 * (rate / (0.6 * duration * n)) ** 0.5


@pytest.mark.parametrize(
    ("cell", "cv", "duration", "n"),
    [
        (LIF(**SUB), SUB_CV, 5, 20),
        (LIF(**SUB), SUB_CV, 1, 1),
        (perfect(1e-6), 1e-6, 10, 3),
        (perfect(1.0), 1.0, 20, 2),
        (perfect(3.0), 3.0, 100, 10),
        (perfect(0.0), 0.0, 10, 1),
    ],
    ids=["bulk", "ten intervals", "regular", "skewed", "bursty", "no noise"],
)
def test_cv_covers(cell, cv, duration, n):
    assert_covers(lambda seed: cell.spike_trains(duration, n, seed).cv(), cv)


@pytest.mark.parametrize(
    ("cv", "duration", "n"),
    [(0.5, 10, 200), (0.5, 10, 3), (0.5, 10, 10), (0.02, 10.13, 50), (0.5, 0.45, 200), (3.0, 5, 40)],
    ids=["bulk", "three trials", "ten trials", "regular", "rare", "bursty"],
)
def test_fano_factor_and_histogram_cover(cv, duration, n):
    runs = [perfect(cv).spike_trains(duration, n, seed) for seed in range(200)]
    assert_covers(lambda seed: runs[seed].fano(), exact_fano(cv, duration))
    edges = duration * np.array([0, 0.1, 0.5, 0.55, 1])
    expected = np.diff([0, *(count_tails(cv, edge).sum() for edge in edges[1:])]) / np.diff(edges)
    assert_covers(lambda seed: runs[seed].psth(edges)[0], expected)


@pytest.mark.parametrize("cv", [0.1, 3.0])
def test_histogram_of_one_trial_covers(cv):
    expected = np.diff([0, count_tails(cv, 100).sum(), count_tails(cv, 200).sum()]) / 100
    assert_covers(lambda seed: perfect(cv).spike_trains(200, rng=seed).psth(2)[0], expected)


def test_fano_factor_of_trials_in_phase_covers_that_of_the_steady_state():
    # A clock of random phase ticks 2 or 3 times in 2.5 periods, and either is as likely.
    assert_covers(lambda seed: perfect(1e-3).spike_trains(5.7, 100, seed).fano(start=3.2), 0.25 / 2.5)


def test_statistics_of_independent_intervals_cover():
    law, runs = stats.invgauss(0.25, scale=4), [perfect(0.5).intervals(400, rng=seed) for seed in range(200)]
    assert_covers(lambda seed: runs[seed].mean(), 1.0)
    assert_covers(lambda seed: runs[seed].quantile([0.5, 0.99]), law.ppf([0.5, 0.99]))
    assert_covers(lambda seed: runs[seed].cdf([0.25, 1]), law.cdf([0.25, 1]))
