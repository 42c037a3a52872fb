"""Restarts as a feature of the engine, on problems that are not neurons."""

import math

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Between, HalfSpace, Lower, Sampled, Upper
from fpt._engines.events.event_log import Restart, Until
from fpt._engines.events.follow import follow
from fpt._engines.events.kernel_choice import COMPONENT_WALK, choose_kernel
from fpt._engines.search.task import pose_task
from fpt._engines.walks.scalar_walk import ScalarWalk


def run(process, region, horizon, matrix, offset, dead_time=0.0, n=20_000, most=2**62):
    restart = Restart(np.array(matrix, float), np.array(offset, float), dead_time)
    return follow(pose_task(process, region, horizon), restart, Until(horizon, horizon, most), 7, 0, n)


def assert_counts_follow(counts, tails):
    """tails[k] is the probability of more than k events."""
    seen = np.mean(counts[:, None] > np.arange(len(tails)), axis=0)
    assert np.abs((seen - tails) / np.sqrt(tails * (1 - tails) / len(counts))).max() < 4


# A stock falls to 0 and is refilled. With matrix 1 it gets 1.5 more; with matrix 0 it is set to 1.5: the same law.
@pytest.mark.parametrize("matrix", [0, 1], ids=["walk", "bisection"])
@pytest.mark.parametrize("is_timed", [False, True])
def test_refills_of_a_stock_have_the_law_of_deeper_passages(matrix, is_timed):
    # With speed 1 + t, the stock runs in the clock t + t² / 2, which is 4 at t = 2.
    timed = fpt.Wiener(lambda t: -(1 + t), lambda t: 0.8 * np.sqrt(1 + t), x0=1.0)
    process, horizon = (timed, 2.0) if is_timed else (fpt.Wiener(-1.0, 0.8, x0=1.0), 4.0)
    depths = 1 + 1.5 * np.arange(5)
    tails = stats.invgauss.cdf(4.0, 0.64 / depths, scale=depths**2 / 0.64)
    counts = run(process, Lower(0.0), horizon, [[matrix]], [1.5], n=400 if is_timed and matrix else 10_000).counts
    assert_counts_follow(counts, tails)
    with pytest.raises(AssertionError):
        assert_counts_follow(run(process, Lower(0.0), horizon, [[0]], [1.8]).counts, tails)


@pytest.mark.parametrize("sigma", [1.0, Sampled([0, 0.7, 1.3], [1.0, 1.0, 1.0], "step")], ids=["steady", "timed"])
def test_the_process_runs_on_through_the_dead_time(sigma):
    # The second component is a Wiener process that nothing resets, so its variance at any event is the mean time.
    process = fpt.Wiener([1.0, 0.0], [0.0, sigma], x0=[0, 0])
    events = run(process, Upper(0.25, component=0), 9.0, np.diag([0, 1]), [0, 0], dead_time=0.6, n=4000, most=3)
    np.testing.assert_allclose(events.times.reshape(-1, 3), np.tile([0.25, 1.1, 1.95], (4000, 1)), atol=2e-8)
    assert stats.kstest(events.states[:, 1], stats.norm(scale=math.sqrt(1.95)).cdf).pvalue > 1e-3


def test_a_bouncing_ball_loses_speed_by_the_restart_matrix():
    process = fpt.GaussMarkov([[0, 1], [0, 0]], 0.0, [0, lambda t: -2 + 0 * t], x0=[1, 0])
    events = run(process, Lower(0.0, component=0), 2.8, np.diag([0, -0.5]), [1e-12, 0], n=1)
    np.testing.assert_allclose(events.times, [1, 2, 2.5, 2.75], atol=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "n"), [(0.7, 4000), (lambda t: t, 200)], ids=["steady", "timed"])
def test_the_first_event_has_the_law_of_a_first_passage(noise, n):
    process = fpt.GaussMarkov([[-1, 2], [-2, -1]], [[1, 0], [noise, 0.5]], [lambda t: np.cos(3 * t), 0.3], [0, 0])
    region = HalfSpace([1, -0.5], lambda t: 1.2 - 0.3 * t)
    events = run(process, region, 2.0, np.zeros((2, 2)), [-9, 0], n=n, most=1)
    passages = fpt.first_passage(process, region, 2.0, 4000, rng=0)
    times = np.append(events.times, np.full(n - len(events.times), 3.0))
    assert stats.ks_2samp(times, np.minimum(passages.times, 3.0)).pvalue > 1e-3
    assert 0 < events.miss_bound <= 1e-12


def test_tables_are_built_for_windows_and_not_for_events(monkeypatch):
    built, fit = [], ScalarWalk._fit_table
    monkeypatch.setattr(ScalarWalk, "_fit_table", lambda *arguments: built.append(1) or fit(*arguments))
    for mean in (2.0, lambda t: 2 + np.sin(t)):
        built.clear()
        assert len(run(fpt.OrnsteinUhlenbeck(1.0, 1.0, mean), Upper(1.0), 1000.0, [[0]], [0], n=100).times) > 1e5
        assert len(built) <= (32 if callable(mean) else 1)


@pytest.mark.parametrize("matrix", [0, 1e-9], ids=["walk", "bisection"])
@pytest.mark.parametrize("level", [1.0, lambda t: 1 + 0 * t])
def test_a_restart_beyond_the_boundary_is_an_error(matrix, level):
    with pytest.raises(ValueError, match="starts again on or beyond"):
        run(fpt.Wiener(1.0), Upper(level), 10.0, [[matrix]], [1.5], n=10)


def test_only_one_flat_face_is_supported():
    with pytest.raises(ValueError, match="one flat face"):
        run(fpt.Wiener(), Between(-1, 1), 1.0, [[0]], [0])


FORGET_FIRST = Restart(np.diag([0.0, 1.0]), np.zeros(2), 0.0)


def task_in_the_plane(alpha=((-1, -1), (0, -1)), sigma=(1, 0)):
    return pose_task(fpt.GaussMarkov(alpha, sigma, x0=[0, 0]), Upper(1.0, component=0), 9.0)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"sigma": [lambda t: 1 + t, 0]}, "constant sigma"),
        ({"sigma": [1, 1]}, "first component alone"),
        ({"alpha": [[-1, 0], [1, -1]]}, "feeds no other"),
        ({"alpha": [[1, 0], [0, -1]]}, "does not grow"),
        ({"sigma": [0, 0]}, "noise across the face"),
        ({"alpha": [[-1, 0], [0, -1e4]]}, "bisection is quicker"),
    ],
)
def test_what_the_component_walk_refuses_is_bisected(changes, reason):
    until, task = Until(9.0, 9.0), task_in_the_plane(**changes)
    assert choose_kernel(task_in_the_plane(), FORGET_FIRST, until) is COMPONENT_WALK
    assert reason in COMPONENT_WALK.refusal(task, FORGET_FIRST, until)
    assert choose_kernel(task, FORGET_FIRST, until).method == "bisect"


def test_restarts_that_no_kernel_takes_get_the_reason_of_each():
    task = task_in_the_plane(alpha=[[lambda t: -1 - t, 0], [0, -1]])
    with pytest.raises(ValueError, match=r"scalar walk .* scalar process.* component walk .* bisection .* alpha"):
        choose_kernel(task, FORGET_FIRST, Until(9.0, 9.0))


BRIEF = 2.0**-66  # Far less than an interval at the usual end of the tables.


def brief_exposure(sigma, gap, first=0, n=2000):
    """Paths that start just below a level which moves far away after the time BRIEF."""
    process = fpt.GaussMarkov([[-1, 0], [1, -1]], [sigma, 0], x0=[-1, 0])
    task = pose_task(process, Upper(Sampled([0, BRIEF], [0, 50], "step"), component=0), 1.0)
    start = np.tile([-gap, 0.0], (n, 1))
    return follow(task, Restart(np.eye(2), np.array([-1.0, 0.0]), 0.1), Until(1.0, 1.0), 7, first, n, start=start)


@pytest.mark.parametrize("sigma", [1.0, Sampled([0, 1], [1, 2])], ids=["steady", "timed"])
def test_a_crossing_below_the_usual_depth_has_its_true_probability(sigma):
    events = brief_exposure(sigma, math.sqrt(BRIEF))
    assert events.settled > 0.9 * len(events.counts)
    assert 0 < events.miss_bound <= 1e-12
    assert_counts_follow(events.counts, np.array([2 * stats.norm.sf(1)]))  # By the reflection principle.
    # The tables grow for the first path of a batch, and for no other.
    alone = [brief_exposure(sigma, math.sqrt(BRIEF), first, n=1).counts[0] for first in range(12)]
    assert alone == events.counts[:12].tolist()


def test_a_path_that_no_depth_decides_is_an_error():
    process = fpt.GaussMarkov([[-1, 0], [1, -1]], [1, 0], x0=[-1, 0])
    restart = Restart(np.eye(2), np.array([-1.0, 0.0]), 0.1)
    task = pose_task(process, Upper(Sampled([0, 1e-90], [0, 50], "step"), component=0), 1.0)
    with pytest.raises(fpt.BudgetError, match="240 halvings"):
        follow(task, restart, Until(1.0, 1.0), 7, 0, 1, start=np.array([-1e-45, 0.0]))
