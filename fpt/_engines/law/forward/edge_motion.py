"""How the edges move during a step: with a barrier, or with the paths when the drift outruns the noise."""

import numpy as np

from ...._boundaries import Floats
from ...spectral.radau import LANES
from .equation import OUTWARD, Equation, Limit
from .nodal_density import resolutions
from .trial import Frame

_MOST_ITERATIONS = 30
# Beyond this change of an element's width within a step, the iteration of its stages would fail.
_MOST_STRETCH = 1.8
# The flow is followed to this share of the paths' spread.
_FLOW_PRECISION = 1e-3


def flow_of(equation: Equation, frame: Frame, place: float, spread: float) -> Floats | None:
    """How far the drift alone carries a path by each stage. None if the step is too long for Picard's iteration."""
    rule = resolutions()[0].rule
    times, integrate = frame.times(rule.fractions), frame.length * np.linalg.inv(rule.inverse)
    travel = np.zeros(LANES)
    for _ in range(_MOST_ITERATIONS):
        travel, before = equation.process._drift_at(times, place + travel) @ integrate, travel
        if np.abs(travel - before).max() <= _FLOW_PRECISION * spread:
            return travel
    return None


def following_limits(frame: Frame, pins: Floats, drift_travel: float) -> Frame:
    """The elements stretch between a moving barrier and the other end, or the nearest of the `pins`.

    An open end goes along with a barrier that keeps pace with the drift, which moves the paths by `drift_travel`.
    """
    moves = {side: limit for side, limit in enumerate(frame.limits) if limit is not None and limit.moves}
    if not moves:
        return frame
    edges, shifts = frame.edges, np.zeros((len(frame.edges), LANES))
    pins = pins[(pins > edges[0]) & (pins < edges[-1])]
    for side, limit in moves.items():
        shift = limit.places[1:] - limit.places[0]
        if frame.limits[1 - side] is None and not len(pins) and abs(shift[-1] - drift_travel) < 0.5 * abs(drift_travel):
            return frame._replace(shifts=shifts, travel=shift)
        anchor = pins[-side] if len(pins) else edges[side - 1]
        shifts += np.maximum((edges - anchor) / (edges[-side] - anchor), 0.0)[:, None] * shift
    return frame._replace(shifts=shifts, travel=np.zeros(LANES))


def share_with_room(frame: Frame, limits: list[Limit]) -> float:
    """The share of a step for which no element is much squeezed, and no limit passes an open end."""
    if frame.shifts is None and not any(limit.moves for limit in limits):
        return 1.0
    fractions = resolutions()[0].rule.fractions
    has_room, moves = np.ones(LANES, bool), np.zeros((2, 1))
    if frame.shifts is not None and frame.travel is not None:
        stretches = 1 + np.diff(frame.shifts, axis=0) / np.diff(frame.edges)[:, None]
        has_room &= ((stretches > 1 / _MOST_STRETCH) & (stretches < _MOST_STRETCH)).all(axis=0)
        moves = frame.shifts[[0, -1]] + frame.travel
    for side, limit in enumerate(limits):
        if frame.limits[side] is None:
            has_room &= OUTWARD[side] * (limit.places[limit.moves :] - frame.edges[-side] - moves[side]) >= 0
    return 1.0 if has_room.all() else float(np.append(0.1 * fractions[0], fractions)[has_room.argmin()])
