"""Each class of crossing bound, against the crossings that there really are."""

import numpy as np
import pytest

import fpt
from fpt._engines.choice import choose_search
from fpt._engines.search.escape import Escape
from fpt._engines.search.march import march
from fpt._engines.search.task import pose_task
from fpt._engines.walks.meeting import span_between_two
from fpt._numerics.jit import kernel
from tests.engines.bisection import twin
from tests.engines.known_laws import LAWS
from tests.same_path import CASES


def overlooked_and_bounded(case, miss, n):
    """For each path, whether a search at `miss` overlooks its first crossing, and the bound that it claims."""
    loose, strict = (pose_task(case.process, case.boundary, 1.0, 1e-2, allowed) for allowed in (miss, 1e-9))
    loose, strict = (march(choose_search(p, "bisect"), Escape(p), 11, 0, n, lambda: None) for p in (loose, strict))
    assert (loose.times >= strict.times).all()
    return loose.times > strict.times, loose.spent


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_miss_bound_is_honest(case):
    overlooked, bounds = overlooked_and_bounded(case, 1e-2, 2000 if case.name in ("weierstrass", "tumbling") else 5000)
    assert bounds.max() <= 1e-2
    assert overlooked.sum() <= bounds.sum() + 4 * np.sqrt(bounds.sum())


@pytest.mark.slow
@pytest.mark.parametrize("miss", [1e-2, 0.9])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_miss_bound_is_honest_closely(case, miss):
    overlooked, bounds = overlooked_and_bounded(case, miss, 30_000)
    assert overlooked.sum() <= bounds.sum() + 4 * np.sqrt(bounds.sum())


def test_the_bound_for_a_level_is_so_tight_that_half_of_it_would_be_caught():
    overlooked, bounds = overlooked_and_bounded(CASES[0], 0.5, 40_000)
    assert 0.5 * bounds.sum() + 4 * np.sqrt(bounds.sum()) < overlooked.sum() < bounds.sum() + 4 * np.sqrt(bounds.sum())


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_bound_on_an_interval_covers_simulated_bridges(case):
    """The bridges come from plain NumPy. A grid sees fewer crossings than there are, so it cannot fail a true bound."""
    generator, count, checked = np.random.default_rng(0), 2000, 0
    for index in range(40):
        path, seen = fpt.Path(case.process, 1.0, rng=3, index=index), []
        path.first_passage(case.boundary, 0.1, 0.5, lambda interval, seen=seen: seen.append(interval) or interval.start)
        telling = [i for i in seen if 1e-3 < i.probability < 0.8 and i.end - i.start >= 2**-8]
        if not telling:
            continue
        start, end, bound = max(telling, key=lambda interval: interval.end - interval.start)
        left, right = path.sample(8)[1][[round(256 * start), round(256 * end)]]
        depth = 3 if case.name == "triply_integrated" else 5
        times, bridges = twin.fill_bridges(case.process, start, end, left, right, depth, count, generator)
        crossed = (case.margin(times[:, None], bridges) <= 0).any(axis=0)
        assert crossed.sum() <= count * bound + 4 * np.sqrt(count * bound)
        checked += 1
        if checked == 2:
            break
    assert checked


@pytest.mark.parametrize("name", ["corridor", "leaky_collapsing", "square", "wedge", "disc", "annulus"])
def test_a_walk_with_a_large_miss_is_off_by_no_more_than_it_says(name):
    """A walk shows no path to compare with, so the bound is checked on a probability."""
    law = LAWS[name]
    result = law.solve(n=200_000 if law.process.dimension == 1 else 30_000, miss=1e-2, rng=1)
    assert result.miss_bound <= 1e-2
    index = {"square": 1, "disc": 1}.get(name, 0)
    estimate = law.measure(result)[index]
    assert abs(estimate.value - law.expected[index]) <= result.miss_bound + 4 * estimate.stderr


@pytest.mark.parametrize("method", ["bisect", "bridge"])
def test_survivors_with_no_horizon_return_no_more_often_than_allowed(method):
    result = fpt.first_passage(fpt.Wiener(-1.0), 0.5, np.inf, 20_000, miss=0.2, method=method, rng=1)
    returns = np.exp(-2 * (0.5 - result.states[~result.hit]))
    assert returns.max() <= result.miss_bound <= 0.2


@kernel
def _span_between_two(z, gaps, slopes):
    return span_between_two(z, gaps, slopes)


@pytest.mark.parametrize("slopes", [(0.0, 0.0), (1.5, 1.5), (0.6, 2.0), (-1.0, 0.5), (-1.0, -1.0)])
@pytest.mark.parametrize("gaps", [(0.3, 0.3), (0.1, 0.6)])
def test_a_step_between_two_lines_seldom_meets_both(gaps, slopes):
    z, count, steps = 2.5, 4000, 500
    span = min(_span_between_two(z, gaps, slopes), 4.0)
    times = np.linspace(0, span, steps + 1)[1:]
    paths = np.random.default_rng(0).normal(0, np.sqrt(times[0]), (count, steps)).cumsum(axis=1)
    both = (paths >= gaps[0] + slopes[0] * times).any(axis=1) & (-paths >= gaps[1] + slopes[1] * times).any(axis=1)
    assert 0 < both.sum() <= count * 2 * np.exp(-(z**2) / 2)
