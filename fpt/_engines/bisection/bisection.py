"""The "bisect" search: the queue of each block in turn."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._advice import advised
from ..._boundaries import Floats, Ints, Sampled, deciding_face, is_curve
from ..._errors import BudgetError
from ..._linear.blocks import DEPTH, Block
from ..._numerics.elementary import HUGE
from ..._tables.knots import has_callable
from ..._tables.table_cache import TableCache, bytes_in
from ..search.batch import SETTLED, Batch, new_batch
from ..search.projections import projection_of
from ..search.search import Poll, RetryingSearch
from ..search.task import Task
from .block_region import BlockRegion, Layout
from .drain import PAUSED, drain, drain_corridor
from .geometry import OUTSIDE
from .motion import Motion, Motions, Steady, draw_below, draw_points
from .moving_drain import MovingDrain
from .queue import Queue, new_queue, put_back, take
from .rivals import has_rival
from .seams import may_have_seams, seam_points
from .subtrees import BlockTrees, Crossings, Leaves, Subtrees, Trees
from .triage import BlockSearch
from .workspace import Workspace, new_workspace

# After the first block, a cell of this depth is narrower than the rounding of its times.
_DEEPEST_CELL = DEPTH - 2
# Further down, the variance of an interval would underflow.
_DEEPEST = 8 * DEPTH
# A bracket that does not tell the face is narrowed by this many halvings at a time.
_DEPTHS_FOR_A_FACE = 10
# Intervals of the last depth are collected, and refined together once they hold this many numbers.
_MOST_WAITING_VALUES = 2**20
# Roughly in multiplications. Either takes some tens of milliseconds.
_COST_OF_A_CALL = 2**25
_COST_OF_A_CLASS = 2**27
# A class should fit the cache, but one that Python takes part in must be large enough to pay for that. Each triple is
# the numbers to a point that a class may hold, and its least and greatest size. None of these changes a result.
_COMPILED_CLASS = (2**13, 128, 2048)
_PYTHON_CLASS = (2**17, 64, 2**14)
_BATCH = (2**17, 1024, 2**14)
_LEAST_FALL = 1e-150  # Keeps 0 / 0 out of the interpolation of an exit point.
_ROUNDINGS_OF_A_PLACE = 8  # A margin, in spacings of floats, for a time that is turned back into a place.

# Takes some crossings and a cell depth, and searches their brackets again.
SearchAgain = Callable[[Crossings, int], Crossings]
Drain = Callable[[Queue, BlockSearch, Batch, Workspace], tuple[int, int]]


class Bisection(RetryingSearch):
    """Refines the Schauder expansion of each path wherever it may meet the boundary."""

    method = "bisect"

    def __init__(self, task: Task) -> None:
        self.task, coefficients = task, task.coefficients
        d = coefficients.dimension
        projections = [projection_of(face, d) for face in task.faces]
        self.motions = Motions(coefficients, task.horizon, projections, earliest=task.earliest)
        self._layout = layout = Layout(task, self.motions.rows)
        self._regions: TableCache[BlockRegion] = TableCache()
        probed = [*coefficients.functions, *(curve for curve in layout.curves if not is_curve(curve.source))]
        self.certified = not has_callable(probed) and all(face.speed is not None for face in layout.implicit.values())
        self._may_have_seams = may_have_seams(task.tree)
        self._is_still = layout.rows == d
        rows = layout.rows + len(task.faces) + (0 if coefficients.is_homogeneous else d**2)
        has_tables = not any(is_curve(curve.source) for curve in layout.curves)
        is_compiled = self._is_still or (layout.is_corridor and has_tables)
        capacity = _fitting(rows, *(_COMPILED_CLASS if is_compiled else _PYTHON_CLASS))
        cost = _cost_of_a_midpoint(d, self._layout)
        self._capacity = int(np.clip(_COST_OF_A_CLASS // cost, 1, capacity))
        self._work_a_call = max(_COST_OF_A_CALL // cost, 1)
        self.batch_size = _fitting(d, *_BATCH)

    def for_retry(self, task: Task) -> "Bisection":
        return Bisection(task)

    def region(self, block: Block) -> BlockRegion:
        """The region over a block."""
        key = 0 if self._is_still else block.number
        return self._regions.get(key, lambda: BlockRegion(self._layout, block), bytes_in)

    def new_workspace(self, capacity: int) -> Workspace:
        """A workspace with the rows that this problem needs."""
        layout, dimension = self._layout, self.task.coefficients.dimension
        return new_workspace(
            capacity, dimension, layout.rows, len(self.task.faces), len(layout.curves), layout.stack_height
        )

    def cell_depth(self, block: Block) -> int:
        """The first depth whose intervals are no wider than `tol`, even after their ends are rounded."""
        tol = self.task.tol
        target = max(tol - 2 * math.ulp(block.end), 0.5 * tol)
        depth = max(math.ceil(math.log2(block.width / target)), 0)
        return min(depth, _DEEPEST_CELL) if block.number else depth

    def grace(self, block: Block) -> int:
        """The place up to which no path can leave."""
        share = (self.task.grace - block.start) / block.width
        return int(math.ldexp(min(max(share, 0.0), 1.0), DEPTH))

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Search one block for the rows `alive`."""
        trees = BlockTrees(block=self.motions.blocks[stage], first=batch.first)
        starts = batch.states.copy() if len(self.task.faces) > 1 else batch.states

        def search_again(known: Crossings, cell_depth: int) -> Crossings:
            batch.states[known.rows] = starts[known.rows]
            return self._search(trees, batch, known.rows, cell_depth, poll, _places_around(trees.block, known.brackets))

        crossings = self._search(trees, batch, alive, self.cell_depth(trees.block), poll)
        if len(rows := crossings.rows):
            passages = self.locate(trees.block, crossings, search_again)
            batch.times[rows], batch.brackets[rows], batch.states[rows], batch.faces[rows] = passages
        return trees.block.end

    def locate(
        self, block: Block, crossings: Crossings, search_again: SearchAgain
    ) -> tuple[Floats, Floats, Floats, Ints]:
        """The times, brackets, states and faces of passages."""
        if len(self.task.faces) > 1:
            self._tell_faces(block, crossings, search_again)
        _, brackets, ends, states = crossings
        times = brackets.mean(axis=1)
        for function in self.task.moving:  # A jump of the boundary holds a whole atom of the law.
            if isinstance(function.source, Sampled) and len(steps := function.source._jumps):
                latest = steps[np.maximum(np.searchsorted(steps, brackets[:, 1], "right") - 1, 0)]
                times = np.where((latest > brackets[:, 0]) & (latest <= brackets[:, 1]), latest, times)

        before = np.minimum(self.task.tree.clearance(ends[:, 0], states[:, 0]), HUGE)
        after, faces = deciding_face(self.task.tree, ends[:, 1], states[:, 1])
        share = np.clip(before / np.maximum(before - after, _LEAST_FALL), 0.0, 1.0)
        return times, brackets, states[:, 0] + share[:, None] * (states[:, 1] - states[:, 0]), faces

    def _tell_faces(self, block: Block, crossings: Crossings, search_again: SearchAgain) -> None:
        """Narrow the interval of each crossing, within its bracket, until only one face is in reach."""
        finer = crossings
        if self._may_have_seams:  # Two faces meet in a seam, however closely one looks.
            finer = finer.select(self.task.tree.clearance(finer.times[:, 1], finer.states[:, 1]) < 0)
        for depth in range(self.cell_depth(block), _DEEPEST - DEPTH, _DEPTHS_FOR_A_FACE):
            finer = finer.select(has_rival(self.task, finer, math.ldexp(block.width, -depth)))
            if not len(finer.rows):
                return
            finer = search_again(finer, depth + _DEPTHS_FOR_A_FACE)
            where = np.searchsorted(crossings.rows, finer.rows)
            # With a large `miss`, two searches may overlook different crossings.
            low, high = crossings.brackets[where].T
            agrees = (low <= finer.times[:, 1]) & (finer.times[:, 0] <= high)
            if not agrees.any():
                return
            finer, where = finer.select(agrees), where[agrees]
            crossings.times[where], crossings.states[where] = finer.times, finer.states

    def search_seams(self, trees: Trees, leaves: Leaves, cell_depth: int) -> tuple[Ints, Crossings] | None:
        """As `search_below`, for the intervals whose ends lie on two sides of a seam. None if there are none."""
        if not self._may_have_seams or cell_depth > DEPTH:
            return None
        d = self.task.coefficients.dimension
        times = trees.times(leaves.rows[:, None], leaves.places[:, None] + np.arange(2))
        is_crossing, points = seam_points(self.task.tree, times[:, 1], leaves.left[:d].T, leaves.right[:d].T)
        (crossing,) = np.nonzero(is_crossing)
        if not len(crossing):
            return None
        first = crossing[_earliest_of_each_row(leaves.rows[crossing], leaves.places[crossing])]
        rows, places = leaves.rows[first], leaves.places[first]
        states = np.stack([leaves.left[:d, first].T, points[first]], axis=1)
        brackets = brackets_of(trees, rows, places, cell_depth)
        return places, Crossings(rows=rows, brackets=brackets, times=times[first], states=states)

    def search_below(
        self, trees: Trees, leaves: Leaves, batch: Batch, cell_depth: int, poll: Poll
    ) -> tuple[Ints, Crossings]:
        """Refine intervals that outlasted the last depth. Returns each row's earliest crossing there, and its place."""
        subtrees, count = Subtrees.below(trees, leaves), len(leaves.rows)
        if subtrees.root_depth >= _DEEPEST:
            cause = f"a path is still undecided at t={subtrees.ends[0]:.6g}, on an interval 1e-144 times its block."
            raise advised(
                BudgetError, cause, horizon="Shorten the horizon.", boundary="Start further from the boundary."
            )
        # The intervals of a path share half of what it has left of `miss`.
        miss, siblings = self.task.search_miss, np.bincount(leaves.rows)[leaves.rows]
        withheld = miss - (miss - batch.spent[leaves.rows]) / (2 * siblings)
        part = new_batch(batch.key ^ subtrees.root_depth, 0, count, batch.states[0])._replace(tally=batch.tally)
        part.spent[:], counted = withheld, np.zeros(count, np.int64)

        def count_work() -> None:
            np.add.at(batch.work, leaves.rows, part.work - counted)
            counted[:] = part.work
            poll()

        found = self._search(subtrees, part, np.arange(count), max(cell_depth - DEPTH, 0), count_work)
        np.add.at(batch.spent, leaves.rows, part.spent - withheld)
        batch.tally[SETTLED] += count

        rows, places = leaves.rows[found.rows], leaves.places[found.rows]
        first = _earliest_of_each_row(rows, places)
        rows, places = rows[first], places[first]
        brackets = found.brackets[first] if cell_depth > DEPTH else brackets_of(trees, rows, places, cell_depth)
        return places, Crossings(rows=rows, brackets=brackets, times=found.times[first], states=found.states[first])

    def _new_search(self, trees: Trees, batch: Batch, alive: Ints, cell_depth: int, within: Ints | None) -> BlockSearch:
        count, d = batch.states.shape
        grace = 0 if trees.root_depth else self.grace(trees.block)
        search = BlockSearch(
            block=trees.block.number,
            cell_depth=cell_depth,
            miss=self.task.search_miss,
            alive=alive,
            streams=trees.names if isinstance(trees, Subtrees) else alive[:0],
            floors=np.full(count if grace or within is not None else 0, grace, np.int64),
            cutoffs=np.empty(count, np.int64),
            crossings=np.empty((count, 2), np.int64),
            crossing_states=np.empty((count, 2, d)),
        )
        search.cutoffs[alive], search.crossings[alive, 0] = 1 << DEPTH, -1
        if within is not None:
            search.floors[alive], search.cutoffs[alive] = np.maximum(within[:, 0], grace), within[:, 1]
        return search

    def _search(
        self, trees: Trees, batch: Batch, alive: Ints, cell_depth: int, poll: Poll, within: Ints | None = None
    ) -> Crossings:
        """The earliest crossing in the tree of each row `alive`, or between its two places in `within`."""
        search = self._new_search(trees, batch, alive, cell_depth, within)
        workspace = self.new_workspace(self._capacity)
        serve = partial(self._serve, trees, self._drain_for(trees, workspace))
        queue = new_queue(self._capacity, workspace)
        waiting, waiting_values = list[Leaves](), 0
        deep = []  # The crossings that were found below the last depth, with their places.

        def note(places: Ints, found: Crossings) -> None:
            search.cutoffs[found.rows] = start_of_cell(places, cell_depth)
            search.crossings[found.rows] = places[:, None]
            deep.append((places, found))

        while (n := serve(queue, search, batch, workspace, poll)) or waiting:
            if n:
                leaves = _leaves_on(workspace, batch, n)
                leaves = leaves.select(leaves.places < search.cutoffs[leaves.rows])
                # These cannot wait: until a crossing cuts the search off, it follows every return to the seam.
                if len(leaves.rows) and (across := self.search_seams(trees, leaves, cell_depth)):
                    note(*across)
                waiting.append(leaves)
                waiting_values += n * len(workspace.points)
            if not n or waiting_values > _MOST_WAITING_VALUES:
                leaves = Leaves.joined(waiting)
                leaves = leaves.select(leaves.places < search.cutoffs[leaves.rows])
                waiting, waiting_values = [], 0
                if len(leaves.rows):
                    note(*self.search_below(trees, leaves, batch, cell_depth, poll))

        rows = alive[search.crossings[alive, 0] >= 0]
        places = search.crossings[rows]
        brackets, times = brackets_of(trees, rows, places[:, 0], cell_depth), trees.times(rows[:, None], places)
        crossings = Crossings(rows=rows, brackets=brackets, times=times, states=search.crossing_states[rows])
        for places, found in deep:
            is_earliest = search.crossings[found.rows, 0] == places
            for target, source in zip(crossings, found, strict=True):
                target[np.searchsorted(rows, found.rows[is_earliest])] = source[is_earliest]
        return crossings

    def _drain_for(self, trees: Trees, workspace: Workspace) -> Drain:
        """The kernel that serves the queue of these trees, or `take` if Python has to serve every class."""
        layout, work = self._layout, self._work_a_call
        motion, region = self.motions.at_depth(trees.block.number, trees.root_depth), self.region(trees.block)
        if trees.root_depth and (self.task.grace or not self._is_still):
            return take
        if self._is_still and isinstance(motion, Steady):
            if layout.is_corridor:
                return partial(drain_corridor, laws=motion.laws, corridor=layout.corridor, work=work)
            return partial(drain, laws=motion.laws, geometry=region.geometry, work=work)
        if layout.is_corridor:
            moving = MovingDrain(layout=layout, region=region, motion=motion, block=trees.block, workspace=workspace)
            return partial(moving, work=work)
        return take

    def _serve(
        self,
        trees: Trees,
        drained: Drain,
        queue: Queue,
        search: BlockSearch,
        batch: Batch,
        workspace: Workspace,
        poll: Poll,
    ) -> int:
        """Serve the queue until it is empty, or the workspace holds a class of the last depth. Returns its size."""
        motion, region = self.motions.at_depth(trees.block.number, trees.root_depth), self.region(trees.block)
        while True:
            depth, n = drained(queue, search, batch, workspace)
            if n == PAUSED:
                poll()
                continue
            if n == 0 or depth > DEPTH:
                return n
            if isinstance(trees, Subtrees):
                self._split_below(trees, motion, batch.key, depth, workspace, n)
            else:
                times = draw_points(motion, batch.key, trees.block, depth, workspace, n)
                motion.stray(depth, workspace, times, n)
                region.assess(depth, workspace, times, n)
            put_back(queue, search, batch, workspace, depth, n)
            poll()

    def _split_below(self, trees: Subtrees, motion: Motion, key: int, depth: int, workspace: Workspace, n: int) -> None:
        """Fill the points and the risks of a class of subtrees."""
        times = draw_below(motion, key, trees, depth, workspace, n)
        motion.stray(depth, workspace, times, n)
        self.region(trees.block).assess(depth, workspace, times, n, width=float((times[n:] - times[:-n]).max()))
        risks = workspace.risks[0, : len(times) - n]
        if depth == 0:  # A root comes without its energy, so its bound is not known.
            risks[risks < OUTSIDE] = 1.0
        if self.task.grace:
            risks *= times[n:] > self.task.grace


def _fitting(size: int, total: int, least: int, most: int) -> int:
    """How many things of this size make up the total, within limits."""
    return min(max(total // size, least), most)


def _cost_of_a_midpoint(d: int, layout: Layout) -> int:
    """A rough count of multiplications: the draws, the split, the faces, and the noise that round faces see."""
    return 16 * d + 6 * d**2 + len(layout.task.faces) * (32 + 2 * d) + 2 * layout.geometry.noises.size


def _places_around(block: Block, brackets: Floats) -> Ints:
    """Two places for each bracket, between which it lies however its times were rounded."""
    outward = np.array([-1, 1])
    shares = (brackets + outward * _ROUNDINGS_OF_A_PLACE * np.spacing(brackets) - block.start) / block.width
    return np.clip(np.ldexp(shares.clip(0.0, 1.0), DEPTH).astype(np.int64) + outward, 0, 1 << DEPTH)


def start_of_cell(places: Ints, cell_depth: int) -> Ints:
    """The first place of the cell that holds each place."""
    return places & -(1 << max(DEPTH - cell_depth, 0))


def brackets_of(trees: Trees, rows: Ints, places: Ints, cell_depth: int) -> Floats:
    """The times at the ends of the cell that holds each place."""
    ends = start_of_cell(places, cell_depth)[:, None] + np.array([0, 1 << max(DEPTH - cell_depth, 0)])
    return trees.times(rows[:, None], ends)


def _earliest_of_each_row(rows: Ints, places: Ints) -> Ints:
    order = np.lexsort((places, rows))
    return order[np.unique(rows[order], return_index=True)[1]]


def _leaves_on(workspace: Workspace, batch: Batch, n: int) -> Leaves:
    return Leaves(
        rows=workspace.paths[:n] - batch.first,
        places=workspace.places[:n].copy(),
        left=workspace.points[:, :n].copy(),
        right=workspace.points[:, 2 * n : 3 * n].copy(),
        innovations=workspace.inputs[: len(workspace.innovations), :n].copy(),
    )
