"""Ends of the domain that change with time, or that rounding blurs."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import fpt
from tests.checks import assert_within_error, share_of


@pytest.mark.parametrize("horizon", [12.0, 1e4, math.inf])
@pytest.mark.parametrize("opening", [1.3, 9.7])
def test_an_end_that_can_be_reached_only_for_a_while(opening, horizon):
    # A squared Bessel process has dimension 3, but for a short time in which it has dimension 1.
    length = 0.05
    process = fpt.Diffusion(
        lambda t, x: np.where((t > opening) & (t < opening + length), 1.0, 3.0),
        lambda t, x: 2 * np.sqrt(x),
        x0=0.1,
        domain=(0, math.inf),
    )
    before = stats.ncx2(3, 0.1 / opening, scale=opening)
    exact = integrate.quad(lambda x: before.pdf(x) * special.gammaincc(0.5, x / (2 * length)), 0, 5, epsabs=1e-12)[0]
    assert fpt.passage_law(process, 0.0, horizon).cdf(12.0) == pytest.approx(exact, abs=1e-8)


def test_an_end_that_is_never_in_reach_stops_no_path():
    process = fpt.CIR(1.0, 0.3, lambda t: 0.5 + 0.1 * np.exp(-t), 0.3)
    assert fpt.passage_law(process, 0.0, math.inf).probability() == 0


def test_survivors_that_crowd_toward_an_end_away_from_zero():
    # The logit of this frequency is a Wiener process with drift 10, which next to never falls to the barrier.
    process = fpt.Diffusion(lambda t, x: x * (1 - x) * (10 + (0.5 - x)), lambda t, x: x * (1 - x), 0.5, (0, 1))
    states = fpt.first_passage(process, 0.01, 2.2, 20_000, rng=0).states
    for logit in (18.0, 20.0):
        assert_within_error(share_of(states < special.expit(logit)), stats.norm(22, math.sqrt(2.2)).cdf(logit))
