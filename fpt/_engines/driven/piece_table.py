"""What a piece of the input does to a reduced model, as a polynomial in the piece's length, mean and tilt.

The matrix of a piece has three blocks of rows. The first is its propagator. The second is a polynomial in the time at
which a path starts within the piece, which gives its state at the end. The third turns the state at the beginning into
a polynomial in time, which gives the survival within the piece.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON
from ..._numerics.polynomials import chebyshev_transform
from .input_pieces import Pieces
from .reduced_model import ReducedModel

# The powers of the square root of time. Near a level that the noise carries paths across, the survival needs odd ones.
ROOT_POWERS = np.array([0, 2, 4, 6, 3, 8, 5, 10, 12])
_FIRST_NODES, _MOST_NODES = (5, 7, 4), (24, 24, 12)  # For the length, the mean and the tilt.
_MOST_SAMPLES = 2500
_GROWTH = 1.4
_ROUNDINGS = 8.0  # Lengths that differ by so many roundings of the time are equal.
# Over a straight line, two exponentials with the input at these shares of its way have an error of order four.
_MAGNUS_SHARES = np.array([1 / 6, 5 / 6])
_MORE_LEVELS = 2


class PieceTable(NamedTuple):
    """Row i of `terms` goes with the Chebyshev polynomials of `degrees[:, i]`, in variables that fill the box."""

    middles: Floats
    radii: Floats
    degrees: Ints
    terms: Floats
    order: int

    def matrices(self, pieces: Pieces, part: slice, out: Floats) -> None:
        """Write the matrices of these pieces."""
        products = np.ones((len(out), len(self.terms)))
        axes = zip(_variables(pieces, part), self.middles, self.radii, self.degrees, strict=True)
        for values, middle, radius, degrees in axes:
            if radius:
                products *= chebyshev.chebvander((values - middle) / radius, degrees.max())[:, degrees]
        np.matmul(products, self.terms, out=out.reshape(len(out), -1))


def _variables(pieces: Pieces, part: slice) -> tuple[Floats, Floats, Floats]:
    return np.sqrt(pieces.lengths[part]), pieces.means[part], pieces.tilts[part]


def piece_table(model: ReducedModel, pieces: Pieces, points: int, tolerance: float) -> PieceTable | None:
    """With so many points in time on each piece. None if the pieces are too long for a table, or the model unstable."""
    lows, highs = np.array([(each.min(), each.max()) for each in _variables(pieces, slice(None))]).T
    middles, radii = 0.5 * (highs + lows), 0.5 * (highs - lows)
    if np.ptp(pieces.lengths) <= _ROUNDINGS * EPSILON * pieces.edges[-1]:
        middles[0], radii[0] = math.sqrt(pieces.lengths.mean()), 0.0
    counts, order = np.where(radii > 0, _FIRST_NODES, 1), len(model.start)
    weights = np.concatenate(
        [np.outer(model.amplitudes, model.effects), [model.effects] * points, [model.amplitudes] * points]
    )
    while (counts <= _MOST_NODES).all() and counts.prod() <= _MOST_SAMPLES:
        axes = [
            middle + radius * chebyshev.chebpts1(n) for middle, radius, n in zip(middles, radii, counts, strict=True)
        ]
        series = np.array([_samples(model, root**2, axes[1], axes[2], points) for root in axes[0]])
        if not np.isfinite(series).all():
            return None
        for axis, n in enumerate(counts):
            series = np.moveaxis(np.tensordot(_to_series(n), series, (1, axis)), 0, axis)
        is_kept = (np.abs(series) * weights).max(axis=(3, 4)) > tolerance
        degrees = np.array(np.nonzero(is_kept))
        is_short = (degrees.max(axis=1) == counts - 1) & (radii > 0)
        if not is_short.any():
            terms = _as_polynomials(series[is_kept], points).reshape(degrees.shape[1], -1)
            return PieceTable(middles=middles, radii=radii, degrees=degrees, terms=terms, order=order)
        counts = np.where(is_short, np.ceil(_GROWTH * counts), counts).astype(np.int64)
    return None


@cache
def _to_series(nodes: int) -> Floats:
    return chebyshev_transform(chebyshev.chebpts1(nodes))


def _samples(model: ReducedModel, length: float, means: Floats, tilts: Floats, points: int) -> Floats:
    """The matrix for each mean and tilt, with values at evenly spaced times in place of the polynomials."""
    from scipy.linalg import expm

    order, steps = len(model.start), points - 1
    shares = _MAGNUS_SHARES if tilts.any() else np.full(1, 0.5)
    # The axes of the inputs are the step, its factor, the mean and the tilt.
    places = 2 * (np.arange(steps)[:, None] + shares) / steps - 1
    inputs = means[:, None] + places[..., None, None] * tilts
    middle, radius, nodes = inputs.mean(), 0.5 * np.ptp(inputs) or 1.0, len(means) + _MORE_LEVELS
    levels = middle + radius * chebyshev.chebpts1(nodes)
    factors = expm((model.still + levels[:, None, None] * model.driven) * (length / places.size)).reshape(nodes, -1)
    blends = chebyshev.chebvander((inputs - middle) / radius, nodes - 1) @ _to_series(nodes)

    matrices = np.zeros((len(means), len(tilts), order + 2 * points, order))
    matrices[..., :order, :] = np.eye(order)
    for point in range(points):
        matrices[..., order + point, :] = model.start
        matrices[..., order + points + point, :] = matrices[..., :order, 0]
        moving = matrices[..., : order + point + 1, :]
        for blend in blends[point] if point < steps else ():
            moving[:] = moving @ (blend.reshape(-1, nodes) @ factors).reshape(*blend.shape[:2], order, order)
    return matrices


def _as_polynomials(matrices: Floats, points: int) -> Floats:
    """In powers of a time that goes from −1 to 1 for a start, and in `ROOT_POWERS` for the survival."""
    order, shares = matrices.shape[-1], np.linspace(0.0, 1.0, points)
    starts, ends = matrices[:, order : order + points], matrices[:, order + points :]
    starts[:] = np.linalg.solve(np.vander(2 * shares - 1, increasing=True), starts)
    ends[:] = np.linalg.solve(np.sqrt(shares)[:, None] ** ROOT_POWERS[:points], ends)
    return matrices
