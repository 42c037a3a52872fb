"""A start on the boundary: whether the path leaves at once, and if not, how much time may go unsearched.

Time is cut into shells that shrink geometrically toward 0. On each, the mean path's clearance is compared with a bound
on the noise. docs/method.md derives that bound, and the probability of a passage in the time that is skipped.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._advice import advised
from ..._boundaries import (
    Face,
    Flat,
    Floats,
    Junction,
    Round,
    Tree,
    deciding_face,
    functions_of,
    initial_clearance,
    is_intersection,
)
from ..._numerics.elementary import TINY
from ..._processes.coefficients import Coefficients, fastest_rate
from ..._tables.knots import time_after_samples, varying
from .projections import rounding_of, unit_projection

# The part of `miss` that pays for the skipped time.
GRACE_SHARE = 1 / 16
_SHELLS_AN_OCTAVE = 8
_OCTAVES = 200
# In octaves below the problem's time scale: the longest skip, the usual one, and the shortest that a table of the
# coefficients resolves.
_LONGEST_SKIP = 4
_USUAL_SKIP = 12
_SHORTEST_TABULATED_SKIP = 47
# The search takes over where the mean path is inside by this many roundings, and by a length whose square is a float.
_CLEAR_ROUNDINGS = 32
_LEAST_LENGTH = 1e-120
# A shortfall this small is underflow.
_UNDERFLOW = 1e-6 * _LEAST_LENGTH
# The clearance outruns the noise if their ratio grows toward time 0 by this factor over so many octaves.
_LEAST_GROWTH, _TREND_OCTAVES = 1.01, 16
# At that growth, all the shells below the last add up to fewer than so many like it.
_SHELLS_BELOW = 400
# Enough for the exponential of a quarter of a relaxation time.
_TAYLOR_TERMS = 16
# Noise across a face counts as none below this share of the noise in its components, or so many roundings.
_LEAST_NOISE_SHARE = 1e-9
_NOISE_ROUNDINGS = 8
# The most entries of alpha, over all shells, to hold at once.
_MOST_VALUES = 2**26
# The step of a central difference, as a share of the state's size or of the least size.
_DIFFERENCE_STEP = 1e-6
_LEAST_SIZE = 1e-100


class Departure(NamedTuple):
    """`face` is met at time 0 by every path, or is −1. Up to `grace`, no path is searched."""

    face: int
    grace: float


INSIDE = Departure(face=-1, grace=0.0)


def departure(
    coefficients: Coefficients, tree: Tree, faces: list[Face], *, scale: float, horizon: float, miss: float
) -> Departure:
    """How the paths leave their start. `scale` is the time scale of the problem."""
    start = coefficients.start
    (clearance,), (index,) = deciding_face(tree, np.zeros(1), start[None])
    if not abs(clearance) <= rounding_of(faces[index], start):
        return Departure(face=-1 if clearance > 0 else int(index), grace=0.0)
    touched = [i for i, face in enumerate(faces) if _is_on(face, start)] if is_intersection(tree) else [int(index)]
    normals, sigma = np.array([_normal(faces[i], start) for i in touched]), coefficients.at(0.0)[1]
    is_noisy = np.abs(_without_rounding(normals @ sigma, np.abs(normals) @ np.abs(sigma), coefficients)).sum(1) > 0
    # Only a face that recedes faster than √t can outrun noise that acts across it.
    stands_in_noise = any(is_noisy[k] and not varying(faces[i].functions()) for k, i in enumerate(touched))
    if not stands_in_noise and (grace := _grace(coefficients, tree, faces, scale, horizon, miss)):
        return Departure(face=-1, grace=grace)
    # Floats can seldom lie exactly on a curved face, so there a mere rounding does not count as inside.
    is_inside = clearance > 0 and isinstance(faces[index], Flat)
    return Departure(face=-1 if is_inside else touched[np.argmax(is_noisy)], grace=0.0)


def onto_boundary(coefficients: Coefficients, tree: Tree, faces: list[Face]) -> Floats | None:
    """If x0 is outside only by the rounding of the single precision it was given in, the point that it stands for."""
    start = coefficients.start
    for _ in range(4 * len(faces)):  # At a corner, one face after another.
        (clearance,), (index,) = deciding_face(tree, np.zeros(1), start[None])
        if clearance >= -rounding_of(faces[index], start):
            return None if start is coefficients.start else start
        if clearance < -rounding_of(faces[index], start, coefficients.start_precision):
            return None
        slope = _slope(faces[index], start)
        start = start - clearance * slope / max(slope @ slope, TINY)
    return None


def _grace(
    coefficients: Coefficients, tree: Tree, faces: list[Face], scale: float, horizon: float, miss: float
) -> float:
    """The time to skip, or 0 if the passage is at time 0."""
    times = _shells(coefficients, faces, scale, horizon)
    start, shifts = coefficients.start, _mean_shifts(coefficients, times)
    terms = len(faces) * coefficients.at(0.0)[1].size * (len(times) + _SHELLS_BELOW)
    deviations = math.sqrt(2 * math.log(4 * terms / (GRACE_SHARE * miss)))
    sizes = None if coefficients.is_homogeneous else _noise_sizes(coefficients, times)

    def measures(face: Face) -> Floats:
        """For each shell: the clearance that the noise leaves, that beyond rounding, that over the noise, and all."""
        rounding = rounding_of(face, start)
        gaps = face.clearance(times, start + shifts)
        noise = _noise_across(coefficients, face, times, sizes, deviations)
        spare = np.minimum(gaps, np.roll(gaps, 1)) - deviations * noise + 2 * rounding + _UNDERFLOW
        spare[0] = spare[1]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = np.where(noise > 0, gaps / noise, np.where(gaps > 0, np.inf, -np.inf))
        return np.array([spare, gaps - max(_CLEAR_ROUNDINGS * rounding, _LEAST_LENGTH), ratio, gaps + 2 * rounding])

    spare, clear, ratio, gaps = _combined(tree, map(measures, faces))
    if not (clear > 0).any():
        return 0.0
    first = int(np.argmax(clear > 0))
    later = min(first + _TREND_OCTAVES * _SHELLS_AN_OCTAVE, len(times) - 1)
    later = min(later, first + int(np.argmin(np.append(clear[first:] > 0, False))) - 1)
    outruns = ratio[first] == np.inf or ratio[first] > _LEAST_GROWTH * ratio[later]
    if not outruns or (gaps[:first] < -_LEAST_LENGTH).any():
        return 0.0
    can_skip = np.minimum.accumulate(spare > 0) & (clear > 0)
    can_skip &= np.arange(len(times)) % _SHELLS_AN_OCTAVE == 0
    if not coefficients.is_constant:
        can_skip &= times >= math.ldexp(scale, -_SHORTEST_TABULATED_SKIP)
    if not can_skip.any():
        raise advised(
            ValueError,
            "the path starts on the boundary and comes clear of it, but too narrowly to follow: until "
            f"t={times[first]:.3g} floats cannot resolve the gap, and by then the noise may have closed it.",
            boundary="Start a little inside the region, or measure the state from the boundary so that x0 is 0.",
        )
    usual = times[can_skip & (times <= math.ldexp(scale, -_USUAL_SKIP))]
    return float(usual[-1] if len(usual) else times[can_skip][0])


def _shells(coefficients: Coefficients, faces: list[Face], scale: float, horizon: float) -> Floats:
    """The ends of the shells. The first of each octave is a dyadic part of the horizon, as the search's points are."""
    functions = coefficients.functions + functions_of(faces)
    longest = min(math.ldexp(scale, -_LONGEST_SKIP), 0.5 * time_after_samples(functions, 0.0, 0))
    rate = fastest_rate(coefficients.alpha(np.array([0.0, longest])))
    if rate:
        longest = min(longest, 0.25 / rate)
    unit = horizon if math.isfinite(horizon) else 1.0
    last = math.ldexp(unit, math.floor(math.log2(longest / unit)))
    return last * np.exp2(np.arange(-_OCTAVES * _SHELLS_AN_OCTAVE, 1) / _SHELLS_AN_OCTAVE)


def _mean_shifts(coefficients: Coefficients, times: Floats) -> Floats:
    """The path with no noise, less x0: Taylor's series for the coefficients at time 0, and then their change."""
    (alpha, _, drift), start = coefficients.at(0.0), coefficients.start
    term, shifts = times[-1] * (alpha @ start + drift), np.zeros((len(times), len(start)))
    for power in range(1, _term_count(coefficients) + 1):
        shifts += np.outer((times / times[-1]) ** power, term)
        term = alpha @ term * (times[-1] / (power + 1))
    if coefficients.linear.is_constant and coefficients.constant.is_constant:
        return shifts
    alphas = alpha if coefficients.linear.is_constant else coefficients.alpha(times)
    change = _integral(times, _applied(alphas - alpha, start + shifts) + coefficients.drift(times) - drift)
    for _ in range(_term_count(coefficients)):
        shifts += change
        change = _integral(times, _applied(alphas, change))
    return shifts


def _noise_sizes(coefficients: Coefficients, times: Floats) -> tuple[Floats, Floats, Floats]:
    """For coefficients that change: alpha, sigma, and a bound on each component's noise up to each time."""
    if len(times) * coefficients.dimension**2 > _MOST_VALUES:
        raise advised(
            ValueError,
            f"a start on the boundary cannot be followed in {coefficients.dimension} dimensions when alpha or sigma "
            "depends on time.",
            boundary="Start a little inside the region.",
        )
    alphas, sigmas = coefficients.alpha(times), coefficients.sigma(times)
    term = np.maximum.accumulate(np.abs(sigmas)).sum(axis=2) * np.sqrt(times)[:, None]
    sizes, rates = np.zeros_like(term), np.abs(alphas)
    for _ in range(_term_count(coefficients)):
        sizes += term
        term = _integral(times, _applied(rates, term))
    return alphas, sigmas, sizes


def _noise_across(
    coefficients: Coefficients,
    face: Face,
    times: Floats,
    sizes: tuple[Floats, Floats, Floats] | None,
    deviations: float,
) -> Floats:
    """How much clearance the noise can take by each time, for each deviation that the Wiener processes stray."""
    start = coefficients.start
    projection = unit_projection(face, len(start))
    if not _is_on(face, start):
        return _noise_through(coefficients, projection, times, sizes)
    noise = _noise_through(coefficients, _normal(face, start)[None], times, sizes)
    if isinstance(face, Round) and face.side > 0:  # A wall curves toward a path that moves along it.
        radius = float(face.radius.at(0.0)) * face.semi_axes.min()
        noise += deviations * _noise_through(coefficients, projection, times, sizes) ** 2 / radius
    return noise


def _noise_through(
    coefficients: Coefficients, projection: Floats, times: Floats, sizes: tuple[Floats, Floats, Floats] | None
) -> Floats:
    """A bound on the length of projection · noise up to each time, while each |W| stays below √time."""
    if sizes is not None:
        alphas, sigmas, components = sizes
        direct = _without_rounding(projection @ sigmas, np.abs(projection) @ np.abs(sigmas), coefficients)
        carried = _integral(times, _applied(np.abs(projection @ alphas), components))
        return np.maximum.accumulate(np.abs(direct)).sum(axis=(1, 2)) * np.sqrt(times) + carried.sum(axis=1)
    (alpha, sigma, _) = coefficients.at(0.0)
    total = np.zeros(len(times))
    terms = np.abs(projection)
    for power in range(_term_count(coefficients)):
        seen = _without_rounding(projection @ sigma, terms @ np.abs(sigma), coefficients)
        total += np.abs(seen).sum() * (times / times[-1]) ** power
        step = times[-1] / (power + 1)
        projection, terms = projection @ alpha * step, terms @ np.abs(alpha) * step
    return total * np.sqrt(times)


def _term_count(coefficients: Coefficients) -> int:
    """Noise may take as many integrations to reach a component as there are dimensions."""
    return 1 if coefficients.is_wiener else min(coefficients.dimension, 3 * _TAYLOR_TERMS) + _TAYLOR_TERMS


def _without_rounding(sums: Floats, terms: Floats, coefficients: Coefficients) -> Floats:
    """Sums, with zero for those that are no more than the rounding of their terms."""
    share = max(_LEAST_NOISE_SHARE, _NOISE_ROUNDINGS * coefficients.precision)
    return np.where(np.abs(sums) > share * terms.max(axis=-1, keepdims=True), sums, 0.0)


def _applied(matrices: Floats, vectors: Floats) -> Floats:
    return vectors @ matrices.T if matrices.ndim == 2 else (matrices @ vectors[..., None])[..., 0]


def _integral(times: Floats, values: Floats) -> Floats:
    """From 0 to each time, by trapezoids."""
    areas = 0.5 * np.diff(times)[:, None] * (values[1:] + values[:-1])
    return np.cumsum(np.concatenate([times[0] * values[:1], areas]), axis=0)


def _combined(tree: Tree, values: Iterator[Floats]) -> Floats:
    """A value for the region from those of its faces, as its clearance comes from theirs."""
    if not isinstance(tree, Junction):
        return next(values)
    total = _combined(tree.parts[0], values)
    for part in tree.parts[1:]:
        total = (np.maximum if tree.union else np.minimum)(total, _combined(part, values))
    return total


def _is_on(face: Face, state: Floats) -> bool:
    return bool(abs(initial_clearance(face, state)) <= rounding_of(face, state))


def _normal(face: Face, state: Floats) -> Floats:
    """The unit normal of a face at a state on it."""
    slope = _slope(face, state)
    return slope / max(float(np.linalg.norm(slope)), TINY)


def _slope(face: Face, state: Floats) -> Floats:
    """The gradient of a face's clearance."""
    if isinstance(face, Flat):
        return -face.side * unit_projection(face, len(state))[0]
    step = _DIFFERENCE_STEP * max(np.abs(state).max(), _LEAST_SIZE)
    steps = step * np.eye(len(state))
    ahead, behind = (face.clearance(np.zeros(len(state)), state + side * steps) for side in (1, -1))
    return (ahead - behind) / (2 * step)
