"""The law of a `Diffusion`, over problems with closed forms whose parameters span twelve orders of magnitude."""

import pytest

import fpt
from fpt._processes.diffusions import as_diffusion
from tests.extremes.families import known_problems
from tests.extremes.sweep import Case, assert_honest
from tests.extremes.test_law import ERRORS_A_STDERR, rounding_of

MOST_DECLINED_IF_EXTREME = 0.05


def cases(count, seed):
    for known in known_problems(count, seed):

        def solve(known=known):
            law = fpt.passage_law(as_diffusion(known.process), known.boundary, known.horizon)
            return fpt.Estimate(law.cdf(known.horizon, known.face), ERRORS_A_STDERR * (law.error + rounding_of(known)))

        yield Case(label=known.label, solve=solve, exact=known.exact, ordinary=known.ordinary)


def test_a_short_sweep_is_honest():
    assert_honest(cases(24, 0), MOST_DECLINED_IF_EXTREME)


@pytest.mark.slow
def test_a_long_sweep_is_honest():
    assert_honest(cases(600, 1), MOST_DECLINED_IF_EXTREME)
