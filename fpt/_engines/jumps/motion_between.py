"""What the driver needs of the motion between events."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..._boundaries import Floats
from .event_block import EventBlock


class Motion(ABC):
    """Moves paths from any time and state to their passage, or through a block of events.

    A path must get the same bits however its events are cut into blocks, and whatever other paths are there.
    Threads share a motion, and workers unpickle it.

    Attributes
    ----------
    tol : float
        The absolute error of a time.
    time_scale : float
        Roughly the least time in which a path may leave between events.
    certified : bool
        Whether every bound is derived, and none rests on probes.
    certifies_escapes : bool
        The same for `is_gone`.
    start_face : int
        The face that every path meets at time 0, or −1.
    """

    tol: float
    time_scale: float
    certified: bool
    certifies_escapes = True
    start_face = -1

    def window_end(self, time: float) -> float:
        """The end of the window of tables that holds this time, and so a later time. No block outlasts it."""
        return math.inf

    @abstractmethod
    def advance(self, block: EventBlock, start: float, poll: Callable[[], None]) -> None:
        """Move each row, none of which is before `start`, until it is through. Call `poll` every few milliseconds."""

    def is_gone(self, time: float, states: Floats) -> np.ndarray:
        """With no horizon: whether each path will never leave, but for a probability of ESCAPE_SHARE · miss."""
        return np.zeros(len(states), bool)


# With no horizon, this share of `miss` pays for calling a path a survivor, and the motion may use the rest.
ESCAPE_SHARE = 0.25
