"""A scalar region as the interval between a lower and an upper level."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, Floats, Ints, Junction, Lipschitz, Round, TimeFunction, Tree, deciding_face
from ..._numerics.elementary import EPSILON, HUGE
from ..._problem import Problem
from ..._tables.chebyshev import sample
from ..._tables.knots import varying
from .law_records import LOWER, UPPER


@dataclass(frozen=True)
class Level:
    """A sum of multiples of functions of time, which belongs to one face."""

    terms: tuple[tuple[float, TimeFunction], ...]
    face: int

    @property
    def functions(self) -> list[TimeFunction]:
        return [function for _, function in self.terms]

    def value(self, t: float) -> float:
        """The level at one time."""
        return min(max(sum(factor * function.at(t).item() for factor, function in self.terms), -HUGE), HUGE)

    def at(self, times: Floats) -> tuple[Floats, Ints]:
        """The level and its face at each time."""
        values = sum(factor * sample(function, times).reshape(times.shape) for factor, function in self.terms)
        return np.clip(values, -HUGE, HUGE), np.full(times.shape, self.face)


@dataclass(frozen=True)
class Extreme:
    """The highest of several levels, or the lowest."""

    parts: tuple["Level | Extreme", ...]
    is_highest: bool

    @property
    def functions(self) -> list[TimeFunction]:
        return [function for part in self.parts for function in part.functions]

    def value(self, t: float) -> float:
        """The level at one time."""
        return (max if self.is_highest else min)(part.value(t) for part in self.parts)

    def at(self, times: Floats) -> tuple[Floats, Ints]:
        """The level and its face at each time."""
        levels, faces = map(np.array, zip(*(part.at(times) for part in self.parts), strict=True))
        chosen = (levels.argmax(axis=0) if self.is_highest else levels.argmin(axis=0))[None]
        return np.take_along_axis(levels, chosen, 0)[0], np.take_along_axis(faces, chosen, 0)[0]


Side = Level | Extreme


class Interval(NamedTuple):
    """The level on each side. A side that is open has an infinite one."""

    lower: Side
    upper: Side


def level_at(side: Side, times: Floats) -> Floats:
    """The level alone."""
    return side.at(times)[0]


def _constant(value: float, face: int) -> Level:
    return Level(terms=((1.0, TimeFunction(np.array(value), (), "level", infinite=True)),), face=face)


_OPEN = Interval(lower=_constant(-math.inf, 0), upper=_constant(math.inf, 0))


def has_interval(problem: Problem) -> bool:
    """Whether a scalar path is sure to stay in one interval, whose ends are known."""
    if any(isinstance(face, Lipschitz) for face in problem.faces):
        return False
    return not varying(problem.face_functions) or _sides_of(problem.tree, _indices(problem)) is not None


def interval_of(problem: Problem) -> Interval:
    """For a problem that `has_interval`."""
    sides = _sides_of(problem.tree, _indices(problem))
    if sides is None:
        return _component_of_the_start(problem)
    return Interval(lower=sides.get(LOWER, _OPEN.lower), upper=sides.get(UPPER, _OPEN.upper))


def _indices(problem: Problem) -> dict[int, int]:
    return {id(face): index for index, face in enumerate(problem.faces)}


def _sides_of(tree: Tree, indices: dict[int, int]) -> dict[int, Side] | None:
    if isinstance(tree, Flat):
        normal = float(tree.normal[0])
        side = UPPER if tree.side * normal > 0 else LOWER
        return {side: Level(terms=((1 / normal, tree.level),), face=indices[id(tree)])}
    if isinstance(tree, Round) and tree.side > 0:
        return {
            side: Level(terms=((1.0, tree.center), (sign * tree.semi_axes[0], tree.radius)), face=indices[id(tree)])
            for side, sign in ((LOWER, -1.0), (UPPER, 1.0))
        }
    if not isinstance(tree, Junction):
        return None
    by_side: dict[int, list[Side]] = {}
    for part in tree.parts:
        sides = _sides_of(part, indices)
        if sides is None:
            return None
        for side, level in sides.items():
            by_side.setdefault(side, []).append(level)
    if tree.union and len(by_side) > 1 and len(tree.parts) > 1:
        return None
    return {
        side: levels[0] if len(levels) == 1 else Extreme(parts=tuple(levels), is_highest=tree.union == (side == UPPER))
        for side, levels in by_side.items()
    }


def _component_of_the_start(problem: Problem) -> Interval:
    """Where nothing moves, a path stays between the nearest points on either side that are not inside."""
    ends: list[float] = []
    for face in problem.faces:
        if isinstance(face, Flat):
            ends.append(float(face.level.source) / face.normal[0])
        elif isinstance(face, Round):
            ends += list(face.center.source.item() + np.array([-1, 1]) * face.semi_axes[0] * face.radius.source)
    places = np.array([end for end in sorted(ends) if math.isfinite(end)])
    clearances, faces = deciding_face(problem.tree, np.zeros(len(places)), places[:, None])
    is_wall, start = clearances <= 4 * EPSILON * np.abs(places), problem.process._start[0]
    below, above = np.flatnonzero(is_wall & (places < start)), np.flatnonzero(is_wall & (places > start))
    return Interval(
        lower=_constant(places[below[-1]], faces[below[-1]]) if len(below) else _OPEN.lower,
        upper=_constant(places[above[0]], faces[above[0]]) if len(above) else _OPEN.upper,
    )
