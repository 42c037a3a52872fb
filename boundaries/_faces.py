"""A region in a known dimension, as a tree of unions and intersections with faces at its leaves.

Every node has a clearance: positive strictly inside, and never more than the distance to the boundary.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ._function import TimeFunction
from ._values import Floats, Ints

MAX_FACES = 250_000
MAX_NESTING = 500  # Of unions within intersections within unions. A walk of the tree may take one frame for each.
MAX_NORMAL_ENTRIES = 2**27  # Flat faces times dimensions: their normals then fill 1 GiB.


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
        total = self.parts[0].clearance(t, x)
        for part in self.parts[1:]:
            total = combine(total, part.clearance(t, x))
        return total

    def __reduce__(self) -> tuple[Callable[..., "Tree"], tuple]:
        # As a flat list, since pickle takes several frames for each level of nesting.
        nodes = [(len(node.parts), node.union) if isinstance(node, Junction) else node for node in nodes_of(self)]
        return _from_nodes, (nodes,)


Tree = Face | Junction


def require_few_faces(faces: int, dimension: int = 1) -> None:
    """Refuse more faces than the limits allow, before they are made."""
    if faces > MAX_FACES:
        raise ValueError(
            f"the region has {faces:,} faces, and the limit is {MAX_FACES:,}. Describe it with fewer, or as Implicit."
        )
    if faces * dimension > MAX_NORMAL_ENTRIES:
        raise ValueError(
            f"the region has {faces:,} flat faces in {dimension:,} dimensions, and the limit on their product is "
            f"{MAX_NORMAL_ENTRIES:,}. Describe it with fewer, or as Implicit."
        )


def nodes_of(tree: Tree) -> list[Tree]:
    """Every junction and face, each before its parts."""
    nodes, pending = [], [tree]
    while pending:
        nodes.append(node := pending.pop())
        if isinstance(node, Junction):
            pending += reversed(node.parts)
    return nodes


def _from_nodes(nodes: list[Face | tuple[int, bool]]) -> Tree:
    """The tree of these nodes, among which a junction is its number of parts, and whether it is a union."""
    trees: list[Tree] = []
    for node in reversed(nodes):
        trees.append(Junction(tuple(trees.pop() for _ in range(node[0])), node[1]) if isinstance(node, tuple) else node)
    return trees[0]


def faces_of(tree: Tree) -> list[Face]:
    """The leaves, in the order of the region's face names."""
    return [node for node in nodes_of(tree) if not isinstance(node, Junction)]


def functions_of(faces: Iterable[Face]) -> list[TimeFunction]:
    """The levels, centres and radii, constant or not."""
    return [function for face in faces for function in face.functions()]


def initial_clearance(tree: Tree, state: Floats) -> np.float64:
    """That of one state at time 0."""
    return np.float64(tree.clearance(np.zeros(1), state[None])[0])


def is_intersection(tree: Tree) -> bool:
    """Whether being inside means being inside every face."""
    return not any(isinstance(node, Junction) and node.union and len(node.parts) > 1 for node in nodes_of(tree))


def complement(tree: Tree) -> Tree:
    """The other side, by De Morgan's laws."""
    return _from_nodes(
        [
            (len(node.parts), not node.union) if isinstance(node, Junction) else replace(node, side=-node.side)
            for node in nodes_of(tree)
        ]
    )


def deciding_face(tree: Tree, t: Floats, x: Floats) -> tuple[Floats, Ints]:
    """The clearance of each point, and the index of the face that sets it."""
    return _deciding_face(tree, t, x, count())


def _deciding_face(tree: Tree, t: Floats, x: Floats, indices: Iterator[int]) -> tuple[Floats, Ints]:
    if not isinstance(tree, Junction):
        return tree.clearance(t, x), np.full(len(t), next(indices), dtype=np.int64)
    clearance, face = _deciding_face(tree.parts[0], t, x, indices)
    for part in tree.parts[1:]:
        other_clearance, other_face = _deciding_face(part, t, x, indices)
        decides = other_clearance > clearance if tree.union else other_clearance < clearance
        clearance, face = np.where(decides, other_clearance, clearance), np.where(decides, other_face, face)
    return clearance, face
