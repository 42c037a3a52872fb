"""`intervals` gives the steady state whatever outlasts a spike, or says that there is none."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import fpt
from fpt.neuro import LIF, PIF

from ..checks import assert_within_error, sample_mean


@pytest.mark.parametrize(
    ("sigma", "options", "n"),
    [
        pytest.param(0.1, {"adaptation": -0.09, "tau_adaptation": 10}, 1000, marks=pytest.mark.slow),
        (0.1, {"adaptation": -0.9, "tau_adaptation": 1}, 300),
        (1e-4, {"adaptation": -0.25, "tau_adaptation": 2}, 1000),
        (0.1, {"adaptation": 0.5, "tau_adaptation": 10}, 10_000),
        (0.3, {"adaptation": 0.01, "tau_adaptation": 50}, 1000),
        (0.5, {"adaptation": -0.4, "tau_adaptation": 2, "tau_syn": 3}, 500),
        (1.5, {"adaptation": 0, "tau_adaptation": 1, "tau_syn": 5}, 4000),
    ],
    ids=str,
)
def test_the_mean_interval_balances_the_charge(sigma, options, n):
    # Each spike takes 1 from V, and adaptation · tau_adaptation more through the current. The drive brings 1.
    intervals = PIF(1, 1, 0, 1, sigma, **options).intervals(n, rng=0)
    assert_within_error(intervals.mean(), 1 + options["adaptation"] * options["tau_adaptation"])


def test_a_noise_free_cell_with_a_slow_threshold_reaches_its_period():
    period = brentq(lambda t: 2 * -math.expm1(-t) - 1 - 0.01 / math.expm1(t / 40), 0.1, 10)
    times = LIF(1, 1, 0, 2, 0, threshold_jump=0.01, tau_threshold=40).intervals(3).times
    np.testing.assert_allclose(times, period, rtol=1e-7)


def test_a_leaky_cell_whose_feedback_is_strong_near_threshold_agrees_with_long_trains():
    cell = LIF(1, 1, 0, 0.9, 0.15, 0.2, adaptation=-0.15, tau_adaptation=4)
    trains = cell.spike_trains(600, 100, rng=1)
    mean = sample_mean(cell.intervals(2000, rng=0).times)
    rate = trains.rate(start=200)
    assert abs(mean.value * rate.value - 1) < 4 * math.hypot(mean.stderr / mean.value, rate.stderr / rate.value)
    assert stats.ks_2samp(cell.intervals(2000, rng=2).times, trains.intervals(start=200)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (PIF(1, 1, 0, 1, 0.1, adaptation=-0.1, tau_adaptation=10), "runs away"),
        (LIF(1, 1, 0, 1.5, 0.1, adaptation=-3, tau_adaptation=1), "runs away"),
        (PIF(1, 1, 0, -0.1, 1, tau_syn=1), "stops firing"),
        pytest.param(
            LIF(1, 1, 0, 0.75, 0.1, 0.05, adaptation=-0.015, tau_adaptation=100), "two steady", marks=pytest.mark.slow
        ),
        (LIF(1, 1, 0, 1.2, 0, adaptation=-2, tau_adaptation=0.7, threshold_jump=0.1, tau_threshold=20), "fixed cycle"),
    ],
    ids=["perfect", "leaky", "sinking", "bistable", "bursting"],
)
def test_a_cell_with_no_one_stationary_state_says_so(cell, message):
    with pytest.raises(fpt.BudgetError, match=f"no stationary state.*{message}"):
        cell.intervals(10, rng=0)


def test_a_rate_that_still_drifts_long_after_the_memory_warns():
    # Each trial fires seldom until, at a random time, a few spikes set off its feedback for good.
    cell = LIF(1, 1, 0, 0.75, 0.1, 0.1, adaptation=-0.5, tau_adaptation=3)
    with pytest.warns(fpt.AccuracyWarning, match="not steady") as caught:
        cell.fi_curve(0.75, duration=400, n=1000, start=100, rng=0)
    assert caught[0].filename == __file__
