"""The boxes of time and state that have yet to become patches, and the limits beyond which no support reaches."""

import math
from typing import NamedTuple

import numpy as np

from .patches import SEAM

# Boxes are cut a little off their middles, so that no cut falls on a round number where a user has put a kink.
_CUT = 0.5137
# A box that reaches to infinity is cut at this multiple of its distance from the start.
_GROWTH = 8.0


class Limit(NamedTuple):
    """A level, a wall, a seam or an end of the domain. A level or a wall may lie on an end."""

    place: float
    kind: int
    is_end: bool = False


class Box(NamedTuple):
    """A core, whose support may reach `margin` further on each side."""

    start: float
    end: float
    low: float
    high: float
    margin: float
    lower: Limit
    upper: Limit

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle_time(self) -> float:
        return self.start if math.isinf(self.end) else 0.5 * (self.start + self.end)


class Split(NamedTuple):
    """Two boxes. Points from `at` on are in the second."""

    is_in_time: bool
    at: float
    first: Box
    second: Box


def split_in_time(box: Box, at: float | None = None) -> Split:
    """At a given time, or about the middle."""
    at = box.start + _CUT * (box.end - box.start) if at is None else at
    return Split(is_in_time=True, at=at, first=box._replace(end=at), second=box._replace(start=at))


def split_in_state(box: Box) -> Split | Box:
    """About the middle. If the margins are the wider part of the support, only they are halved."""
    narrower = box._replace(margin=0.5 * box.margin)
    if box.margin > box.width:
        return narrower
    at = box.low + _CUT * box.width
    return Split(is_in_time=False, at=at, first=narrower._replace(high=at), second=narrower._replace(low=at))


def split_at_seam(box: Box, at: float) -> Split | Box:
    """No support reaches across a seam."""
    seam = Limit(at, SEAM)
    if at <= box.low:
        return box._replace(lower=seam)
    if at >= box.high:
        return box._replace(upper=seam)
    first, second = box._replace(high=at, upper=seam), box._replace(low=at, lower=seam)
    return Split(is_in_time=False, at=at, first=first, second=second)


def split_at(box: Box, at: float) -> Split:
    """Each part gets the margin that suits its own width."""
    first, second = box._replace(high=at), box._replace(low=at)
    first, second = (part._replace(margin=0.5 * part.width) for part in (first, second))
    return Split(is_in_time=False, at=at, first=first, second=second)


def split_wide(box: Box, centre: float, scale: float) -> Split | None:
    """Cut off what is much further from the start than the rest of a box is, if there is any such."""
    nearest = float(np.clip(centre, box.low, box.high))
    reach = max(_GROWTH * abs(nearest - centre), scale / _CUT)
    if box.high - centre > _GROWTH * reach:
        return split_at(box, centre + reach)
    if centre - box.low > _GROWTH * reach:
        return split_at(box, centre - reach)
    return None
