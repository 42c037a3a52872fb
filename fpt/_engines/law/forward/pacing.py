"""The clock of a march, and the length of its next step."""

import math

from ...._boundaries import Floats
from ...._numerics.elementary import TINY
from .timeline import INSET, Timeline
from .verdict import Verdict

# The next step aims at this multiple of the allowed error, which grows as about this power of the length.
_AIM, _ORDER = 0.25, 12.0
# Just after a kink or a jump, the error grows as no more than these powers.
_ORDER_AFTER_KINK, _ORDER_AFTER_JUMP = 2.0, 0.5
_MOST_GROWTH, _MOST_SHRINKING = 30.0, 1e-6
_MOST_FIRST_GROWTH = 4.0
_GROWTH_AFTER_KINK, _GROWTH_AFTER_JUMP = 5.0, 3.0
_STRETCH = 1.1  # Of a step, to reach a stop.
_MILDEST_CUT, _MOST_SMOOTH_SHRINKING = 0.8, 0.2
# A step whose elements are about to change is still shortened if its error is this great, but by a milder power.
_HOPELESS, _LEAST_UNSURE_ORDER = 1e3, 4.0
# With an error this far below its aim, a step grows in full proportion to the time.
_AMPLE_ROOM = 30.0
# A planned step may have this multiple of the allowed error. One that ends within the second share of now is over.
_PLANNED_SLACK, _SAME_TIME = 4.0, 1e-9
_SETTLED_AGE = 0.1  # As a share of the step: before that, the hazard after a kink says nothing of the decay.
# The steps are young until so many of them would fit in the time since the last kink.
_YOUNG_STEPS = 30.0
_FADING = 0.5  # From one kink to the next, the flux of earlier times counts for this share.
# The survivors' decay is taken out of a step in which it is above the first number of e-folds, up to the second.
_LEAST_DECAY, _MOST_DECAY = 2.0, 40.0
# A step that is this share of the time is taken whatever its error.
_SHORTEST = 1e-24


class Pace:
    """The time is origin + offset, since the steps after a jump are shorter than the spacing of floats.

    A `plan` has the ends of the steps of a nearby problem, which are kept for as long as they are accurate.
    """

    def __init__(self, timeline: Timeline, states: Floats, plan: Floats) -> None:
        self._timeline, self._plan = timeline, plan
        self.ends: list[float] = []
        self._origin = self._offset = self._age = 0.0
        self._stop, self._is_break = timeline.next_stop(0.0, states[[0, len(states) // 2, -1]])
        self._wanted = math.inf
        self._order = _ORDER
        self._first_lengths = {_ORDER_AFTER_KINK: math.inf, _ORDER_AFTER_JUMP: math.inf}
        self._scales, self._scales_before_break = [0.0, 0.0], [0.0, 0.0]
        self._has_had_break = False

    @property
    def steps(self) -> int:
        return len(self.ends)

    @property
    def clock(self) -> tuple[float, float]:
        return self._origin, self._offset

    @property
    def now(self) -> float:
        return self._origin + self._offset

    @property
    def remaining(self) -> float:
        """Until the next stop."""
        return (self._stop - self._origin) - self._offset

    @property
    def readable(self) -> tuple[float, float]:
        return max(self._origin * (1 + INSET), TINY), self._stop * (1 - INSET)

    @property
    def length(self) -> float:
        remaining = self.remaining
        if remaining <= _STRETCH * self._wanted:
            return remaining
        return 0.5 * remaining if remaining < 2 * self._wanted and not len(self._plan) else self._wanted

    @property
    def earlier_scales(self) -> list[float] | None:
        """Those of the flux before the last kink or jump, if that is recent."""
        is_young = self._has_had_break and self._age < _YOUNG_STEPS * self.length
        return self._scales_before_break if is_young else None

    @property
    def is_after_break(self) -> bool:
        """Whether the next step starts at a kink or a jump."""
        return self._order < _ORDER

    @property
    def is_after_kink(self) -> bool:
        return self._order == _ORDER_AFTER_KINK

    def growth(self, hazard: float) -> float:
        """The rate to take out of the next step."""
        is_settled = self._age >= _SETTLED_AGE * self.length
        return hazard if is_settled and hazard * self.length > _LEAST_DECAY else 0.0

    def limit_decay(self, hazard: float) -> None:
        self._wanted = min(self._wanted, _MOST_DECAY / max(hazard, TINY))

    def open(self, length: float, last_length: float, error: float) -> None:
        """Go to the end of the opening."""
        self._go(length)
        self._wanted = last_length * min((_AIM / (error + TINY)) ** (1 / _ORDER), _MOST_FIRST_GROWTH)

    def shorten(self, factor: float) -> None:
        """Try again with this share of the length, and leave the plan."""
        self._wanted, self._plan = self.length * min(factor, _MILDEST_CUT), self._plan[:0]

    def allows(self, error: float, *, is_sure: bool) -> bool:
        """Whether a step's error in time is small enough. If it is not, and that is sure, this shortens the step."""
        if error <= (_PLANNED_SLACK if len(self._plan) else 1.0) or self.length < _SHORTEST * self.now:
            return True
        if is_sure or error > _HOPELESS:
            order = self._order if is_sure else max(self._order, _LEAST_UNSURE_ORDER)
            factor = (_AIM / error) ** (1 / order) if error < math.inf else 0.0
            self.shorten(max(factor, _MOST_SHRINKING if self.is_after_break else _MOST_SMOOTH_SHRINKING))
        return False

    def restart(self) -> None:
        """A level has jumped."""
        self._begin(_ORDER_AFTER_JUMP)

    def _begin(self, order: float) -> None:
        self._age, self._order, self._has_had_break = 0.0, order, True
        self._scales_before_break = self._scales
        self._wanted = (
            min(self._wanted, self._first_lengths[order])
            if self._first_lengths[order] == math.inf
            else self._first_lengths[order]
        )

    def accept(self, verdict: Verdict) -> None:
        length, age = self.length, self._age
        room = _AIM / (verdict.time + TINY)
        if self._order < _ORDER:
            self._first_lengths[self._order] = length * min(room ** (1 / (self._order + 1)), _MOST_FIRST_GROWTH)
            wanted = length * (_GROWTH_AFTER_KINK if self.is_after_kink else _GROWTH_AFTER_JUMP)
        else:
            # After a start or a kink, what counts is the ratio of a step to the time since then.
            ageing = (age + length) / age
            wanted = length * min(room ** (1 / _ORDER), _MOST_GROWTH)
            wanted *= ageing if room >= _AMPLE_ROOM else math.sqrt(ageing)
        self._wanted = max(min(wanted, _MOST_GROWTH * length), self._wanted * (length < self._wanted and room > 1))
        self._scales = [scale * (1.0 if self.earlier_scales is None else _FADING) for scale in verdict.flux_scales]
        self._order = _ORDER
        self._go(length)

    def _go(self, length: float) -> None:
        self._age += length
        if length >= self.remaining:
            self._origin, self._offset = self._stop, 0.0
        else:
            self._offset += length
        self.ends.append(self.now)

    def hold(self, length: float) -> None:
        """Let the next step be no longer than this."""
        self._wanted = min(self._wanted, length)

    def skip(self, length: float) -> None:
        """Go on by a step that needs no solving."""
        self._go(length)

    def look_ahead(self, states: Floats) -> None:
        """Find the next stop, if one has been reached. Paths are near the `states`."""
        if self._origin >= self._stop and self._stop < self._timeline.horizon:
            if self._is_break:
                self._begin(_ORDER_AFTER_KINK)
            self._stop, self._is_break = self._timeline.next_stop(self._origin, states)
        index = self._plan.searchsorted(self.now * (1 + _SAME_TIME), "right")
        if index < len(self._plan) and self._order == _ORDER:
            self._wanted = float(self._plan[index]) - self.now
