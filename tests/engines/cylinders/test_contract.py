"""What the cylinder walk promises beside its law, and when it is chosen."""

import math

import numpy as np
import pytest

import fpt
from boundaries import Ball, Box, Holder, Implicit, Sampled, Upper
from fpt._engines.choice import choose_search
from fpt._engines.cylinders.cylinder_engine import CylinderWalkEngine
from fpt._engines.cylinders.cylinder_walk import CylinderWalk
from fpt._engines.search.batch import WORK, new_batch
from fpt._engines.search.task import pose_task

from ...checks import assert_within_error
from .laws import BY_NAME, COMPETING, LAWS, SPIRAL, SQUARE, collapsing, process
from .spectral import between_levels

DISC = Ball([0, 0], 1.0)
EXAMPLES = [BY_NAME[name] for name in ("ou_box", "recorded_circle", "whirling_ball", "race20")]


def is_walked(process, region, horizon=20.0):
    return isinstance(choose_search(pose_task(process, region, horizon), "auto"), CylinderWalk)


@pytest.mark.parametrize("law", [*LAWS, COMPETING], ids=str)
def test_exits_lie_on_their_faces_and_survivors_inside(law):
    result = law.solve(300, 0.7, method="auto")
    assert result.engine == "cylinder walk" and 0 < result.hit.sum() < result.n
    assert (law.region.clearance(0.7, result.states[~result.hit]) > 0).all()
    for index, face in enumerate(pose_task(law.process, law.region, 0.7).faces):
        rows = result.faces == index
        np.testing.assert_allclose(face.clearance(result.times[rows], result.states[rows]), 0, atol=1e-10)


@pytest.mark.parametrize("law", EXAMPLES, ids=str)
def test_a_path_has_the_same_bits_in_any_batch_and_on_any_worker(law):
    whole = law.solve(700, n_jobs=1)
    parts = [law.solve(1), law.solve(140, first=1), law.solve(559, first=141, n_jobs=2)]
    for name in ("times", "states", "faces"):
        np.testing.assert_array_equal(np.concatenate([getattr(part, name) for part in parts]), getattr(whole, name))


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("alpha", [-np.eye(2), SPIRAL], ids=["leak", "spiral"])
def test_the_units_of_time_and_of_each_component_do_not_matter(alpha, scale):
    def solve(units, second):
        moving = fpt.GaussMarkov(alpha * np.outer(units, 1 / units) / second, units / math.sqrt(second), x0=[0, 0])
        region = Box(-units, [lambda t: units[0] * collapsing(t / second), units[1]])
        return fpt.first_passage(moving, region, 20 * second, 20_000, method="bridge", rng=1)

    plain, scaled = solve(np.ones(2), 1.0).mean(), solve(np.array([scale, 1e-6 * scale]), 1 / scale).mean()
    assert abs(plain.value - scaled.value * scale) < 4 * math.sqrt(2) * plain.stderr


@pytest.mark.parametrize(
    "level", [Sampled([0, 0.3], [5.0, 0.1], "step"), lambda t: np.where(t < 0.3, 5.0, 0.1)], ids=["sampled", "callable"]
)
def test_a_face_that_jumps_over_a_path_leaves_it_where_it_was(level):
    result = fpt.first_passage(process(-1.0), Upper(level, 0) & Upper(9.0, 1), 0.5, 20_000, rng=1)
    is_passed = result.times <= 0.3 + 1e-13
    assert result.times.min() >= 0.3 and (result.states[is_passed, 0] > 0.1).all()
    deviation = math.sqrt(-math.expm1(-0.6) / 2)
    assert_within_error(result.cdf(0.3 + 1e-13), 0.5 * math.erfc(0.1 / deviation / math.sqrt(2)))


def test_a_ball_that_shrinks_to_nothing_keeps_no_path():
    result = fpt.first_passage(process(sigma=0.01), Ball([0, 0], lambda t: 1 - t), math.inf, 2000, rng=1)
    assert result.engine == "cylinder walk" and 0.9 < result.times.min() <= result.times.max() < 1


def test_a_formula_is_not_needed_after_every_path_has_left():
    closing = fpt.first_passage(process(), Ball([0, 0], lambda t: np.sqrt(1 - t)), math.inf, 500, rng=1)
    assert closing.engine == "cylinder walk" and closing.times.max() < 1
    with pytest.raises(ValueError, match="radius is NaN"):
        fpt.first_passage(process(), Ball([0, 0], lambda t: 5 + np.sqrt(1 - t)), math.inf, 500, rng=1)


def test_a_vector_of_levels_is_probed_once_for_all_its_faces():
    def probes(d):
        counts = []

        def levels(t):
            counts.append(np.size(t))
            return np.multiply.outer(collapsing(t), np.ones(d))

        fpt.first_passage(process(d=d), Box([-math.inf] * d, levels), 1.0, 10, rng=1)
        return sum(counts)

    assert probes(20) < 4 * probes(2)


def test_only_recorded_and_constant_inputs_are_certified():
    certified = [BY_NAME[name].solve(10).certified for name in ("spiral_box", "recorded_circle", "circle_collapsing")]
    assert certified == [True, True, False]


def test_the_kernel_returns_within_a_bounded_number_of_steps():
    law, marks = BY_NAME["ou_ball50"], [0]
    batch = new_batch(1, 0, 2000, np.zeros(50))
    walk = CylinderWalkEngine().search(pose_task(law.process, law.region, 20.0))
    walk.advance(0, batch, np.arange(2000), lambda: marks.append(batch.tally[WORK]))
    assert len(marks) > 5 and np.diff([*marks, batch.tally[WORK]]).max() < 3000


def test_a_path_that_never_leaves_runs_out_of_budget():
    with pytest.raises(fpt.BudgetError, match="max_work"):
        fpt.first_passage(process(SPIRAL), Ball([0, 0], 30), math.inf, 3, method="bridge", max_work=1e5)


def test_rare_exits_are_walked_and_weighted():
    strip = between_levels(np.array([1.0]), -3.0, 3.0, alpha=-1.0)[0]
    result = fpt.first_passage(process(-1.0), Box([-3, -3], [3, 3]), 1.0, 10_000, rare=True, rng=1)
    assert result.engine == "cylinder walk" and 1 - strip**2 < 1e-4
    assert_within_error(result.probability(), 1 - strip**2)


RECORDING = np.linspace(0, 8, 1_000_001)
SLOWER = {
    "stiff and far from the faces": (process(-1e3), Ball([0, 0], 0.45)),
    "one stiff component": (process([[-1e3, 1], [1, -1]]), SQUARE),
    "whirling": (process([[-0.1, 100], [-100, -0.1]]), Ball([0, 0], 1.5)),
    "out of reach": (process([[-1, 0.5], [0.5, -1]]), Ball([0, 0], 20), 200.0),
    "a vast recording": (process(), Ball([0, 0], Sampled(RECORDING, collapsing(RECORDING))), 8.0),
}


@pytest.mark.parametrize("name", SLOWER)
def test_auto_bisects_where_the_walk_is_slower(name):
    assert not is_walked(*SLOWER[name])


def test_auto_walks_a_stiff_process_that_soon_leaves_and_an_unstable_one_that_must():
    assert is_walked(process(-1e3), Ball([0, 0], 0.05), math.inf)
    assert is_walked(process([[-0.2, -1], [-1, -0.2]], drift=0.5), Box([-math.inf] * 2, 1.0), math.inf)


REFUSED = {
    "an intersection": (process(-1.0), DISC | Ball([1, 0], 1)),
    "flat and round faces": (process(-1.0), Implicit(lambda t, x: 1 - np.linalg.norm(x, axis=1), 1.0)),
    "numbers, callables or recorded data": (process(-1.0), Ball([0, 0], Holder(collapsing, 1.0, 1.0))),
    "one matrix times": (process(sigma=[1.0, collapsing]), DISC),
    "noise across every face": (process(-1.0, [1.0, 0.0], 1.0), SQUARE),
    "to be constant": (process(SPIRAL, collapsing), DISC),
    "full rank": (process(SPIRAL, [[1.0], [1.0]]), DISC),
    "above the rounding": (process(-2.0, lambda t: 1.0 * (t < 1), [2, 0]), SQUARE),
    "256 dimensions": (process(-1.0, d=257), Upper(1.0, 0)),
    "unstable": (process([[1, 0.5], [0.5, 1]]), Box([-math.inf] * 2, 1.0)),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_forced_walk_that_cannot_serve_says_why(reason):
    assert not is_walked(*REFUSED[reason])
    with pytest.raises(ValueError, match=f"The cylinder walk refuses: [^.]*{reason}"):
        fpt.first_passage(*REFUSED[reason], 20.0, 10, method="bridge")
