"""The kernels for one dimension, whose bounds are not those that a `Path` shows."""

import numpy as np
import pytest

import fpt
from boundaries import Between, Holder, Lower, Sampled
from fpt._engines.bisection.bisection import Bisection
from fpt._engines.bisection.moving_drain import MovingDrain
from fpt._engines.bisection.queue import new_queue
from fpt._engines.bisection.subtrees import BlockTrees
from fpt._engines.search.batch import new_batch
from fpt._engines.search.task import pose_task
from tests.engines.bisection import twin
from tests.engines.bisection.test_bounds import overlooked_and_bounded
from tests.same_path import Case, below, wave

STEPS = Sampled([0, 0.3, 0.5], [1.0, 0.2, 0.9], "step")
CUSP = Holder(lambda t: -0.4 - 0.6 * np.sqrt(np.abs(t - 0.4)), 0.5, 0.6)


def between(lower, upper):
    return lambda t, x: np.minimum(x[..., 0] - lower(t), upper(t) - x[..., 0])


# fmt: off
CASES = [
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
    """(start, end, left, right, risk) of the intervals that the kernel assesses near the top of a path's first tree."""
    search = Bisection(pose_task(case.process, case.boundary, 1.0, 1e-2, 1e-3))
    block, batch = search.motions.blocks[0], new_batch(5, index, 1, search.task.coefficients.start)
    workspace = search.new_workspace(64)
    queue, state = new_queue(64, workspace), search._new_search(BlockTrees(block, index), batch, np.arange(1), 9, None)
    drain = MovingDrain(search._layout, search.region(block), search.motions[0], block, workspace)
    for depth in range(5):
        done = batch.work[0]
        drain(queue, state, batch, workspace, 1)
        if drain._moving.pending[1]:  # It has waited for the values of a curve.
            drain(queue, state, batch, workspace, 1)
        n = batch.work[0] - done
        times, points = drain._moving.times[:, :n].ravel(), workspace.points[0]
        for j in range(2 * n if depth else n):
            yield times[j], times[j + n], points[j], points[j + n], workspace.risks[0, j]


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


def test_a_holder_constant_that_fails_only_between_coarse_points_is_caught():
    ripple = Holder(lambda t: 0.5 + 1e-3 * np.sin(2**20 * np.pi * t), 0.5, 0.1)
    with pytest.raises(ValueError, match="contradicted"):
        fpt.first_passage(fpt.Wiener(), ripple, 1.0, 20, method="bisect", rng=1)
