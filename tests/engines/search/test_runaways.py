"""Paths that outgrow floats, and means that run away from the boundary."""

import math

import numpy as np
import pytest
from scipy import special

import fpt
from boundaries import Ball, Sampled, Upper
from tests.checks import assert_within_error

INF = math.inf
# dX = X dt + dW from 0 ever rises to 1 with this probability, by its scale function.
RISES = 1 / (1 + special.erf(1.0))


def turning(rate, later):
    return Sampled([0, 400], [rate, later], "step")


def test_a_path_that_outgrew_floats_takes_as_long_to_come_back(solve):
    result = solve(fpt.GaussMarkov(turning(1, -1), 1), 1.0, 760, 400)
    assert_within_error(result.probability(), RISES)
    # Over e^40, a survivor's state is what it was early on over e^t.
    assert 0.3 < np.median(result.states[~result.hit]) / -math.exp(40) < 1.5


def test_with_no_horizon_it_does_come_back():
    result = fpt.first_passage(fpt.GaussMarkov(turning(1, -1), 1), 1.0, INF, 400, rng=1)
    late = result.times[result.times > 400]
    assert len(late) > 100 and 790 < late.min() <= late.max() < 900


def test_a_brief_burst_of_growth_is_followed_too():
    rates = Sampled([0, 1, 1.04, 1.08], [0, 1e4, -1e4, 0], "step")
    result = fpt.first_passage(fpt.GaussMarkov(rates, 0, x0=-3.0), 1.0, 2.0, 2, rng=1)
    np.testing.assert_allclose(result.states, -3.0, rtol=1e-7)


@pytest.mark.slow
def test_each_component_that_does_not_mix_keeps_its_own_size():
    process = fpt.GaussMarkov(turning([1, 0.9], [-1, -0.9]), 0, x0=[-3.0, 2.0])
    np.testing.assert_allclose(fpt.first_passage(process, Upper(1, 0), 800, 1, rng=1).states, [[-3, 2]], rtol=1e-7)


def test_a_path_that_cannot_be_followed_is_an_error(solve):
    with pytest.raises(ValueError, match=r"grown beyond.*Shorten the horizon"):
        solve(fpt.GaussMarkov(1, 1), 1e145, 400, 10)


@pytest.mark.slow
def test_so_is_one_whose_components_mix_and_come_back():
    process = fpt.GaussMarkov(turning([[1, 0], [0.1, -1]], -np.eye(2)), 0, x0=[-1, 0])
    with pytest.raises(ValueError, match="grown beyond"):
        fpt.first_passage(process, Upper(1, 0), 760, 1, rng=1)
    with pytest.raises(ValueError, match="grows beyond"):
        fpt.Path(process, 760, rng=1).sample(0)


def test_a_falling_mean_costs_what_a_rising_level_does(solve):
    """X + t − 1 + exp(−t) is the process with no drift."""
    falling = solve(fpt.GaussMarkov(-1, 1, drift=lambda t: -t), 1.0, INF, 4000)
    rising = solve(fpt.GaussMarkov(-1, 1), lambda t: t + np.exp(-t), INF, 4000, rng=2)
    assert abs(falling.hit.mean() - rising.hit.mean()) < 4 * math.sqrt(2) * rising.probability().stderr
    assert falling.work < 2 * rising.work


@pytest.mark.parametrize(
    ("process", "boundary"),
    [
        (fpt.GaussMarkov(-1, 1, lambda t: -np.sqrt(t)), 1.0),
        (fpt.GaussMarkov(-1, 1, lambda t: 1 - np.exp(t)), 1.0),
        (fpt.GaussMarkov([[-1, 1], [0, -2]], 1, [lambda t: -t, 0]), Upper(1, 0)),
        (fpt.GaussMarkov(-1, 1, [lambda t: -t, 0]), ~Ball([1.5, 0], 0.5)),
        (fpt.OrnsteinUhlenbeck(1, 1, x0=[0, 0]), Ball([0, 0], lambda t: 1 + t)),
    ],
)
def test_a_path_that_the_boundary_leaves_behind_is_a_survivor(process, boundary):
    ever, early = (fpt.first_passage(process, boundary, horizon, 400, rng=1, max_work=1e6) for horizon in (INF, 30))
    assert 0 < ever.hit.mean() < 1
    assert abs(ever.hit.mean() - early.hit.mean()) < 4 * math.sqrt(2) * early.probability().stderr


@pytest.mark.parametrize("alpha", [-np.eye(2), [[-1, 1], [0, -2]]])
def test_a_mean_that_comes_back_lets_no_path_escape(alpha):
    process = fpt.GaussMarkov(alpha, 1, [lambda t: np.abs(t - 100) - 100, 0])
    assert fpt.first_passage(process, Upper(1, 0), INF, 20, rng=1).hit.all()


def test_a_mean_that_settles_out_of_reach_is_refused_without_a_long_search(solve):
    with pytest.raises(fpt.BudgetError, match=r"stationary deviations.*finite horizon"):
        solve(fpt.GaussMarkov(-1, 1, Sampled([0, 1], [0, -100], "step")), 1.0, INF, 100)
