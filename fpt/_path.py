"""One path, and the search for its passage in plain Python."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from sortedcontainers import SortedList

from boundaries._faces import deciding_face
from boundaries._values import Floats, Frozen, brief, integer, positive

from ._basis.basis import SchauderBasis
from ._basis.draws import drawn_coefficients
from ._errors import BudgetError
from ._numerics.elementary import RUNAWAY
from ._numerics.philox import key_of, settlement_draw
from ._processes.models import GaussMarkov, coefficients_of
from ._sampling.seeds import Rng, seed_of
from ._search.bisect.blocks import DEPTH, Block
from ._search.bisect.geometry import OUTSIDE
from ._search.bisect.grid import sample_grid
from ._search.bisect.motion import draw_points
from ._search.bisect.search import Bisection, hold_runaways
from ._search.bisect.triage import drop_limit
from ._search.escape import Escape
from ._search.problem import DEFAULT_MISS, pose

_MAX_WORK = 2e5
_BLOCK_WORK = 100


class Interval(NamedTuple):
    """An undecided interval, as a priority sees it. `probability` bounds the chance that the path leaves in it."""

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
    state : float or ndarray
    face : str or None
    miss_bound : float
        The bounds that were dropped, added up.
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
        if index >= 2**63:
            raise ValueError(f"index must be below 2**63, got {index}")
        coefficients_of(process).require(horizon)
        self._set(process=process, horizon=horizon, seed=seed_of(rng), index=index)

    def sample(self, depth: int) -> tuple[Floats, Floats]:
        """The times and the states at all 2**depth + 1 dyadic points."""
        coefficients, depth = self.process._coefficients, integer(depth, "depth")
        if math.isinf(self.horizon):
            raise ValueError("a path with horizon=inf has no dyadic points: give it a finite horizon")
        if depth > 30:
            raise ValueError(f"depth={depth} would make 2**{depth} points: the most is depth=30")
        states = sample_grid(coefficients, self.horizon, key_of(self.seed), self.index, depth)
        if np.abs(states).max() >= 0.5 * RUNAWAY:
            raise ValueError(f"the path grows beyond 1e139 by horizon={self.horizon}: shorten the horizon")
        return np.linspace(0.0, self.horizon, 2**depth + 1), states[:, 0] if coefficients.is_scalar else states

    def coefficients(self, depth: int) -> Floats:
        """The first 2**depth coefficients in ``SchauderBasis(process, horizon, depth)``, which construct `sample`."""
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
        """Search this path for its passage, one interval at a time. The arguments are those of `first_passage`.

        `priority` orders the queue: "earliest", "likeliest", or a function of an `Interval` whose least value goes
        first. It changes the work, not the answer.
        """
        if not callable(priority) and priority not in list(_PRIORITIES):
            raise ValueError(f"priority must be 'earliest', 'likeliest' or a callable, got {brief(priority)}")
        search = Bisection(pose(self.process, boundary, self.horizon, tol, miss, max_work))
        order = priority if callable(priority) else _PRIORITIES[priority]
        return _Dichotomy(search, key_of(self.seed), self.index, order).run()

    def plot(
        self, boundary: Any = None, *, ax: Any = None, depth: int = 12, component: int | None = None, **search: Any
    ) -> Any:
        """Draw the path and, with a boundary, the intervals that the search refined. Needs the extra `plot`.

        `search` goes to `first_passage`. Returns the matplotlib Axes.
        """
        from ._plotting import plot_path

        return plot_path(self, boundary, ax=ax, depth=depth, component=component, **search)


class _Node(NamedTuple):
    level: int
    place: int
    left: Floats
    right: Floats
    innovation: Floats
    risk: float

    @property
    def end(self) -> int:
        return self.place + (1 << (DEPTH - self.level))


class _Dichotomy:
    """The algorithm itself: take an interval, and drop it or split it."""

    def __init__(self, search: Bisection, key: int, index: int, priority: Callable[[Interval], Any]) -> None:
        self._search, self._problem, self._key, self._index = search, search.problem, key, index
        self._priority, self._desk = priority, search.new_desk(1)
        self._spent, self._refined = 0.0, list[tuple[float, float]]()

    def run(self) -> Passage:
        problem, escape = self._problem, Escape(self._problem)
        state, stage = problem.coefficients.start, 0
        if problem.start_face >= 0:
            return self._passage(0.0, (0.0, 0.0), state, problem.start_face)
        while True:
            block = self._search.motions.blocks[stage]
            point = np.resize(state, len(self._desk.points))
            (root,) = self._children(block, _Node(-1, 0, point, point, state, 1.0))
            if crossing := self._drain(block, root):
                places, ends = (
                    [[crossing.place, crossing.end]],
                    [[crossing.left[: len(state)], crossing.right[: len(state)]]],
                )
                times, brackets, states, faces = self._search.locate(block, np.array(places), np.array(ends))
                return self._passage(times[0], brackets[0], states[0], faces[0])
            state = hold_runaways(root.right[: len(state)])
            (clearance,), (face,) = deciding_face(problem.tree, np.array([block.end]), state[None])
            if clearance <= 0:
                return self._passage(block.end, (block.end, block.end), state, face)
            if block.end >= problem.horizon or (
                math.isinf(problem.horizon) and escape.is_gone(stage, block.end, state[None])
            ):
                self._spent += problem.miss - problem.search_miss
                return self._passage(math.inf, (problem.horizon, math.inf), state, -1)
            stage += 1

    def _drain(self, block: Block, root: _Node) -> _Node | None:
        """An interval that ends outside, in the earliest cell of the block in which the path leaves."""
        cell_level, grace = self._search.cell_level(block), self._search.grace(block)
        queue = SortedList([root], key=lambda node: (self._priority(self._interval(block, node)), node.place))
        cutoff, crossing = 1 << DEPTH, None
        while queue:
            node = queue.pop(0)
            if node.place >= cutoff or node.end <= grace:
                continue
            if node.risk == OUTSIDE and node.level >= cell_level:
                cutoff, crossing = node.place & -(1 << (DEPTH - cell_level)), node
            elif node.risk <= drop_limit(self._problem.search_miss - self._spent, len(self._refined)):
                self._spent += node.risk
            else:
                self._refined.append(self._interval(block, node)[:2])
                children = self._children(block, node)
                cutoff = min(
                    [cutoff] + [child.end for child in children if child.risk == OUTSIDE and child.end > grace]
                )
                queue.update(children)
        return crossing

    def _children(self, block: Block, parent: _Node) -> list[_Node]:
        """Draw the midpoint of an interval, or the end of a block, and bound the risk of each part."""
        if len(self._refined) + _BLOCK_WORK * block.number > self._problem.max_work or block.end > 1e100:
            raise BudgetError(
                f"the path is still undecided at t={block.start:.3g}, with max_work={self._problem.max_work:.3g}. "
                "Shorten the horizon, raise tol or raise max_work."
            )
        desk, level, motion = self._desk, parent.level + 1, self._search.motions[block.number]
        desk.paths[0], desk.places[0], desk.inputs[: len(parent.innovation), 0] = (
            self._index,
            parent.place,
            parent.innovation,
        )
        desk.points[:, 0], desk.points[:, 2] = parent.left, parent.right
        times = draw_points(motion, self._key, block, level, desk, 1)
        motion.stray(level, desk, times, 1)
        self._search.walls(block).assess(level, desk, times, 1)
        children = []
        for side in range(2 if level else 1):
            place, risk = parent.place + (side << (DEPTH - level)), float(desk.risks[0, side])
            if level == DEPTH and risk < OUTSIDE:
                risk = OUTSIDE if settlement_draw(self._key, block.number, self._index, place) < risk else 0.0
            left, right = desk.points[:, side : side + 2].T.copy()
            children.append(_Node(level, place, left, right, desk.innovations[:, side].copy(), risk))
        return children

    @staticmethod
    def _interval(block: Block, node: _Node) -> Interval:
        start, end = block.times(np.array([node.place, node.end])).tolist()
        return Interval(start, end, min(node.risk, 1.0))

    def _passage(self, time: float, bracket: Any, state: Floats, face: int) -> Passage:
        problem = self._problem
        if not problem.coefficients.is_wiener:
            state = np.where(np.abs(state) >= 0.5 * RUNAWAY, np.copysign(np.inf, state), state)
        return Passage(
            float(time),
            (float(bracket[0]), float(bracket[1])),
            float(state[0]) if problem.coefficients.is_scalar else state.copy(),
            problem.face_names[face] if face >= 0 else None,
            self._spent,
            np.array(self._refined).reshape(-1, 2),
        )
