"""Passages on scales far below the bracket, or below the last level of a block's tree."""

import numpy as np
import pytest

import fpt
from boundaries import Ball, Between, Box, Sampled
from fpt._engines.bisection import bisection as search
from tests.checks import assert_within_error
from tests.exact import ball_cdf, line_cdf


@pytest.mark.parametrize("width", [1e-7, 1e-9, 1e-10, 1e-40])
def test_a_narrow_corridor_is_left_on_each_side_and_in_time_as_a_wide_one(solve, width):
    result = solve(fpt.Wiener(), Between(-width, 3 * width), 1.0, 4000)
    assert_within_error(result.probability("upper"), 0.25)
    assert_within_error(result.mean(), 3 * width**2)
    assert 0 < result.miss_bound <= result.miss


@pytest.mark.parametrize(
    ("process", "boundary", "options"),
    [
        (fpt.Wiener(), Between(-1e-3, 3e-3), {"tol": 0.1}),
        (fpt.Wiener(0, Sampled([0, 0.3], [0, 1], "step")), Between(-1e-5, 3e-5), {}),
        (fpt.Wiener(0, Sampled([0, 0.3], [0, 1], "step")), Between(-1e-10, 3e-10), {}),
        (fpt.Wiener(np.cos), Between(-1e-20, 3e-20), {}),
        (fpt.Wiener(), Between(-1e-20, lambda t: 3e-20 + t), {}),
    ],
)
def test_the_face_is_right_even_if_one_bracket_spans_the_whole_crossing(solve, process, boundary, options):
    assert_within_error(solve(process, boundary, 1.0, 1000, **options).probability("upper"), 0.25)


def test_the_face_at_a_corner_does_not_depend_on_the_tolerance():
    process, box = fpt.Wiener(x0=[0, 0]), Box([-1, -0.1], [0.2, 1])
    coarse, fine = (fpt.first_passage(process, box, 4, 2000, tol=tol, method="bisect", rng=1) for tol in (1, 1e-9))
    assert np.array_equal(coarse.faces, fine.faces)


def test_the_law_of_the_time_holds_below_the_last_level():
    level = fpt.first_passage(fpt.Wiener(), 1e-10, 1.0, 10_000, method="bisect", rng=1)
    times = np.array([0.3, 1, 10, 1000])
    assert_within_error(level.cdf(1e-20 * times), line_cdf(times, 1.0))
    assert level.settled > 0 and np.diff(level.brackets[level.times < 1e-15]).max() <= level.tol == pytest.approx(1e-28)
    disc = fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1, x0=[0, 0]), Ball([0, 0], 1e-12), 1.0, 2000, rng=1)
    assert_within_error(disc.cdf(1e-24 * times[:2]), ball_cdf(times[:2], 2))


@pytest.mark.parametrize("process", [fpt.Wiener(), fpt.OrnsteinUhlenbeck(1, lambda t: 1 + t)])
def test_the_plain_search_and_any_batch_find_the_same_deep_passages(process):
    corridor = Between(-1e-9, 2e-9)
    result = fpt.first_passage(process, corridor, 1.0, 40, method="bisect", rng=1)
    part = fpt.first_passage(process, corridor, 1.0, 3, method="bisect", rng=1, first=20)
    assert np.array_equal(part.times, result.times[20:23])
    for index in range(2):
        passage = fpt.Path(process, 1.0, rng=1, index=index).first_passage(corridor)
        assert passage.bracket == tuple(result.brackets[index])
        assert passage.face == result.face_names[result.faces[index]]


def test_deep_intervals_give_the_same_passages_in_whatever_groups_they_are_refined(monkeypatch):
    together = fpt.first_passage(fpt.Wiener(), 1e-9, 1.0, 3000, method="bisect", rng=1)
    monkeypatch.setattr(search, "_MOST_WAITING_VALUES", 0)
    assert np.array_equal(
        fpt.first_passage(fpt.Wiener(), 1e-9, 1.0, 3000, method="bisect", rng=1).times, together.times
    )


def test_what_is_overlooked_below_the_last_level_stays_within_the_bound():
    loose, strict = (
        fpt.first_passage(fpt.Wiener(), 1e-10, 1.0, 4000, tol=1e-22, miss=miss, method="bisect", rng=1)
        for miss in (0.05, 1e-12)
    )
    assert 0 < np.mean(loose.times > strict.times) <= loose.miss_bound <= 0.05
