"""What a summary keeps of its paths, in a form that two sets of paths can pool."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats, Ints
from .exits import COUNTED, KINDS, LATE, MOST_MASKS, Exits, rows_by_face
from .moments import Moments
from .weighted import COUNT, tally_by

# A summary that would hold more cells, of 32 bytes each, gives up the CDF of each face and keeps all else.
MOST_CELLS = 2**20


class Cells(NamedTuple):
    """The tallies of each face at each time of the grid, without those that are empty.

    A key is the flat index into an array of shape (faces, KINDS, times). A cell of the kind COUNTED has only the paths
    since the time before, so that a path fills one cell, however many faces and times there are.
    """

    keys: Ints
    tallies: Floats

    @classmethod
    def of(cls, face: int, by_time: Floats) -> "Cells":
        """From what `Exits.by_time` gives for the paths of a face."""
        by_time = by_time.copy()
        by_time[COUNTED, :, 1:] = np.diff(by_time[COUNTED])
        tallies = by_time.swapaxes(0, 1).reshape(3, -1)
        filled = np.flatnonzero(tallies[COUNT])
        return cls(keys=face * tallies.shape[1] + filled, tallies=tallies[:, filled])

    def by_time(self, face: int, time_count: int) -> Floats:
        """The inverse of `of`."""
        size = KINDS * time_count
        start, end = np.searchsorted(self.keys, [face * size, (face + 1) * size])
        tallies = np.zeros((3, size))
        tallies[:, self.keys[start:end] - face * size] = self.tallies[:, start:end]
        by_time = tallies.reshape(3, KINDS, time_count).swapaxes(0, 1)
        by_time[COUNTED] = np.cumsum(by_time[COUNTED], axis=1)
        return by_time

    def pooled(self, other: "Cells") -> "Cells":
        """The cells of both sets of paths together."""
        if np.array_equal(self.keys, other.keys):
            return Cells(self.keys, self.tallies + other.tallies)
        places = np.searchsorted(self.keys, other.keys)
        is_new = np.append(self.keys, -1)[places] != other.keys
        keys = np.insert(self.keys, places[is_new], other.keys[is_new])
        tallies = np.insert(self.tallies, places[is_new], 0.0, axis=1)
        tallies[:, np.searchsorted(keys, other.keys)] += other.tallies
        return Cells(keys, tallies)


class Statistics(NamedTuple):
    """What is kept of some paths. Its size does not grow with their number. A file may lack the last three."""

    by_time: Floats  # The tally of the paths that had left by each time of the grid.
    by_face: Floats  # That of the survivors, then of each face.
    moments: Moments  # To be used only if no path survived.
    undecided: Floats | None = None  # The tallies LATE and EARLY at each time.
    face_moments: dict[int, Moments] | None = None  # For each face that a path left by.
    cells: Cells | None = None  # None also past MOST_CELLS, and for a single face, which needs none.

    def pooled(self, other: "Statistics") -> "Statistics":
        """The statistics of both sets of paths together."""
        undecided = [part.undecided for part in (self, other) if part.undecided is not None]
        face_moments = cells = None
        if self.face_moments is not None and other.face_moments is not None:
            face_moments = self.face_moments | other.face_moments
            for face in self.face_moments.keys() & other.face_moments.keys():
                face_moments[face] = self.face_moments[face].pooled(other.face_moments[face])
        if self.cells is not None and other.cells is not None:
            cells = self.cells.pooled(other.cells)
        return Statistics(
            by_time=self.by_time + other.by_time,
            by_face=self.by_face + other.by_face,
            moments=self.moments.pooled(other.moments),
            undecided=reduce(np.add, undecided) if undecided else None,
            face_moments=face_moments,
            cells=cells if cells is not None and len(cells.keys) <= MOST_CELLS else None,
        )


class Layout(NamedTuple):
    """What is the same for all parts of a summary."""

    grid: Floats
    face_count: int
    tol: float
    horizon: float


def statistics_of(paths: Exits, faces: np.ndarray, layout: Layout) -> Statistics:
    """Reduce a sample, survivors included."""
    by_face = tally_by_face(faces, layout.face_count, paths.weights)
    by_time, face_moments = np.zeros((KINDS, 3, len(layout.grid))), {}
    cells = [Cells(keys=np.zeros(0, np.int64), tallies=np.zeros((3, 0)))]
    for face, rows in rows_by_face(faces, by_face[COUNT, 1:]).items():
        exits = paths.take(rows)
        its_tallies = exits.by_time(layout.grid, layout.tol, layout.horizon)
        by_time += its_tallies
        face_moments[face] = Moments.of(exits.times, exits.weights)
        if layout.face_count > 1:
            cells.append(Cells.of(face, its_tallies))
    joined = Cells(
        keys=np.concatenate([part.keys for part in cells]), tallies=np.hstack([part.tallies for part in cells])
    )
    return Statistics(
        by_time=by_time[COUNTED],
        by_face=by_face,
        moments=reduce(Moments.pooled, face_moments.values(), Moments.of(np.zeros(0), None)),
        undecided=by_time[LATE:],
        face_moments=face_moments,
        cells=joined if layout.face_count > 1 and len(joined.keys) <= MOST_CELLS else None,
    )


def tally_by_face(faces: np.ndarray, face_count: int, weights: Floats | None) -> Floats:
    """The tally of the survivors, then of each face."""
    if weights is None and face_count <= MOST_MASKS:  # Far cheaper than a histogram.
        return np.array([[np.count_nonzero(faces == face) for face in range(-1, face_count)]] * 3, float)
    return tally_by(faces + 1, face_count + 1, weights)
