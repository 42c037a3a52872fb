"""The dyadic trees that are searched together: those of a block, or those below some intervals of a last depth.

A place has only DEPTH bits. So each interval of a tree's last depth is the root of another tree, with places of its
own and its own stream of coefficients, and a path is defined to any depth.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH, Block

# Odd numbers whose products spread each bit over a whole word.
_SPREADERS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93))
_HALF_WORD = np.uint64(32)
# Over an interval of so few floats, the coefficients and the boundary are taken at its end.
_FEWEST_TIMES = 4


class Leaves(NamedTuple):
    """Undecided intervals of a last depth, along the last axis of each array."""

    rows: Ints
    places: Ints
    left: Floats  # The rows of `Workspace.points`.
    right: Floats
    innovations: Floats

    def select(self, chosen: np.ndarray) -> "Leaves":
        """Only the `chosen` ones."""
        return Leaves._make(array[..., chosen] for array in self)

    @staticmethod
    def joined(parts: list["Leaves"]) -> "Leaves":
        """All of these, one after another."""
        return Leaves._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))


class Crossings(NamedTuple):
    """For each row that has a passage, its bracket, and an interval within it that ends outside."""

    rows: Ints
    brackets: Floats  # (k, 2)
    times: Floats  # (k, 2)
    states: Floats  # (k, 2, d)

    def select(self, chosen: np.ndarray) -> "Crossings":
        """Only the `chosen` ones."""
        return Crossings._make(array[chosen] for array in self)


class BlockTrees(NamedTuple):
    """Row i is the tree of path `first` + i over a block."""

    block: Block
    first: int
    root_depth: int = 0

    def times(self, rows: Ints, places: Ints) -> Floats:
        """The times of places, which `rows` broadcasts to."""
        return self.block.times(places)

    def streams(self, rows: Ints) -> Ints:
        """What the generator knows each row by."""
        return self.first + rows


class Subtrees(NamedTuple):
    """Row i is the tree below roots[i], which lies at `root_depth` in its block."""

    block: Block
    root_depth: int
    roots: Leaves
    names: Ints
    starts: Floats
    ends: Floats

    @classmethod
    def below(cls, trees: "Trees", roots: Leaves) -> "Subtrees":
        """The trees that continue these intervals."""
        starts, ends = (trees.times(roots.rows, roots.places + side) for side in (0, 1))
        root_depth = trees.root_depth + DEPTH
        is_instant = math.ldexp(trees.block.width, -root_depth) <= _FEWEST_TIMES * np.spacing(ends)
        names = _mixed(_mixed(trees.streams(roots.rows)) ^ roots.places)
        starts = np.where(is_instant, ends, starts)
        return cls(block=trees.block, root_depth=root_depth, roots=roots, names=names, starts=starts, ends=ends)

    def times(self, rows: Ints, places: Ints) -> Floats:
        """The times of places, which `rows` broadcasts to."""
        step = math.ldexp(self.block.width, -self.root_depth - DEPTH)
        return np.minimum(self.starts[rows] + places * step, self.ends[rows])

    def streams(self, rows: Ints) -> Ints:
        """What the generator knows each row by."""
        return self.names[rows]


Trees = BlockTrees | Subtrees


def _mixed(numbers: Ints) -> Ints:
    """63 bits that depend on all those of each number."""
    words = numbers.astype(np.uint64)
    for spreader in _SPREADERS:
        words = (words + np.uint64(1)) * spreader
        words ^= words >> _HALF_WORD
    return (words >> np.uint64(1)).astype(np.int64)
