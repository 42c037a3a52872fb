"""The expected, discounted reward of a Wiener process with time-dependent coefficients between levels.

A path earns a function of its final state if it survives, and otherwise an amount that may depend on the time of its
hit. Or the roles are exchanged: the function after a touch, and a fixed amount after survival.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._tables.primitive import Primitive
from .corridor import Corridor
from .hit_amount import HitAmount
from .ways import Goal

_EARLIEST_KNOT = 2.0**-10  # Of the horizon. Earlier knots of a callable only follow a steep start, and are no events.


@dataclass(frozen=True)
class Shift:
    """Parallel shifts: of one component's start and scale, of the rate of discount, and of the first time."""

    component: int = 0
    start: float = 0.0
    scale: float = 0.0
    rate: float = 0.0
    time: float = 0.0


class Terminal(NamedTuple):
    """A function of the final state, and what is known of it."""

    function: Callable[[Floats], Floats]  # The components lie along the last axis.
    needs_touch: bool  # It is earned after a touch, and not after survival.
    size: float  # Typical of its values.
    support: Goal | None  # It is zero elsewhere, and smooth there.
    is_zero: bool
    is_constant: bool
    is_bounded: bool  # Otherwise it may grow like the exponential of a component.
    is_opaque: bool  # It is known only where it is probed, and may be negative.


class Tabulation(NamedTuple):
    """A problem under each of several shifts."""

    corridor: Corridor
    log_discount: Primitive  # The integral of the rate.


class RewardProblem(ABC):
    """What the engine needs to know. A subclass sets the attributes, and says what a shift does to the coefficients.

    Shifts and `clearances` number the components as the caller does. A corridor has them in `order`, watched first.
    """

    horizon: float
    order: Ints
    watched: list[int]  # The components whose levels count. None does after a touch at the start.
    clearances: Floats  # (d, 2): how far each start can move down and up before it is on a level.
    has_touched: bool  # At the start.
    is_rough: bool  # Some level is too rough to have useful chords.
    is_single: bool  # Some function of time is computed in single precision.
    dates: Floats | None  # The levels count at these times only.
    corners: Floats  # The times known to be jumps or kinks.
    knots: Floats  # All functions are polynomials between them.
    first_event: float  # A shift of the first time squeezes the time up to here, and moves no later event.
    terminal: Terminal
    hit_amount: HitAmount
    is_earned_at_hit: bool  # Otherwise the amount is discounted from the horizon.

    @abstractmethod
    def tabulate(self, shifts: Sequence[Shift]) -> Tabulation:
        """The problem under each shift."""

    @abstractmethod
    def rate(self, shift: Shift, times: Floats) -> Floats:
        """The rate of discount, for each unit of the corridor's time."""

    @abstractmethod
    def scales(self, times: Floats) -> Floats:
        """With no shift, shape (k, d)."""

    @abstractmethod
    def start_changes(self, component: int, moves: Floats) -> Floats:
        """What these moves of a start do to the variable by which the caller differentiates."""

    def set_knots(self, knots: Floats) -> None:
        """Join these knots with those of the amount, and find the first event."""
        knots = np.union1d(knots, self.hit_amount.knots)
        late_knots = knots[knots > self.horizon * _EARLIEST_KNOT]
        dates = np.empty(0) if self.dates is None else self.dates
        events = np.concatenate([self.corners, late_knots, dates, self.hit_amount.events])
        self.first_event = float(events[events > 0].min())
        self.knots = np.union1d(knots, [self.first_event])

    def calendar(self, first: float, times: Floats) -> Floats:
        """The caller's time at each of the corridor's times, if it starts at `first`."""
        return times + first * np.maximum(1.0 - times / self.first_event, 0.0) if first else times

    def pace(self, first: float, times: Floats) -> Floats:
        """The derivative of `calendar`."""
        return np.where(times < self.first_event, 1.0 - first / self.first_event, 1.0)

    @property
    def is_positive(self) -> bool:
        """Whether no reward is negative."""
        return self.hit_amount.is_positive and not self.terminal.is_opaque

    def is_certain(self, corridor: Corridor) -> bool:
        """Whether every path earns the same."""
        earns_terminal = self.terminal.needs_touch == self.has_touched
        is_settled = not self.watched and (self.terminal.is_constant or not earns_terminal)
        return is_settled or corridor.is_noiseless or self._earns_nothing(corridor)

    def _earns_nothing(self, corridor: Corridor) -> bool:
        """Whether the amount is zero, and the terminal function too wherever a path can survive."""
        if self.hit_amount.size > 0.0:
            return False
        if self.terminal.is_zero:
            return True
        support = self.terminal.support
        if not support or self.terminal.needs_touch or support.component >= corridor.watched:
            return False
        level = corridor.variants[0].levels[support.component][support.side > 0]
        counts = corridor.dates is None or corridor.dates[-1] == self.horizon
        return counts and level is not None and support.side * (support.level - level(corridor.knots[-1:])[0]) >= 0.0
