"""The law, over problems with closed forms whose parameters span twelve orders of magnitude."""

import numpy as np
import pytest

import fpt
from boundaries import Between
from tests.extremes.families import known_problems
from tests.extremes.sweep import Case, assert_honest

MOST_DECLINED_IF_EXTREME = 0.01
# The sweep allows 4.9 of a standard error, and the law is allowed three times its error.
ERRORS_A_STDERR = 3 / 4.9
RARE_RELATIVE_ERROR = 1e-5


def rounding_of(known):
    """The closed form is that of the levels before they were rounded to floats."""
    region = known.boundary
    levels = np.array([region.lower, region.upper] if isinstance(region, Between) else [region.level])
    return 2 * np.max(np.spacing(np.abs(levels)) / np.abs(levels - known.process.x0))


def cases(count, seed, rare):
    for known in known_problems(count, seed, rare=rare):

        def solve(known=known):
            law = fpt.passage_law(known.process, known.boundary, known.horizon)
            value = law.probability(known.face)
            error = RARE_RELATIVE_ERROR * value if rare else law.error + rounding_of(known)
            return fpt.Estimate(value, ERRORS_A_STDERR * error)

        yield Case(label=known.label, solve=solve, exact=known.exact, ordinary=known.ordinary)


@pytest.mark.parametrize("rare", [False, True])
def test_a_short_sweep_is_honest(rare):
    assert_honest(cases(120, 0, rare), MOST_DECLINED_IF_EXTREME)


@pytest.mark.slow
@pytest.mark.parametrize("rare", [False, True])
def test_a_long_sweep_is_honest(rare):
    assert_honest(cases(6000, 1, rare), MOST_DECLINED_IF_EXTREME)
