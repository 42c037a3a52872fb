"""The coefficients and the levels over one span of time, as Chebyshev series."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats, Ints, Sampled, TimeFunction
from ..._numerics.elementary import EPSILON, HUGE, TINY
from ..._numerics.jit import kernel
from ..._numerics.polynomials import chebyshev_transform
from ..._numerics.vectors import NODE_COUNT, filled, greatest, load, magnitude
from ..._processes.coefficients import Coefficients
from ..._tables.chebyshev import node_times, sample, series
from ..._tables.knots import knots_of, varying
from ..._tables.probing import probe_shares
from .interval import Level, Side, level_at

# A smooth callable is tried as a few long series, which leave the panels free, before it is cut where it is rough.
_LONG_TERMS = 64
_LONG_PIECES = (1, 4, 16, 64)
_LONG_NODES = chebyshev.chebpts1(_LONG_TERMS)
_TO_LONG_SERIES = chebyshev_transform(_LONG_NODES).T
# What happens before the first of the usual probes must not go unseen.
_EARLY_PROBES = 4.0 ** np.arange(-27, -8)
_SKETCH_STRIDE = 4  # It leaves the shortest pieces a whole vector of probes.
_PRECISION = 1e-12  # As a share of the piece's range, as for the sampler's tables.
_ROUNDINGS = 32.0
# A long series blurs a function where it is this far below its largest, which it may be only near a zero.
_SMALL_SHARE = 1e-4
_MOST_SMALL_NODES = 12
# Higher than the degree that the knots were placed for, so that the last terms show the error.
_SHORT_DEGREE = 12


class Series(NamedTuple):
    """One function: a row of terms between each two knots."""

    knots: Floats
    terms: Floats
    is_recorded: bool = False  # Its knots are kinks or jumps.
    faces: Ints | int = 0
    is_rough: bool = False  # It is a callable that no long series fits.


def constant_series(value: float, start: float, face: int = 0) -> Series:
    """A function that keeps one value from `start` on."""
    return Series(knots=np.array([start, np.inf]), terms=np.array([[min(max(value, -HUGE), HUGE)]]), faces=face)


def series_of(function: TimeFunction, start: float, end: float, *, is_sketch: bool = False) -> Series:
    """A function with one entry at each time. For a sketch, a smooth callable is probed at fewer times."""
    if function.is_constant:
        return constant_series(function.source.item(), start)
    if isinstance(function.source, Sampled):
        return _recorded_series(function, start, end)
    if all(callable(leaf.source) and not hasattr(leaf.source, "times") for leaf in function.leaves()):
        smooth = _long_series(function, start, end, _SKETCH_STRIDE if is_sketch else 1)
        if smooth is not None:
            return smooth
    return _short_series(lambda times: sample(function, times), [function], start, end)


def coefficient_series(coefficients: Coefficients, start: float, end: float) -> list[Series]:
    """alpha, sigma and the drift, or the rate, sigma and the mean."""
    return [
        series_of(coefficients.linear, start, end),
        _noise_series(coefficients.noise, start, end),
        series_of(coefficients.constant, start, end),
    ]


def _noise_series(noise: TimeFunction, start: float, end: float) -> Series:
    """The strength of the noise, which may have several independent parts."""
    if noise.shape[-1:] in ((), (1,)):
        return series_of(noise, start, end)
    if noise.is_constant:
        return constant_series(float(np.linalg.norm(noise.source)), start)

    def strength(times: Floats) -> Floats:
        return np.linalg.norm(sample(noise, times).reshape(*times.shape, -1), axis=-1)

    return _short_series(strength, [noise, _as_function(strength, noise.name)], start, end)


def level_series(side: Side, start: float, end: float) -> Series:
    """The level on one side, with its faces."""
    if isinstance(side, Level) and len(side.terms) == 1:
        factor, function = side.terms[0]
        own = series_of(function, start, end)
        return own._replace(terms=own.terms if factor == 1 else own.terms * factor, faces=side.face)
    if not varying(side.functions):
        first, face = side.at(np.zeros(1))
        return constant_series(first[0], start, face[0])

    level = partial(level_at, side)
    own = _short_series(level, [*side.functions, _as_function(level, "level")], start, end)
    return own._replace(faces=np.append(side.at(0.5 * (own.knots[1:] + own.knots[:-1]))[1], 0))


def ends_at(own: Series, value: float) -> bool:
    """Whether the last piece ends at this value, but for the rounding of its terms."""
    terms = own.terms[-1].tolist()
    return abs(sum(terms) - value) <= _ROUNDINGS * EPSILON * sum(map(abs, terms))


def relative_misfit(own: Series) -> float:
    """The mean error of a series over its span, as a share of the function's mean size."""
    if own.terms.shape[1] <= 2:
        return 0.0
    widths = np.diff(own.knots)
    return float(np.abs(own.terms[:, -1]) @ widths / max(np.abs(own.terms).sum(axis=1) @ widths, TINY))


def _as_function(f: Callable[[Floats], Floats], name: str) -> TimeFunction:
    return TimeFunction(lambda t: f(np.asarray(t).reshape(-1)).reshape(np.shape(t)), (), name, infinite=True)


def _recorded_series(function: TimeFunction, start: float, end: float) -> Series:
    knots = knots_of([function], start, end)
    values = sample(function, knots).reshape(-1)
    if function.source.kind == "step":
        return Series(knots=knots, terms=values[:-1, None], is_recorded=True)
    # A jump is recorded as two samples that are one float apart.
    ends = np.where(np.nextafter(knots[:-1], np.inf) == knots[1:], values[:-1], values[1:])
    return Series(knots=knots, terms=0.5 * np.column_stack([ends + values[:-1], ends - values[:-1]]), is_recorded=True)


def _short_series(f: Callable[[Floats], Floats], parts: list[TimeFunction], start: float, end: float) -> Series:
    knots = knots_of(parts, start, end)
    times = node_times(knots[:-1], knots[1:], _SHORT_DEGREE, end - start)
    is_recorded = any(isinstance(leaf.source, Sampled) for leaf in varying(parts))
    return Series(knots=knots, terms=series(f(times).reshape(times.shape)), is_recorded=is_recorded, is_rough=True)


@cache
def _layout(pieces: int, is_first: bool, stride: int) -> tuple[Floats, Floats, Ints]:
    """The nodes and then the probes as shares of the span, each probe's x in its piece, and each piece's first."""
    probes = np.append(_EARLY_PROBES if is_first else [], probe_shares(is_first=is_first)[::stride])
    nodes = (np.arange(pieces)[:, None] + 0.5 + 0.5 * _LONG_NODES).ravel() / pieces
    owners = np.floor(probes * pieces)
    return np.append(nodes, probes), 2 * (probes * pieces - owners) - 1, np.searchsorted(owners, np.arange(pieces + 1))


def _long_series(function: TimeFunction, start: float, end: float, stride: int) -> Series | None:
    probed = None
    for pieces in _LONG_PIECES:
        shares, places, firsts = _layout(pieces, start == 0, stride)
        count = pieces * _LONG_TERMS
        times = (end - start) * (shares if probed is None else shares[:count])
        values = sample(function, start + times if start else times).reshape(-1)
        probed = np.array(values[count:]) if probed is None else probed
        nodal = np.array(values[:count]).reshape(pieces, _LONG_TERMS)
        terms = (nodal - nodal[:, :1]) @ _TO_LONG_SERIES
        needed = _terms_needed(nodal, terms, places, probed, firsts, end / (end - start) * pieces)
        if needed:
            knots = np.array([*(start + (end - start) / pieces * piece for piece in range(pieces)), end])
            return Series(knots=knots, terms=terms[:, :needed])
    return None


@kernel
def _terms_needed(nodal: Floats, terms: Floats, places: Floats, probed: Floats, firsts: Ints, widths: float) -> int:
    """How many terms fit every probe, or 0. It completes the first terms. `widths` is the end over a piece's width."""
    needed = 1
    for piece in range(len(nodal)):
        lowest = highest = nodal[piece, 0]
        for value in nodal[piece]:
            lowest, highest = min(lowest, value), max(highest, value)
        size, small = max(highest, -lowest), 0
        for value in nodal[piece]:
            small += abs(value) < _SMALL_SHARE * size
        # The function rounds its argument as well as its result.
        rounding = EPSILON * (size + (highest - lowest) * widths)
        count = _LONG_TERMS
        while count > 1 and abs(terms[piece, count - 1]) <= 2.0 * rounding:
            count -= 1
        if small > _MOST_SMALL_NODES or count > _LONG_TERMS - 4:
            return 0
        terms[piece, 0] += nodal[piece, 0]
        for probe in range(firsts[piece], firsts[piece + 1], NODE_COUNT):
            first = min(probe, firsts[piece + 1] - NODE_COUNT)
            x = load(places[first:])
            twice = 2.0 * x
            fitted = earlier = filled(0.0)
            for k in range(count - 1, 0, -1):
                fitted, earlier = twice * fitted + (terms[piece, k] - earlier), fitted
            misfits = magnitude(x * fitted - earlier + terms[piece, 0] - load(probed[first:]))
            if not greatest(misfits) <= _PRECISION * (highest - lowest) + _ROUNDINGS * rounding:
                return 0
        # Two more terms show the size of what is left out.
        needed = max(needed, count + 2 if highest > lowest else 1)
    return needed
