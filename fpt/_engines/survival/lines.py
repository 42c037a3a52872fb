"""The probability that a Brownian bridge stays between two straight lines."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..walks.meeting import meeting_probability
from .corridor import LOWER, UPPER, slices

_UNDERFLOW = 340.0  # Of gap · gap / variance.
_VANISHING_EXPONENT, VANISHING_SCORE = 800.0, 40.0  # exp(−exponent) and exp(−score² / 2) are then exactly 0.
LEAST_DEVIATION = 1e-50  # So that the squared score of a level that is FAR stays finite.
_MOST_IMAGES = 6  # Where images are used, the k-th is below exp(−2k²).
_NEGLIGIBLE_IMAGE = 1e-17  # Of the sum: lost in its rounding.
_ODDS_A_CALL = 2**19  # So that the kernel returns within a tenth of a second.


class Spans(NamedTuple):
    """Intervals of time, and the chords of the levels over them."""

    start: Floats  # (k,)
    end: Floats
    first: Floats  # (k, variants, 2, watched): the levels at the start.
    last: Floats
    variance: Floats  # (k, variants, watched)
    sag: Floats  # (k, watched): an estimate of how far the levels stray from their chords.

    def take(self, rows: Ints) -> "Spans":
        return Spans._make(field[rows] for field in self)


class Bridges(NamedTuple):
    """Stretches of paths: the span of each, and the noise at its ends, with shape (m, variants, d)."""

    span: Ints
    left: Floats
    right: Floats

    def take(self, rows: Ints) -> "Bridges":
        return Bridges(self.span[rows], self.left.take(rows, axis=0), self.right.take(rows, axis=0))

    def part(self, rows: slice) -> "Bridges":
        return Bridges(self.span[rows], self.left[rows], self.right[rows])


class Odds(NamedTuple):
    """What the chords say about each bridge, with the components taken as independent."""

    each: Floats  # (m, variants, watched): the probability that a component touches.
    touch: Floats  # (m, variants): that any does.
    survival: Floats  # 1 − touch, but precise when small.
    doubt: Floats  # (m,): roughly the spread of the change in `touch` if the bridge is halved.


def odds_of(spans: Spans, bridges: Bridges) -> Odds:
    """The odds of bridges over these spans."""
    shape = (len(bridges.span), *spans.variance.shape[1:])
    odds = Odds(each=np.empty(shape), touch=np.empty(shape[:2]), survival=np.empty(shape[:2]), doubt=np.empty(shape[0]))
    for rows in slices(shape[0], _ODDS_A_CALL, shape[1] * shape[2]):
        _fill_odds(spans, bridges.part(rows), Odds._make(field[rows] for field in odds))
    return odds


def meeting_chance(gap_left: Floats, gap_right: Floats, variance: Floats) -> Floats:
    """The probability that a bridge meets one line, at these gaps from its ends."""
    exponent = 2.0 * np.maximum(gap_left, 0.0) * np.maximum(gap_right, 0.0)
    return np.exp(
        -np.minimum(exponent, _VANISHING_EXPONENT * variance + TINY) / (variance + TINY / _VANISHING_EXPONENT)
    )


def early_meeting_chance(gap_left: Floats, gap_right: Floats, variance: Floats, share: Floats) -> Floats:
    """The probability that a bridge meets one line within the first `share` of its variance.

    Either it is beyond the line by then, or it has come back, and is the mirror image of a bridge from beyond.
    """
    from scipy.special import erfcx, ndtr

    deviation = np.maximum(np.sqrt(variance * share * (1.0 - share)), LEAST_DEVIATION)
    early, late = gap_left * (1.0 - share) / deviation, gap_right * share / deviation
    score, mirrored = late + early, late - early
    # exp(−2 gap_left gap_right / variance) Φ(−|mirrored|), whose first factor may overflow on its own.
    tail = (
        0.5 * np.exp(-0.5 * np.minimum(np.abs(score), VANISHING_SCORE) ** 2) * erfcx(np.abs(mirrored) / math.sqrt(2.0))
    )
    has_returned = np.where(mirrored < 0.0, tail, meeting_chance(gap_left, gap_right, variance) - tail)
    return np.where(gap_left > 0.0, ndtr(-score) + has_returned, 1.0)


@inlined
def _meets(gap_left: float, gap_right: float, variance: float) -> float:
    if gap_left <= 0.0 or gap_right <= 0.0:
        return 1.0
    if gap_left * gap_right >= _UNDERFLOW * variance:
        return 0.0
    return meeting_probability(gap_left, gap_right, variance)


@subroutine
def _between_lines(
    low_left: float, low_right: float, high_left: float, high_right: float, variance: float
) -> tuple[float, float]:
    """(touch, survival) for positive gaps to a lower and an upper line."""
    width_left, width_right = low_left + high_left, low_right + high_right
    area = width_left * width_right
    if variance > area:  # The images would cancel. Three modes of the corridor are exact to rounding.
        x, y = low_left / width_left, low_right / width_right
        time = variance / larger(area, TINY)
        modes = 0.0
        for mode in range(1, 4):
            angle = mode * math.pi
            modes += math.sin(angle * x) * math.sin(angle * y) * math.exp(-0.5 * angle * angle * time)
        survival = larger(2.0 * modes * math.sqrt(2.0 * math.pi * time) * math.exp(0.5 * (y - x) ** 2 / time), 0.0)
        return 1.0 - survival, survival
    up, down = width_left * low_right + width_right * high_left, width_left * high_right + width_right * low_left
    touch = 0.0
    for k in range(_MOST_IMAGES):
        images = _meets(k * width_left + low_left, k * width_right + low_right, variance)
        images += _meets(k * width_left + high_left, k * width_right + high_right, variance)
        if images <= _NEGLIGIBLE_IMAGE * touch:
            break
        touch += images - _meets(k + 1.0, k * area + up, variance) - _meets(k + 1.0, k * area + down, variance)
    touch = smaller(touch, 1.0)
    return touch, 1.0 - touch


@kernel
def _fill_odds(spans: Spans, bridges: Bridges, odds: Odds) -> None:
    count, variants, watched = odds.each.shape
    for i in range(count):
        k, doubt = bridges.span[i], 0.0
        for v in range(variants):
            # Over the components so far: their spreads, the products of pairs of those, and the effect of the sags,
            # each times the survival of the other components.
            singles = pairs = sag_effect = 0.0
            touch, survival = 0.0, 1.0
            is_out = False
            for c in range(watched):
                left, right = bridges.left[i, v, c], bridges.right[i, v, c]
                variance = spans.variance[k, v, c]
                low_left, low_right = left - spans.first[k, v, LOWER, c], right - spans.last[k, v, LOWER, c]
                high_left, high_right = spans.first[k, v, UPPER, c] - left, spans.last[k, v, UPPER, c] - right
                if smaller(smaller(low_left, low_right), smaller(high_left, high_right)) <= 0.0:
                    odds.each[i, v, c] = touch = 1.0
                    survival = 0.0
                    is_out = True
                    continue
                below, above = _meets(low_left, low_right, variance), _meets(high_left, high_right, variance)
                own, own_survival = below + above, 1.0 - below - above
                if below > 0.0 and above > 0.0:
                    own, own_survival = _between_lines(low_left, low_right, high_left, high_right, variance)
                sag, own_sag_effect = spans.sag[k, c], 0.0
                if sag > 0.0:
                    own_sag_effect = _meets(low_left - sag, low_right - sag, variance) - below
                    own_sag_effect += _meets(high_left - sag, high_right - sag, variance) - above
                    # Far from a level, a correction is rare rather than small: its spread exceeds its mean.
                    own_sag_effect /= math.sqrt(larger(smaller(own + own_sag_effect, 1.0), TINY))
                spread = math.sqrt(own * own_survival)
                pairs = pairs * own_survival + singles * spread
                singles = singles * own_survival + survival * spread
                sag_effect = sag_effect * own_survival + survival * own_sag_effect
                odds.each[i, v, c] = own
                touch += survival * own
                survival *= own_survival
            odds.touch[i, v], odds.survival[i, v] = touch, survival
            if not is_out:
                doubt = larger(doubt, pairs + sag_effect)
        odds.doubt[i] = doubt
