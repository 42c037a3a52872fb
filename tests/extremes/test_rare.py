"""With rare=True, over twelve orders of magnitude: each answer is right, or is declined, and few are declined."""

from functools import partial

import pytest

import fpt

from .families import known_problems
from .sweep import Case, assert_honest


def solve(known, method, n, seed):
    result = fpt.first_passage(known.process, known.boundary, known.horizon, n, method=method, rare=True, rng=seed)
    return result.probability(known.face)


def cases(count, seed, method, n):
    for index, known in enumerate(known_problems(count, seed, rare=True)):
        yield Case(known.label, partial(solve, known, method, n, index), known.exact, known.ordinary)


@pytest.mark.parametrize(("method", "count"), [("bridge", 24), ("bisect", 9)])
def test_a_short_sweep(method, count):
    assert_honest(cases(count, 0, method, 10_000), most_declined_if_extreme=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bridge", "bisect"])
def test_a_long_sweep(method):
    assert_honest(cases(600, 1, method, 10_000), most_declined_if_extreme=0.02)
