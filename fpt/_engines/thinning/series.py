"""Chebyshev series in time and place, from values at Gauss's points. These avoid a jump at an edge."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON
from ..._numerics.polynomials import chebyshev_transform
from ..._tables.chebyshev import rule
from .patches import BOUND_CELLS, STATE_TERMS, TIME_TERMS

TIME_NODES, STATE_NODES = 24, 48
_FEW_VALUES = 2000
# A term below this share of the largest value is rounding, with a margin.
_ROUNDING = 8 * EPSILON
# The tail of a series is noise if its terms are below this share of the function, and fall by less than the factor.
_MOST_NOISE, _FLAT_TAIL, _NOISE_MARGIN = 1e-7, 2.0, 2.0


class Nodes(NamedTuple):
    """Gauss's points in [−1, 1], and matrices for series with as many terms."""

    places: Floats
    to_values: Floats
    to_series: Floats
    derivative: Floats
    integral: Floats


@cache
def nodes(count: int) -> Nodes:
    """The rule with so many points."""
    places, identity = chebyshev.chebpts1(count), np.eye(count)
    to_values = np.asarray(chebyshev.chebvander(places, count - 1), np.float64)
    derivative = np.zeros((count, count))
    derivative[: max(count - 1, 1)] = chebyshev.chebder(identity)
    return Nodes(
        places=places,
        to_values=to_values,
        to_series=chebyshev_transform(places),
        derivative=derivative,
        integral=chebyshev.chebint(identity)[:count].astype(np.float64),
    )


def series_of(values: Floats) -> Floats:
    """From values of shape (times, places). Terms that are only rounding are 0, so that derivatives stay clean."""
    series = nodes(len(values)).to_series @ values @ nodes(values.shape[1]).to_series.T
    return np.where(np.abs(series) > _ROUNDING * np.abs(values).max(), series, 0.0)


def denoised(series: Floats, size: float = 0.0) -> tuple[Floats, float]:
    """Drop the terms that are the noise of a function, as of one in single precision. Also, how large that noise is."""
    tail = np.abs(series[:, STATE_TERMS:])
    floor, (earlier, later) = tail.max(), np.split(tail, 2, axis=1)
    if floor > _MOST_NOISE * max(size, np.abs(series).sum()) or earlier.sum() >= _FLAT_TAIL * later.sum():
        return series, 0.0
    return np.where(np.abs(series) > _NOISE_MARGIN * floor, series, 0.0), float(tail.sum())


def by_place(series: Floats) -> Floats:
    """The derivative in the place."""
    return series @ nodes(series.shape[1]).derivative.T


def by_time(series: Floats) -> Floats:
    """The derivative in the time."""
    return nodes(len(series)).derivative @ series


def polynomials_at(places: Floats, count: int) -> Floats:
    """The first Chebyshev polynomials at places in [−1, 1], along a new last axis."""
    if count * places.size < _FEW_VALUES:  # For a few, one call of the cosine is quicker than the recurrence.
        return np.cos(np.arccos(np.clip(places, -1.0, 1.0))[..., None] * np.arange(count))
    return np.asarray(chebyshev.chebvander(places, count - 1), np.float64)


def values_at(series: Floats, polynomials: Floats) -> Floats:
    """At each of its own times, and at the places whose polynomials have the shape (times or 1, places, terms)."""
    rows = nodes(len(series)).to_values @ series[:, : polynomials.shape[-1]]
    return (polynomials @ rows[:, :, None])[:, :, 0]


def tails(series: Floats) -> Floats:
    """What is lost by keeping the terms that a patch has room for: in time, and in the place."""
    sizes = np.abs(series)
    return np.array([sizes[TIME_TERMS:].sum(), sizes[:, STATE_TERMS:].sum()])


def least_sizes(series: Floats) -> tuple[float, float]:
    """At the time when a function is largest: about its least size, and the least sum of that and its slope's."""
    rows = nodes(len(series)).to_values @ series[:, :STATE_TERMS]
    row = rows[np.argmax(np.abs(rows).sum(axis=1))]
    slope = chebyshev.chebder(row)
    leading = chebyshev.chebtrim(slope, _ROUNDING * np.abs(slope).max())
    turns = np.clip(np.real(chebyshev.chebroots(leading)), -1.0, 1.0) if np.isfinite(leading).all() else np.zeros(0)
    polynomials = polynomials_at(np.concatenate([turns, np.linspace(-1.0, 1.0, STATE_TERMS)]), len(row))
    sizes = np.abs(polynomials @ row)
    return float(sizes.min()), float((sizes + np.abs(polynomials[:, : len(slope)] @ slope)).min())


def trimmed(series: Floats, allowed: float) -> Floats:
    """The leading terms, which fit a patch, and leave out about `allowed` more than they must."""
    sizes = np.abs(series[:TIME_TERMS, :STATE_TERMS])
    rows, columns = (1 + np.count_nonzero(np.cumsum(sizes.sum(axis=axis)[:0:-1]) > allowed) for axis in (1, 0))
    return series[:rows, :columns]


def powers_of(series: Floats) -> Floats:
    """The coefficients of place^k · time^j, with shape (k, j)."""
    to_powers = rule(STATE_TERMS - 1).series_to_powers
    rows, columns = series.shape
    return to_powers[:columns, :columns] @ series.T @ to_powers[:rows, :rows].T


@cache
def _at_cell_edges() -> Floats:
    return np.asarray(chebyshev.chebvander(np.linspace(-1.0, 1.0, BOUND_CELLS + 1), STATE_TERMS - 1), np.float64)


def cell_ranges(series: Floats) -> tuple[Floats, Floats]:
    """Bounds on a trimmed series over each of the equal cells of the place, at all times."""
    rows = series @ _at_cell_edges()[:, : series.shape[1]].T
    # A function strays from its chord by width² / 8 of its second derivative at most.
    sag = 0.5 * np.abs(by_place(by_place(series))).sum() / BOUND_CELLS**2
    in_time = np.abs(rows[1:]).sum(axis=0)
    low, high = rows[0] - in_time - sag, rows[0] + in_time + sag
    return np.minimum(low[1:], low[:-1]), np.maximum(high[1:], high[:-1])
