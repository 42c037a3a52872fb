"""One path, and the search for its passage in plain Python."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from sortedcontainers import SortedList

from ._basis.basis import SchauderBasis
from ._basis.draws import drawn_coefficients
from ._boundaries import Floats, Frozen, brief, deciding_face, integer, positive
from ._engines.accuracy import DEFAULT_MISS
from ._engines.bisection.bisection import Bisection, brackets_of, start_of_cell
from ._engines.bisection.dyadic_points import sample_grid
from ._engines.bisection.geometry import OUTSIDE
from ._engines.bisection.motion import draw_points
from ._engines.bisection.subtrees import BlockTrees, Crossings, Leaves
from ._engines.bisection.triage import drop_limit
from ._engines.search.batch import new_batch
from ._engines.search.departure import GRACE_SHARE
from ._engines.search.escape import Escape
from ._engines.search.foresight import foreseen_retry
from ._engines.search.grazing import grazes
from ._engines.search.retries import retries
from ._engines.search.runaways import Runaways
from ._engines.search.task import Task, pose_task
from ._errors import BudgetError
from ._linear.blocks import DEPTH, Block
from ._numerics.philox import key_of
from ._processes.models import GaussMarkov, coefficients_of
from ._sampling.seeds import Rng, seed_of

_MAX_WORK = 2e5  # Midpoints in plain Python are slow, so the default is far below that of `first_passage`.
_BLOCK_WORK = 100  # What a block counts for, in midpoints.
_END_OF_TIME = 1e100
_DEEPEST_SAMPLE = 30  # Its times alone take 8 GB.
_LARGEST_INDEX = np.iinfo(np.int64).max
_ROW = np.zeros(1, np.int64)  # The path is a batch of one.


class Interval(NamedTuple):
    """An undecided interval, as a priority sees it.

    Attributes
    ----------
    start, end : float
        Its times.
    probability : float
        At least the chance that the path leaves in it.
    """

    start: float
    end: float
    probability: float


@dataclass(frozen=True)
class Passage:
    """The first passage of one path.

    Attributes
    ----------
    time : float
        `inf` if the path survives.
    bracket : tuple of float
        Two times, at most `tol` apart, between which the passage lies. For a survivor, the horizon and `inf`.
    state : float or ndarray
        Where the path leaves, or where a survivor was last seen.
    face : str or None
        The name of the part of the boundary that it meets. None for a survivor.
    miss_bound : float
        At least the probability that an earlier crossing was overlooked.
    refined : ndarray, shape (k, 2)
        The intervals that were split, in the order in which they were.
    """

    time: float
    bracket: tuple[float, float]
    state: Any
    face: str | None
    miss_bound: float
    refined: Floats

    @property
    def hit(self) -> bool:
        """Whether the path left by the horizon."""
        return self.face is not None

    def __repr__(self) -> str:
        return f"Passage(time={self.time}, bracket={self.bracket}, state={brief(self.state)}, face={self.face!r})"


_PRIORITIES: dict[str, Callable[[Interval], Any]] = {
    "earliest": lambda interval: interval.start,
    "likeliest": lambda interval: -interval.probability,
}


class Path(Frozen):
    """Path number `index` of ``first_passage(process, ..., horizon, method="bisect", rng=rng)``.

    A path is its Schauder coefficients. It is the same in whichever order, and to whichever depth, it is looked at.

    Parameters
    ----------
    process : GaussMarkov
        What moves.
    horizon : float
        The last time, in the units of the process. It may be `inf`.
    rng : int, Generator or None
        The seed. None takes a fresh one.
    index : int
        Which path of that seed, from 0.

    Examples
    --------
    >>> import fpt
    >>> path = Path(fpt.Wiener(), horizon=1.0, rng=0, index=7)
    >>> times, states = path.sample(10)
    >>> passage = path.first_passage(0.5 * states.max())
    >>> bool(passage.time < times[states.argmax()])
    True
    """

    process: GaussMarkov
    horizon: float
    seed: int
    index: int

    def __init__(self, process: GaussMarkov, horizon: float, rng: Rng = None, index: int = 0) -> None:
        horizon, index = positive(horizon, "horizon", infinite=True), integer(index, "index")
        if index > _LARGEST_INDEX:
            raise ValueError(f"index must be below 2**63, got {index}")
        coefficients_of(process).require(horizon)
        self._set(process=process, horizon=horizon, seed=seed_of(rng), index=index)

    def sample(self, depth: int) -> tuple[Floats, Floats]:
        """The times and the states at all 2**depth + 1 dyadic points.

        Parameters
        ----------
        depth : int
            How often the horizon is halved, at most 30.

        Returns
        -------
        times : ndarray, shape (2**depth + 1,)
            Evenly spaced, from 0 to the horizon.
        states : ndarray, shape (2**depth + 1,) or (2**depth + 1, d)
            The path at those times.
        """
        coefficients, depth = self.process._coefficients, integer(depth, "depth")
        if math.isinf(self.horizon):
            raise ValueError("a path with horizon=inf has no dyadic points: give it a finite horizon")
        if depth > _DEEPEST_SAMPLE:
            raise ValueError(f"depth={depth} would make 2**{depth} points: the most is depth={_DEEPEST_SAMPLE}")
        states = sample_grid(coefficients, self.horizon, key_of(self.seed), self.index, depth)
        return np.linspace(0.0, self.horizon, 2**depth + 1), states[:, 0] if coefficients.is_scalar else states

    def coefficients(self, depth: int) -> Floats:
        """The path's coefficients in ``SchauderBasis(process, horizon, depth)``, which construct `sample`.

        Parameters
        ----------
        depth : int
            How often the horizon is halved.

        Returns
        -------
        ndarray
            The first 2**depth coefficients, along the first axis. They are independent standard normals.
        """
        if math.isinf(self.horizon):
            raise ValueError("a path with horizon=inf has no basis: give it a finite horizon")
        basis = SchauderBasis(self.process, self.horizon, integer(depth, "depth"))
        return drawn_coefficients(basis, key_of(self.seed), self.index)

    def first_passage(
        self,
        boundary: Any,
        tol: float | None = None,
        miss: float = DEFAULT_MISS,
        priority: Literal["earliest", "likeliest"] | Callable[[Interval], Any] = "earliest",
        *,
        max_work: float = _MAX_WORK,
    ) -> Passage:
        """Search this path for its passage, one interval at a time.

        Parameters
        ----------
        boundary : float, callable, Curve or Region
            As for `first_passage`, in the units of the state.
        tol : float, optional
            The greatest width of the bracket, in units of time. The default is that of `first_passage`.
        miss : float
            The probability with which an earlier crossing may be overlooked.
        priority : "earliest", "likeliest" or callable
            Orders the queue, which changes the work and not the answer. A callable gets an interval with the
            attributes `start`, `end` and `probability`, and the least value goes first.
        max_work : float
            The most midpoints to draw before `BudgetError` is raised.

        Returns
        -------
        Passage
            The time, the place and the face, and the intervals that were refined.
        """
        if not callable(priority) and priority not in list(_PRIORITIES):
            raise ValueError(f"priority must be 'earliest', 'likeliest' or a callable, got {brief(priority)}")
        task = pose_task(self.process, boundary, self.horizon, tol, miss, max_work)
        order = priority if callable(priority) else _PRIORITIES[priority]
        return _Dichotomy(task, key=key_of(self.seed), index=self.index, priority=order).run()

    def plot(
        self, boundary: Any = None, *, ax: Any = None, depth: int = 12, component: int | None = None, **search: Any
    ) -> Any:
        """Draw the path and, with a boundary, the intervals that the search refined. Needs the extra `plot`.

        Parameters
        ----------
        boundary : float, callable, Curve or Region, optional
            As for `first_passage`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        depth : int
            The path is drawn through 2**depth + 1 points.
        component : int, optional
            The component of a vector state to draw against time.
        **search
            Further arguments of `Path.first_passage`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from ._plotting import plot_path

        return plot_path(self, boundary, ax=ax, depth=depth, component=component, **search)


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


class _Dichotomy:
    """The algorithm itself: take an interval, and drop it or split it."""

    def __init__(self, task: Task, key: int, index: int, priority: Callable[[Interval], Any]) -> None:
        self._search = Bisection(task)
        self._task = task
        self._priority = priority
        self._workspace, self._refined = self._search.new_workspace(1), list[tuple[float, float]]()
        self._batch = new_batch(key, index, 1, task.coefficients.start)

    def run(self) -> Passage:
        task, batch = self._task, self._batch
        if task.start_face >= 0:
            self._stop_at(0.0, task.start_face)
            return self._passage()
        if (retry := foreseen_retry(task, _ROW)) is None:
            self._march()
            if not len(grazes(task, batch, _ROW)):
                return self._passage()
            (retry,) = retries(task, batch, _ROW)
        second = _Dichotomy(retry.task, key=batch.key, index=batch.first, priority=self._priority)
        second._march()
        retry.require_decided(second._batch)
        second._batch.states[:] += retry.origin
        return second._passage()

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
        queue = SortedList([root], key=lambda node: (self._priority(self._interval(block, node)), node.place))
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
                self._refined.append(self._interval(block, node)[:2])
                children = self._children(block, node)
                cutoff = min(
                    [cutoff] + [child.end for child in children if child.risk == OUTSIDE and child.end > grace]
                )
                queue.update(children)
        return crossing

    def _require_budget(self, block: Block) -> None:
        work = len(self._refined) + self._batch.work[0] + _BLOCK_WORK * block.number
        if work > self._task.max_work or block.end > _END_OF_TIME:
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

    @staticmethod
    def _interval(block: Block, node: _Node) -> Interval:
        start, end = block.times(np.array([node.place, node.end])).tolist()
        return Interval(start, end, min(node.risk, 1.0))

    def _passage(self) -> Passage:
        task, batch = self._task, self._batch
        return Passage(
            time=float(batch.times[0]),
            bracket=(float(batch.brackets[0, 0]), float(batch.brackets[0, 1])),
            state=float(batch.states[0, 0]) if task.coefficients.is_scalar else batch.states[0],
            face=task.face_names[batch.faces[0]] if batch.faces[0] >= 0 else None,
            miss_bound=float(batch.spent[0]),
            refined=np.array(self._refined).reshape(-1, 2),
        )
