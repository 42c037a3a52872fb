"""A path that only tends to the boundary does not reach it."""

import math

import numpy as np
import pytest
from scipy import special

import fpt
from boundaries import Ball, Between, Box, HalfSpace, Implicit, Sampled, Upper
from tests.checks import assert_within_error

INF = math.inf
OU = fpt.OrnsteinUhlenbeck
STOPS = Sampled([0, 1], [1, 0], "step")


def reached(clock):
    """That a process that relaxes onto a level 1 away meets it, if ∫ exp(2t) sigma² dt comes to `clock`."""
    return special.erfc(1 / math.sqrt(2 * clock))


WHILE_NOISY = reached(math.expm1(2) / 2)


@pytest.mark.parametrize(
    ("process", "boundary", "horizon", "exact"),
    [
        (OU(1, STOPS, mean=1), 1.0, 60, WHILE_NOISY),
        (OU(1, STOPS, mean=1), 1.0, INF, WHILE_NOISY),
        (OU(1, lambda t: 1.0 * (t < 1), mean=-300.1, x0=-299.1), -300.1, 60, WHILE_NOISY),
        (OU(1, STOPS, mean=Sampled([0, 50], [1, 0], "step")), 1.0, 60, WHILE_NOISY),
        (OU(1, lambda t: np.exp(-2 * t), mean=1), 1.0, 60, reached(0.5)),
        (OU(1, lambda t: np.exp(-2 * t), mean=np.ones_like), 1.0, 60, reached(0.5)),
    ],
)
def test_a_level_at_the_mean_is_met_only_while_there_is_noise(solve, process, boundary, horizon, exact):
    result = solve(process, boundary, horizon, 1000)
    assert_within_error(result.probability(), exact)
    assert result.times[result.hit].max() < 10


def test_the_same_holds_for_one_component_of_several():
    process, box = OU(1, [STOPS, 0], mean=[1, 2]), Box([-INF, -INF], [1, 2])
    result = fpt.first_passage(process, box, 45, 200, rng=1)
    assert_within_error(result.probability("upper0"), WHILE_NOISY)
    assert result.times[result.hit].max() <= 1


def test_the_same_holds_under_a_moving_level():
    result = fpt.first_passage(fpt.GaussMarkov(-1, STOPS, lambda t: 2 + t), lambda t: 1 + t, 60, 4000, rng=1)
    assert_within_error(result.probability(), WHILE_NOISY)


@pytest.mark.parametrize("horizon", [1e4, INF])
@pytest.mark.parametrize(
    ("process", "level"),
    [(OU(1, 0, mean=1), 1.0), (OU(1, 0, x0=-1), 0.0), (fpt.GaussMarkov(-0.7, 0, 2.1), 3.0), (OU(1e3, 0, -7e9), -7e9)],
)
def test_with_no_noise_it_is_never_met(solve, process, level, horizon):
    result = solve(process, level, horizon / abs(process._coefficients.at(0.0)[0].item()), 2)
    assert not result.hit.any()


@pytest.mark.parametrize(
    ("process", "boundary"),
    [
        (fpt.GaussMarkov([[0, 1], [-2, -3]], 0, [0, 2]), Upper(1, 0)),
        (OU(1, 0, mean=[0.6, 0.8]), Ball([0, 0], 1)),
        (OU([1, 2], 0, mean=[0.1, 0.2]), HalfSpace([1, 1], 0.3)),
        (OU(1, 0, mean=[1, 0]), Implicit(lambda t, x: 1 - x[:, 0], 1, time_lipschitz=0)),
        (fpt.Wiener(lambda t: np.exp(-t), 0), 1.0),
    ],
)
def test_nor_is_a_point_of_rest_on_any_face(process, boundary):
    assert not fpt.first_passage(process, boundary, 100, 2, rng=1).hit.any()
    assert not fpt.Path(process, 100, rng=1).first_passage(boundary).hit


@pytest.mark.parametrize(
    "process",
    [OU(1, Sampled([0, 1, 50], [1, 0, 1], "step"), mean=1), OU(1, STOPS, mean=Sampled([0, 50], [1, 2], "step"))],
)
def test_it_is_met_as_soon_as_noise_or_drift_sets_in_again(solve, process):
    result = solve(process, 1.0, 60, 300)
    assert_within_error(result.cdf(49.9), WHILE_NOISY)
    np.testing.assert_allclose(result.times[result.times > 1], 50, atol=1e-6)


def test_noise_far_below_rounding_still_sets_the_time(solve):
    result, times = solve(OU(1, 1e-20, mean=1), 1.0, 100, 2000), np.array([46.0, 47.0, 48.0])
    assert_within_error(result.cdf(times), special.erfc(1e20 * np.exp(-times)))
    np.testing.assert_allclose(result.states, 1.0)


def test_it_does_so_beside_other_components():
    result = fpt.first_passage(OU(1, [1e-20, 1], mean=[1, 5]), Upper(1, 0), 100, 1000, rng=1)
    assert_within_error(result.cdf(47.0), special.erfc(1e20 * math.exp(-47)))


@pytest.mark.parametrize(
    ("process", "time"),
    [(OU(1, 0, mean=1 + 2.0**-40), 40 * math.log(2)), (fpt.Wiener(Sampled([0, 1], [1, 0], "step"), 0), 1.0)],
)
def test_a_slow_crossing_and_an_exact_touch_are_real(solve, process, time):
    np.testing.assert_allclose(solve(process, 1.0, 100, 2).times, time, atol=0.05)


def test_what_floats_cannot_decide_is_an_error(solve):
    with pytest.raises(ValueError, match="floats cannot tell"):
        solve(OU(1, 1e-20, mean=Sampled([0, 90], [1, 0], "step")), 1.0, 100, 5)


@pytest.mark.parametrize("x0", [1.0, -3e5])
def test_nor_does_a_level_that_only_tends_to_a_still_path_meet_it(solve, x0):
    assert not solve(fpt.Wiener(0, 0, x0), lambda t: x0 + np.exp(-t), 100, 2).hit.any()


def test_a_path_at_an_unstable_point_of_rest_leaves_it_only_by_its_noise(solve):
    assert not solve(OU(-1, 0, mean=3, x0=3), Between(2, 4), 200, 2).hit.any()
    result = solve(OU(-1, 1e-20, mean=3, x0=3), Between(2, 4), 200, 300)
    assert_within_error(result.probability("upper"), 0.5)
    assert_within_error(result.cdf(47.0), special.erfc(1e20 * math.exp(-47)))


def test_a_gap_of_a_few_floats_far_from_the_origin_is_crossed_as_any_other(solve):
    result = solve(fpt.Wiener(x0=1e15), 1e15 + 1, 1, 20_000)
    assert_within_error(result.probability(), special.erfc(math.sqrt(0.5)))


def test_so_is_a_disc(solve):
    result = solve(fpt.Wiener(x0=[1e14, 0]), Ball([1e14, 0], 1), 0.5, 5000)
    assert_within_error(result.probability(), 0.6231648972965149)


def wave(t):
    return 1 + np.sin(t)


def mean_that_leads_onto_the_wave(t):
    return wave(t) + np.cos(t)


ONTO_THE_WAVE = OU(1, STOPS, mean=mean_that_leads_onto_the_wave)


@pytest.mark.parametrize(("method", "horizon"), [("bridge", 60), ("bridge", 300), ("bisect", 8)])
def test_a_curved_level_that_passes_through_zero_is_met_only_while_there_is_noise(method, horizon):
    result = fpt.first_passage(ONTO_THE_WAVE, wave, horizon, 500, method=method, rng=1)
    assert_within_error(result.probability(), WHILE_NOISY)
    assert result.times[result.hit].max() <= 1


@pytest.mark.parametrize(("method", "horizon", "remedy"), [("bisect", 60, '"auto"'), ("bridge", INF, "finite horizon")])
def test_creeping_along_it_is_refused_where_that_would_not_end(method, horizon, remedy):
    with pytest.raises(fpt.BudgetError, match=f"creeps? along.*{remedy}"):
        fpt.first_passage(ONTO_THE_WAVE, wave, horizon, 500, method=method, rng=1)


def test_so_it_is_where_a_path_with_no_noise_at_all_follows_it_for_thousands_of_periods():
    with pytest.raises(fpt.BudgetError, match="creeps along"):
        fpt.first_passage(OU(1, 0, mean=mean_that_leads_onto_the_wave), wave, 30_000, 2, rng=0)


FADING = {
    "to the least float": (lambda t: np.exp(-t), 1000),
    "from below": (lambda t: -np.exp(-t), 600),
    "within one window": (lambda t: np.exp(-t * t), 25),
    "on both sides": (Between(lambda t: -np.exp(-2 * t), lambda t: np.exp(-t)), 300),
}


@pytest.mark.parametrize("name", FADING)
def test_a_level_that_falls_toward_a_still_path_through_hundreds_of_decades_never_meets_it(name, solve):
    assert not solve(fpt.Wiener(0, 0), *FADING[name], 20).hit.any()


def turning(time):
    """A rate that pulls paths together until `time`, and apart from then on."""
    return Sampled([0, time], [1, -1], "step")


def test_a_gap_that_shrinks_below_rounding_grows_back_to_its_true_size(solve):
    result = solve(OU(turning(40), 0, mean=1), Between(-1, 3), 85, 2)
    np.testing.assert_allclose(result.times, 80 + math.log(2), atol=1e-6)


def test_paths_that_were_all_but_on_a_level_leave_it_again():
    result = fpt.first_passage(OU(turning(400), STOPS, mean=1), Between(-9, 1), 820, 2000, rng=1)
    assert_within_error(result.probability("upper"), WHILE_NOISY)
    assert result.hit.all()
    assert result.times[result.faces == 0].min() > 795


@pytest.mark.parametrize(
    ("process", "horizon"),
    [
        (OU(turning(800), 0, x0=-1), 1605),
        (OU(turning(800), 0, x0=-1), INF),
        (fpt.GaussMarkov(Sampled([0, 50], [-1, 1], "step"), 0, turning(50)), 105),
    ],
)
def test_a_gap_that_floats_have_lost_is_an_error(process, horizon):
    with pytest.raises(ValueError, match="pulls them apart"):
        fpt.first_passage(process, Between(-2, 3), horizon, 2)


def test_it_is_no_error_if_the_horizon_ends_first_or_there_is_noise():
    assert not fpt.first_passage(OU(turning(800), 0, x0=-1), Between(-2, 3), 790, 2).hit.any()
    noisy = fpt.first_passage(OU(turning(800), 1), Between(-20, 20), 850, 400, rng=1)
    assert_within_error(noisy.probability("upper"), 0.5)
