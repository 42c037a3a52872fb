"""The bisection of one path in plain Python, an interval at a time: the twin of the kernels that serve the queue."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sortedcontainers import SortedList

from ..._boundaries import Floats, deciding_face
from ..._errors import BudgetError
from ..._linear.blocks import DEPTH, Block
from ..search.batch import Batch, new_batch
from ..search.budget import LATEST_TIME
from ..search.departure import GRACE_SHARE
from ..search.escape import Escape
from ..search.foresight import foreseen_retry
from ..search.grazing import grazes
from ..search.retries import retries
from ..search.runaways import Runaways
from ..search.task import Task
from .bisection import Bisection, brackets_of, start_of_cell
from .geometry import OUTSIDE
from .motion import draw_points
from .subtrees import BlockTrees, Crossings, Leaves
from .triage import drop_limit

_BLOCK_WORK = 100  # What a block counts for, in midpoints.
_ROW = np.zeros(1, np.int64)  # The path is a batch of one.

# Takes the start, the end and the risk of an interval. The least value goes first.
Priority = Callable[[float, float, float], Any]


class Searched(NamedTuple):
    """A batch of one path, and the times of the intervals that were split, in order."""

    batch: Batch
    refined: list[tuple[float, float]]


class _Node(NamedTuple):
    depth: int
    place: int
    left: Floats
    right: Floats
    innovation: Floats
    risk: float

    @property
    def end(self) -> int:
        return self.place + (1 << (DEPTH - self.depth))


class PlainQueue:
    """The algorithm itself: take an interval, and drop it or split it."""

    def __init__(self, task: Task, key: int, index: int, priority: Priority) -> None:
        self._search = Bisection(task)
        self._task = task
        self._priority = priority
        self._workspace, self._refined = self._search.new_workspace(1), list[tuple[float, float]]()
        self._batch = new_batch(key, index, 1, task.coefficients.start)

    def run(self) -> Searched:
        """Search the path."""
        task, batch = self._task, self._batch
        if task.start_face >= 0:
            self._stop_at(0.0, task.start_face)
            return Searched(batch=batch, refined=self._refined)
        if (retry := foreseen_retry(task, _ROW)) is None:
            self._march()
            if not len(grazes(task, batch, _ROW)):
                return Searched(batch=batch, refined=self._refined)
            (retry,) = retries(task, batch, _ROW)
        second = PlainQueue(retry.task, key=batch.key, index=batch.first, priority=self._priority)
        second._march()
        retry.require_decided(second._batch)
        second._batch.states[:] += retry.origin
        return Searched(batch=second._batch, refined=second._refined)

    def _march(self) -> None:
        task, batch = self._task, self._batch
        escape, runaways = Escape(task), Runaways(task, batch)
        batch.spent[:] = GRACE_SHARE * task.miss * (task.grace > 0)
        batch.brackets[:] = task.horizon, math.inf
        for stage in itertools.count():
            block = self._search.motions.blocks[stage]
            self._cross(block)
            runaways.hold(_ROW, block.end)
            if batch.faces[0] >= 0:
                break
            (clearance,), (face,) = deciding_face(task.tree, np.array([block.end]), batch.states)
            if clearance <= 0:
                self._stop_at(block.end, face)
                break
            if block.end >= task.horizon or (
                math.isinf(task.horizon) and escape.is_gone(stage, block.end, batch.states)[0]
            ):
                batch.spent[:] += task.miss - task.search_miss
                break
        runaways.release()

    def _stop_at(self, time: float, face: int) -> None:
        self._batch.times[:] = self._batch.brackets[:] = time
        self._batch.faces[:] = face

    def _cross(self, block: Block) -> None:
        """Move the path to its passage, or to the end of the block."""
        batch, state = self._batch, self._batch.states[0].copy()
        point = np.resize(state, len(self._workspace.points))
        above_root = _Node(depth=-1, place=0, left=point, right=point, innovation=state, risk=1.0)
        (root,) = self._children(block, above_root)
        batch.states[0] = root.right[: len(state)]
        crossing = self._drain(block, root, self._search.cell_depth(block))
        if len(crossing.rows):
            passage = self._search.locate(block, crossing, lambda _, depth: self._drain(block, root, depth))
            batch.times[:], batch.brackets[:], batch.states[:], batch.faces[:] = passage

    def _drain(self, block: Block, root: _Node, cell_depth: int) -> Crossings:
        """An interval that ends outside, in the earliest cell of the block in which the path leaves."""
        batch = self._batch
        trees = BlockTrees(block=block, first=self._batch.first)
        d = len(root.innovation)
        queue = SortedList([root], key=partial(self._key, block))
        cutoff, grace = 1 << DEPTH, self._search.grace(block)
        crossing = Crossings(
            rows=_ROW[:0], brackets=np.empty((0, 2)), times=np.empty((0, 2)), states=np.empty((0, 2, d))
        )
        while queue:
            node = queue.pop(0)
            place = np.array([node.place])
            if node.place >= cutoff or node.end <= grace:
                continue
            if node.risk == OUTSIDE and node.depth >= cell_depth:
                cutoff = start_of_cell(place, cell_depth)[0]
                crossing = Crossings(
                    rows=_ROW,
                    brackets=brackets_of(trees, _ROW, place, cell_depth),
                    times=block.times(np.array([[node.place, node.end]])),
                    states=np.array([[node.left[:d], node.right[:d]]]),
                )
            elif node.risk <= drop_limit(self._task.search_miss - batch.spent[0], len(self._refined)):
                batch.spent[0] += node.risk
            elif node.depth == DEPTH:
                leaf = Leaves(
                    rows=_ROW,
                    places=place,
                    left=node.left[:, None],
                    right=node.right[:, None],
                    innovations=node.innovation[:, None],
                )
                _, below = self._search.search_seams(trees, leaf, cell_depth) or self._search.search_below(
                    trees, leaf, batch, cell_depth, lambda: self._require_budget(block)
                )
                if len(below.rows):
                    cutoff, crossing = start_of_cell(place, cell_depth)[0], below
            else:
                self._refined.append(_times_of(block, node))
                children = self._children(block, node)
                cutoff = min(
                    [cutoff] + [child.end for child in children if child.risk == OUTSIDE and child.end > grace]
                )
                queue.update(children)
        return crossing

    def _require_budget(self, block: Block) -> None:
        work = len(self._refined) + self._batch.work[0] + _BLOCK_WORK * block.number
        if work > self._task.max_work or block.end > LATEST_TIME:
            raise BudgetError(
                f"the path is still undecided at t={block.start:.3g}, with max_work={self._task.max_work:.3g}. "
                "Shorten the horizon, raise tol or raise max_work."
            )

    def _children(self, block: Block, parent: _Node) -> list[_Node]:
        """Draw the midpoint of an interval, or the end of a block, and bound the risk of each part."""
        self._require_budget(block)
        workspace = self._workspace
        depth = parent.depth + 1
        motion = self._search.motions[block.number]
        workspace.paths[0], workspace.places[0] = self._batch.first, parent.place
        workspace.inputs[: len(parent.innovation), 0] = parent.innovation
        workspace.points[:, 0], workspace.points[:, 2] = parent.left, parent.right
        times = draw_points(motion, self._batch.key, block, depth, workspace, 1)
        motion.stray(depth, workspace, times, 1)
        self._search.region(block).assess(depth, workspace, times, 1)
        children = []
        for side in range(2 if depth else 1):
            place, risk = parent.place + (side << (DEPTH - depth)), float(workspace.risks[0, side])
            left, right = workspace.points[:, side : side + 2].T.copy()
            innovation = workspace.innovations[:, side].copy()
            children.append(_Node(depth=depth, place=place, left=left, right=right, innovation=innovation, risk=risk))
        return children

    def _key(self, block: Block, node: _Node) -> tuple[Any, int]:
        return self._priority(*_times_of(block, node), min(node.risk, 1.0)), node.place


def _times_of(block: Block, node: _Node) -> tuple[float, float]:
    start, end = block.times(np.array([node.place, node.end])).tolist()
    return start, end
