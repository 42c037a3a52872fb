"""What every kind of step is given, and what it gives back."""

from typing import Any, NamedTuple

from ..._numerics.elementary import exp_minus, exp_minus_ceiling, larger, log, smaller
from ..._numerics.jit import inlined
from ..._numerics.philox import random_words
from ..._numerics.ziggurat import fraction_of

# A step that is refused so often leaves its path where it was. The next has the same law, so nothing is lost.
MOST_ATTEMPTS = 64
# A span is chosen again until its step is cheap enough. Each time it is cut to a half or less.
MOST_SHORTENINGS = 1100
# In a step at an anchor, a moving level keeps this share of its distance from it.
KEPT_SHARE = 0.5
_CEILING_EXCESS = 1.07  # Of `exp_minus_ceiling`.


class Line(NamedTuple):
    """A line at a distance from the start, and the rate at which it moves away."""

    gap: float
    slope: float


class Start(NamedTuple):
    """Where a step starts, and the lines in x that keep it from the moving levels until it must end."""

    key: int
    index: int  # type: ignore[assignment]  # Of the path.
    t: float
    x: float
    until: float
    upper: Line
    lower: Line
    span: float  # How long a step could be, going by the last.


class Moved(NamedTuple):
    """Where a step ends, and the span for the next."""

    t: float
    x: float
    span: float


@inlined
def time_after(start: Start, elapsed: float) -> float:
    """A step that lasts as long as it may ends exactly at its limit."""
    return start.until if elapsed >= start.until - start.t else smaller(start.t + elapsed, start.until)


@inlined
def uniform_pair(key: int, index: int, step: int) -> tuple[float, float]:
    """The two uniform numbers of one position."""
    first, second = random_words(key, index, step)
    return fraction_of(first), fraction_of(second)


@inlined
def time_to_ring(uniform: float, rate: float) -> float:
    """When a Poisson clock first rings. At a rate of 0 it is infinite."""
    return -log(uniform) / rate


@inlined
def is_accepted(uniform: float, shortfall: float, factor: float) -> bool:
    """Whether a uniform number is below factor · exp(−shortfall). A cheap bound mostly settles it."""
    shortfall = larger(shortfall, 0.0)
    ceiling = factor * exp_minus_ceiling(shortfall)
    if uniform * _CEILING_EXCESS < ceiling:
        return True
    return uniform < ceiling and uniform < factor * exp_minus(shortfall)


@inlined
def level_from_anchor(patch: Any, start: Start, side: float) -> Line:
    """The line of the level above the path, for side 1, or below it, measured from the anchor."""
    line = start.upper if side > 0.0 else start.lower
    return Line(line.gap + side * (start.x - patch.anchor), line.slope)
