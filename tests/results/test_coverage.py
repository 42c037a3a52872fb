"""Intervals cover known values, in the bulk and in the tails. Warnings are no excuse, so they are ignored here."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Between, Sampled

from .drawn import InverseGaussian, assert_honest, over_seeds, sample_of, tilted_sample

pytestmark = pytest.mark.filterwarnings("ignore::fpt.AccuracyWarning")

LAW = InverseGaussian(drift=1.0)


@pytest.mark.parametrize("n", [20, 2000])
def test_probabilities_with_many_events_few_or_none(n):
    t, share = np.array([0.03, 0.08, 1.0, 8.0, 25.0]), 0.002
    samples = over_seeds(lambda rng: sample_of(LAW.draw(rng, n), rng.random(n) < share))
    for results in (samples, [sample.summary(t) for sample in samples]):
        assert_honest(results, lambda r: r.cdf(t), LAW.cdf(t))
        assert_honest(results, lambda r: r.sf(t), LAW.sf(t))
        assert_honest(results, lambda r: r.cdf(t, face=1), share * LAW.cdf(t))
        assert_honest(results, lambda r: r.probability(1), share)


@pytest.mark.parametrize(("drift", "n"), [(30, 5), (1, 30), (1, 1000), (0.2, 300), (1 / 30, 3000)])
def test_moments_of_skewed_times(drift, n):
    law = InverseGaussian(drift)
    samples = over_seeds(lambda rng: sample_of(law.draw(rng, n)))
    assert_honest(samples, lambda r: r.mean(), law.mean)
    assert_honest(samples, lambda r: r.variance(), law.variance)


def test_moments_of_times_with_a_power_tail():
    law = stats.lomax(4.5)
    summaries = over_seeds(lambda rng: sample_of(rng.pareto(4.5, 1000)).summary())
    assert_honest(summaries, lambda r: r.mean(), law.mean())
    assert_honest(summaries, lambda r: r.variance(), law.var())


def test_moments_whose_sums_underflow_claim_no_precision():
    result = sample_of(1e-90 * LAW.draw(np.random.default_rng(0), 100), tol=1e-98)
    assert result.variance().stderr == math.inf and 0 < result.mean().stderr < 1e-90


def test_the_interval_of_a_large_sample_is_about_students():
    mean = sample_of(LAW.draw(np.random.default_rng(0), 1_000_000)).mean()
    low, high = mean.interval()
    assert 1.95 < (mean.value - low) / mean.stderr < (high - mean.value) / mean.stderr < 2.15


@pytest.mark.parametrize(("power", "fewest", "most"), [(1.5, 40, 50), (6.0, 0, 0)])
def test_an_infinite_variance_beside_a_finite_mean_is_mostly_doubted(power, fewest, most):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for result in over_seeds(lambda rng: sample_of(rng.pareto(power, 20_000)), 50):
            result.variance()
    assert fewest <= sum("variance may be infinite" in str(warning.message) for warning in caught) <= most


@pytest.mark.parametrize("n", [10, 1000])
def test_extreme_quantiles_of_a_heavy_tail(n):
    q = np.array([1e-6, 0.002, 0.5, 0.995, 1 - 1e-6])
    samples = over_seeds(lambda rng: sample_of(rng.normal(size=n) ** -2))
    assert_honest(samples, lambda r: r.quantile(q), stats.levy.ppf(q))


@pytest.mark.parametrize("is_weighted", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_quantiles_on_atoms_and_beside_gaps(is_weighted):
    """A fifth starts on the boundary, a level jumps at time 2 after a pause, and a fifth survives."""

    def quantile(u):
        return np.select([u <= 0.2, u <= 0.4, u <= 0.6, u <= 0.8], [0.0, 5 * u - 1, 2.0, 5 * u - 1], np.inf)

    def make(rng):
        if not is_weighted:
            return sample_of(quantile(rng.random(1000)))
        u = np.where(rng.random(1000) < 0.5, rng.random(1000), rng.random(1000) ** 0.5)
        return sample_of(quantile(u), weights=1 / (0.5 + u))

    q, samples = np.array([0.1, 0.2, 0.21, 0.39, 0.4, 0.41, 0.5, 0.6, 0.61, 0.7]), over_seeds(make)
    estimates = assert_honest(samples, lambda r: r.quantile(q), quantile(q))
    assert_honest(samples[:100], lambda r: r.quantile(q / 0.8, face=0), quantile(q))
    assert np.mean([np.abs(each.value - quantile(q)) <= 4 * each.stderr for each in estimates], axis=0).min() > 0.97
    assert np.median([np.ptp(each[6].interval()) for each in estimates[:5]]) < 1e-7


def test_times_that_are_rounded_to_wide_brackets():
    tol, t, q = 0.25, np.array([0.3, 0.5, 0.9]), np.array([0.1, 0.5, 0.9])

    def make(rng):
        earliest = np.floor(LAW.draw(rng, 5000) / tol) * tol
        return sample_of(earliest + tol / 2, tol=tol, brackets=np.column_stack([earliest, earliest + tol]))

    samples = over_seeds(make)
    assert_honest(samples, lambda r: r.quantile(q), LAW.ppf(q))
    assert_honest(samples, lambda r: r.pdf(t), LAW.pdf(t))
    assert_honest(samples, lambda r: r.pdf(t, 0.2), (LAW.cdf(t + 0.1) - LAW.cdf(t - 0.1)) / 0.2)
    for results in (samples, [sample.summary(t) for sample in samples]):
        assert_honest(results, lambda r: r.cdf(t, face=0), LAW.cdf(t))
        assert_honest(results, lambda r: r.sf(t), LAW.sf(t))
    # No bracket holds 0.5 inside it, so there the interval is the binomial one.
    count = np.count_nonzero(samples[0].times <= 0.5)
    assert samples[0].cdf(0.5).interval() == pytest.approx(tuple(stats.binomtest(count, 5000).proportion_ci()))


def test_weighted_estimators():
    law, chance = InverseGaussian(drift=1.0, level=10.0), math.exp(-20)
    t = np.array([2.0, 3.0, 10.0, 30.0])
    samples = over_seeds(lambda rng: tilted_sample(rng, 2000, -1.0, 10.0, [-1, 0.6, 1.5, 3]))
    assert_honest(samples, lambda r: r.cdf(t, face=0), chance * law.cdf(t))
    assert_honest(samples, lambda r: r.sf(t[1:]), 1 - chance * law.cdf(t[1:]))
    assert_honest(samples, lambda r: r.probability(), chance)
    assert_honest(samples, lambda r: r.mean(face=0), law.mean)
    assert_honest(samples, lambda r: r.variance(face=0), law.variance)


def test_equal_weights_give_the_intervals_of_no_weights():
    times, q = LAW.draw(np.random.default_rng(0), 200), [0.2, 0.5, 0.99]
    plain, weighted = sample_of(times), sample_of(times, weights=np.ones(200))
    np.testing.assert_array_equal(weighted.quantile(q).interval(), plain.quantile(q).interval())
    assert weighted.cdf(1e3).interval()[0] == pytest.approx(plain.cdf(1e3).interval()[0])


def parts_of(result, count=200):
    """Consecutive runs of one seed, which are as independent as those of many seeds."""
    return [
        result._changed(
            times=result.times[rows],
            faces=result.faces[rows],
            _weights=result.weights[rows] if result.rare else None,
            brackets=None if result._brackets is None else result.brackets[rows],
        )
        for rows in np.split(np.arange(result.n), count)
    ]


@pytest.mark.parametrize(("level", "rare"), [(1.0, False), pytest.param(10.0, True, marks=pytest.mark.slow)])
def test_solved_paths_of_which_most_never_cross(level, rare):
    law, chance, q = InverseGaussian(1.0, level), math.exp(-2 * level), np.array([0.01, 0.5, 0.99])
    t = law.ppf([1e-4, 0.05, 0.5, 0.999])
    results = parts_of(fpt.first_passage(fpt.Wiener(-1.0), level, math.inf, 400_000, rare=rare, rng=1))
    assert_honest(results, lambda r: r.cdf(t), chance * law.cdf(t))
    assert_honest(results, lambda r: r.pdf(t), chance * law.pdf(t))
    assert_honest(results, lambda r: r.quantile(chance * q[:2]), law.ppf(q[:2]))
    assert_honest(results, lambda r: r.quantile(q, face="upper"), law.ppf(q))
    assert_honest(results, lambda r: r.mean(face="upper"), law.mean)
    assert_honest(results, lambda r: r.variance(face="upper"), law.variance)


def test_solved_weighted_paths_far_before_the_horizon():
    law, t = stats.levy(scale=36), np.array([0.1, 0.2, 0.3, 0.5, 0.9, 1.0])
    results = parts_of(fpt.first_passage(fpt.Wiener(), Between(-6, 6), 1.0, 400_000, rare=True, rng=1))
    assert_honest(results, lambda r: r.cdf(t, face="lower"), law.cdf(t))
    assert_honest(results, lambda r: r.pdf(t, face="lower"), law.pdf(t))
    assert_honest(results, lambda r: r.summary(t).cdf(t, face="lower"), law.cdf(t))
    assert_honest(results, lambda r: r.pdf(t - 0.025, 0.05, "lower"), (law.cdf(t) - law.cdf(t - 0.05)) / 0.05)
    assert_honest(results, lambda r: r.quantile(2 * law.cdf(t[:-1])), t[:-1])


@pytest.mark.parametrize(
    ("method", "tol"), [("bridge", None), pytest.param("bisect", None, marks=pytest.mark.slow), ("bisect", 0.05)]
)
def test_solved_paths_under_a_level_that_jumps(method, tol):
    """By the jump, a path has left if it has met 1.5, or is above 0.5."""
    level, deviation = Sampled([0, 0.7, 2], [1.5, 0.5, 0.5], "step"), math.sqrt(0.7)
    chance = stats.norm.sf(0.5 / deviation) + stats.norm.sf(2.5 / deviation)
    whole = fpt.first_passage(fpt.Wiener(), level, 2.0, 60_000, method=method, tol=tol, rng=2)
    assert_honest(parts_of(whole), lambda r: r.quantile([0.1, 0.2, chance]), 0.7)
    assert_honest(parts_of(whole), lambda r: r.cdf(0.7), chance)
    low, high = whole.cdf(0.7).interval(1 - 1e-6)
    assert low <= chance <= high and (tol or high - low < 0.02)
