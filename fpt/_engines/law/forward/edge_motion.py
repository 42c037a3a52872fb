"""How the edges move during a step: with a barrier or a kink, or with the paths when the drift outruns the noise."""

from functools import cache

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
    rule = frame.rule
    times, integrate = frame.times(rule.fractions), frame.length * np.linalg.inv(rule.inverse)
    travel = np.zeros(LANES)
    for _ in range(_MOST_ITERATIONS):
        travel, before = equation.process._drift_at(times, place + travel) @ integrate, travel
        if np.abs(travel - before).max() <= _FLOW_PRECISION * spread:
            return travel
    return None


def following(frame: Frame, pins: Floats, kink_paths: dict[float, Floats], drift_travel: float) -> Frame:
    """The elements stretch between their ends and the `pins`, of which barriers and some kinks move.

    An open end goes along with a barrier that keeps pace with the drift, which moves the paths by `drift_travel`.
    """
    edges, paths = frame.edges, dict(kink_paths)
    for side, limit in enumerate(frame.limits):
        if limit is not None and limit.moves:
            paths[edges[-side]] = at_both_resolutions(frame, limit.places[1:] - limit.places[0])
    if not paths:
        return frame
    anchors = np.concatenate([edges[:1], pins[(pins > edges[0]) & (pins < edges[-1])], edges[-1:]])
    shifts = np.zeros((2, len(edges), LANES))
    for place, path in paths.items():
        is_alone = len(anchors) == 2 and any(limit is None for limit in frame.limits)
        if is_alone and abs(path[0, -1] - drift_travel) < 0.5 * abs(drift_travel):
            return frame._replace(shifts=shifts, travel=path)
        shifts += np.interp(edges, anchors, anchors == place)[:, None] * path[:, None]
    return frame._replace(shifts=shifts, travel=np.zeros((2, LANES)))


def travelling(frame: Frame, travel: Floats) -> Frame:
    """All elements go this far by each stage."""
    return frame._replace(shifts=np.zeros((2, len(frame.edges), LANES)), travel=at_both_resolutions(frame, travel))


def at_both_resolutions(frame: Frame, shifts: Floats) -> Floats:
    """From shifts by the stages of the first."""
    return np.array([shifts, shifts @ _to_second_stages(frame.is_rooted)])


@cache
def _to_second_stages(is_rooted: bool) -> Floats:
    """From values at the first resolution's stages, of a polynomial that starts at 0, to those at the second's."""
    nodes, points = (np.append(0.0, own.nodes) for own in resolutions(is_rooted))
    others = [np.delete(nodes, k) for k in range(1, len(nodes))]
    return np.array(
        [((points[1:, None] - own) / (x - own)).prod(axis=1) for x, own in zip(nodes[1:], others, strict=True)]
    )


def share_with_room(frame: Frame, limits: list[Limit]) -> float:
    """The share of a step for which no element is much squeezed, and no limit passes an open end."""
    if frame.shifts is None and not any(limit.moves for limit in limits):
        return 1.0
    fractions = frame.rule.fractions
    has_room, moves = np.ones(LANES, bool), np.zeros((2, 1))
    if frame.shifts is not None and frame.travel is not None:
        shifts, edges = frame.shifts[0], frame.edges
        stretches = 1 + (shifts[1:] - shifts[:-1]) / (edges[1:] - edges[:-1])[:, None]
        has_room &= ((stretches > 1 / _MOST_STRETCH) & (stretches < _MOST_STRETCH)).all(axis=0)
        if has_room.all() and not np.isfinite(frame.shifts[1].sum()):
            return 0.5
        moves = shifts[[0, -1]] + frame.travel[0]
    for side, limit in enumerate(limits):
        if frame.limits[side] is None:
            has_room &= OUTWARD[side] * (limit.places[limit.moves :] - frame.edges[-side] - moves[side]) >= 0
    return 1.0 if has_room.all() else float(np.append(0.1 * fractions[0], fractions)[has_room.argmin()])
