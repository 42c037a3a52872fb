"""The same task with its faces moved outward."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._boundaries import Face, Flat, Floats, Junction, Round, Sampled, TimeFunction, Tree, faces_of, is_curve
from .task import Task


def widened(task: Task, margins: list[float], share: float) -> Task:
    """The problem with each face moved outward by its margin or, if it moves, also by a share of its level."""

    def moved(face: Face, margin: float) -> Face:
        if isinstance(face, Flat):
            margin *= float(np.linalg.norm(face.normal))
            return replace(face, level=_raised(face.level, face.side * margin, face.side * share))
        if isinstance(face, Round):
            margin /= face.semi_axes.min()
            return replace(face, radius=_raised(face.radius, face.side * margin, face.side * share))
        return replace(face, function=_Raised(face.function, face.side * margin * face.constant, 0.0))

    return with_faces(task, map(moved, task.faces, margins))


@dataclass(frozen=True)
class _Raised:
    function: Callable[..., Floats]
    margin: float
    share: float

    def __call__(self, *arguments: Floats) -> Floats:
        return self.of(np.asarray(self.function(*arguments), float))

    def of(self, values: Floats) -> Floats:
        """The values, raised by the larger of the margin and the share of their size."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
        return values + np.copysign(np.maximum(abs(self.margin), abs(self.share) * sizes), self.margin)


class _RaisedCurve(_Raised):
    def bounds(self, start: Floats, end: Floats, at_start: Floats, at_end: Floats) -> tuple[Floats, Floats]:
        """Those of the curve itself, raised."""
        low, high = self.function.bounds(start, end, self.function(start), self.function(end))  # type: ignore[attr-defined]
        return self.of(low), self.of(high)


def _raised(function: TimeFunction, margin: float, share: float) -> TimeFunction:
    raised, source = _Raised(function, margin, share), function.source
    if function.is_constant:
        return replace(function, source=np.array(source + margin))
    if isinstance(source, Sampled):
        return replace(function, source=source._with_values(raised.of(source.values)))
    moved = _RaisedCurve(source, margin, share) if is_curve(source) else raised
    return TimeFunction(source=moved, shape=(), name=function.name, infinite=function.infinite)


def with_faces(task: Task, faces: Iterator[Face]) -> Task:
    """The task with other faces in the places of its own."""
    tree = _rebuilt(task.tree, faces)
    return replace(task, tree=tree, faces=faces_of(tree))


def _rebuilt(tree: Tree, faces: Iterator[Face]) -> Tree:
    if not isinstance(tree, Junction):
        return next(faces)
    parts = []
    for part in tree.parts:  # Not a comprehension, which would take a second frame for each level of nesting.
        parts.append(_rebuilt(part, faces))
    return replace(tree, parts=tuple(parts))
