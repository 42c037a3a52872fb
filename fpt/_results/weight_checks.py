"""Whether the standard error of weighted paths can be trusted. Each check returns the text of a warning, or None."""

import math
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .weighted import COUNT, FEWEST_FOR_A_LIMIT, SQUARE, effective_size

# Below this effective sample size, or this share of the paths concerned, a few weights decide an estimate.
_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE = 30, 2e-3


class WeightChecks(NamedTuple):
    """The tallies of a run with `rare=True`, and what its tilts were aimed at. The fields are those of a `Result`."""

    n: int
    face_names: tuple[str, ...]
    by_face: Floats
    largest_weight: float
    unaimed_until: float
    aimed: tuple[tuple[float, float], ...]
    likeliest: tuple[tuple[int, int, float], ...]

    def doubt(self, tally: Floats, times: Floats, face: int | None) -> str | None:
        """The first that any check has of these tallies, of paths that left by `times`."""
        return self.hidden_exit(face) or self._uneven_weights(tally, times) or self._uncovered_times(tally, times, face)

    def hidden_exit(self, face: int | None, *, of_each: bool = False) -> str | None:
        """Many light passages by a face give it a small error, even if no path got through to its likeliest exit."""
        tallies = self.by_face[:, 1:]
        least_weight = 3 * math.sqrt(tallies[SQUARE].sum()) if face is None and not of_each else 0.0
        for first, stop, weight in self.likeliest:
            if weight <= least_weight or not (face is None or first <= face < stop):
                continue
            tally = tallies[:, first:stop].sum(axis=1)
            if effective_size(tally) >= FEWEST_FOR_A_LIMIT and weight > 3 * math.sqrt(tally[SQUARE]):
                return (
                    f"no path left by face {self.face_names[first]!r} where that takes the least energy, though paths "
                    "were aimed there: another face may be in the way. Its probability may be too low by as much as "
                    f"{weight / self.n:.1g}. Raise n."
                )
        return None

    def _uneven_weights(self, tally: Floats, times: Floats) -> str | None:
        needed = np.maximum(_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE * tally[COUNT])
        doubts = (tally[COUNT] > 0) & ((effective_size(tally) < needed) | (times <= self.unaimed_until))
        if not doubts.any():
            return None
        worst = np.argmax(np.where(doubts, times, -np.inf))
        time, tally = np.broadcast_to(times, doubts.shape).flat[worst], tally.reshape(3, -1)[:, worst]
        if time > self.unaimed_until:
            cause, advice = "", "Raise n."
        else:
            cause, advice = ", and there are too many ways out to aim at them all", "The estimate may be too low."
        return (
            f"the weights are too uneven to trust at t={time:.6g}: {tally[COUNT]:,.0f} passages have an effective "
            f"sample size of {effective_size(tally):.1f}{cause}. {advice}"
        )

    def _uncovered_times(self, tally: Floats, times: Floats, face: int | None) -> str | None:
        """Times that no tilt covers, unless passages of untilted paths already make up the error."""
        if not self.aimed:
            return None
        start, end = self.aimed[0 if face is None else 1 + face]
        doubts = (tally[COUNT] > 0) & ((times <= start) | (times > end)) & (tally[SQUARE] < self.largest_weight**2)
        if not doubts.any():
            return None
        time = np.max(np.where(doubts, times, -np.inf))
        way = "" if face is None else f" by face {self.face_names[face]!r}"
        return (
            f"the tilts do not cover all the times up to t={time:.6g} at which a path may leave{way}, and too few "
            "untilted paths left then. The estimate may be too low. Shorten the horizon, or raise n."
        )
