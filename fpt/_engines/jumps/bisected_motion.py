"""Between events, in any region on the line: the dichotomy, on all the undecided intervals of many paths at once.

It runs in NumPy, since only Python can call a `Curve` or the function of an implicit set.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._advice import advised
from ..._boundaries import Flat, Floats, Holder, Ints, TimeFunction, deciding_face
from ..._errors import BudgetError
from ..._numerics.elementary import EPSILON, RUNAWAY
from ..._numerics.jit import kernel, unsigned
from ..._numerics.philox import draw_coefficients
from ..._processes.wrappers import Parts
from ..._tables import chebyshev
from ..._tables.table_cache import TableCache, bytes_in
from ..search.departure import GRACE_SHARE
from ..search.task import Task
from .event_block import THROUGH, EventBlock, arrive, leave, next_stop
from .frame_table import TABLE_MARGIN, Frames, FrameTables, clock_at, frame_at, may_tend_to_a_level
from .line_risk import LineRisk, Tubes
from .linear_motion import LinearMotion

# So many paths are bisected together, and a path's intervals are taken in parts of at most the second number.
_PATHS_AT_ONCE, _INTERVALS_AT_ONCE = 2**12, 2**16
# Floats do not resolve an interval below this share of its time, or near time 0 below the second of the time scale.
_SLIVER, _FIRST_SLIVER = 4 * EPSILON, 2.0**-200
# The clock does not resolve an interval below this share of its value, and is taken to run evenly there.
_LEAST_CLOCK_SHARE = 1e-9
# A path is put on a level that is nearer than so many times its motion in the last interval.
_NEAR = 16.0
# An interval is dropped if its risk is below what is left of `miss`, over this number plus the steps so far.
_FIRST_SHARES = 16
# The rows of an array of points.
_TIME, _CLOCK, _GAIN, _SHIFT, _Y, _X, _VALUES = range(7)


class _Blocks(NamedTuple):
    """The stretches of a window that have one frame each."""

    frames: Frames
    starts: Floats
    ends: Floats
    last_pieces: Ints
    rates: Floats  # The most that |alpha| is on each,
    speeds: Floats  # and the most that the drift at x0 is.


class _Intervals(NamedTuple):
    """In order of path, and then of time. The last axis of each array is the interval."""

    owners: Ints
    left: Floats  # Points: the rows named above, and then the values of the region's functions.
    right: Floats
    variances: Floats  # Of Y.

    def take(self, indices: Ints) -> "_Intervals":
        return _Intervals(
            owners=self.owners[indices],
            left=self.left.take(indices, axis=1),
            right=self.right.take(indices, axis=1),
            variances=self.variances[indices],
        )

    def where(self, is_kept: np.ndarray) -> "_Intervals":
        return self if is_kept.all() else self.take(np.flatnonzero(is_kept))


class BisectedMotion(LinearMotion):
    """A passage is reported at the first point that is found outside, which is at most tol / 2 after it."""

    def __init__(self, task: Task, parts: Parts) -> None:
        super().__init__(task, parts)
        nowhere = Flat(normal=np.ones(1), level=TimeFunction.of(np.inf, "level", infinite=True))
        self._tables = FrameTables(replace(task, tree=nowhere, faces=[nowhere]))
        self._risk = LineRisk(task)
        self.certified = self._risk.certified
        self._blocks: TableCache[_Blocks] = TableCache()
        self._allowed_rounding = max((self._slack(face) for face in task.faces if isinstance(face, Flat)), default=0.0)

    def window_end(self, time: float) -> float:
        return self._tables.window(time)[1]

    def advance(self, block: EventBlock, start: float, poll: Callable[[], None]) -> None:
        blocks = self._blocks.get(self._tables.window(start), lambda: self._new_blocks(start), bytes_in)
        untouched = block.paths["next"].copy()
        for first in range(0, len(block.rows), _PATHS_AT_ONCE):
            rows = block.rows[first : first + _PATHS_AT_ONCE]
            while len(rows):
                paths = block.paths[rows]
                # A start on the boundary has its time of grace only until the first event.
                is_new = (
                    (paths["events"] == 0) & (paths["next"] == untouched[rows]) & (paths["time"] <= self.task.grace)
                )
                is_on = (paths["face"] < 0) & (paths["time"] <= block.until)
                rows = self._move(blocks, block, rows[is_on], is_new[is_on], poll)
                poll()

    def _new_blocks(self, start: float) -> _Blocks:
        frames = self._tables.frames(start)
        firsts = np.flatnonzero(frames.table.rows["start"] == 0)
        nodes = self._tables.nodes_of(frames.knots, frames.powers.shape[2] - 1)
        rates, speeds = (
            np.maximum.reduceat(np.abs(chebyshev.series(values)).sum(axis=1), firsts)
            for values in (nodes.alpha, nodes.alpha * self.task.coefficients.start[0] + nodes.drift)
        )
        stops = np.append(firsts[1:], len(frames.powers))
        return _Blocks(
            frames=frames,
            starts=frames.knots[firsts],
            ends=frames.knots[stops],
            last_pieces=stops - 1,
            rates=rates,
            speeds=speeds,
        )

    def _move(
        self, blocks: _Blocks, block: EventBlock, rows: Ints, is_new: np.ndarray, poll: Callable[[], None]
    ) -> Ints:
        """Take each path to its next stop, or to the end of its frame. Return the rows that were not through."""
        if not len(rows):
            return rows
        paths = block.paths[rows]
        clearance, faces = deciding_face(self.task.tree, paths["time"], paths["state"][:, None])
        is_outside = (clearance <= self._allowed_rounding) & ~is_new
        outside = rows[is_outside]
        _settle(block, outside, faces[is_outside], paths["time"][is_outside], paths["state"][is_outside])
        stops = np.empty(len(rows))
        _find_stops(block, rows, stops)
        moves = (stops != THROUGH) & ~is_outside
        if moves.any():
            graces = np.where(is_new[moves], self.task.grace, 0.0)
            bisection = _Bisection(self.task, self._risk, blocks=blocks, block=block, rows=rows[moves], graces=graces)
            bisection.run(stops[moves], poll)
        return np.asarray(rows[moves | is_outside])


class _Bisection:
    """One stretch of each of some paths."""

    def __init__(
        self, task: Task, risk: LineRisk, blocks: _Blocks, block: EventBlock, rows: Ints, graces: Floats
    ) -> None:
        self._task, self._risk = task, risk
        self._blocks = blocks
        self._block, self._rows = block, rows
        self._paths = block.paths[rows]
        self._steps, self._spent = (
            self._paths["steps"].copy(),
            np.maximum(self._paths["spent"], GRACE_SHARE * task.miss * bool(task.grace)),
        )
        self._frame = np.searchsorted(blocks.starts, self._paths["time"], "right") - 1
        self._graces = graces
        # Such a path must be outside by more than the error of the tables, or it stays undecided.
        self._margin = TABLE_MARGIN * may_tend_to_a_level(task)
        # The first point outside: its time, its state, and how far the path may have moved since its passage.
        self._exits, self._states, self._blurs = np.full((3, len(rows)), np.inf)

    def run(self, stops: Floats, poll: Callable[[], None]) -> None:
        """Search to these times, or to the ends of the frames, and write down what became of the paths."""
        ends, owners = np.minimum(stops, self._blocks.ends[self._frame]), np.arange(len(stops))
        left, right = self._points(owners, self._paths["time"]), self._points(owners, ends)
        left[_X] = self._paths["state"]
        left[_Y] = left[_X] / left[_GAIN] - left[_SHIFT]
        noise = self._blocks.frames.table.rows["noise"][self._blocks.last_pieces[self._frame]]
        variances = noise * np.maximum(right[_CLOCK] - left[_CLOCK], 0.0)
        _set_y(right, left[_Y] + np.sqrt(variances) * self._normals(owners))
        pending = [self._noted(_Intervals(owners=owners, left=left, right=right, variances=variances))]
        while pending:
            intervals = pending.pop()
            if len(intervals.owners) > _INTERVALS_AT_ONCE:
                pending += _halves(intervals)[::-1]
            elif len((undecided := self._sift(intervals)).owners):
                pending.append(self._noted(self._split(undecided)))
                self._require_budget()
                poll()
        self._record(ends, right[_X])

    def _points(self, owners: Ints, times: Floats) -> Floats:
        points = np.empty((_VALUES + len(self._risk.functions), len(times)))
        points[_TIME] = times
        _fill_frames(self._blocks.frames, self._blocks.last_pieces[self._frame[owners]], points)
        for row, function in enumerate(self._risk.functions, _VALUES):
            points[row] = chebyshev.sample(function, times)
        return points

    def _normals(self, owners: Ints) -> Floats:
        """One for each entry, numbered by the steps of its path."""
        counts = np.bincount(owners, minlength=len(self._rows))
        nodes = (self._steps - (np.cumsum(counts) - counts))[owners] + np.arange(len(owners))
        self._steps += counts
        normals = np.empty((1, len(owners)))
        draw_coefficients(self._block.key, 0, self._block.first + self._rows[owners], nodes, len(owners), normals)
        return normals[0]

    def _noted(self, intervals: _Intervals) -> _Intervals:
        """Take note of the ends that are outside."""
        right = intervals.right
        clearance = self._risk.clearance(right[_TIME], right[_X], right[_VALUES:])
        self._note_exits(intervals, clearance <= -self._margin * (np.abs(right[_X]) + np.abs(right[_SHIFT])))
        return intervals

    def _note_exits(self, intervals: _Intervals, is_outside: np.ndarray) -> None:
        owners, left, right, variances = intervals
        times = right[_TIME]
        found = np.flatnonzero(is_outside & (times <= self._exits[owners]) & (times > self._graces[owners]))
        found = found[np.diff(owners[found], prepend=-1) > 0]
        self._exits[owners[found]], self._states[owners[found]] = times[found], right[_X, found]
        moves = np.abs(right[_X, found] - left[_X, found])
        self._blurs[owners[found]] = moves + right[_GAIN, found] * np.sqrt(variances[found])

    def _sift(self, intervals: _Intervals) -> _Intervals:
        """Drop the intervals that cannot change the time of a passage by tol / 2, and those of little risk."""
        is_early = intervals.left[_TIME] < self._exits[intervals.owners] - 0.5 * self._task.tol
        intervals = intervals.where(is_early & (intervals.right[_TIME] > self._graces[intervals.owners]))
        owners = intervals.owners
        starts, ends = intervals.left[_TIME], intervals.right[_TIME]
        is_sliver = ends - starts <= np.maximum(_SLIVER * ends, _FIRST_SLIVER * self._task.time_scale)
        risks = self._risk.risks(self._tubes(intervals, is_sliver))
        if is_sliver.any():
            self._draw_meetings(intervals.where(is_sliver), risks[is_sliver])

        counts, left_over = np.bincount(owners, minlength=len(self._rows)), self._task.search_miss - self._spent
        is_dropped = (risks <= (left_over / (counts + self._steps + _FIRST_SHARES))[owners]) & ~is_sliver
        self._spent += np.bincount(owners[is_dropped], risks[is_dropped], len(self._rows))
        return intervals.where(~(is_dropped | is_sliver))

    def _draw_meetings(self, slivers: _Intervals, risks: Floats) -> None:
        """On a sliver the boundary stands still, so the risk is the very probability of a meeting."""
        from scipy.special import ndtr

        self._note_exits(slivers, ndtr(self._normals(slivers.owners)) < risks)

    def _tubes(self, intervals: _Intervals, is_sliver: np.ndarray) -> Tubes:
        owners, left, right, variances = intervals
        frame, widths = self._frame[owners], np.where(is_sliver, 0.0, right[_TIME] - left[_TIME])
        rates = self._blocks.rates[frame]
        growth = np.exp(rates * widths)
        start = self._task.coefficients.start[0]
        reach = np.maximum(np.abs(left[_X] - start), np.abs(right[_X] - start))
        left = np.where(is_sliver, right, left) if is_sliver.any() else left
        return Tubes(
            times=(left[_TIME], right[_TIME]),
            states=(intervals.left[_X], right[_X]),
            values=(left[_VALUES:], right[_VALUES:]),
            strays=widths * growth * (rates * reach + self._blocks.speeds[frame]),
            variances=variances * (right[_GAIN] * growth) ** 2,
            window=(self._blocks.starts[0], self._blocks.ends[-1]),
        )

    def _split(self, intervals: _Intervals) -> _Intervals:
        owners, left, right, variances = intervals
        middle = self._points(owners, 0.5 * (left[_TIME] + right[_TIME]))
        length = right[_CLOCK] - left[_CLOCK]
        is_resolved = length > _LEAST_CLOCK_SHARE * right[_CLOCK]
        shares = np.divide(middle[_CLOCK] - left[_CLOCK], length, out=np.full(len(owners), 0.5), where=is_resolved)
        shares = np.clip(shares, 0.0, 1.0)
        deviations = np.sqrt(variances * shares * (1 - shares))
        _set_y(middle, left[_Y] + shares * (right[_Y] - left[_Y]) + deviations * self._normals(owners))
        return _Intervals(
            owners=np.repeat(owners, 2),
            left=_interleaved(left, middle),
            right=_interleaved(middle, right),
            variances=_interleaved(variances * shares, variances * (1 - shares)),
        )

    def _require_budget(self) -> None:
        if (self._steps - self._paths["steps"]).max() > self._task.max_work:
            raise advised(
                BudgetError,
                f"a path is still undecided after {self._task.max_work:.3g} steps between two events.",
                tol=f"If the boundary is very rough, raise tol={self._task.tol:.3g}.",
                max_work="To search for longer, raise max_work.",
            )

    def _record(self, ends: Floats, states: Floats) -> None:
        has_left, faces = np.isfinite(self._exits), np.full(len(ends), -1)
        times, states = np.where(has_left, self._exits, ends), np.where(has_left, self._states, states)
        if has_left.any():
            clearance, faces[has_left] = deciding_face(self._task.tree, times[has_left], states[has_left, None])
            is_on_level = np.zeros(len(ends), bool)
            is_on_level[has_left] = np.abs(clearance) <= _NEAR * self._blurs[has_left]
            for index, face in enumerate(self._task.faces):
                if isinstance(face, Flat):
                    states[(faces == index) & (is_on_level | isinstance(face.level.source, Holder))] = np.nan
        self._block.paths["steps"][self._rows], self._block.paths["spent"][self._rows] = self._steps, self._spent
        _settle(self._block, self._rows, faces, times, states)


def _set_y(points: Floats, y: Floats) -> None:
    points[_Y], points[_X] = y, np.clip(points[_GAIN] * (y + points[_SHIFT]), -RUNAWAY, RUNAWAY)


def _interleaved(first: Floats, second: Floats) -> Floats:
    both = np.empty((*first.shape[:-1], 2 * first.shape[-1]))
    both[..., ::2], both[..., 1::2] = first, second
    return both


def _halves(intervals: _Intervals) -> list[_Intervals]:
    """Cut between two paths where there are several, so that how a path is cut depends on it alone."""
    owners = intervals.owners
    cut = len(owners) // 2
    if owners[0] != owners[-1]:
        cut = int(np.searchsorted(owners, max(owners[cut], owners[0] + 1)))
    return [intervals.take(np.arange(cut)), intervals.take(np.arange(cut, len(owners)))]


@kernel
def _fill_frames(frames: Frames, last_pieces: Ints, points: Floats) -> None:
    """The frame at the time of each point. The end of a block is in the frame of that block, and not of the next."""
    for i in range(points.shape[1]):
        piece, gain, shift, place = frame_at(frames, points[_TIME, i])
        if piece > last_pieces[i]:
            piece, place = last_pieces[i], 1.0
            gain, shift = frames.table.rows[piece].gain, frames.table.rows[piece].shift
        points[_CLOCK, i] = clock_at(frames, piece, place)
        points[_GAIN, i], points[_SHIFT, i] = gain, shift


@kernel
def _find_stops(block: EventBlock, rows: Ints, stops: Floats) -> None:
    for i in range(len(rows)):
        stops[i] = next_stop(block, block.paths[unsigned(rows[i])])


@kernel
def _settle(block: EventBlock, rows: Ints, faces: Ints, times: Floats, states: Floats) -> None:
    """Each path has left by its face, or with a face of −1 has come to its time."""
    for i in range(len(rows)):
        path = block.paths[unsigned(rows[i])]
        if faces[i] >= 0:
            leave(block, rows[i], faces[i], times[i], states[i])
        elif times[i] == next_stop(block, path):
            arrive(block, path, states[i])
        else:
            path.time, path.state = times[i], states[i]
