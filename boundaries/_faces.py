"""A region in a known dimension, as a tree of unions and intersections with faces at its leaves.

Every node has a clearance: positive strictly inside, and never more than the distance to the boundary.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ._function import TimeFunction
from ._values import Floats, Ints


@dataclass(frozen=True, eq=False)
class Flat:
    """side · (level(t) − normal·x) > 0."""

    normal: Floats
    level: TimeFunction
    side: float = 1.0

    def functions(self) -> list[TimeFunction]:
        return [self.level]

    def clearance(self, t: Floats, x: Floats) -> Floats:
        # Term by term: BLAS and einsum round a row differently according to how many rows there are.
        height = sum(x[:, i] * self.normal[i] for i in np.flatnonzero(self.normal))
        return (self.level(t) - height) * (self.side / np.sqrt(self.normal @ self.normal))


@dataclass(frozen=True, eq=False)
class Round:
    """side · (radius(t) − |(x[components] − center(t)) / semi_axes|) > 0."""

    components: Ints
    center: TimeFunction
    semi_axes: Floats
    radius: TimeFunction
    side: float = 1.0

    def functions(self) -> list[TimeFunction]:
        return [self.center, self.radius]

    def clearance(self, t: Floats, x: Floats) -> Floats:
        scaled = (x[:, self.components] - self.center(t)) / self.semi_axes
        distance = np.sqrt(sum(column * column for column in scaled.T))
        return (self.radius(t) - distance) * (self.side * self.semi_axes.min())


@dataclass(frozen=True, eq=False)
class Lipschitz:
    """side · function(t, x[components]) > 0, where function / constant changes by at most |dx| + speed |dt|."""

    components: Ints
    function: Callable[[Floats, Floats], Floats]
    constant: float
    speed: float | None
    side: float = 1.0

    def functions(self) -> list[TimeFunction]:
        return []

    def clearance(self, t: Floats, x: Floats) -> Floats:
        values = np.asarray(self.function(t, x[:, self.components]), dtype=np.float64)
        if values.shape != t.shape:
            raise ValueError(
                f"the region's function must return shape {t.shape} for t of shape {t.shape} and x of shape "
                f"{(len(t), len(self.components))}, but returned shape {values.shape}"
            )
        if not np.isfinite(values).all():
            i = np.argmin(np.isfinite(values))
            raise ValueError(f"the region's function is {values[i]} at t={t[i]}, x={x[i].tolist()}")
        return values * (self.side / self.constant)


Face = Flat | Round | Lipschitz


@dataclass(frozen=True, eq=False)
class Junction:
    """The union of its parts, or their intersection."""

    parts: tuple["Tree", ...]
    union: bool = False

    def clearance(self, t: Floats, x: Floats) -> Floats:
        combine = np.maximum if self.union else np.minimum
        return combine.reduce([part.clearance(t, x) for part in self.parts])


Tree = Face | Junction


def faces_of(tree: Tree) -> list[Face]:
    """The leaves, in the order of the region's face names."""
    return [face for part in tree.parts for face in faces_of(part)] if isinstance(tree, Junction) else [tree]


def is_intersection(tree: Tree) -> bool:
    """Whether being inside means being inside every face."""
    if not isinstance(tree, Junction):
        return True
    return (not tree.union or len(tree.parts) == 1) and all(map(is_intersection, tree.parts))


def complement(tree: Tree) -> Tree:
    """The other side, by De Morgan's laws."""
    if isinstance(tree, Junction):
        return Junction(tuple(map(complement, tree.parts)), not tree.union)
    return replace(tree, side=-tree.side)


def deciding_face(tree: Tree, t: Floats, x: Floats) -> tuple[Floats, Ints]:
    """The clearance of each point, and the index of the face that sets it."""
    if not isinstance(tree, Junction):
        return tree.clearance(t, x), np.zeros(len(t), dtype=np.int64)
    clearance, face = deciding_face(tree.parts[0], t, x)
    offset = len(faces_of(tree.parts[0]))
    for part in tree.parts[1:]:
        other_clearance, other_face = deciding_face(part, t, x)
        decides = other_clearance > clearance if tree.union else other_clearance < clearance
        clearance, face = np.where(decides, other_clearance, clearance), np.where(decides, other_face + offset, face)
        offset += len(faces_of(part))
    return clearance, face
