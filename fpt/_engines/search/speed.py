"""How fast an implicit region moves, when its owner has not said."""

import math

import numpy as np

from ..._boundaries import Floats, Lipschitz, initial_clearance

# The probes are so many states at so many times, and the fastest change that they see is multiplied by a margin.
_STATES = 32
_TIMES = 1025
_SAFETY = 4.0


def speed_of(face: Lipschitz, x0: Floats, start: float, end: float) -> float:
    """The most that the clearance of a fixed point changes in unit time: as declared, or from probes around x0."""
    if face.speed is not None:
        return face.speed
    gap = abs(initial_clearance(face, x0)) or 1.0
    directions = np.random.default_rng(0).standard_normal((_STATES, len(x0))) / math.sqrt(len(face.components))
    states = x0 + gap * np.geomspace(0.25, 4, _STATES)[:, None] * directions
    times = np.linspace(start, end, _TIMES)
    clearances = face.clearance(np.tile(times, len(states)), np.repeat(states, len(times), axis=0))
    return _SAFETY * float(np.abs(np.diff(clearances.reshape(len(states), -1))).max() / (times[1] - times[0]))


def contradiction(face: Lipschitz, name: str, times: Floats, states: Floats) -> ValueError:
    """The error for two points between which a face's function changes faster than its constants allow."""
    before, after = face.clearance(times, states) * face.constant * face.side
    return ValueError(
        f"the Lipschitz constant {face.constant} of face {name!r} is contradicted: its function goes from {before} at "
        f"t={times[0]}, x={states[0].tolist()} to {after} at t={times[1]}, x={states[1].tolist()}. "
        "Raise lipschitz or, if the set moves, time_lipschitz."
    )
