"""Sizes in every form, and the table that stands for their quantile functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fpt
from boundaries import Between
from fpt._engines.jumps.size_table import SIZE_PRECISION
from tests.checks import assert_within_error, sample_mean, share_of


def first_sizes(size, n=20_000):
    """A process that stands still leaves a tiny region at its first jump, in the state of that jump."""
    process = fpt.WithJumps(fpt.Wiener(0.0, 0.0), 1.0, size)
    return fpt.first_passage(process, Between(-1e-200, 1e-200), 1e3, n, rng=1, n_jobs=1).states


def assert_inverts(quantile, size=None, slack=8 * SIZE_PRECISION):
    """Each size is the quantile, to within the precision of the table, of the uniform number behind it."""
    shares, sizes = first_sizes(lambda u: u), first_sizes(size or quantile)
    low, high = quantile(shares - slack), quantile(shares + slack)
    assert np.all((low - slack * np.abs(low) <= sizes) & (sizes <= high + slack * np.abs(high)))


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.cauchy(),
        stats.pareto(0.3),
        stats.gamma(0.3),
        stats.poisson(30),
        stats.randint(1, 100_000),
        stats.rv_discrete(values=([-1.5, 2, 7], [0.3, 0.6995, 0.0005])),
    ],
    ids=lambda law: getattr(law, "dist", law).name,
)
def test_an_old_style_distribution(law):
    assert_inverts(law.ppf, law)


@pytest.mark.parametrize("law", [stats.Normal(mu=1, sigma=2), -3 * stats.exp(stats.Normal())], ids=str)
def test_a_new_style_distribution(law):
    assert_inverts(law.icdf, law)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has discrete distributions of this style from 1.16")
def test_a_discrete_new_style_distribution():
    assert_inverts(stats.binom(40, 0.6).ppf, stats.Binomial(n=40, p=0.6))


@given(st.floats(1e-4, 1 - 1e-4), st.floats(-6, 2), st.floats(0.05, 3))
def test_a_quantile_function_with_a_jump_and_a_heavy_tail(place, log_height, power):
    assert_inverts(lambda u: (1 - u) ** -power + 10.0**log_height * (u > place))


@pytest.mark.parametrize("law", [stats.exponnorm(1.5), stats.norminvgauss(1, 0.5, loc=2)], ids=["slow", "failing"])
def test_a_distribution_whose_quantiles_scipy_has_to_solve_for(law):
    shares, sizes = first_sizes(lambda u: u, 20), first_sizes(law, 20)
    assert np.allclose(law.cdf(sizes), shares, atol=1e-7, rtol=0)
    assert_within_error(sample_mean(first_sizes(law)), law.mean())


def test_a_discrete_one_whose_quantiles_scipy_has_to_solve_for():
    law = stats.logser(0.9)
    assert np.array_equal(first_sizes(law, 200), law.ppf(first_sizes(lambda u: u, 200)))


def test_the_shares_are_uniform_and_independent_of_the_waits():
    process = fpt.WithJumps(fpt.Wiener(0.0, 0.0), 2.0, lambda u: u)
    result = fpt.first_passage(process, 1e-200, 1e3, 100_000, rng=1)
    assert stats.kstest(result.states, "uniform").pvalue > 1e-4
    assert stats.kstest(result.times, stats.expon(scale=0.5).cdf).pvalue > 1e-4
    assert abs(stats.spearmanr(result.times, result.states).statistic) < 4 / np.sqrt(result.n)


def test_each_of_many_sources_has_its_share_of_the_events():
    process, rates = fpt.Wiener(0.0, 0.0), [5.0, 0.01, 0.0, 2.0, 1.0, 0.3]
    for index, rate in enumerate(rates):
        process = fpt.WithJumps(process, rate, index + 1.0 if index % 2 else stats.uniform(index + 1, 0.5))
    sources = np.floor(fpt.first_passage(process, 0.5, 1e3, 100_000, rng=1).states) - 1
    for index, rate in enumerate(rates):
        assert_within_error(share_of(sources == index), rate / sum(rates))


def test_a_function_for_single_numbers():
    assert_inverts(lambda u: np.where(u < 0.3, -1.0, 2 + u), lambda u: -1.0 if u < 0.3 else 2 + u)


@pytest.mark.parametrize(
    ("size", "error", "words"),
    [
        (stats.gamma, TypeError, "with its parameters"),
        (stats.Normal, TypeError, "with its parameters"),
        ([1.0, 2.0], TypeError, "must be a number, a SciPy distribution"),
        (stats.norm([0, 1]), ValueError, "must be numbers"),
        (stats.norm(0, -1), ValueError, "check its parameters"),
        (np.inf, ValueError, "finite"),
        (lambda u: -np.log(u), ValueError, "write 1 - u"),
        (lambda u: np.sqrt(u - 0.5), ValueError, "is nan at"),
    ],
)
def test_a_bad_size_is_refused(size, error, words):
    with pytest.raises(error, match=words):
        fpt.WithJumps(fpt.Wiener(), 1.0, size)


def test_a_discrete_tail_that_cannot_be_added_up_is_refused():
    with pytest.raises(ValueError, match="Pass a quantile function"):
        fpt.WithJumps(fpt.Wiener(), 1.0, stats.zipf(1.5))


def test_a_fault_far_in_a_tail_is_found_when_a_path_draws_it():
    with pytest.raises(ValueError, match="the quantile of size is nan"):
        first_sizes(lambda u: np.where(u < 1e-5, np.nan, u), 1_000_000)
