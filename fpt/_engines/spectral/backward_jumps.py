"""The law of a jump, tabulated so that the mean of a piecewise polynomial after a jump is a matrix times its values."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._tables.chebyshev import subdivide
from ..._tables.smooth_pieces import fits_of, smooth_pieces
from .lobatto import Element, basis_at

MOST_JUMP_PIECES = 2**12
# The normal score of about the last share below 1, and then those for a quantile function that fails so far out.
_REMOTEST = (8.1, 7.0, 6.0)
_FIRST_CELLS = 32
_LEAST_SIZE = -200.0  # A jump that leaves less of the price than this is as good as one that leaves that much.
_MOST_SIZE = 200.0
# On the mean error of the size over a piece. The later ones are for a quantile function that is itself solved for.
_TOLERANCES = (1e-13, 1e-11, 1e-9)
_WIDEST_PANEL = 2.0  # In normal scores, for a Gauss rule to follow the normal density.
_NODES, _WEIGHTS = legendre.leggauss(12)
_INVERSE_POINTS = 2**14  # An error in the inverse enters a mean squared, since what is averaged is continuous.
_TAIL_MARGIN = 10.0  # On the last share times its growth, for all that lies beyond it.
_FLAT = 1e-12
_MOST_BREAKS, _LEAST_ATOM = 6, 0.02
_TILTS = 2.0 ** np.arange(-3.0, 14.0, 0.5)
_MOST_EXPONENT = 600.0
_SEGMENTS_A_BLOCK = 2**15


class JumpRule:
    """The size of a jump as a piecewise polynomial of its normal score.

    Attributes
    ----------
    mean_gain : float
        The mean of exp(size) − 1.
    unseen_gain : float
        An estimate of the part of that which lies beyond the last share that a float can hold.
    breaks : ndarray
        The heaviest atoms, and the ends of a bounded law. A kink in a function shows again at these distances.
    width : float
        The standard deviation of the normal law whose density has the same peak. It is 0 if there is an atom.
    """

    def __init__(self, quantile: Callable[[Floats], Floats], name: str) -> None:
        from scipy.special import ndtr

        def size_at(scores: Floats) -> Floats:
            return np.clip(quantile(ndtr(scores)), _LEAST_SIZE, _MOST_SIZE)[:, None]

        remotest, self.unseen_gain = jump_tail(quantile)
        self._knots = _knots_of(size_at, remotest, name)
        self._series = fits_of(size_at, self._knots[:-1], self._knots[1:], 2.0 * remotest).series[:, :, 0]
        self._panels = subdivide(self._knots, np.ceil(np.diff(self._knots) / _WIDEST_PANEL))
        self._scores = np.union1d(np.linspace(-remotest, remotest, _INVERSE_POINTS), self._knots)
        self._sorted_sizes = np.maximum.accumulate(self._sizes_at(self._scores, self._scores[:, None])[:, 0])
        sizes, masses = self._rule(self._panels[:-1], self._panels[1:])
        self._sizes, self._masses = sizes.ravel(), masses.ravel()
        self.mean_gain = float(self._masses @ np.expm1(self._sizes))
        self.breaks = self._breaks(np.diff(ndtr(self._knots)))
        slopes = np.diff(self._sorted_sizes) / np.diff(self._scores)
        is_bulk = np.abs(self._scores[1:]) < 3.0
        self.width = float((slopes * np.exp(0.5 * self._scores[1:] ** 2))[is_bulk].min())

    def reach(self, count: float, score: float, direction: int) -> float:
        """How far a Poisson number of jumps with this mean go, but for a chance of exp(−score² / 2): Chernoff's bound.

        Upward, each outcome is weighted by its price, since a reward may grow like that.
        """
        weighted = self._masses * (np.exp(self._sizes) if direction > 0 else 1.0)
        exponents = np.minimum(_TILTS[:, None] * (direction * self._sizes), _MOST_EXPONENT)
        with np.errstate(over="ignore"):
            bounds = (count * (np.expm1(exponents) @ weighted) + 0.5 * score**2) / _TILTS
        return float(bounds.min())

    def matrix(self, shape: Element, edges: Floats, states: Floats) -> Floats:
        """Row i gives the mean, after a jump from states[i], of a function that is constant beyond the edges."""
        rows = max(_SEGMENTS_A_BLOCK // (len(edges) + len(self._panels)), 1)
        return np.concatenate([self._rows(shape, edges, states[i : i + rows]) for i in range(0, len(states), rows)])

    def _rows(self, shape: Element, edges: Floats, states: Floats) -> Floats:
        from scipy.special import ndtr

        arrivals = np.interp(edges - states[:, None], self._sorted_sizes, self._scores)
        panels = np.clip(self._panels, arrivals[:, :1], arrivals[:, -1:])
        cuts = np.concatenate([arrivals, panels], axis=1)
        order = np.argsort(cuts, axis=1, kind="stable")
        cuts = np.take_along_axis(cuts, order, axis=1)
        row, segment = np.nonzero(np.diff(cuts, axis=1) > 0.0)
        element = np.cumsum(order < len(edges), axis=1)[row, segment] - 1
        sizes, masses = self._rule(cuts[row, segment], cuts[row, segment + 1])
        local = 2.0 * (sizes + (states[row] - edges[element])[:, None]) / np.diff(edges)[element, None] - 1.0
        parts = (masses[:, None, :] @ basis_at(shape, np.clip(local, -1.0, 1.0)))[:, 0]
        size = (len(edges) - 1) * shape.degree + 1
        entries = (row * size + element * shape.degree)[:, None] + np.arange(shape.degree + 1)
        matrix = np.bincount(entries.ravel(), parts.ravel(), len(states) * size).astype(np.float64).reshape(-1, size)
        matrix[:, 0] += ndtr(arrivals[:, 0]) - ndtr(self._scores[0])
        matrix[:, -1] += ndtr(-arrivals[:, -1]) - ndtr(self._scores[0])
        return matrix

    def _rule(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Sizes and their probabilities, with a row for each interval of scores. None straddles a knot."""
        middle, half = 0.5 * (left + right), 0.5 * (right - left)
        scores = middle[:, None] + half[:, None] * _NODES
        masses = half[:, None] * _WEIGHTS * np.exp(-0.5 * scores**2) / math.sqrt(2.0 * math.pi)
        return self._sizes_at(middle, scores), masses

    def _sizes_at(self, middles: Floats, scores: Floats) -> Floats:
        """Each row of scores lies in the same piece as its middle."""
        piece = np.searchsorted(self._knots[1:-1], middles)
        local = 2.0 * (scores - self._knots[piece, None]) / np.diff(self._knots)[piece, None] - 1.0
        return np.asarray(chebyshev.chebval(local, self._series[piece].T[:, :, None], tensor=False))

    def _breaks(self, masses: Floats) -> Floats:
        is_atom = (np.abs(self._series[:, 1:]).max(axis=1) < _FLAT) & (masses > _LEAST_ATOM)
        atoms = self._series[is_atom, 0][np.argsort(-masses[is_atom])][:_MOST_BREAKS]
        ends = self._sorted_sizes[[0, -1]]
        inner = np.interp(self._scores[[0, -1]] + [1.0, -1.0], self._scores, self._sorted_sizes)
        return np.unique(np.append(atoms, ends[np.abs(ends - inner) < math.sqrt(_FLAT)]))


def jump_tail(quantile: Callable[[Floats], Floats]) -> tuple[float, float]:
    """The greatest normal score at which sizes are known, and an estimate of the mean of exp(size) beyond it."""
    from scipy.special import ndtr

    for score in _REMOTEST[:-1]:
        with suppress(ValueError, RuntimeError):
            greatest = quantile(ndtr(np.array([-score, score])))[1]
            break
    else:
        score = _REMOTEST[-1]
        greatest = quantile(ndtr(np.array([-score, score])))[1]
    return score, _TAIL_MARGIN * float(ndtr(-score)) * math.exp(min(greatest, _MOST_SIZE))


def _knots_of(size_at: Callable[[Floats], Floats], remotest: float, name: str) -> Floats:
    from scipy.special import ndtr

    cells = np.linspace(-remotest, remotest, _FIRST_CELLS + 1)
    for tolerance in _TOLERANCES:

        def allowed(left: Floats, right: Floats, tolerance: float = tolerance) -> Floats:
            mass = np.where(left > 0.0, ndtr(-left) - ndtr(-right), ndtr(right) - ndtr(left))
            with np.errstate(divide="ignore"):
                return tolerance / mass

        knots = smooth_pieces(size_at, cells, allowed, 4 * MOST_JUMP_PIECES)
        if knots is not None and len(knots) <= MOST_JUMP_PIECES:
            return knots
    raise BudgetError(
        f"{MOST_JUMP_PIECES:,} polynomial pieces do not fit the quantile function of {name}. "
        "Give a smooth distribution, or one with fewer atoms."
    )
