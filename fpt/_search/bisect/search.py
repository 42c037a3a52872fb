"""The "bisect" search: the queue of each block in turn."""

import math

import numpy as np

from boundaries import Sampled
from boundaries._faces import deciding_face
from boundaries._function import is_curve
from boundaries._values import Floats, Ints

from ..._numerics.elementary import HUGE, RUNAWAY
from ..._tables.knots import has_callable
from ..batch import Batch
from ..problem import Problem, lens_of
from ..stages import Pulse, Shelf, bytes_in
from .blocks import DEPTH, Block
from .desk import Desk, new_desk
from .drain import drain
from .motion import Motions, Steady, draw_points
from .queue import new_queue, put_back, take
from .triage import Hunt
from .walls import Layout, Walls

# Near misses are refined past the bracket, so it cannot be on the very last levels.
_FINEST_CELL_LEVEL = DEPTH - 2


class Bisection:
    """Refines the Schauder expansion of each path wherever it may meet the boundary."""

    method = "bisect"

    def __init__(self, problem: Problem) -> None:
        self.problem, coefficients = problem, problem.coefficients
        lenses = [lens_of(face, coefficients.dimension) for face in problem.faces]
        self.motions = Motions(coefficients, problem.horizon, lenses)
        self._layout = layout = Layout(problem, self.motions.rows)
        self._walls: Shelf[Walls] = Shelf()
        probed = [*coefficients.functions, *(curve for curve in layout.curves if not is_curve(curve.source))]
        self.certified = not has_callable(probed) and all(face.speed is not None for face in layout.implicit.values())
        self._is_compiled = layout.rows == coefficients.dimension
        # A class should fit the cache; but one that Python takes part in must be large enough to pay for that.
        rows = layout.rows + len(problem.faces) + (0 if coefficients.is_homogeneous else coefficients.dimension**2)
        self._capacity = int(
            np.clip(2**13 // rows, 128, 2048) if self._is_compiled else np.clip(2**17 // rows, 64, 2**14)
        )
        self.batch_size = int(np.clip(2**17 // coefficients.dimension, 1024, 2**14))

    def walls(self, block: Block) -> Walls:
        """The region over a block."""
        key = 0 if self._is_compiled else block.number
        return self._walls.get(key, lambda: Walls(self._layout, block), bytes_in)

    def new_desk(self, capacity: int) -> Desk:
        """A desk with the rows that this problem needs."""
        layout, dimension = self._layout, self.problem.coefficients.dimension
        return new_desk(capacity, dimension, layout.rows, len(self.problem.faces), len(layout.curves), layout.depth)

    def cell_level(self, block: Block) -> int:
        """The first level whose intervals are no wider than `tol`, even after their ends are rounded."""
        tol = self.problem.tol
        target = max(tol - 2 * math.ulp(block.end), 0.5 * tol)
        return int(np.clip(math.ceil(math.log2(block.width / target)), 0, _FINEST_CELL_LEVEL))

    def grace(self, block: Block) -> int:
        """The place up to which no path can leave."""
        share = (self.problem.grace - block.start) / block.width
        return 1 << min(max(math.ceil(math.log2(share)) + DEPTH, 0), DEPTH) if share > 0 else 0

    def advance(self, stage: int, batch: Batch, alive: Ints, pulse: Pulse) -> float:
        """Search one block for the rows `alive`."""
        block, motion = self.motions.blocks[stage], self.motions[stage]
        walls, desk, (count, d) = self.walls(block), self.new_desk(self._capacity), batch.states.shape
        queue = new_queue(self._capacity, desk)
        records = np.empty(count, np.int64), np.empty((count, 2), np.int64), np.empty((count, 2, d))
        settings = stage, self.cell_level(block), self.grace(block), self.problem.search_miss
        hunt = Hunt(*settings, alive, *records)
        if self._is_compiled and isinstance(motion, Steady):
            while not drain(queue, hunt, batch, desk, motion.levels, walls.geometry):
                pulse()
        else:
            level, n = take(queue, hunt, batch, desk)
            while n:
                times = draw_points(motion, batch.key, block, level, desk, n)
                motion.stray(level, desk, times, n)
                walls.assess(level, desk, times, n)
                put_back(queue, hunt, batch, desk, level, n)
                pulse()
                level, n = take(queue, hunt, batch, desk)

        crossed = hunt.crossings[alive, 0] >= 0
        rows, survivors = alive[crossed], alive[~crossed]
        if len(rows):
            passages = self.locate(block, hunt.crossings[rows], hunt.crossing_states[rows])
            batch.times[rows], batch.brackets[rows], batch.states[rows], batch.faces[rows] = passages
        batch.states[survivors] = hold_runaways(batch.states[survivors])
        return block.end

    def locate(self, block: Block, places: Ints, states: Floats) -> tuple[Floats, Floats, Floats, Ints]:
        """The times, brackets, states and faces of passages, from the ends of the intervals in which they lie."""
        cell = 1 << (DEPTH - self.cell_level(block))
        brackets = block.times((places[:, :1] & -cell) + np.array([0, cell]))
        times = brackets.mean(axis=1)
        for function in self.problem.moving:  # A jump of the boundary holds a whole atom of the law.
            if isinstance(function.source, Sampled) and function.source.kind == "step":
                steps = function.source.times
                latest = steps[np.maximum(np.searchsorted(steps, brackets[:, 1], "right") - 1, 0)]
                times = np.where(latest > brackets[:, 0], latest, times)

        ends = block.times(places)
        before = np.minimum(self.problem.tree.clearance(ends[:, 0], states[:, 0]), HUGE)
        after, faces = deciding_face(self.problem.tree, ends[:, 1], states[:, 1])
        share = np.clip(before / np.maximum(before - after, 1e-150), 0.0, 1.0)
        return times, brackets, states[:, 0] + share[:, None] * (states[:, 1] - states[:, 0]), faces


def hold_runaways(states: Floats) -> Floats:
    """Scale down the states of an unstable process before they overflow."""
    if not np.abs(states).max(initial=0.0) > RUNAWAY:
        return states
    excess = np.maximum(np.abs(states).max(axis=-1, keepdims=True) / RUNAWAY, 1.0)
    return np.where(np.abs(states) > 1e-40 * RUNAWAY, states / excess, states)  # Stable components stay as they are.
