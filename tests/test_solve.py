"""The inputs on which passage-time tools commonly fail."""

import math
import pickle

import numpy as np
import pytest

import fpt
from boundaries import Ball, Between, Box, HalfSpace, Implicit, Lower, Sampled, Upper
from tests.checks import assert_within_error
from tests.engines.hard_laws import steps, switch
from tests.exact import line_cdf

INF = math.inf
OU = fpt.OrnsteinUhlenbeck(1.0, 1.0)


@pytest.fixture(params=["bisect", "auto"])
def solve(request):
    def solve(process, boundary, horizon=1.0, n=200, **options):
        return fpt.first_passage(process, boundary, horizon, n, **{"method": request.param, "rng": 1} | options)

    return solve


@pytest.mark.parametrize(
    ("process", "boundary", "face"),
    [
        (fpt.Wiener(), 0.0, "upper"),
        (fpt.Wiener(x0=2.0), Upper(1.0), "upper"),
        (fpt.Wiener(5.0, x0=-1.0), Between(-1, 1), "lower"),
        (fpt.Wiener(), Between(0, 0), "lower"),
        (fpt.Wiener(), Upper(-INF), "upper"),
        (fpt.Wiener(), Upper(lambda t: t), "upper"),
        (fpt.Wiener(sigma=0.0), 0.0, "upper"),
        (fpt.Wiener(x0=[0.6, 0.8]), Ball([0, 0], 1), "ball"),
        (fpt.Wiener(x0=[0, 0]), ~Ball([0, 0], 1), "ball"),
        (fpt.IntegratedWiener(), Upper(0, 0), "upper"),
        (fpt.IntegratedWiener(x0=[0, 1]), Upper(0, 0), "upper"),
        (fpt.IntegratedWiener(x0=[0, -1]), Upper(0, 0) & Upper(-1, 1), "upper_2"),
    ],
)
def test_a_start_on_or_beyond_the_boundary_is_a_passage_at_time_zero(solve, process, boundary, face):
    result = solve(process, boundary)
    assert not result.times.any() and not result.brackets.any()
    assert (result.states == process.x0).all()
    assert result.probability(face).value == 1


@pytest.mark.parametrize(
    ("process", "boundary"),
    [
        (fpt.IntegratedWiener(x0=[0, -1]), Upper(0, 0)),
        (fpt.IntegratedWiener(x0=[1e3, 1]), Between(1e3, 2e3, 0)),
        (fpt.IntegratedWiener(2, x0=[0, 0, 1]), Lower(0, 0)),
        (fpt.IntegratedWiener(3, x0=[1, 0, 0, 1]), Lower(1, 0)),
        (fpt.IntegratedWiener(x0=[0, 0]), Upper(lambda t: t, 0)),
        (fpt.IntegratedWiener(x0=[1, -1]), Ball([0], 1, components=[0])),
        (fpt.IntegratedWiener(x0=[0, -1]), Implicit(lambda t, x: -x[:, 0], 1, components=[0])),
        (fpt.GaussMarkov(np.eye(4, k=2), [0, 0, 1, 1], x0=[0, 0, 1, 1]), Box([0, 0], INF, components=[0, 1])),
        (fpt.GaussMarkov(np.eye(4, k=2), [0, 0, 1, 1], x0=[0.6, 0.8, -1, -1]), Ball([0, 0], 1, components=[0, 1])),
        (fpt.Wiener(1.0, 0.0), Between(0, 0.5)),
        (fpt.Wiener(1.0, lambda t: t), Lower(0)),
        (fpt.Wiener(1.0, steps([0, 0.1], [0, 1])), Lower(0)),
        (fpt.Wiener(lambda t: t, 0.0), Between(0, 0.1)),
    ],
)
def test_a_smooth_start_on_the_boundary_that_moves_inward_is_inside(solve, process, boundary):
    assert solve(process, boundary, n=50).times.min() > 0.02


@pytest.mark.parametrize(
    ("lower", "upper", "meeting"),
    [
        (lambda t: t - 1, lambda t: 1 - t, 1.0),
        (-0.3, lambda t: 1 - t * t, 1.3**0.5),
        (lambda t: -np.maximum(1 - t, 0), lambda t: np.maximum(1 - t, 0), 1.0),
        (lambda t: -np.sqrt(np.maximum(1 - t, 0)), lambda t: np.sqrt(np.maximum(1 - t, 0)), 1.0),
        (lambda t: -(np.abs(0.3 - t) ** 0.1), lambda t: np.abs(0.3 - t) ** 0.1 * (t < 0.3) - (t >= 0.3), 0.3),
        (steps([0, 0.3], [-1, 1]), steps([0, 0.3], [1, -1]), 0.3),
        (Sampled([0, 0.01, 2], [-1, 0, -1]), Sampled([0, 0.01, 2], [1, 0, 1]), 0.01),
    ],
)
def test_bounds_that_meet_or_cross_let_no_path_through(solve, lower, upper, meeting):
    result = solve(fpt.Wiener(0.5), Between(lower, upper), 2.0, 1000)
    assert result.times.max() <= meeting + result.tol
    assert result.probability("lower").value + result.probability("upper").value == pytest.approx(1)


def test_a_ball_that_shrinks_to_nothing_lets_no_path_through(solve):
    assert solve(fpt.Wiener(sigma=0.01, x0=[0, 0]), Ball([0, 0], lambda t: 1 - t), INF).times.max() <= 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: (OU, Between(1.0, -1.0)), "lower = 1.0 is above upper = -1.0 at t=0"),
        (lambda: (OU, Between(np.cos, 0.5)), "lower = 1.0 is above upper = 0.5 at t=0"),
        (lambda: (OU, Ball([0], -2.0)), "radius must be positive, got -2.0"),
        (lambda: (OU, Upper(math.nan)), "level must not be NaN"),
        (lambda: (OU, Upper(lambda t: 1 + np.sqrt(0.5 - t))), r"level is NaN at t=(0\.[5-9]|1)"),
        (lambda: (fpt.Wiener(switch(0.5, 0, np.nan)), 1.0), r"drift is NaN at t=(0\.[5-9]|1)"),
        (lambda: (fpt.Wiener(sigma=switch(0.5, 1, INF)), 1.0), r"sigma is inf at t=(0\.[5-9]|1)"),
        (lambda: (fpt.Wiener(sigma=-1.0), 1.0), "sigma must not be negative, got -1.0"),
        (lambda: (fpt.Wiener(x0=INF), 1.0), "x0 must be finite"),
        (lambda: (fpt.Wiener([0, 0], x0=[0, 0, 0]), 1.0), r"drift has shape \(2,\), x0 has shape \(3,\)"),
        (lambda: (fpt.GaussMarkov(np.ones((2, 3)), 1.0), 1.0), "alpha must be a square matrix"),
        (lambda: (fpt.Rotation([[0, 1], [1, 0]]), 1.0), "antisymmetric"),
        (lambda: (fpt.IntegratedWiener(2, x0=[0, 0]), 1.0), "x0 must have order . 1 = 3 entries"),
        (lambda: (fpt.Wiener(sigma=1e80), 1e80), "change its units"),
        (lambda: (fpt.Wiener(sigma=1e-90), 1e-90), "change its units"),
        (lambda: (fpt.Wiener(drift=1e-150, sigma=0), 5e-151), "change its units"),
        (lambda: (fpt.Wiener(drift=1e200, sigma=0), 5e199), "change its units"),
        (lambda: (fpt.OrnsteinUhlenbeck(1, sigma=0, x0=-1e-150), -5e-151), "change its units"),
    ],
)
def test_an_error_names_the_argument_and_its_value(solve, make, words):
    with pytest.raises(ValueError, match=words):
        solve(*make())


@pytest.mark.parametrize(
    ("option", "value"),
    [("horizon", 0), ("horizon", math.nan), ("n", 0), ("tol", -1), ("tol", 1e-20), ("miss", 0), ("miss", 1),
     ("method", "euler"), ("max_work", 0)],
)  # fmt: skip
def test_a_bad_option_is_named(solve, option, value):
    with pytest.raises(ValueError, match=option):
        solve(OU, 1.0, **{option: value})


def test_a_method_that_cannot_be_honoured_is_an_error():
    with pytest.raises(ValueError, match="method='bridge'"):
        fpt.first_passage(fpt.IntegratedWiener(), Upper(1.0, 0), 1.0, method="bridge")


def test_survivors_stay_in_the_sample(solve):
    result = solve(OU, 1.0, 0.5, 1000)
    survivors = ~result.hit
    assert 800 < survivors.sum() < 1000
    assert np.isinf(result.times[survivors]).all() and (result.faces[survivors] == -1).all()
    assert (result.brackets[survivors] == [0.5, INF]).all() and (result.states[survivors] < 1).all()
    for refused in (result.mean, lambda: result.quantile(0.5)):
        with pytest.raises(ValueError, match="Lengthen the horizon"):
            refused()


@pytest.mark.parametrize(
    ("process", "boundary", "time"),
    [
        (fpt.Wiener(2.0, 0.0), 1.0, 0.5),
        (fpt.Wiener(2.0, 1e-14), 1.0, 0.5),
        (fpt.Wiener(2.0, 1e-200), Between(-1, 1), 0.5),
        (fpt.Wiener(sigma=0.0), lambda t: np.cos(t), math.pi / 2),
        (fpt.Wiener(sigma=0.0), steps([0, 0.3], [1, 0]), 0.3),
        (fpt.OrnsteinUhlenbeck(1.0, 0.0, 2.0), 1.0, math.log(2)),
        (fpt.GaussMarkov(1.0, 0.0, x0=1e-12), 1.0, 12 * math.log(10)),
        (fpt.GaussMarkov(lambda t: t, 0.0, x0=1.0), math.e, 2**0.5),
        (fpt.Wiener(np.cos, 0.0), 1 - 1e-8, math.asin(1 - 1e-8)),
        (fpt.Wiener(1.0, steps([0, 2], [0, 1])), 1.0, 1.0),
        (fpt.Wiener([3, 4], 0.0), Ball([0, 0], 1), 0.2),
        (fpt.Wiener([3, 4], 1e-12), ~Ball([3, 4], 1e-3), 1 - 2e-4),
        (fpt.Wiener([1, 0], [0, 1]), Upper(0.7, 0), 0.7),
        (fpt.Rotation([[0, 1], [-1, 0]], 0.0, [0, 1]), HalfSpace([1, 0], 0.5), math.pi / 6),
        (fpt.IntegratedWiener(2, 0.0, [0, 0, 2]), Upper(9.0, 0), 3.0),
    ],
)
@pytest.mark.parametrize("horizon", [40.0, INF])
def test_without_noise_the_passage_is_the_deterministic_one(solve, process, boundary, time, horizon):
    result = solve(process, boundary, horizon, 3, tol=1e-7)
    np.testing.assert_allclose(result.times, time, atol=1e-7, rtol=0)
    assert np.isfinite(result.states).all()


@pytest.mark.parametrize(
    ("process", "boundary"),
    [
        (fpt.Wiener(sigma=0.0), 1.0),
        (fpt.Wiener(-1.0, 0.0), 1.0),
        (fpt.Wiener(), INF),
        (fpt.OrnsteinUhlenbeck(1.0, 0.0, 0.999), Between(-1, 1)),
        (fpt.OrnsteinUhlenbeck(1.0, 0.0, np.sin), 1.5),
        (fpt.Wiener(sigma=0.0, x0=[0, 0]), Ball([0, 0], 1)),
        (fpt.Wiener(sigma=[1, 0]), Upper(1.0, 1)),
        (fpt.GaussMarkov([[-1, 1], [0, -1]], 0.0, [0, 0.9]), Upper(1.0, 0)),
    ],
)
def test_a_path_that_never_crosses_is_a_survivor_even_with_no_horizon(solve, process, boundary):
    result = solve(process, boundary, INF, 3)
    assert np.isinf(result.times).all() and np.isfinite(result.states).all()


def test_a_brief_excursion_is_found_and_its_state_is_on_the_boundary(solve):
    """The mean rises over the level for a fifth of a thousandth, by far more than the noise."""
    pulse = Sampled([0, 0.6, 0.6002, 0.6004], [0, 1e4, -1e4, 0], "step")
    result = solve(fpt.Wiener(pulse, 0.01), 1.0, n=500)
    np.testing.assert_allclose(result.times, 0.6001, atol=5e-6)
    np.testing.assert_allclose(result.states, 1.0, atol=1e-9)


def test_a_path_that_a_level_jumps_over_keeps_its_own_state(solve):
    result = solve(fpt.Wiener(), steps([0, 0.25], [INF, -9]), n=4000)
    assert (result.times == 0.25).all()
    assert_within_error(fpt.Estimate(result.states.std(), 0.5 / math.sqrt(8000)), 0.5)


def test_an_unstable_survivor_has_an_infinite_state_and_no_nan(solve):
    result = solve(fpt.GaussMarkov(50.0, 1.0), 0.1, 100.0)
    assert (result.states[~result.hit] == -INF).all() and (result.states[result.hit] == pytest.approx(0.1))


@pytest.mark.parametrize(
    ("process", "boundary", "horizon"),
    [
        (OU, 12 / 2**0.5, INF),
        (OU, 12 / 2**0.5, 1e30),
        (fpt.OrnsteinUhlenbeck(1.0, 1.0, np.sin), 12.0, INF),
        (fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=[0, 0]), Ball([0, 0], 9.0), INF),
    ],
)
def test_work_that_cannot_finish_is_a_budget_error(solve, process, boundary, horizon):
    with pytest.raises(fpt.BudgetError, match="horizon"):
        solve(process, boundary, horizon, 10_000, max_work=5e4)


@pytest.mark.slow
def test_the_default_budget_ends_a_hopeless_run_of_a_million_paths(solve):
    with pytest.raises(fpt.BudgetError, match="out of reach"):
        solve(OU, 12 / 2**0.5, INF, 1_000_000)


def test_cost_follows_the_passage_and_not_the_horizon(solve):
    short, long = (solve(OU, 0.5, horizon, 1000).work for horizon in (64.0, 2.0**40))
    assert long < 1.5 * short


@pytest.mark.parametrize(
    ("process", "boundary", "time"),
    [
        (fpt.Wiener(sigma=1e-9), lambda t: 1 - t, 1.0),
        (fpt.Wiener(sigma=lambda t: t), 1.0, 1.0),
        (fpt.IntegratedWiener(x0=[0, 1]), Lower(0, 0), 1.0),
        (fpt.Wiener(sigma=1e6), 1.0, 1e-12),
    ],
)
def test_the_default_tolerance_follows_the_problem_and_not_the_horizon(process, boundary, time):
    assert 1e-10 * time < fpt.first_passage(process, boundary, 1e9 * time, 1, rng=1).tol < 1e-6 * time


def test_a_bare_level_is_a_barrier_on_its_own_side(solve):
    result = solve(fpt.Wiener(x0=2.0), lambda t: 1.5 - t, n=5000)
    assert result.face_names == ("lower",)
    assert_within_error(result.cdf(1.0), line_cdf(1.0, 0.5, -1.0))


@pytest.mark.parametrize(("x0", "shape"), [(0.0, (5,)), ([0.0], (5, 1)), ([0.0, 0.0], (5, 2))])
def test_states_have_an_axis_only_if_x0_has_one(solve, x0, shape):
    assert solve(fpt.Wiener(x0=x0), Upper(1.0, 0), n=5).states.shape == shape


@pytest.mark.parametrize(
    "process",
    [fpt.Wiener(np.sin), OU, fpt.GaussMarkov(steps([0], [1.0]), 1.0), fpt.IntegratedWiener(),
     fpt.Rotation([[0, 1], [-1, 0]])],
    ids=lambda process: type(process).__name__,
)  # fmt: skip
def test_processes_are_immutable_and_pickle(solve, process):
    copy = pickle.loads(pickle.dumps(process))
    assert np.array_equal(solve(copy, Upper(0.2, 0), n=20).times, solve(process, Upper(0.2, 0), n=20).times)
    with pytest.raises(AttributeError, match="immutable"):
        process.sigma = 2.0


def test_an_array_that_changes_later_does_not_change_the_problem():
    x0, center = np.zeros(2), np.zeros(2)
    process, ball = fpt.Wiener(x0=x0), Ball(center, 1)
    x0[0], center[1] = 5.0, 5.0
    assert ball.contains(0, [process.x0])
