"""The steps in time of each passage, and the integrals of an input over them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._boundaries import Floats, Ints, Sampled, TimeFunction
from ..._numerics.calls import call_slices
from ..._numerics.elementary import EPSILON
from ..._numerics.jit import inlined, kernel
from ..._numerics.polynomials import gauss_rule, legendre_powers
from .driven_process import Stretches

# A step may be this much longer than planned, to begin at a sample or at the start.
_STRETCH = 1.4
# A sample that is nearer to the end than this many roundings of the time is at the end.
_ROUNDINGS = 64.0
_GAUSS_POINTS_OF_A_CALLABLE = 16
_WORK_A_SAMPLE = 50


class Steps(NamedTuple):
    """Passage i has `counts[i]` consecutive steps."""

    counts: Ints
    starts: Floats
    ends: Floats


class Grading(NamedTuple):
    """A step is `growth` times its distance from the end, but from `least_share` of the longest up to the longest."""

    growth: float
    least_share: float


def steps_of(stretches: Stretches, longest: Floats, grading: Grading, knots: Floats) -> Steps:
    """The flux at the end depends on ever finer detail of ever later input, so the steps shrink toward the end."""
    lasts = np.searchsorted(knots, stretches.ends)
    counts = np.zeros(len(longest), np.int64)
    arguments = (np.array([stretches.starts, stretches.ends, longest]), lasts, knots, grading, counts)
    _cut(*arguments, np.empty(0))
    starts = np.empty(counts.sum())
    _cut(*arguments, starts)
    ends = np.roll(starts, -1)
    ends[np.cumsum(counts) - 1] = stretches.ends
    return Steps(counts=counts, starts=starts, ends=ends)


@kernel
def _cut(spans: Floats, lasts: Ints, knots: Floats, grading: Grading, counts: Ints, starts: Floats) -> None:
    """Count the steps of each passage. If they have been counted, and `starts` has room, list them."""
    filled = 0
    for i in range(len(counts)):
        start, end, longest = spans[0, i], spans[1, i], spans[2, i]
        rounding = _ROUNDINGS * EPSILON * end
        knot, now, count = lasts[i] - 1, end, 0
        while knot >= 0 and knots[knot] > end - rounding:
            knot -= 1
        shortest = longest if knot < 0 else min(longest, end - knots[knot])
        shortest = max(grading.least_share * shortest, rounding)
        filled += counts[i]
        while now > start:
            length = max(min(grading.growth * (end - now), longest), shortest)
            earliest, now = now - _STRETCH * length, now - length
            while knot >= 0 and knots[knot] >= earliest:
                now = knots[knot]
                knot -= 1
            if earliest <= start or now - start < 0.25 * length:
                now = start
            count += 1
            if len(starts):
                starts[filled - count] = now
        counts[i] = count


def moments_of(function: TimeFunction, steps: Steps, count: int, *, is_squared: bool = False) -> Floats:
    """For each step, the integrals of a function, or of its square, against the first of Legendre's polynomials."""
    lengths, source = steps.ends - steps.starts, function.source
    moments: Floats = np.zeros((len(lengths), count))
    if function.is_constant:
        moments[:, 0] = lengths * float(source) ** (1 + is_squared)
    elif isinstance(source, Sampled):
        fractions, weights = gauss_rule((count + is_squared) // 2 + 1)
        firsts = np.maximum(np.searchsorted(source.times, steps.starts, "right") - 1, 0)
        samples = int((np.searchsorted(source.times, steps.ends) - firsts).max())
        recording = _Recording(
            times=source.times, values=source.values, is_linear=source.kind == "linear", is_squared=is_squared
        )
        for part in call_slices(len(lengths), _WORK_A_SAMPLE * samples):
            _add_powers(
                recording, firsts[part], steps.starts[part], steps.ends[part], fractions, weights, moments[part]
            )
        moments = moments @ legendre_powers(count).T
    else:
        fractions, weights = gauss_rule(_GAUSS_POINTS_OF_A_CALLABLE)
        times = steps.starts[:, None] + lengths[:, None] * fractions
        values = function(times.ravel()).reshape(times.shape) ** (1 + is_squared)
        moments[:] = lengths[:, None] * (values @ (weights[:, None] * legendre.legvander(2 * fractions - 1, count - 1)))
    return moments


class _Recording(NamedTuple):
    times: Floats
    values: Floats
    is_linear: bool
    is_squared: bool


@inlined
def _slope_after(recording: _Recording, knot: int) -> float:
    times, values = recording.times, recording.values
    if not recording.is_linear or knot + 1 == len(times):
        return 0.0
    return float((values[knot + 1] - values[knot]) / (times[knot + 1] - times[knot]))


@kernel
def _add_powers(
    recording: _Recording, firsts: Ints, starts: Floats, ends: Floats, fractions: Floats, weights: Floats, out: Floats
) -> None:
    """The integrals against the powers of a variable that goes from −1 to 1 on each step. They are exact."""
    times = recording.times
    for step in range(len(starts)):
        start, end, knot = starts[step], ends[step], firsts[step]
        low, scale = start, 2.0 / (end - start)
        while low < end:
            high = min(times[knot + 1] if knot + 1 < len(times) else math.inf, end)
            slope = _slope_after(recording, knot)
            for point in range(len(fractions)):
                offset = (high - low) * fractions[point]
                value = recording.values[knot] + slope * (low - times[knot] + offset)
                term = (high - low) * weights[point] * (value * value if recording.is_squared else value)
                variable = (low - start + offset) * scale - 1.0
                for power in range(out.shape[1]):
                    out[step, power] += term
                    term *= variable
            low, knot = high, knot + 1
