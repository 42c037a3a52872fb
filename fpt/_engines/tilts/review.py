"""Warnings about a finished run, for faults that its weights cannot show."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ..._errors import AccuracyWarning
from ..._results.doubts import quietly
from ..._results.result import Result
from ..._results.weighted import COUNT

# The calls from `review` up to the caller of `first_passage`.
_CALLER = 5


class WayOut(NamedTuple):
    """The indices of its faces, and the least energy that it takes to leave by them."""

    faces: list[int]
    energy: float


def review(result: Result, ways: list[WayOut]) -> None:
    """Warn the caller of `first_passage` or `summarize` if the tilts have failed."""
    if doubt := _unseen(result, ways) or result._weight_checks().hidden_exit(None, of_each=True):
        warnings.warn(doubt, AccuracyWarning, stacklevel=_CALLER)
    else:
        result._check_weights(result._through(None), np.array(result.horizon), stacklevel=_CALLER + 1)


def _unseen(result: Result, ways: list[WayOut]) -> str | None:
    """A passage that has not been seen would weigh about exp(−energy), and so may outweigh all that have."""
    counts = result._by_face[COUNT, 1:]
    if not counts.any() and not ways:
        return "no tilted path reached the boundary: it is out of reach, or less likely than about 1e-130"
    with quietly():
        stderr = result.probability().stderr if counts.any() else 0.0
    for faces, energy in sorted(ways, key=lambda way: way.energy):
        one_more = math.exp(-energy) / result.n
        if not counts[faces].any() and one_more > 3 * stderr:
            return (
                f"no path left by face {result.face_names[faces[0]]!r}, though paths were aimed at it: it may be too "
                f"small a target. The probability may be too low by as much as {one_more:.1g}. Raise n."
            )
    return None
