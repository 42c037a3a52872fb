"""The tilts reach every face at every time that matters, or else the estimate warns."""

import math
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import integrate, special, stats

import fpt
from boundaries import Ball, Between, Box, Sampled, Upper
from fpt._engines.tilts import delays

from ...checks import assert_within_error
from ...exact import ou_mean_time
from ...extremes.families import corridor_probability, exit_probability, level_probability
from ...results.small_runs import assert_same
from .test_rare import sphere

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")

INF, OU, FALLING = math.inf, fpt.OrnsteinUhlenbeck(1.0, 1.0), fpt.Wiener(-1.0)
RUIN = math.expm1(0.1) / math.expm1(20.1)
# It is OU plus sin t, so that levels which move with it leave the law as it is, while nothing is steady.
SWAYING = fpt.OrnsteinUhlenbeck(1.0, 1.0, lambda t: np.sin(t) + np.cos(t))
rare = partial(fpt.first_passage, rare=True, rng=1)


def swaying(lower, upper):
    return Between(lambda t: np.sin(t) + lower, lambda t: np.sin(t) + upper)


def mean_time_in_ball(d, radius):
    def slope(r):
        return math.exp(r * r) * r ** (1 - d) * special.gamma(d / 2) * special.gammainc(d / 2, r * r)

    return integrate.quad(slope, 0, radius)[0]


def dip(time, level, otherwise):
    """A level for the first unit of time, and then for one instant."""
    return Sampled([0, 1, time, time * (1 + 1e-13)], [otherwise, INF, level, INF], "step")


# fmt: off
FAR_FACES = {
    "near level": (FALLING, Between(-0.05, 10), INF, RUIN),
    "long horizon": (FALLING, Between(-0.05, 10), 1e15, RUIN),
    "moving walls": (fpt.Wiener(), Between(lambda t: t - 0.05, lambda t: t + 10), INF, RUIN),
    "swaying drift": (fpt.Wiener(lambda t: np.cos(t) - 1), swaying(-0.05, 10), INF, RUIN),
    "reverting, short lives": (OU, Between(-0.5, 5), INF, exit_probability(0, 0.5, 5)),
    "reverting, long lives": (OU, Between(-2.2, 4), INF, exit_probability(0, 2.2, 4)),
    "reverting, long horizon": (OU, Between(-1, 6), 1e9, exit_probability(0, 1, 6)),
    "reverting, swaying": (SWAYING, swaying(-0.8, 4), INF, exit_probability(0, 0.8, 4)),
    "late dip": (FALLING, dip(1e6, 5000 - 1e6, 15), INF, stats.norm.sf(5)),
    "reverting, late dip": (OU, dip(300, 3.5, 6), INF, stats.norm.sf(3.5 * 2**0.5)),
}
# fmt: on


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "bridge") for name in FAR_FACES]
    + [(name, "bisect") for name in ("near level", "long horizon")]
    + [pytest.param(name, "bisect", marks=pytest.mark.slow) for name in FAR_FACES if "revert" in name or "dip" in name],
)
def test_a_far_face_gets_its_probability(name, method):
    *problem, exact = FAR_FACES[name]
    estimate = rare(*problem, method=method).probability("upper")
    assert_within_error(estimate, exact)
    assert estimate.stderr < 0.07 * exact


@pytest.mark.parametrize("method", ["bridge", "bisect"])
@pytest.mark.parametrize(
    ("gap", "far", "drift", "horizon"),
    [(1e-6, 10, -1, INF), (1e-6, 1, 0, INF), (1e-5, 1, 3, 1e3), (1e-4, 1, -0.1, 0.03)],
)
def test_a_start_next_to_one_level_still_reaches_the_other(gap, far, drift, horizon, method):
    result = rare(fpt.Wiener(-2 * drift, 2.0), Between(-2 * far, 2 * gap), horizon, method=method)
    exact = corridor_probability(gap, far, drift, horizon)
    assert_within_error(result.probability("lower"), exact)
    assert result.probability("lower").stderr < 0.07 * exact
    low, high = result.brackets[result.hit].T
    assert np.all((low <= result.times[result.hit]) & (result.times[result.hit] <= high))


def test_a_late_start_keeps_the_whole_law():
    solve = partial(rare, fpt.Wiener(), Between(-1, 1e-4), INF)
    result, times = solve(50_000), np.array([1e-9, 1e-8, 1e-5])
    assert_within_error(result.cdf(times), stats.levy(scale=1e-8).cdf(times))
    assert_within_error(result.mean(), 1e-4)
    assert_within_error(result.mean(face="lower"), (1 + 2e-4) / 3)
    assert_same(fpt.merge([solve(3000), solve(47_000, first=3000)]), result)


def test_a_far_face_in_two_dimensions():
    process = fpt.Wiener([-1, 0.5], [[0.6, 0.8], [0, 1]], x0=[0, 0])
    estimate = rare(process, Box([-0.05, -INF], [10, INF]), INF).probability(1)
    assert_within_error(estimate, RUIN)
    assert estimate.stderr < 0.07 * RUIN


def test_a_far_face_has_its_law_in_time():
    times = [6, 10, 30, 1000]
    exact = [corridor_probability(0.05, 10, -1, t) for t in times]
    estimate = rare(FALLING, Between(-0.05, 10), INF, 200_000).cdf(times, face="upper")
    assert_within_error(estimate, exact)
    assert np.all(estimate.stderr < 0.1 * np.array(exact))


def test_the_unlikelier_of_two_rare_faces_is_covered_to_the_horizon():
    estimate = rare(OU, Between(-4, 5), 100.0, 20_000).pdf([20, 50, 90], bandwidth=20, face="upper")
    assert_within_error(estimate, 1 / ou_mean_time(5))
    assert np.all(estimate.stderr < 0.1 / ou_mean_time(5))


@pytest.mark.parametrize("method", ["bridge", "bisect"])
def test_no_time_of_a_steep_approach_falls_between_the_tilts(method):
    times = 1 - 1e-7 * np.arange(1, 21)
    exact = np.array([level_probability(1e7, 1e7, t) for t in times])
    estimate = rare(fpt.Wiener(1.0, 1e-7), 1.0, INF, 100_000, method=method).cdf(times)
    assert_within_error(estimate, exact)
    assert np.all(np.abs(np.log(estimate.value / exact)) < 0.5)


def test_a_steady_rate_holds_over_thousands_of_relaxation_times():
    times = np.array([300, 1000, 3000])
    estimate = rare(OU, 4.0, 3000.0, 10_000).cdf(times)
    # The first two or three relaxation times add next to nothing, which is well within the error.
    assert_within_error(estimate, (times - 2.5) / ou_mean_time(4))
    assert np.all(estimate.stderr < 0.05 * estimate.value)


def test_a_steady_rate_in_a_ball():
    estimate = rare(fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=np.zeros(3)), Ball([0, 0, 0], 5), 300.0, 2000).probability()
    assert_within_error(estimate, 297.5 / mean_time_in_ball(3, 5))
    assert estimate.stderr < 0.05 * estimate.value


def test_delayed_paths_carry_weights_for_survivors_and_moments():
    result = rare(OU, 2.5, 100.0, 40_000)
    assert_within_error(fpt.Estimate(result.weights.mean(), stats.sem(result.weights)), 1.0)
    assert result.times[result.hit].max() <= 100
    assert_within_error(rare(OU, 2.0, INF, 20_000).mean(), ou_mean_time(2))


def test_delays_that_are_not_those_in_the_weights_are_caught(monkeypatch):
    right = delays.Delays.draw
    monkeypatch.setattr(delays.Delays, "draw", lambda *arguments: right(*arguments) * 3 // 4)
    with pytest.raises(AssertionError, match="standard errors"):
        assert_within_error(rare(OU, Between(-2, 5), INF, 40_000).probability("upper"), exit_probability(0, 2, 5))


@pytest.mark.parametrize("method", ["bridge", pytest.param("bisect", marks=pytest.mark.slow)])
def test_delayed_paths_do_not_depend_on_how_the_run_is_split(method):
    warnings.simplefilter("ignore", fpt.AccuracyWarning)
    solve = partial(rare, OU, Between(-2.5, 4), 45.0, method=method)
    whole = solve(400, first=2**16 - 100)
    assert_same(fpt.merge([solve(37, first=2**16 - 100), solve(363, first=2**16 - 63)]), whole)
    low, high = whole.brackets[whole.hit].T
    assert np.all((low <= whole.times[whole.hit]) & (whole.times[whole.hit] <= high) & (high - low <= whole.tol))
    assert whole.miss_bound <= whole.miss


def test_a_passage_later_than_any_tilt_warns(tmp_path):
    with pytest.warns(fpt.AccuracyWarning, match="do not cover"):
        result = rare(OU, dip(1e4, 3.5, 4), INF, 4000)
    result.save(tmp_path / "run.npz")
    with pytest.warns(fpt.AccuracyWarning, match="do not cover"):
        fpt.load(tmp_path / "run.npz").cdf(2e4)
    assert_within_error(result.cdf(1.0), 3.998826950763638e-09)


@pytest.mark.parametrize(
    ("limit", "value"), [("_FACE_ROUNDS", [(2.0, 4)]), ("_MORE_OPEN_FRAMES", 8)], ids=["few tilts", "short table"]
)
def test_a_face_that_is_not_covered_warns_and_the_other_does_not(limit, value, monkeypatch):
    monkeypatch.setattr("fpt._engines.tilts.plan._OPEN_FRAMES", 8 if limit == "_MORE_OPEN_FRAMES" else 64)
    monkeypatch.setattr(f"fpt._engines.tilts.plan.{limit}", value)
    result = rare(SWAYING, swaying(-1.5, 4), INF, 4000)
    assert_within_error(result.probability("lower"), 1 - exit_probability(0, 1.5, 4))
    with pytest.warns(fpt.AccuracyWarning, match="do not cover .* by face 'upper'"):
        result.probability("upper")


@pytest.mark.parametrize(("racers", "speed", "horizon"), [(2, 20.0, 1.0), (2, 40.0, INF), (4, 15.0, INF)])
def test_the_slowest_of_several_racers_wins(racers, speed, horizon):
    """To reach its level first, it must hurry while the others are held back."""

    def density(t):
        return stats.levy.pdf(t) * (1 - level_probability(1.0, speed, t)) ** (racers - 1)

    exact = integrate.quad(density, 0, 0.3, points=[1 / speed], epsabs=0)[0]
    process = fpt.Wiener([0] + [speed] * (racers - 1), x0=np.zeros(racers))
    result = rare(process, Box([-INF] * racers, [1] * racers), horizon)
    assert_within_error(result.probability("upper0"), exact)
    assert result.probability("upper0").stderr < 0.1 * exact


def test_a_face_whose_likeliest_exit_lies_behind_another_warns(tmp_path):
    """The level stands for two instants. The later counts for far more, but few paths are still in the ball by then."""
    instants = Sampled([0, 0.1, 0.1 + 1e-9, 1], [INF, 3, INF, 3], "step")
    region = Upper(instants, component=0) & Ball([0], 2.0, components=[1])
    with pytest.warns(fpt.AccuracyWarning, match="another face may be in the way"):
        rare(fpt.Wiener([0, 7], x0=[0, 0]), region, 1.0, 40_000).save(tmp_path / "run.npz")
    stored = fpt.load(tmp_path / "run.npz")
    with pytest.warns(fpt.AccuracyWarning, match="another face may be in the way") as caught:
        stored.probability(0)
    assert caught[0].filename == __file__
    assert_within_error(stored.probability(), 1.0)  # The other face outweighs the doubt.


@pytest.mark.parametrize("horizon", [1.0, INF])
def test_early_times_are_covered_in_every_direction(horizon):
    times = [0.02, 0.04, 0.08]
    estimate = rare(fpt.Wiener(x0=np.zeros(3)), Ball([0, 0, 0], 1), horizon, 20_000).cdf(times)
    assert_within_error(estimate, [sphere(3, 1, t) for t in times])
    assert np.all(estimate.stderr < 0.2 * estimate.value)
