"""Ψ and Δ as sparse matrices. Knots come in the order of their coefficients, which makes both lower triangular."""

from typing import Any

import numpy as np

from .._boundaries import Floats, Ints
from .._linear.transition import Split
from .tree import PartitionTree, knot_order, readers

_Blocks = tuple[Ints, Ints, Floats]  # Row and column of each d×d block, and the blocks.


def dual_weights(split: Split) -> Floats:
    """The weights of δ on the left end, the knot and the right end, with shape (k, 3, d, d)."""
    from_left, from_right = readers(split)
    return np.stack([-from_left @ split.left.flow, from_left - from_right @ split.right.flow, from_right], axis=1)


def construction_matrix(tree: PartitionTree) -> Any:
    """Ψ. The functions of one depth have disjoint supports, so one construction gives them all."""
    ranks, blocks = _ranks(tree), []
    for n in range(tree.depth + 1):
        own, width = tree.places(n)[0], 2 * tree.size >> n
        xi = np.zeros((tree.d, tree.size, tree.d))
        xi[:, own] = np.eye(tree.d)[:, None]
        (points,) = np.nonzero(np.arange(tree.size + 1) % width)
        blocks.append((ranks[points], own.start + points // width, np.moveaxis(tree.construct(xi, None), 0, 2)[points]))
    return _assemble(tree, blocks)


def coefficient_matrix(tree: PartitionTree) -> Any:
    """Δ, with at most three blocks in a row."""
    ranks, blocks = _ranks(tree), []
    for n, split in enumerate(tree.splits):
        own, *points = tree.places(n)
        rows = np.arange(own.start, own.stop)
        weights = np.broadcast_to(dual_weights(split), (len(rows), 3, tree.d, tree.d))
        for side, point in enumerate(points):
            is_random = ranks[point] >= 0
            blocks.append((rows[is_random], ranks[point][is_random], weights[is_random, side]))
    return _assemble(tree, blocks)


def _ranks(tree: PartitionTree) -> Ints:
    """The index of each knot's coefficient, and −1 for time 0."""
    ranks = np.full(tree.size + 1, -1)
    ranks[knot_order(tree)] = np.arange(tree.size)
    return ranks


def _assemble(tree: PartitionTree, blocks: list[_Blocks]) -> Any:
    from scipy import sparse

    rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
    within = np.indices((tree.d, tree.d))
    rows, columns = (tree.d * index[:, None, None] + within[axis] for axis, index in enumerate((rows, columns)))
    kept = (values != 0) & (columns <= rows)  # Above the diagonal there is only rounding.
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(tree.size * tree.d,) * 2)
