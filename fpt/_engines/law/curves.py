"""Values and integrals of the curves, exp(envelope) · factor, in logarithms, so that none underflows."""

import math

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY
from ..._numerics.jit import deferred, kernel
from ..._numerics.vectors import Vector, exp, filled, greatest, lane, load, magnitude
from .gauss_rule import FRACTIONS, LAST, derivatives_at, gauss_sum, is_integrable, log_sum, values_at
from .law_records import ATOM, PLAIN, ROOT, STEEP, Record

LOG_PDF, LOG_MASS_BEFORE, LOG_SURVIVAL = range(3)
_RELATIVE_ERROR = 1e-13
_MOST_PARTS = 200
_ROUNDING = 1e-12
# A density that is lost in its noise is given as this share of it, so that its logarithm is finite.
_LEAST_SHARE_OF_NOISE = 0.01
_DOUBTFUL_SHARE = 1e-4  # Of the sum over the faces.


@deferred
def _terms_at(curve: Floats, kind: int, fractions: Vector) -> tuple[Vector, Vector]:
    x = 2.0 * fractions - 1.0
    exponents = values_at(curve[0], x)
    if kind == STEEP:
        inverse = 1.0 / (fractions * fractions + TINY)
        return exponents * inverse, inverse
    return exponents, values_at(curve[1], x)


@deferred
def log_mass_of(curve: Floats, kind: int, start: float, end: float) -> float:
    """The logarithm of a curve's integral between two values of u = (1 + x) / 2, summed from its higher end."""
    length = end - start
    if not length > 0.0:
        return -math.inf
    whole, _ = _terms_at(curve, kind, start + length * load(FRACTIONS))
    is_rising = lane(whole, LAST) > lane(whole, 0)
    scale, step = greatest(whole), length
    mass = done = 0.0
    for _ in range(_MOST_PARTS):
        distances = done + step * load(FRACTIONS)
        exponents, factors = _terms_at(curve, kind, end - distances if is_rising else start + distances)
        top = greatest(exponents)
        if top > scale:
            mass *= math.exp(scale - top)
            scale = top
        values = exp(exponents - scale) * factors * step
        size = abs(mass) + gauss_sum(magnitude(values))
        if not is_integrable(exponents - scale, values, _RELATIVE_ERROR * size):
            step *= 0.5
            continue
        mass += gauss_sum(values)
        if step >= length - done:
            break
        done += step
        step = min(2.0 * step, length - done)
    if done == 0.0 and step < length:  # It is steeper than floats resolve, and so far below the least of them.
        return scale
    return scale + math.log(mass) if mass > 0.0 else -math.inf


@deferred
def _log_density(piece: Record, fraction: float) -> tuple[float, bool]:
    """The density in time at u = `fraction`, and whether it stands above the noise."""
    x = 2.0 * fraction - 1.0
    exponent, _, _ = derivatives_at(piece.curve[0], x)
    if piece.kind == STEEP:
        if fraction == 0.0:
            return -math.inf, True
        return exponent / fraction**2 - 3.0 * math.log(fraction) - math.log(piece.width), True
    if piece.kind == ROOT:
        # The factor is zero at −1 but for its error, which must not be divided by a small fraction.
        coefficient = factor = 0.0
        for k in range(LAST, 0, -1):
            coefficient = piece.curve[1, k] - coefficient
            factor = factor * x + coefficient
    else:
        factor, _, _ = derivatives_at(piece.curve[1], x)
        if piece.kind != PLAIN:
            factor /= 2.0 * fraction
    height = 2.0 * max(factor, _LEAST_SHARE_OF_NOISE * piece.noise)
    return exponent + math.log(height) - math.log(piece.width), factor >= piece.noise


@deferred
def _last_started(pieces: np.ndarray, t: float) -> int:
    low, high = -1, len(pieces)
    while high - low > 1:
        middle = (low + high) >> 1
        if t - pieces[middle].origin >= pieces[middle].offset:
            low = middle
        else:
            high = middle
    return low


@deferred
def is_same_panel(first: Record, second: Record) -> bool:
    """Whether two pieces are the two faces' parts of one panel."""
    return first.origin == second.origin and first.offset == second.offset and first.width == second.width


@kernel
def evaluate_pieces(pieces: np.ndarray, face: int, quantity: int, times: Floats, out: Floats, first: Ints) -> int:
    """A quantity for one face, or with −1 for all, from the panel that holds each time.

    `first` gets the index of that panel's first piece. Returns how many of the densities are lost in the noise.
    """
    doubtful = 0
    for i in range(len(times)):
        last = _last_started(pieces, times[i])
        value = -math.inf
        if quantity == LOG_SURVIVAL:
            value = pieces[last].log_survival if last >= 0 else 0.0
        clear_value = value
        index = last
        while index >= 0 and is_same_panel(pieces[index], pieces[last]):
            piece = pieces[index]
            index -= 1
            if face >= 0 and piece.face != face:
                continue
            fraction = math.inf if piece.kind == ATOM else (times[i] - piece.origin - piece.offset) / piece.width
            if piece.kind != PLAIN:
                fraction = math.sqrt(fraction)
            if quantity == LOG_PDF:
                if fraction <= 1.0 + _ROUNDING:
                    density, is_clear = _log_density(piece, fraction)
                    value = log_sum(value, density)
                    clear_value = log_sum(clear_value, density if is_clear else -math.inf)
            elif quantity == LOG_SURVIVAL:
                value = log_sum(value, log_mass_of(piece.curve, piece.kind, fraction, 1.0))
            elif fraction >= 1.0:
                value = log_sum(value, piece.log_mass)
            else:
                value = log_sum(value, min(log_mass_of(piece.curve, piece.kind, 0.0, fraction), piece.log_mass))
        doubtful += quantity == LOG_PDF and value > clear_value + _DOUBTFUL_SHARE
        out[i] = value
        first[i] = index + 1
    return doubtful


@deferred
def log_curve_at(curve: Floats, x: float) -> float:
    """The logarithm of a plain curve, or −inf where its factor is not positive."""
    exponents, factors = _terms_at(curve, PLAIN, filled(0.5 * (1.0 + x)))
    return lane(exponents, 0) + math.log(max(lane(factors, 0), 0.0))


@kernel
def log_part_masses(pieces: np.ndarray, owners: Ints, starts: Floats, ends: Floats, out: Floats) -> None:
    """The integral of the curve of each of some pieces, between two values of u."""
    for i in range(len(owners)):
        piece = pieces[owners[i]]
        out[i] = log_mass_of(piece.curve, piece.kind, starts[i], ends[i])
