"""The known laws by every method, and proof that the same checks reject a wrong sampler."""

import math
import os

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Ball
from tests.checks import assert_within_error, share_of
from tests.engines.known_laws import LAWS, SCALAR_LAWS, VECTOR_LAWS, cusp, daniels
from tests.exact import ball_cdf, line_cdf, pde_cdf

SLOW_PATHS = int(float(os.environ.get("FPT_SLOW_PATHS", "1e7")))


@pytest.mark.parametrize(("method", "n"), [("bisect", 15_000), ("bridge", 400_000)])
@pytest.mark.parametrize("law", SCALAR_LAWS, ids=str)
def test_scalar_law(law, method, n):
    n = min(n, 15_000) if law.name == "cusp_holder" else n
    law.check(law.solve(n=n, method=method, rng=1))


@pytest.mark.parametrize("method", ["bisect", "auto"])
@pytest.mark.parametrize("law", VECTOR_LAWS, ids=str)
def test_vector_law(law, method):
    law.check(law.solve(n=10_000 if method == "bisect" else 20_000, method=method, rng=1))


@pytest.mark.parametrize("method", ["bisect", "auto"])
def test_exit_points_of_the_disc_have_the_harmonic_measure(method):
    result = fpt.first_passage(fpt.Wiener(x0=[0.6, 0]), Ball([0, 0], 1), math.inf, 15_000, method=method, rng=1)
    exits = result.states @ [1, 1j]
    # The Möbius map that takes the start to the centre makes them uniform.
    uniform = stats.uniform(-np.pi, 2 * np.pi).cdf
    assert stats.kstest(np.angle((exits - 0.6) / (1 - 0.6 * exits)), uniform).pvalue > 1e-4
    assert stats.kstest(np.angle((exits - 0.55) / (1 - 0.55 * exits)), uniform).pvalue < 1e-4


@pytest.mark.parametrize("method", ["bisect", "bridge"])
def test_survivors_have_the_law_of_the_killed_process(method):
    result = fpt.first_passage(fpt.Wiener(0.3), 0.5, 1.0, 20_000, method=method, rng=1)

    def below(x):
        return stats.norm.cdf(x - 0.3) - math.exp(0.3) * stats.norm.cdf(x - 1.3)

    assert stats.kstest(result.states[~result.hit], lambda x: below(x) / below(0.5)).pvalue > 1e-4


@pytest.mark.parametrize(("method", "n"), [("bisect", 20_000), ("bridge", 1_000_000)])
def test_the_whole_distribution_matches(method, n):
    result = fpt.first_passage(fpt.Wiener(0.5), 1.0, math.inf, n, method=method, rng=1)
    assert stats.kstest(result.times, stats.invgauss(2.0).cdf).pvalue > 1e-4


def test_a_grid_is_rejected():
    generator, step = np.random.default_rng(1), 4e-3
    x, crossed = np.zeros(15_000), np.zeros(15_000, bool)
    for _ in range(round(2 / step)):
        x = x * math.exp(-step) + math.sqrt(-math.expm1(-2 * step) / 2) * generator.standard_normal(len(x))
        crossed |= x >= 1
    with pytest.raises(AssertionError, match="standard errors"):
        assert_within_error(share_of(crossed), LAWS["ou_level"].expected[2])


def test_a_level_that_is_half_a_percent_off_is_rejected():
    law = LAWS["ou_level"]
    with pytest.raises(AssertionError, match="standard errors"):
        law.check(fpt.first_passage(law.process, 1.005, law.horizon, 400_000, rng=1))


def test_the_independent_solvers_give_the_published_values():
    assert line_cdf([0.25, 0.5, 1, 2], 1 / 1.2, 0.25) == pytest.approx(LAWS["wiener_drift"].expected)
    assert ball_cdf(0.5, 2) == pytest.approx(LAWS["disc"].expected[1])
    assert 1 - (1 - ball_cdf(0.5, 1)) ** 2 == pytest.approx(LAWS["square"].expected[1])
    assert pde_cdf(1, upper=1, lower=-5, alpha=-1) == pytest.approx(LAWS["ou_level"].expected[1], abs=1e-4)
    assert pde_cdf(1, upper=daniels, lower=-6) == pytest.approx(LAWS["daniels"].expected[2], abs=1e-4)
    assert pde_cdf(1, upper=cusp, lower=-6) == pytest.approx(LAWS["cusp"].expected[2], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bridge", "bisect"])
@pytest.mark.parametrize("law", SCALAR_LAWS, ids=str)
def test_scalar_law_closely(law, method):
    check_closely(law, method, SLOW_PATHS)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "bisect"])
@pytest.mark.parametrize("law", VECTOR_LAWS, ids=str)
def test_vector_law_closely(law, method):
    check_closely(law, method, SLOW_PATHS // 10)


def check_closely(law, method, n):
    """With -rP, pytest shows the deviations."""
    scores = law.scores_in_parts(n, method=method, rng=2)
    print(f"{law} by {method}, {n:,} paths: {np.round(scores, 2)} standard errors")
    assert np.abs(scores).max() < 4
