"""The tables and the bounds of the kernels with restarts, against paths of many small steps in plain NumPy."""

import functools
import math
from typing import NamedTuple

import numba
import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.optimize import brentq

import fpt
from boundaries import HalfSpace, Sampled, Upper
from fpt._engines.bisection.steady import depth_laws
from fpt._engines.events import component_walk, depth_first, depth_tables, moving_noise
from fpt._engines.events.moving_level import MovingLevel
from fpt._engines.events.smooth_bound import PARTS, grid_strays
from fpt._engines.search.task import pose_task
from fpt._engines.walks import lane_walk as walk
from fpt._engines.walks.scalar_walk import ScalarWalk

STEPS, START, DRIFT, STATE = 8 * PARTS, 0.1, np.array([0.5, -1.0]), np.array([0.6, -0.3])
CHAIN = [[-1.0, 3.0], [0.0, -1.0]]


class Case(NamedTuple):
    """Noise enters the second component. With `swelling` its size is 1 + swelling · t."""

    alpha: list
    normal: list
    width: float
    swelling: float = 0.0

    def pushed(self, u, t):
        """What noise at time u does to the state at time t."""
        return expm(np.multiply(self.alpha, t - u))[:, 1] * (1 + self.swelling * u)

    def tables(self):
        alpha, normal = np.array(self.alpha), np.array(self.normal)
        if not self.swelling:
            return depth_tables.steady_tables(alpha, np.array([[0.0], [1.0]]), DRIFT, normal, self.width, 0.0)
        process = fpt.GaussMarkov(alpha, [[0.0], [Sampled([0, 1], [1, 1 + self.swelling])]], x0=[0, 0])
        table = moving_noise.empty_tables(alpha, DRIFT)
        _fill_root(
            moving_noise.tabulate_noise(process._coefficients, DRIFT, normal, self.width, 0.0, 1.0), table, self.width
        )
        return table

    def steps(self):
        """The noise-free path, and the matrices from the normals of all steps to the noise in each state."""
        step = self.width / STEPS
        affine = expm(step * np.vstack([np.column_stack([self.alpha, DRIFT]), np.zeros(3)]))
        mean, noise = [np.append(STATE, 1)], np.zeros((STEPS + 1, 2, STEPS))
        for k in range(STEPS):
            mean.append(affine @ mean[-1])
            noise[k + 1] = affine[:2, :2] @ noise[k]
            noise[k + 1, :, k] = math.sqrt(step) * self.pushed(START + (k + 0.5) * step, START + (k + 1) * step)
        return np.array(mean)[:, :2], noise


CASES = {
    "smooth": Case(CHAIN, [1.0, 0.0], 0.5),
    "smooth, short": Case(CHAIN, [1.0, 0.0], 0.01),
    "smooth, stiff": Case([[-1.0, 30.0], [0.0, -30.0]], [1.0, 0.0], 0.5),
    "smooth, turning": Case([[-0.2, 4.0], [-4.0, -0.2]], [-1.0, 0.0], 0.8),
    "rough": Case(CHAIN, [0.3, 1.0], 0.1),
    "smooth, swelling": Case(CHAIN, [1.0, 0.0], 0.1, 2.5),
    "rough, swelling": Case(CHAIN, [0.3, 1.0], 0.1, 2.5),
}


@numba.njit
def _fill_root(noise, table, width):
    moving_noise.fill_root(noise, table, 0, START, width)


@numba.njit
def _risk(work, table, innovation, gap, gap_at_end):
    return depth_first._risk(work, table, 0, STATE, innovation, gap, gap_at_end)


@functools.cache
def steps_of(name):
    return CASES[name].steps()


def less_chord(heights):
    return heights - np.linspace(heights[0], heights[-1], len(heights))


def innovation_rows(noise):
    """The orthonormal rows that give the interval's innovation from the normals of its steps."""
    return np.linalg.solve(np.linalg.cholesky(noise[-1] @ noise[-1].T), noise[-1])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("innovation", [[0.0, 0.0], [1.5, -2.0], [-1.0, 2.5]], ids=str)
def test_the_bound_on_an_interval_covers_simulated_bridges(name, innovation):
    case, count, innovation = CASES[name], 4000, np.array(innovation)
    (mean, noise), table, work = steps_of(name), case.tables(), depth_first.new_depth_first(2, 1, 1e-12)
    normals, rows = np.random.default_rng(0).standard_normal((STEPS, count)), innovation_rows(noise)
    normals += rows.T @ (innovation[:, None] - rows @ normals)
    strays = less_chord((mean @ case.normal)[:, None] + np.array(case.normal) @ noise @ normals)
    for bound, tilt in [(0.5, 1.0), (0.5, 3.0), (0.02, 1.0)]:
        gap = brentq(lambda a, b=bound, c=tilt: _risk(work, table, innovation, a, c * a) - b, 0, 100)
        line = np.linspace(gap, tilt * gap, STEPS + 1)[:, None]
        assert np.count_nonzero((strays >= line).any(axis=0)) <= count * bound + 4 * math.sqrt(count * bound)
    if not innovation.any():  # The same count refutes a bound that is much too bold.
        assert np.mean((strays >= line / (100 if case.swelling else 20)).any(axis=0)) > 2 * bound


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "smooth" in name and not case.swelling])
def test_the_law_on_the_grid_is_that_of_small_steps(name):
    case = CASES[name]
    noise, normal = steps_of(name)[1], np.array(case.normal)
    strays, rows = less_chord(normal @ noise[:: STEPS // PARTS]), innovation_rows(noise)
    expected = [np.linalg.norm(part, axis=1).max() for part in (strays @ rows.T, strays - strays @ rows.T @ rows)]
    levels = depth_laws(np.array(case.alpha), np.array([[0.0], [1.0]]), DRIFT, [normal[None]], 4 * case.width, 12)
    np.testing.assert_allclose(np.array(grid_strays(levels, normal, 4))[:, 2], expected, rtol=2e-3)


@pytest.mark.parametrize("name", ["smooth, swelling", "rough, swelling"])
def test_noise_that_depends_on_time_strays_no_more_than_its_slack(name):
    case = CASES[name]
    strays, terms = less_chord(np.array(case.normal) @ steps_of(name)[1]), case.tables().bound[0]
    assert 0.05 * terms[depth_tables.SLACK] < np.linalg.norm(strays, axis=1).max() <= terms[depth_tables.SLACK]
    assert (strays @ np.random.default_rng(0).standard_normal((STEPS, 2000))).max(axis=0).mean() <= terms[
        depth_tables.MARGIN
    ]


def test_the_law_of_an_interval_with_noise_that_depends_on_time():
    case = Case(CHAIN, [1.0, 0.0], 0.5, 2.5)
    table, alpha, end = case.tables(), np.array(CHAIN), START + 0.5
    covariance = quad_vec(lambda u: np.outer(case.pushed(u, end), case.pushed(u, end)), START, end, epsrel=1e-13)[0]
    np.testing.assert_allclose(table.factor[0] @ table.factor[0].T, covariance, rtol=1e-11)
    np.testing.assert_allclose(table.growth[0] + np.eye(2), expm(alpha * 0.5), atol=1e-14)
    np.testing.assert_allclose(table.offset[0], quad_vec(lambda u: expm(alpha * u) @ DRIFT, 0, 0.5)[0], rtol=1e-12)


LEVELS = {
    "constant": lambda t: 1 + 0 * t,
    "wavy": lambda t: 1 + 0.4 * np.sin(5 * t),
    "lines": Sampled(np.linspace(0, 9, 200), np.random.default_rng(0).normal(1, 0.1, 200)),
    "steps": Sampled(np.linspace(0, 9, 30), np.random.default_rng(0).normal(1, 0.1, 30), "step"),
}


@numba.njit
def _aim_step(work, table, level, time, height, gap, x):
    piece = np.searchsorted(level.height.knots, time, "right") - 1
    return component_walk._aim(work, table, level, piece, time, 9.0, height, gap, x)


@pytest.mark.parametrize("name", LEVELS)
@pytest.mark.parametrize("leak", [0.0, 1.0])
def test_the_line_of_the_component_walk_stays_inside_the_face(name, leak):
    alpha, sigma, normal = np.array([[-leak, -1.0], [0.0, -0.7]]), np.array([[1.0], [0.0]]), np.array([1.0, -0.5])
    problem = pose_task(fpt.GaussMarkov(alpha, sigma, DRIFT, [0, 0]), HalfSpace(normal, LEVELS[name]), 9.0)
    level = next(MovingLevel(problem).windows())[2]
    table, generator, tightest = (
        depth_tables.steady_tables(alpha, sigma, DRIFT, normal, 1.0, 0.0),
        np.random.default_rng(1),
        [],
    )
    work, affine = component_walk.new_component_walk(alpha, sigma, DRIFT, normal, 1.0, table.width), np.zeros((3, 3))
    affine[:2] = np.column_stack([alpha, DRIFT])
    for time, w, gap in generator.uniform([0, -4, -3], [8, 4, 1], (100, 3)):
        gap, height = 10**gap, float(LEVELS[name](time))
        x = np.array([height - gap + 0.5 * w, w])
        _, later, start, slope = _aim_step(work, table, level, time, height, gap, x)
        s = np.linspace(0, later - time, 41)
        barrier = np.exp(leak * s) * (
            LEVELS[name](time + s) - (expm(s[:, None, None] * affine) @ [*x, 1])[:, :2] @ normal
        )
        clearance = barrier - start - slope * (np.expm1(2 * leak * s) / (2 * leak) if leak else s)
        assert clearance.min() > -1e-10
        tightest.append(clearance.max() / gap)
    assert np.median(tightest) < 2


@numba.njit
def _aim_lanes(table, lane_store):
    walk.aim_all(table, lane_store[0], False)


@pytest.mark.parametrize("name", LEVELS)
@pytest.mark.parametrize("mean", [0.0, 3.0], ids=["inward", "outward"])
def test_the_lines_of_the_scalar_walk_stay_inside_the_barrier(name, mean):
    # The first block lasts 1.5, and on it X = mean + exp(−t) (Y − mean), with the clock (exp(2 t) − 1) / 2.
    table = ScalarWalk(pose_task(fpt.OrnsteinUhlenbeck(1.0, 1.0, mean), Upper(LEVELS[name]), 9.0))._tabulate(0.0, 1.4)
    generator, lane_store = np.random.default_rng(0), np.zeros(1, walk.LANES)

    def barrier(clock):
        time = 0.5 * np.log1p(2 * clock)
        return mean + np.exp(time) * (LEVELS[name](time) - mean)

    lanes, clock = lane_store[0], 0.5 * np.expm1(2 * generator.uniform(0, 1.4, walk.WIDTH))
    lanes["clock"], lanes["y"] = clock, barrier(clock) - 10 ** generator.uniform(-3, 1, walk.WIDTH)
    lanes["count"], lanes["reach_piece"] = walk.WIDTH, len(table.rows) - 1
    _aim_lanes(table, lane_store)
    elapsed = np.linspace(0, 1 - 1e-9, 200)[:, None] * lanes["span"]
    clearance = barrier(clock + elapsed) - (lanes["y"] + lanes["gap0"] + lanes["slope0"] * elapsed)
    assert clearance.min() > -1e-9
    assert np.median(clearance[0]) < 1e-9 or name == "lines"
