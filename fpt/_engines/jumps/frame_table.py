"""The frames of the scalar walk's tables as functions of time, so that a path can enter and leave them at any time."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import RUNAWAY, fma, larger, smaller
from ..._numerics.jit import inlined, signed, unsigned
from ..._tables import chebyshev
from ..._tables.piecewise import find_piece, position_in
from ..._tables.table_cache import TableCache, bytes_in
from ..search.task import Task
from ..walks.pieces import PRECISION, Nodes, Pieces, bound_pieces
from ..walks.scalar_walk import ScalarWalk

# X = gain (Y + shift), and the variable of the piece's polynomials in the clock.
GAIN, SHIFT, PLACE = range(3)
# A share of the size of a level that the error of a table stays below.
TABLE_MARGIN = PRECISION
_LEAST_MARGIN = 1e-140  # A step multiplies two gaps, which must not underflow.


def may_tend_to_a_level(task: Task) -> bool:
    """Whether a path can come ever closer to a level between events, and never meet it."""
    return task.is_noiseless and not task.coefficients.is_wiener


class Frames(NamedTuple):
    """One window of time."""

    table: Pieces
    knots: Floats
    margins: Floats  # How far the barriers of each piece have been moved outward.
    powers: Floats  # (pieces, 3, degree + 1): those three, as polynomials in time


class FrameTables(ScalarWalk):
    """The windows of a task with one level, or one on each side."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.orientation, self.order = self._orientation, self._order
        self._known_edges = [0.0]
        self._frames: TableCache[Frames] = TableCache()

    def window(self, time: float) -> tuple[float, float]:
        """The start and the end of the window that holds a time before the horizon."""
        edges = self._known_edges
        while edges[-1] <= time:  # A new list, since threads share the old.
            edges = self._known_edges = [*edges, self._next_edge(edges[-1])]
        index = bisect_right(edges, time)
        return edges[index - 1], edges[index]

    def frames(self, time: float) -> Frames:
        """Those of the window that holds a time."""
        window = self.window(time)
        return self._frames.get(window, lambda: self._new_frames(*window), bytes_in)

    def nodes_of(self, knots: Floats, degree: int) -> Nodes:
        """The coefficients as the table saw them."""
        return self._with_even_faint_noise(self._nodes(knots, degree))

    def _margins(self, table: Pieces) -> Floats:
        """With no noise a path may tend to a level for ever, and the error of the table must not let it cross."""
        rows, sizes = table.rows, np.abs(table.barriers[:, :, 0])
        if not may_tend_to_a_level(self.task):
            return np.zeros(len(rows))
        sizes = np.where(sizes < RUNAWAY, sizes, 0.0).max(axis=1) + 2 * np.abs(rows["shift"])
        firsts = np.flatnonzero(rows["start"] == 0)
        margins = TABLE_MARGIN * np.maximum.reduceat(sizes, firsts) + _LEAST_MARGIN
        return np.repeat(margins, np.diff(firsts, append=len(rows)))

    def _new_frames(self, start: float, end: float) -> Frames:
        table, nodes = self._fit_with_nodes(start, end)
        margins = self._margins(table)
        table.barriers[:, :, 0] += margins[:, None]
        bound_pieces(table, np.empty((len(table.rows), len(self.order), 3)))
        rows, knots = table.rows, np.append(table.rows["began"], end)
        widths = np.diff(knots)[:, None]
        gains = np.exp(nodes.alpha @ nodes.integrate.T * widths)
        shifts = (nodes.drift / gains) @ nodes.integrate.T * widths
        clocks = np.where(rows["noise"][:, None] > 0, (nodes.variance / gains**2) @ nodes.integrate.T, nodes.fractions)
        is_first = rows["start"] == 0  # Of its block.
        gain = np.where(is_first, 1.0, np.roll(rows["gain"], 1))[:, None]
        shift = np.where(is_first, 0.0, np.roll(rows["shift"], 1))[:, None]
        values = gain * gains, shift + shifts / gain, 2 * clocks / clocks[:, -1:] - 1
        return Frames(
            table=table,
            knots=knots,
            margins=margins,
            powers=np.stack([chebyshev.powers(part) for part in values], axis=1),
        )


@inlined
def frame_at(frames: Frames, time: float) -> tuple[int, float, float, float]:
    """The piece that holds a time, and there the gain, the shift and the place."""
    knots, pieces = frames.knots, len(frames.powers)
    guess = signed((time - knots[0]) * (pieces / (knots[pieces] - knots[0])))
    piece = find_piece(knots, time, smaller(guess, pieces - 1))
    x, powers = position_in(knots, piece, time), frames.powers[unsigned(piece)]
    gain = shift = place = 0.0
    for k in range(powers.shape[1] - 1, -1, -1):
        terms = powers[:, unsigned(k)]
        gain, shift, place = fma(gain, x, terms[GAIN]), fma(shift, x, terms[SHIFT]), fma(place, x, terms[PLACE])
    return piece, gain, shift, (-1.0 if x == -1.0 else smaller(larger(place, -1.0), 1.0))


@inlined
def clock_at(frames: Frames, piece: int, place: float) -> float:
    """The clock at a place in a piece."""
    row = frames.table.rows[unsigned(piece)]
    return float(smaller(row.start + 0.5 * (place + 1.0) * (row.end - row.start), row.end))
