"""Summaries, and the stop at a standard error."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpt
from boundaries import Between
from fpt._results.moments import Moments

from ..checks import assert_within_error
from ..engines.known_laws import LAWS

OU = fpt.OrnsteinUhlenbeck(1.0, 1.0)
CORRIDOR = fpt.Wiener(0.5), Between(-1, 1.5), math.inf


@pytest.mark.parametrize("times", [[], [1.0, 0.5, math.inf], np.linspace(0, 4, 41)], ids=len)
def test_a_summary_gives_what_the_sample_gives(times):
    sample = fpt.first_passage(*CORRIDOR, 30_000, rng=1, first=5)
    for summary in (fpt.summarize(*CORRIDOR, 30_000, times=times, rng=1, first=5), sample.summary(times)):
        assert (summary.n, summary.work, summary.miss_bound) == (sample.n, sample.work, sample.miss_bound)
        for ask in (
            lambda r: r.cdf(times),
            lambda r: r.sf(times),
            lambda r: r.probability("upper"),
            lambda r: r.mean(),
            lambda r: r.variance(),
        ):
            np.testing.assert_allclose(ask(summary).value, ask(sample).value, rtol=1e-12)
            np.testing.assert_allclose(ask(summary).interval(), ask(sample).interval(), rtol=1e-12)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.integers(0, 50), st.sampled_from([0.0, 1e6]))
def test_pooled_moments_are_those_of_the_whole(seed, cut, offset):
    times, weights = np.random.default_rng(seed).exponential(size=(2, 50)) + np.array([[offset], [0]])
    pooled = Moments.of(times[:cut], weights[:cut]).pooled(Moments.of(times[cut:], weights[cut:]))
    mean = np.average(times, weights=weights)
    expected = [[np.sum(weights**i * (times - mean) ** k) for k in range(5)] for i in (1, 2)]
    assert pooled.center == pytest.approx(mean, rel=1e-14)
    np.testing.assert_allclose(pooled.sums, expected, rtol=1e-7, atol=1e-6)


def test_it_stops_soon_after_the_standard_error_is_reached():
    summary = fpt.summarize(OU, 1.0, 4.0, times=[0.5, 1, 2, 4], atol=1e-3, rng=2)
    assert 0.92e-3 < summary.cdf(summary.times).stderr.max() <= 1e-3
    assert_within_error(summary.cdf(summary.times), LAWS["ou_level"].expected)


def test_stopping_on_the_sample_leaves_the_error_honest():
    exact = math.erfc(1 / math.sqrt(2))
    runs = [fpt.summarize(fpt.Wiener(), 1.0, 1.0, rtol=0.015, rng=seed).probability() for seed in range(200)]
    scores = np.array([(run.value - exact) / run.stderr for run in runs])
    assert abs(scores.mean()) < 4 / math.sqrt(200) and abs(scores.std() - 1) < 4 / math.sqrt(400)


def test_time_zero_does_not_put_a_relative_error_out_of_reach():
    with_zero, without = (fpt.summarize(OU, 1.0, 4.0, times=times, rtol=0.02, rng=2) for times in ([0, 1], [1]))
    assert with_zero.n == without.n and with_zero.cdf(0).value == 0


def test_with_no_times_it_watches_the_mean_or_the_probability():
    assert 1.8e-3 < fpt.summarize(*CORRIDOR, atol=2e-3, rng=3).mean().stderr <= 2e-3
    probability = fpt.summarize(OU, 1.0, 1.0, rtol=1e-2, rng=3).probability()
    assert 0.9e-2 < probability.stderr / probability.value <= 1e-2
    lower = fpt.summarize(*CORRIDOR, atol=2e-3, watch=lambda s: s.probability("lower"), rng=3).probability("lower")
    assert 1.8e-3 < lower.stderr <= 2e-3


def test_the_stop_and_the_rounding_do_not_depend_on_the_workers():
    one, three = (fpt.summarize(*CORRIDOR, atol=3e-3, rng=4, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert (one.n, one.mean().value, one.variance().value) == (three.n, three.mean().value, three.variance().value)


def test_too_few_paths_for_the_goal_warn():
    with pytest.warns(fpt.AccuracyWarning, match="after n=1,000 paths") as caught:
        assert fpt.summarize(OU, 1.0, 4.0, 1000, atol=1e-3, rng=0).n == 1000
    assert caught[0].filename == __file__


def test_a_goal_out_of_reach_is_refused():
    with pytest.raises(fpt.BudgetError, match="needs about 2e\\+23 paths"):
        fpt.summarize(OU, 1.0, 4.0, atol=1e-12, rng=0)
    with pytest.raises(fpt.BudgetError, match="rare=True"):
        fpt.summarize(fpt.Wiener(), 9.0, 1.0, rtol=0.1, rng=0)


def test_memory_does_not_grow_with_the_paths():
    tracemalloc.start()
    fpt.summarize(fpt.Wiener(), 1.0, 1.0, 4_000_000, times=[0.5], rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4_000_000 * 8 / 2


def test_a_sample_too_large_for_memory_is_refused():
    with pytest.raises((fpt.BudgetError, MemoryError), match="summarize|allocate"):
        fpt.first_passage(OU, 1.0, 4.0, 10**14)


def test_what_was_not_kept_is_refused():
    summary = fpt.summarize(OU, 1.0, 4.0, 1000, times=[0.3], rng=0)
    assert summary.cdf(0.1 + 0.2).value == summary.cdf(0.3).value
    assert summary.cdf(4).value == summary.probability().value
    with pytest.raises(ValueError, match=r"not at t=0\.5"):
        summary.cdf([0.3, 0.5])
    with pytest.raises(ValueError, match="Lengthen the horizon"):
        summary.mean()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, ValueError, "when to stop"),
        ({"atol": 0}, ValueError, "atol must be positive"),
        ({"n": 10, "times": [5]}, ValueError, "times must lie"),
        ({"n": 10, "watch": len}, ValueError, "pass atol or rtol"),
        ({"atol": 0.1, "watch": "mean"}, TypeError, "watch must be a callable"),
        ({"atol": 0.1, "watch": len}, TypeError, "must return an Estimate"),
        ({"n": 10, "rare": "no"}, TypeError, "rare must be"),
        ({"n": 10, "checkpoint": True}, TypeError, "name of a file"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        fpt.summarize(OU, 1.0, 4.0, **options)
