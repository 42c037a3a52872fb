"""A mean counts the few paths that a deep well holds for ages."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate

import fpt
from boundaries import Between, Sampled
from fpt._engines.law.forward.equation import Equation
from fpt._engines.law.forward.landscape import Landscape
from fpt._problem import pose
from fpt.neuro import EIF, QIF
from tests.engines.law.forward.known_diffusions import DIFFUSIONS

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")


def upstroke(t, x):
    return x * x - 1


def mean_by_quadrature(sigma, start):
    """Up to 10 under `upstroke`, as the double integral of the scale and the speed, with z = y − gap."""
    diffusivity = sigma**2 / 2

    def inner(y):
        def density(gap):
            return math.exp(-gap * (y * y - 1 - y * gap + gap * gap / 3) / diffusivity)

        cuts = [0.0, 40 * diffusivity / y**2, y - 1, y + 1, y + 4]
        return sum(integrate.quad(density, *ends, epsabs=1e-14)[0] for ends in pairwise(cuts))

    return integrate.quad(inner, start, 10, points=[start + 0.02, start + 0.2], epsrel=1e-10)[0] / diffusivity


@pytest.mark.parametrize(("sigma", "start", "side"), [(0.4, 2.0, 1), (0.3, 2.0, -1), (0.1, 2.0, 1), (0.1, 1.9, 1)])
@pytest.mark.parametrize("horizon", [math.inf, 5.0])
def test_the_mean_has_the_trapped_paths(sigma, start, side, horizon):
    # With sigma = 0.3, a fifth of the mean is from 1e-13 of the paths.
    process = fpt.Diffusion(lambda t, x: side * upstroke(t, x), sigma, x0=start * side)
    law = fpt.passage_law(process, 10.0 * side, horizon)
    assert law.mean() == pytest.approx(mean_by_quadrature(sigma, start), rel=1e-7)


def test_the_mean_interval_of_a_cell_is_one_over_its_rate():
    cell = QIF(0.01, 10, 2, -1, 0.3)
    assert cell.interval_law().mean() * cell.stationary_rate() == pytest.approx(1, rel=1e-7)


def test_a_problem_that_settles_has_them_too():
    # No path is near the level before it has come to rest.
    level = Sampled([0.0, 0.01], [11.0, 10.0], "step")
    moving, still = (fpt.passage_law(fpt.Diffusion(upstroke, 0.3, 2.0), own, math.inf) for own in (level, 10.0))
    assert moving.mean() == pytest.approx(mean_by_quadrature(0.3, 2.0), rel=1e-7)
    assert moving.variance() == pytest.approx(still.variance(), rel=1e-6)


@pytest.mark.slow
def test_a_trap_that_never_settles_is_warned_of():
    law = fpt.passage_law(fpt.Diffusion(lambda t, x: upstroke(t, x) + 0.01 * np.sin(t), 0.3, 2.0), 10.0, math.inf)
    with pytest.warns(fpt.AccuracyWarning, match="holds for ages"):
        law.mean()


def test_a_trap_that_is_out_of_reach_is_not_warned_of():
    law = fpt.passage_law(fpt.Diffusion(lambda t, x: upstroke(t, x) + 0.01 * np.sin(t), 0.1, 5.0), 10.0, math.inf)
    assert law.mean() == pytest.approx(0.5 * math.log(1.5 * 9 / 11), rel=1e-3)


def test_a_wall_keeps_the_paths_out_of_it():
    process = fpt.Reflected(fpt.Diffusion(upstroke, 0.3, x0=2.0), lower=1.0)
    flow = 0.5 * math.log(3 * 9 / 11)
    assert fpt.passage_law(process, 10.0, math.inf).mean() == pytest.approx(flow, rel=0.02)


def moment_of(process, boundary, face, power):
    problem = pose(process, boundary, math.inf)
    with np.errstate(all="ignore"):
        return Landscape(Equation(problem), 0.0).moment(face and problem.face_names.index(face), power)


@pytest.mark.parametrize("name", [name for name, known in DIFFUSIONS.items() if known.mean])
def test_greens_function_gives_the_known_means(name):
    known = DIFFUSIONS[name]
    assert moment_of(known.process, known.boundary, known.face, 1) == pytest.approx(known.mean, rel=1e-8)


def test_greens_function_gives_known_variances():
    assert moment_of(fpt.Diffusion(2.0, 0.5, 0.0), 3.0, None, 2) == pytest.approx(3 * 0.25 / 8, rel=1e-8)
    assert moment_of(fpt.Diffusion(0.0, 1.0, 0.0), Between(-1, 1), "lower", 2) == pytest.approx(2 / 3, rel=1e-8)
    assert moment_of(fpt.Diffusion(0.0, 1.0, 0.0), 1.0, None, 1) == math.inf


def test_a_cell_with_faint_noise_just_below_its_rheobase():
    cell = EIF(5.6018, 70.79, -3.799, -1.60034479, 0.00195104, 0.56, onset=-0.01550733, sharpness=1.58324917)
    assert cell.interval_law().mean() * cell.stationary_rate() == pytest.approx(1, rel=1e-7)
