"""Rates and mean intervals of leaky and perfect neurons, with parameters over twelve orders of magnitude."""

import math

import numpy as np
import pytest

from fpt import Estimate
from fpt.neuro import LIF, PIF

from ..neuro.stepped_neurons import siegert_rate
from .sweep import Case, assert_honest, log_uniform, tally_of

TRIALS, SPIKES_A_TRIAL, INTERVALS = 20, 50, 1000
# In deviations of the noise. A leaky cell at this distance from its threshold fires once in 300 time constants.
FARTHEST = 2.5


def ordinary_arguments(rng, is_leaky):
    """Seconds and millivolts, or milliseconds and volts."""
    second, millivolt = [(1.0, 1.0), (1e3, 1e-3)][rng.integers(2)]
    tau, sigma = log_uniform(rng, 0.002, 0.1) * second, log_uniform(rng, 0.05, 15) * millivolt
    threshold = rng.choice([-50, 20]) * millivolt
    push = log_uniform(rng, 0.5, 100) * millivolt
    if is_leaky and rng.random() < 0.5:
        push = -rng.uniform(0, FARTHEST) * sigma
    return {
        "tau": tau,
        "threshold": threshold,
        "reset": threshold - rng.uniform(2, 25) * millivolt,
        "drive": is_leaky * threshold + push,
        "sigma": sigma,
        "refractory": rng.choice([0, 0.002]) * second,
    }


def extreme_arguments(rng, is_leaky):
    tau, rise = log_uniform(rng, 1e-6, 1e6), log_uniform(rng, 1e-6, 1e6)
    sigma, push = rise * log_uniform(rng, 1e-10, 1e2), rise * log_uniform(rng, 1e-6, 1e6)
    threshold = rise * rng.choice([-1, 0, 1]) * log_uniform(rng, 1e-6, 1e6)
    if is_leaky and rng.random() < 0.5:
        push = rng.choice([0, 1]) * rng.uniform(-FARTHEST, FARTHEST) * sigma
    return {
        "tau": tau,
        "threshold": threshold,
        "reset": threshold - rise,
        "drive": is_leaky * threshold + push,
        "sigma": sigma,
        "refractory": tau * rng.choice([0, 1]) * log_uniform(rng, 1e-9, 1e3),
    }


def perfect_rate(tau, threshold, reset, drive, sigma, refractory):
    return 1 / (refractory + tau * (threshold - reset) / drive)


def cases_of(cell, rate, is_ordinary, seed):
    duration = SPIKES_A_TRIAL / rate
    start = 0.2 * duration

    def mean_interval():
        return cell.intervals(INTERVALS, rng=seed).mean()

    def counted_rate():
        return cell.spike_trains(duration, TRIALS, rng=seed).rate(start)

    def steady_rate():
        return cell.fi_curve(cell.drive, duration, TRIALS, rng=seed)

    for solve, exact in ((mean_interval, 1 / rate), (counted_rate, rate), (steady_rate, rate)):
        yield Case(label=f"{solve.__name__} of {cell}, rng={seed}", solve=solve, exact=exact, ordinary=is_ordinary)


def neuron_cases(count, seed):
    rng = np.random.default_rng(seed)
    for index in range(count):
        is_leaky, is_ordinary = index % 2 == 0, index % 4 < 2
        arguments = (ordinary_arguments if is_ordinary else extreme_arguments)(rng, is_leaky)
        kind, formula = (LIF, siegert_rate) if is_leaky else (PIF, perfect_rate)
        yield from cases_of(kind(**arguments), formula(**arguments), is_ordinary, seed=index)


@pytest.mark.parametrize(("count", "seed"), [(60, 0), pytest.param(2000, 1, marks=pytest.mark.slow)])
def test_rates_and_mean_intervals_are_within_their_errors(count, seed):
    assert_honest(neuron_cases(count, seed), most_declined_if_extreme=0.1)


def unsampled_cases(count, seed):
    """The same cells, and in a third of the leaky ones the threshold is up to 25 deviations away."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        is_leaky, is_ordinary = index % 2 == 0, index % 4 < 2
        arguments = (ordinary_arguments if is_ordinary else extreme_arguments)(rng, is_leaky)
        if index % 6 == 0:
            arguments["drive"] = arguments["threshold"] - rng.uniform(FARTHEST, 25) * arguments["sigma"]
        kind, formula = (LIF, siegert_rate) if is_leaky else (PIF, perfect_rate)
        cell, rate = kind(**arguments), formula(**arguments)

        def formula_rate(cell=cell):
            return Estimate(cell.stationary_rate(), 0.0)

        def mean_of_law(cell=cell):
            mean = cell.interval_law().mean()
            return Estimate(mean, 2e-9 * mean)  # The sweep then allows 1e-8.

        for solve, exact in ((formula_rate, rate), (mean_of_law, 1 / rate)):
            yield Case(label=f"{solve.__name__} of {cell}", solve=solve, exact=exact, ordinary=is_ordinary)


@pytest.mark.parametrize(("count", "seed"), [(120, 0), pytest.param(4000, 1, marks=pytest.mark.slow)])
def test_rates_and_laws_with_no_sampling_keep_eight_digits(count, seed):
    assert_honest(unsampled_cases(count, seed), most_declined_if_extreme=0.01)


def test_the_sweep_rejects_a_rate_that_is_slightly_wrong():
    cell = LIF(tau=0.02, threshold=20, reset=10, drive=25, sigma=0.1)
    wrong = 1.01 / (0.02 * math.log(3))
    assert len(tally_of(cases_of(cell, wrong, True, 0)).wrong) >= 2
