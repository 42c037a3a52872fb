"""The kernels for one dimension, whose bounds are not those that a `Path` shows."""

import numpy as np
import pytest

import fpt
from boundaries import Between, Holder, Lower, Sampled
from fpt._engines.bisection.bisection import Bisection
from fpt._engines.bisection.drain import PAUSED
from fpt._engines.bisection.queue import new_queue
from fpt._engines.bisection.steady import depth_laws
from fpt._engines.bisection.still_corridor import Corridor, inset_at, split_law, stray_at
from fpt._engines.bisection.subtrees import BlockTrees
from fpt._engines.search.batch import new_batch
from fpt._engines.search.task import pose_task
from fpt._linear.blocks import DEPTH
from fpt._numerics.jit import kernel
from tests.engines.bisection import twin
from tests.engines.bisection.test_bounds import overlooked_and_bounded
from tests.engines.bisection.test_shares import ratio_of
from tests.same_path import Case, below, wave

STEPS = Sampled([0, 0.3, 0.5], [1.0, 0.2, 0.9], "step")
CUSP = Holder(lambda t: -0.4 - 0.6 * np.sqrt(np.abs(t - 0.4)), 0.5, 0.6)


def between(lower, upper):
    return lambda t, x: np.minimum(x[..., 0] - lower(t), upper(t) - x[..., 0])


# fmt: off
CASES = [
    Case("leaky", fpt.OrnsteinUhlenbeck(2.0, 1.0), 0.6, below(0.6)),
    Case("pulled_across", fpt.GaussMarkov(-2.0, 0.5, 3.0), 1.0, below(1.0)),
    Case("unstable", fpt.GaussMarkov(3.0, 0.5, 0.2), Between(-0.7, 1.0), between(lambda t: -0.7, lambda t: 1.0)),
    Case("pulled_below", fpt.GaussMarkov(-2.0, 0.5, -3.0), Between(-1.0, 0.2), between(lambda t: -1.0, lambda t: 0.2)),
    Case("stiff", fpt.OrnsteinUhlenbeck(40.0, 1.0), 0.25, below(0.25)),
    Case("quickening_noise", fpt.Wiener(0.5, lambda t: 0.1 + 2 * t * t), 0.6, below(0.6)),
    Case("waving_coefficients", fpt.GaussMarkov(lambda t: 2 * np.cos(7 * t), wave, np.cos, 0.2),
         Between(-0.5, wave), between(lambda t: -0.5, wave)),
    Case("two_noises", fpt.GaussMarkov([[-1.0]], lambda t: [[wave(t), t]]), 0.6, below(0.6)),
    Case("forced", fpt.GaussMarkov(-0.3, 1.0, lambda t: 2 * np.sin(5 * t)), wave, below(wave)),
    Case("jumping_level", fpt.OrnsteinUhlenbeck(2.0, 1.0), Between(CUSP, STEPS), between(CUSP, STEPS)),
    Case("cusp_below", fpt.Wiener(0.0, wave), Lower(CUSP), lambda t, x: x[..., 0] - CUSP(t)),
]
# fmt: on


def assessed_intervals(case, index):
    """(start, end, left, right, risk) of the intervals that the kernel assesses near the top of a path's first tree.

    The kernels keep risks as shares of `miss`, up to 1, so `miss` is nearly 1.
    """
    search = Bisection(pose_task(case.process, case.boundary, 1.0, 1e-2, 0.999))
    trees, batch = BlockTrees(search.motions.blocks[0], index), new_batch(5, index, 1, search.task.coefficients.start)
    workspace = search.new_workspace(64)
    queue, state = new_queue(64, workspace), search._new_search(trees, batch, np.arange(1), 9, None)
    drain = search._drain_for(trees, workspace)
    for depth in range(5):
        done, begin = batch.work[0], queue.classes[0, 1] if depth else len(queue.paths) // 2
        while drain(queue, state, batch, workspace, work=1)[1] == PAUSED and batch.work[0] == done:
            pass  # It has waited for the values of a curve.
        n = batch.work[0] - done
        points = queue.reals[0, begin:], workspace.points[0, n:], queue.reals[len(workspace.points), begin:]
        for i, half in np.ndindex(n, 2 if depth else 1):
            start, end = trees.block.times(queue.places[begin + i] + (np.array([half, half + 1]) << (DEPTH - depth)))
            yield start, end, points[half][i], points[half + 1][i], 0.999 * ratio_of(workspace.shares[2 * i + half])


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_kernels_bound_covers_simulated_bridges(case):
    """A grid sees fewer crossings than there are, so it cannot fail a true bound."""
    generator, count = np.random.default_rng(0), 4000
    telling = [found for index in range(12) for found in assessed_intervals(case, index) if 0.02 < found[-1] < 0.9]
    telling.sort(key=lambda interval: interval[0] - interval[1])
    crossings = 0
    for start, end, left, right, bound in telling[:2] + telling[-2:]:
        times, bridges = twin.fill_bridges(case.process, start, end, left, right, 5, count, generator)
        crossed = (case.margin(times[:, None], bridges) <= 0).any(axis=0).sum()
        assert crossed <= count * bound + 4 * np.sqrt(count * bound)
        crossings += crossed
    assert crossings > 0


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_miss_bound_is_honest(case):
    overlooked, bounds = overlooked_and_bounded(case, 0.5, 10_000)
    assert bounds.max() <= 0.5
    assert 0 < overlooked.sum() <= bounds.sum() + 4 * np.sqrt(bounds.sum())


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_plain_search_and_any_batch_give_the_same_brackets(case):
    def solve(n, first=0):
        return fpt.first_passage(case.process, case.boundary, 1.0, n, tol=1e-9, method="bisect", rng=7, first=first)

    whole, parts = solve(600), [solve(1), solve(36, first=1), solve(563, first=37)]
    assert np.array_equal(np.concatenate([part.brackets for part in parts]), whole.brackets)
    assert np.array_equal(np.concatenate([part.states for part in parts]), whole.states)
    assert sum(part.work for part in parts) == whole.work
    index = np.argmax(whole.hit)
    passage = fpt.Path(case.process, 1.0, rng=7, index=index).first_passage(case.boundary, 1e-9)
    assert passage.bracket == tuple(whole.brackets[index])


@kernel
def _stray_at(laws, depth):
    return stray_at(laws, depth, 10.0)


@pytest.mark.parametrize("alpha", [-4.0, -1.0, -1e-3, 0.0, 0.5, 4.0])
def test_the_shift_of_a_leaky_bridge_covers_its_mean_and_is_no_wider_than_need_be(alpha):
    process = fpt.GaussMarkov(alpha, 0.7, 1.3)
    stray = _stray_at(depth_laws(*process._coefficients.at(0.0), [np.eye(1)], 1.0, 40), 0)
    flow, offset, variance = (np.ravel(part)[0] for part in twin.transition(process, 0.0, 1.0))
    assert stray.steepness == pytest.approx(2 / 0.7**2 * (alpha / np.sinh(alpha) if alpha else 1.0))

    starts, innovations = np.random.default_rng(0).normal(0, 3, (2, 2000))
    ends = flow * starts + offset + np.sqrt(variance) * innovations
    middles, _ = twin.midpoint_law(process, 0.0, 1.0, starts[:, None], ends[:, None])
    sags = np.abs(middles[:, 0] - 0.5 * (starts + ends))
    shifts = np.abs(stray.bend[0] * starts + stray.bend[1]) + stray.energy * np.abs(innovations) + stray.margin
    assert (sags <= shifts + 1e-10).all()
    assert (sags >= 0.45 * shifts).any()


@kernel
def _inset_at(laws, corridor):
    return inset_at(split_law(laws, 0), corridor)


@pytest.mark.parametrize("alpha", [-4.0, -0.1, 2.0])
@pytest.mark.parametrize("rest", [-3.0, 0.5, 1.7])
def test_a_mean_that_starts_and_ends_at_the_inset_only_just_stays_inside(alpha, rest):
    process = fpt.GaussMarkov(alpha, 0.7, -alpha * rest)
    laws = depth_laws(*process._coefficients.at(0.0), [np.eye(1)], 1.0, 40)
    inset = _inset_at(laws, Corridor(lower=-1.0, upper=1.0, levels=2, confidence=10.0))
    ends = np.array([[-1.0 + inset], [1.0 - inset]])
    middles, _ = twin.midpoint_law(process, 0.0, 1.0, ends, ends)
    if abs(rest) < 1:
        assert inset == 0 and np.abs(middles).max() < 1
    else:
        assert middles[int(rest > 0), 0] == pytest.approx(np.sign(rest))


def test_a_holder_constant_that_fails_only_between_coarse_points_is_caught():
    ripple = Holder(lambda t: 0.5 + 1e-3 * np.sin(2**20 * np.pi * t), 0.5, 0.1)
    with pytest.raises(ValueError, match="contradicted"):
        fpt.first_passage(fpt.Wiener(), ripple, 1.0, 20, method="bisect", rng=1)
