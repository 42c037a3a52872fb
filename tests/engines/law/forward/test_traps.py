"""A mean that misses a few paths in a deep well says so."""

import math

import pytest

import fpt

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")


@pytest.mark.parametrize("side", [1, -1])
def test_a_rare_trap_is_warned_of(side):
    # By quadrature the mean is 0.575, of which a fifth is from 1e-13 of the paths.
    process = fpt.Diffusion(lambda t, x: side * (x * x - 1), 0.3, x0=2.0 * side)
    law = fpt.passage_law(process, 10.0 * side, math.inf)
    with pytest.warns(fpt.AccuracyWarning, match="trapped for ages"):
        law.mean()


def test_a_wall_keeps_the_paths_out_of_it():
    process = fpt.Reflected(fpt.Diffusion(lambda t, x: x * x - 1, 0.3, x0=2.0), lower=1.0)
    flow = 0.5 * math.log(3 * 9 / 11)
    assert fpt.passage_law(process, 10.0, math.inf).mean() == pytest.approx(flow, rel=0.02)
