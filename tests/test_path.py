"""The search of one path, against a scan of that same path."""

import math
import pickle

import numpy as np
import pytest

import fpt
from boundaries import Ball, Holder, Lower, Upper
from tests.same_path import CASES, WEIERSTRASS, wave, weierstrass

BY_NAME = {case.name: case for case in CASES}


def bisect(case, n, **options):
    return fpt.first_passage(case.process, case.boundary, 1.0, n, method="bisect", rng=7, **{"tol": case.tol} | options)


def margins(case, index, depth):
    times, states = fpt.Path(case.process, 1.0, rng=7, index=index).sample(depth)
    return times, states, case.margin(times, states.reshape(len(times), -1))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_brackets_agree_with_a_scan_of_the_path(case):
    result, lags = bisect(case, 50), []
    for index in [*np.flatnonzero(result.hit)[:8], *np.flatnonzero(~result.hit)[:4]]:
        (start, end), (times, states, margin) = result.brackets[index], margins(case, index, 14)
        assert (margin[times < start] > 0).all()
        if result.hit[index]:
            # A scan can step over the crossing, but it passes within a step's noise of the boundary.
            near = np.abs(times - result.times[index]) <= times[1] + case.tol
            assert margin[near].min() <= np.abs(np.diff(margin)).max()
            lags.append(times[margin <= 0].min(initial=1.0) - end)
        else:
            assert np.array_equal(result.states[index], states[-1])
    assert len(lags) >= 3
    assert np.median(lags) < 2e-3


@pytest.mark.parametrize("name", ["level", "leaky", "weierstrass", "ball", "rotation", "doubly_integrated"])
def test_a_fine_scan_finds_the_path_outside_within_most_coarse_brackets(name):
    case, found = BY_NAME[name], []
    result = bisect(case, 100, tol=2**-6)
    for index in np.flatnonzero(result.hit)[:20]:
        times, _, margin = margins(case, index, 17)
        start, end = result.brackets[index]
        found.append(start <= times[margin <= 0].min(initial=2.0) <= end)
    assert np.mean(found) > 0.7


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_plain_search_gives_the_brackets_of_the_kernel(case):
    tol = 1e-2 if case.name == "weierstrass" else case.tol
    result = bisect(case, 12, tol=tol)
    for index in {np.argmin(result.times), np.argmin(result.hit)}:
        for priority in ("earliest", "likeliest"):
            passage = fpt.Path(case.process, 1.0, rng=7, index=index).first_passage(
                case.boundary, tol, priority=priority
            )
            assert passage.bracket == tuple(result.brackets[index])
            assert passage.time == result.times[index]
            assert passage.face == (result.face_names[result.faces[index]] if passage.hit else None)
            assert passage.miss_bound <= 1e-12


def test_a_priority_of_your_own_changes_the_order_and_not_the_answer():
    path = fpt.Path(fpt.Wiener(), 1.0, rng=7)
    level = 0.8 * path.sample(8)[1].max()
    usual, widest = (path.first_passage(level, 1e-4, priority=p) for p in ("earliest", lambda i: i.start - i.end))
    assert widest.bracket == usual.bracket
    assert (np.diff(np.diff(widest.refined).ravel()) <= 0).all()
    assert (np.diff(usual.refined[:, 0]) >= 0).all()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_brackets_at_different_tolerances_overlap(case):
    finest = 1e-5 if case.name == "weierstrass" else 1e-12
    coarse, fine = bisect(case, 100, tol=1e-2), bisect(case, 100, tol=finest)
    assert np.array_equal(coarse.hit, fine.hit)
    outer, inner = coarse.brackets[fine.hit], fine.brackets[fine.hit]
    assert np.all((outer[:, 0] <= inner[:, 1]) & (inner[:, 0] <= outer[:, 1]))
    assert np.diff(outer).max() <= 1e-2 and np.diff(inner).max() <= finest


@pytest.mark.parametrize(
    ("process", "inner", "outer"),
    [
        (fpt.OrnsteinUhlenbeck(3.0, 1.0), 0.5, 0.501),
        (fpt.Wiener(), wave, 1.0),
        (fpt.Wiener(), WEIERSTRASS, Holder(lambda t: weierstrass(t) + 0.01, 0.3, WEIERSTRASS.constant)),
        (fpt.Wiener(x0=[0, 0]), Ball([0, 0], 1), Upper(1.0, 1)),
    ],
)
def test_a_wider_region_is_never_left_earlier(process, inner, outer):
    first, second = (fpt.first_passage(process, b, 1.0, 400, tol=1e-4, method="bisect", rng=7) for b in (inner, outer))
    assert (second.brackets[:, 0] >= first.brackets[:, 0]).all()
    assert (second.times > first.times).any()


@pytest.mark.parametrize("method", ["bisect", "auto"])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_exit_points_lie_on_the_boundary(case, method):
    result = fpt.first_passage(case.process, case.boundary, 1.0, 200, tol=case.tol, method=method, rng=7)
    margin = case.margin(result.times[result.hit], result.states[result.hit].reshape(result.hit.sum(), -1))
    implied = {"weierstrass": WEIERSTRASS.constant * case.tol**0.3}.get(case.name, 6 * math.sqrt(case.tol))
    assert np.abs(margin).max() <= (case.tol if "integrated" in case.name else implied)


@pytest.mark.parametrize("name", ["leaky", "changing", "non_normal"])
def test_a_path_is_the_same_at_every_depth_and_after_pickling(name):
    path = fpt.Path(BY_NAME[name].process, 5.0, rng=7, index=2**40)
    times, states = path.sample(9)
    copy = path if name == "changing" else pickle.loads(pickle.dumps(path))
    for depth in (0, 1, 4):
        step = 2 ** (9 - depth)
        assert all(map(np.array_equal, copy.sample(depth), (times[::step], states[::step])))


def test_a_path_with_no_horizon_is_that_of_the_kernel():
    process = fpt.Wiener(-1.0)
    result = fpt.first_passage(process, 0.4, math.inf, 6, tol=1e-3, method="bisect", rng=1)
    passages = [fpt.Path(process, math.inf, rng=1, index=i).first_passage(0.4, 1e-3) for i in range(6)]
    assert [passage.time for passage in passages] == result.times.tolist()
    assert 0 < result.hit.sum() < 6


def test_near_misses_that_outlast_floats_are_refined_and_counted():
    """Only 2^60 cells cut the horizon, so brackets of 16 cells leave many near misses to the trees below."""
    result = fpt.first_passage(fpt.Wiener(), Lower(-0.5), 1.0, 4000, tol=1e-15, method="bisect", rng=1)
    coarse = fpt.first_passage(fpt.Wiener(), Lower(-0.5), 1.0, 4000, tol=1e-3, method="bisect", rng=1)
    assert result.settled > 0
    assert np.array_equal(result.hit, coarse.hit)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda path: path.sample(-1), ValueError, "depth"),
        (lambda path: path.sample(60), ValueError, "depth"),
        (lambda path: path.first_passage(1.0, priority="best"), ValueError, "priority"),
        (lambda path: path.first_passage(1.0, tol=0), ValueError, "tol"),
        (lambda path: fpt.Path(path.process, math.inf).sample(2), ValueError, "finite horizon"),
        (lambda path: fpt.Path(path.process, 1.0, index=-1), ValueError, "index"),
        (lambda path: fpt.Path("wiener", 1.0), TypeError, "process"),
        (lambda path: path.first_passage(1e-3, max_work=5), fpt.BudgetError, "max_work"),
    ],
)
def test_bad_arguments(call, error, words):
    with pytest.raises(error, match=words):
        call(fpt.Path(fpt.Wiener(), 1.0, rng=0))
