"""Both searches, over problems with closed forms whose parameters span twelve orders of magnitude."""

import pytest

import fpt
from tests.extremes.families import known_problems
from tests.extremes.sweep import Case, assert_honest

MOST_DECLINED_IF_EXTREME = 0.02


def cases(count, seed, method, n):
    for index, known in enumerate(known_problems(count, seed)):

        def solve(known=known, index=index):
            result = fpt.first_passage(
                known.process, known.boundary, known.horizon, n, method=method, rng=index, n_jobs=1
            )
            return result.probability(known.face)

        yield Case(label=known.label, solve=solve, exact=known.exact, ordinary=known.ordinary)


@pytest.mark.parametrize(("method", "n"), [("bisect", 1500), ("bridge", 20_000)])
def test_a_short_sweep_is_honest(method, n):
    assert_honest(cases(120, 0, method, n), MOST_DECLINED_IF_EXTREME)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "n"), [("bisect", 10_000), ("bridge", 100_000)])
def test_a_long_sweep_is_honest(method, n):
    assert_honest(cases(2400, 1, method, n), MOST_DECLINED_IF_EXTREME)
