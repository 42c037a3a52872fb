"""Each bound of the cylinder walk, against brute force."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from boundaries import Ball, Box, Ellipsoid, Polytope, Sampled
from fpt._engines.cylinders.cylinder_arrays import OBSTACLE, WIDTH
from fpt._engines.cylinders.cylinder_engine import CylinderWalkEngine
from fpt._engines.cylinders.step_shapes import NO_PLANE
from fpt._engines.cylinders.window_crossing import cross_window
from fpt._engines.search.batch import new_batch
from fpt._engines.search.task import pose_task

from .laws import BY_NAME, COMPETING, SPIRAL, Law, collapsing, correlated, process

POINTS = 400
ANGLES = np.arange(7) * 2 * np.pi / 7
WANDERING = [lambda t: 0.4 * np.sin(5 * t), lambda t: 0.5 * t * t]
NOISY = np.random.default_rng(0).standard_normal((3, 3001))
SAMPLES = np.linspace(0, 3, 3001)
SHAPED = [
    *(BY_NAME[name] for name in ("ou_disc", "ou_ball10", "race_collapsing", "spiral_box", "whirling_ball")),
    COMPETING,
    Law("box12", process(-1.0, np.linspace(0.5, 2, 12), np.sin, 12), Box([-1] * 12, collapsing)),
    BY_NAME["twelve_rates"],
    Law(
        "heptagon", process(-1.0, correlated(2, 0.6), [2, 0]), Polytope(np.c_[np.cos(ANGLES), np.sin(ANGLES)], [1] * 7)
    ),
    Law("wandering_ellipse", process(-2.0, correlated(2, -0.7), [3, np.sin]), Ellipsoid(WANDERING, [1.5, 0.7])),
    Law("fast_drift_in_a_disc", process(0.0, 0.2, [8, 0]), Ball([0, 0], collapsing)),
    Law(
        "spiral_round_an_obstacle",
        process(3 * SPIRAL, correlated(2, 0.5), [1, np.cos]),
        Ball(WANDERING, 2.0) & ~Ball([0.6, np.sin], lambda t: 0.3 + t) & Box([-1.2, -1.5], [1.5, collapsing]),
    ),
    Law(
        "recorded",
        process(-1.0, drift=[Sampled(SAMPLES, 5 * NOISY[0], "step"), 0.0]),
        Ball([0, Sampled(SAMPLES, 0.02 * NOISY[1])], 1.3) & ~Ball([0.7, 0], Sampled(SAMPLES, 0.3 + 0.01 * NOISY[2])),
    ),
]


def crossing_from(walk, states):
    batch = new_batch(1, 0, WIDTH, states[0])
    batch.states[:] = states
    return walk.crossing(0, batch, np.arange(WIDTH))


def walk_and_table(law, miss=1e-12):
    walk = CylinderWalkEngine().search(pose_task(law.process, law.region, 3.0, miss=miss))
    return walk, crossing_from(walk, np.zeros((WIDTH, law.process.dimension))).table


def states_near_the_faces(law, generator):
    """States whose clearances spread over five decades."""
    directions = generator.standard_normal((WIDTH, law.process.dimension))
    reach = np.linspace(0, 3, 301)
    is_inside = np.array([law.region.contains(0, length * directions) for length in reach])
    outer = np.where(is_inside.all(axis=0), 3.0, reach[is_inside.argmin(axis=0)])
    inner = outer - reach[1]
    for _ in range(20):
        middle = 0.5 * (inner + outer)
        is_inside = law.region.contains(0, middle[:, None] * directions)
        inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
    return (inner * (1 - 10 ** generator.uniform(-5, 0, WIDTH)))[:, None] * directions


def first_step(walk, states):
    """The lanes and the rows after one step from each state."""
    crossing = crossing_from(walk, states)
    cross_window(*crossing, 1)
    return crossing.lane_record[0], crossing.rows


def points_on_the_shape(lanes, rows, lane, generator):
    """Times on the clock, and white noise on the side and the two ends of a lane's cylinder, or on its sphere."""
    span, rank, axis = lanes["span"][lane], lanes["sphere_rank"][lane], rows.axis[:, lane]
    clock = span * np.minimum(10 ** generator.uniform(-6, 1, POINTS), generator.uniform(0, 1.2, POINTS)).clip(max=1)
    radius = np.sqrt(clock * (lanes["log_lifetime"][lane] + rank * np.log(span / clock)))
    sideways = generator.standard_normal((POINTS, len(axis)))
    if lanes["line_gap"][lane] >= NO_PLANE:
        return clock, sideways * (radius / np.linalg.norm(sideways, axis=1))[:, None]
    is_confined = rows.is_confined[:, lane]
    sideways = (sideways - np.outer(sideways @ axis, axis)) * is_confined
    reach, line = lanes["z"][lane] * np.sqrt(span), lanes["line_gap"][lane] + lanes["line_slope"][lane] * clock
    front = np.minimum(line, reach)
    along = -reach + (front + reach) * generator.uniform(-0.3, 2, POINTS).clip(0, 1)
    noise = sideways * (radius / (np.linalg.norm(sideways, axis=1) + 1e-300))[:, None] + np.outer(along, axis)
    free = generator.choice([-1, 0, 0, 0, 0, 1], noise.shape) * (1 - is_confined)
    noise += reach * free
    # A step overlooks, by design, noise beyond z deviations toward any one face, and noise beyond its radius.
    is_kept = (front > -reach) & (np.linalg.norm(noise, np.inf if free.any() else 2, axis=1) <= reach * (1 + 1e-12))
    is_kept &= np.sum(noise**2, axis=1) <= lanes["radius_squared"][lane]
    return clock[is_kept], noise[is_kept]


def response(law, constant):
    """The path from 0 with no noise, under the drift less a constant."""
    coefficients = law.process._coefficients
    alpha, times = coefficients.at(0.0)[0], np.linspace(0, 3, 30_001)
    pushes, step = coefficients.drift(times[:-1] + 0.5 * times[1]) - constant, expm(0.5 * times[1] * alpha)
    path = np.zeros((len(times), len(alpha)))
    for k, push in enumerate(pushes):
        path[k + 1] = step @ (step @ path[k] + times[1] * push)
    return lambda t: np.column_stack([np.interp(t, times, column) for column in path.T])


def turned(noise, turns, clock):
    noise = noise.copy()
    for pair, rate in enumerate(turns):
        point = (noise[:, 2 * pair] + 1j * noise[:, 2 * pair + 1]) * np.exp(1j * rate * clock)
        noise[:, 2 * pair], noise[:, 2 * pair + 1] = point.real, point.imag
    return noise


@pytest.mark.parametrize("miss", [1e-12, 1e-2])
@pytest.mark.parametrize("law", SHAPED, ids=str)
def test_the_shape_of_a_step_lies_inside_the_region(law, miss):
    (walk, table), generator = walk_and_table(law, miss), np.random.default_rng(1)
    states, alpha = states_near_the_faces(law, generator), law.process._coefficients.at(0.0)[0]
    (lanes, rows), sigma = first_step(walk, states), walk.geometry.sigma.entries
    shift, shares = response(law, table.drifts[0]), []
    for lane in np.flatnonzero(lanes["gap"] > 0):
        (clock, noise), x = points_on_the_shape(lanes, rows, lane, generator), states[lane]
        if walk.coupling.is_present:
            times, velocity = clock, alpha @ x + table.drifts[0]
            points = x + np.outer(clock, velocity) + np.outer(clock**2 / 2, alpha @ velocity)
            points += turned(noise, walk.coupling.turns, clock) @ sigma.T
        else:
            rate = alpha[0, 0]
            times = -np.log1p(-2 * rate * clock) / (2 * rate) if rate else clock
            points = np.exp(rate * times)[:, None] * (x + noise @ sigma.T)
        clearances = law.region.clearance(times, points + shift(times))
        assert clearances.min() > -3e-8, lane  # The error of `response`.
        shares.append(clearances.min() / law.region.clearance(0, x[None])[0])
    assert len(shares) > 10
    assert min(shares) < (0.7 if law.name == "recorded" else 0.1), "no shape comes near a face, so nothing is tested"


@pytest.mark.parametrize("law", [law for law in SHAPED if np.ndim(law.process.alpha)], ids=str)
def test_girsanovs_ratio_and_the_rate_of_the_clock_keep_their_bounds(law):
    (walk, table), generator = walk_and_table(law), np.random.default_rng(2)
    states, alpha = states_near_the_faces(law, generator), law.process._coefficients.at(0.0)[0]
    (lanes, rows), sigma = first_step(walk, states), walk.geometry.sigma.entries
    whitened = np.linalg.solve(sigma, alpha @ sigma)
    symmetric, turning, used = (whitened + whitened.T) / 2, (whitened - whitened.T) / 2, 0.0
    np.testing.assert_allclose(turned(np.eye(len(alpha)), walk.coupling.turns, 0.3).T, expm(0.3 * turning), atol=1e-12)
    for lane in range(WIDTH):
        clock, noise = points_on_the_shape(lanes, rows, lane, generator)
        noise = turned(noise, walk.coupling.turns, clock)
        jerk = np.linalg.solve(sigma, alpha @ alpha @ (alpha @ states[lane] + table.drifts[0]))
        gradient = noise @ symmetric + np.outer(clock**2 / 2, jerk)
        psi = 0.5 * np.sum(noise * (noise @ symmetric), axis=1) + clock**2 / 2 * (noise @ jerk)
        phi = np.sum(gradient * (0.5 * gradient + noise @ turning.T), axis=1) + clock * (noise @ jerk)
        excess = phi + np.trace(symmetric) / 2 - lanes["least_phi"][lane]
        assert (excess > -1e-12).all() and (excess < lanes["clock_rate"][lane] + 1e-12).all()
        assert (psi - lanes["least_phi"][lane] * clock <= lanes["log_bound"][lane] + 1e-12).all()
        used = max(used, excess.max() / lanes["clock_rate"][lane])
    assert used > 0.5


def values_of(table, node, clock):
    position = (clock - table.nodes["start"][node]) * table.nodes["to_unit"][node] - 1
    return np.polynomial.polynomial.polyval(position, table.curves[node].T).T


def face_motions(changes, faces):
    """From changes of the curves: how far each level moves inward, and how far each centre moves."""
    inward = changes[:, faces["level_curve"]] * np.where(faces["kind"] == OBSTACLE, 1, -1)
    centres = [np.linalg.norm(changes[:, face["first_curve"] : face["level_curve"]], axis=1) for face in faces]
    return inward, np.column_stack(centres)


@pytest.mark.parametrize("law", SHAPED[-4:], ids=str)
def test_a_piece_curves_no_more_than_its_bend(law):
    walk, table = walk_and_table(law)
    for piece in range(0, len(table.frames), 1 + len(table.frames) // 50):
        clock, step = np.linspace(table.nodes["start"][piece], table.nodes["end"][piece], 33, retstep=True)
        inward, centres = face_motions(np.diff(values_of(table, piece, clock), 2, axis=0), walk.geometry.faces)
        assert (np.abs(inward) + centres <= 2 * table.bends[piece] * step**2 + 1e-13).all()


def test_the_lines_of_a_node_lie_inside_all_its_pieces_and_within_its_margin():
    walk, table = walk_and_table(SHAPED[-1])
    nodes, count = table.nodes, len(table.frames)
    assert len(nodes) > 1.3 * count
    for piece in range(0, count, 7):
        clock, node = np.linspace(nodes["start"][piece], nodes["end"][piece], 5), piece
        while nodes["parent"][node] != node:
            child, node = node, nodes["parent"][node]
            assert nodes["first_child"][node] <= child <= nodes["last_child"][node]
            changes = values_of(table, node, clock) - values_of(table, piece, clock)
            inward, centres = face_motions(changes, walk.geometry.faces)
            assert (inward >= centres).all() and (inward + centres <= table.margins[node]).all()


def test_the_frames_of_a_table_follow_the_differential_equations():
    law = Law("", process(lambda t: -1 - np.sin(3 * t), lambda t: 1 + t, [np.cos, 1]), Ball([0, 0], 2))
    _, table = walk_and_table(law)
    for piece, cell in enumerate(table.cells):
        position = np.linspace(-1, 1, 7)
        time, gain, shift, _ = np.polynomial.polynomial.polyval(position, table.frames[piece].T)
        began = table.knots[piece]

        def rates(t, y):
            return [(-1 - np.sin(3 * t)) * y[0], np.cos(t) / y[0], ((1 + t) / y[0]) ** 2]

        exact = solve_ivp(rates, (began, began + 1), [1, 0, 0], "DOP853", dense_output=True, rtol=1e-13, atol=1e-14)
        clock = cell["length"] * (position + 1) / 2
        np.testing.assert_allclose([gain, shift, clock], exact.sol(began + time), atol=1e-10)
