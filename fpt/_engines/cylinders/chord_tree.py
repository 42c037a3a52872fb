"""The tree over the pieces of each cell. A path far from the faces crosses many pieces at once, inside their chords."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON
from ..._tables import chebyshev
from .cylinder_arrays import CELL, CURVE_DEGREE, CURVED, NODE, OBSTACLE, REPEATED, STRAIGHT, Table
from .face_gaps import LEAST_LENGTH

_CHILDREN = 4
# Of a value that is the sum of some terms, as a share of their size.
ROUNDING = 16 * EPSILON


class Pieces(NamedTuple):
    """Chebyshev series in the clock of each piece, with shape (pieces, degree + 1, ...), and the cells' last frames."""

    knots: Floats
    earliest: Floats
    firsts: Ints  # The first piece of each cell.
    ends: Floats  # Of each piece, on its cell's clock.
    curves: Floats
    frames: Floats
    gains: Floats
    shifts: Floats
    drifts: Floats


def table_of(pieces: Pieces, faces: np.ndarray) -> Table:
    """The pieces, their bounds, and the nodes above them."""
    count, terms, _ = pieces.curves.shape
    nodes, roots, runs = _tree(pieces)
    curves = np.zeros((len(nodes), pieces.curves.shape[2], terms))
    curves[:count] = _powers(pieces.curves)
    bends, margins = np.zeros((2, len(nodes), len(faces)))

    # The second derivative of the Chebyshev polynomial of degree k is largest at the ends.
    orders = np.arange(terms)
    sizes = np.abs(pieces.curves)
    to_unit = nodes["to_unit"][:count, None]
    curvatures = (orders**2 * (orders**2 - 1) / 3) @ sizes
    bends[:count] = 0.5 * _of_faces(curvatures, faces) * to_unit * to_unit
    # A gap is known to the rounding of the curves, of the clock times their slopes, and of the noise.
    rounding = sizes.sum(axis=1) + (orders**2 @ sizes) * (pieces.ends[:, None] * to_unit)
    margins[:count] = 4 * EPSILON * _of_faces(rounding, faces)
    margins[:count] += EPSILON * np.sqrt(pieces.ends)[:, None]

    strays, filled = sizes[:, 2:].sum(axis=1) + 4 * EPSILON * rounding, count
    for firsts, stops in runs:
        level = slice(filled, filled + len(firsts))
        curves[level, :, :2], margins[level] = _chords(pieces.curves, strays, nodes, firsts, stops, faces)
        filled = level.stop

    forms = np.where(sizes[:, 2:].any(axis=(0, 1)), CURVED, STRAIGHT)
    forms[1:][(curves[:, 1:] == curves[:, :-1]).all(axis=(0, 2))] = REPEATED
    cells = np.zeros(len(roots), CELL)
    cells["root"] = roots
    cells["length"] = nodes["end"][roots]
    cells["gain"] = pieces.gains
    cells["is_smooth"] = (roots < count) & (terms == CURVE_DEGREE + 1)
    return Table(
        cells=cells,
        shifts=np.array(pieces.shifts, order="C"),
        drifts=np.array(pieces.drifts, order="C"),
        nodes=nodes,
        curves=curves,
        bends=bends,
        margins=np.maximum(margins, 2 * LEAST_LENGTH),
        forms=forms,
        knots=np.array(pieces.knots),
        earliest=pieces.earliest,
        frames=np.array(_powers(pieces.frames), order="C"),
    )


def _powers(series: Floats) -> Floats:
    return chebyshev.apply(chebyshev.rule(series.shape[1] - 1).series_to_powers, series).swapaxes(1, 2)


def _centre_lengths(amounts: Floats, faces: np.ndarray) -> Floats:
    """From an amount for each curve, the length of those of each face's centre."""
    squares = amounts**2
    squares[:, faces["level_curve"]] = 0.0
    return np.sqrt(np.add.reduceat(squares, faces["first_curve"], axis=1))


def _of_faces(amounts: Floats, faces: np.ndarray) -> Floats:
    """The most by which each face moves if each curve moves by its amount."""
    return amounts[:, faces["level_curve"]] + _centre_lengths(amounts, faces)


def _tree(pieces: Pieces) -> tuple[np.ndarray, Ints, list[tuple[Ints, Ints]]]:
    """The nodes, the root of each cell, and for each height above the pieces the run of them under each node."""
    count = len(pieces.ends)
    sizes = np.diff(pieces.firsts, append=count)
    starts = np.roll(pieces.ends, 1)
    starts[pieces.firsts] = 0.0
    cell_of = np.repeat(np.arange(len(sizes)), sizes)
    cell_stops, rank = (pieces.firsts + sizes)[cell_of], np.arange(count) - pieces.firsts[cell_of]

    runs = [(np.arange(count), np.arange(count) + 1)]
    while (width := _CHILDREN ** len(runs)) < _CHILDREN * sizes.max():
        firsts = np.flatnonzero((rank % width == 0) & (sizes[cell_of] * _CHILDREN > width))
        runs.append((firsts, np.minimum(firsts + width, cell_stops[firsts])))
    firsts, stops = (np.concatenate(column) for column in zip(*runs, strict=True))
    nodes = np.zeros(len(firsts), NODE)
    nodes["start"] = starts[firsts]
    nodes["end"] = pieces.ends[stops - 1]
    nodes["is_last"] = stops == cell_stops[firsts]
    lengths = nodes["end"] - nodes["start"]
    nodes["to_unit"] = np.divide(2.0, lengths, out=np.zeros(len(nodes)), where=lengths > 0)
    nodes["parent"], nodes["first_child"] = np.arange(len(nodes)), -1

    roots, offset = pieces.firsts.copy(), 0
    for (below, _), (firsts, stops) in pairwise(runs):
        own = offset + len(below) + np.arange(len(firsts))
        first_child, stop_child = offset + np.searchsorted(below, firsts), offset + np.searchsorted(below, stops)
        nodes["first_child"][own], nodes["last_child"][own] = first_child, stop_child - 1
        nodes["parent"][_ranges(first_child, stop_child)] = np.repeat(own, stop_child - first_child)
        roots[cell_of[firsts]] = own  # The highest node of a cell comes last, and is its only one at that height.
        offset += len(below)
    return nodes, roots, runs[1:]


def _ranges(firsts: Ints, stops: Ints) -> Ints:
    counts = stops - firsts
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


def _chords(
    series: Floats, strays: Floats, nodes: np.ndarray, firsts: Ints, stops: Ints, faces: np.ndarray
) -> tuple[Floats, Floats]:
    """Lines over runs of pieces that make each face smaller than it is, and the most by which they do.

    Each curve of a piece is within `strays` of the first two terms of its series.
    """
    left, right = series[firsts, 0] - series[firsts, 1], series[stops - 1, 0] + series[stops - 1, 1]
    members, counts = _ranges(firsts, stops), stops - firsts
    offsets, run = np.cumsum(counts) - counts, np.repeat(np.arange(len(firsts)), counts)
    start, end = nodes["start"][members], nodes["end"][members]
    origin = nodes["start"][firsts]
    inverse = 1 / np.maximum(nodes["end"][stops - 1] - origin, LEAST_LENGTH**2)
    middle = ((0.5 * (start + end) - origin[run]) * inverse[run])[:, None]
    half_width = (0.5 * (end - start) * inverse[run])[:, None]
    rise = (right - left)[run]
    excess = series[members, 0] - (left[run] + rise * middle)
    swing = np.abs(series[members, 1] - rise * half_width) + strays[members]
    rounding = ROUNDING * (np.abs(left) + np.abs(right))
    low = np.minimum.reduceat(excess - swing, offsets) - rounding
    high = np.maximum.reduceat(excess + swing, offsets) + rounding

    half_bands, levels = 0.5 * (high - low), faces["level_curve"]
    slack = _of_faces(half_bands, faces)
    middles = 0.5 * (left + right) + 0.5 * (low + high)
    middles[:, levels] += np.where(faces["kind"] == OBSTACLE, slack, -slack)
    return np.stack([middles, 0.5 * (right - left)], axis=2), 2 * slack
