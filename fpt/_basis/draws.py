"""The Schauder coefficients of a `Path`, from the generator's draws.

The search marches in blocks, each the root of its own tree. Within a block the draws are the coefficients. A
block's first draw is its innovation, and the coarser coefficients are rotations of those.
"""

import math
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._linear.blocks import DEPTH, Block, Blocks
from .._linear.transition import Split, Transition
from .._numerics.calls import call_slices
from .._numerics.philox import draw_coefficients
from .basis import SchauderBasis

_WORK_A_DRAW = 20  # The products in the ten rounds of the generator.


class _Part(NamedTuple):
    node: int  # Interval k of depth n is node 2^n + k, which is also the index of the coefficient that splits it.
    transition: Transition
    innovation: Floats


def drawn_coefficients(basis: SchauderBasis, key: int, index: int) -> Floats:
    """The coefficients of path `index` in a dyadic basis."""
    d = basis.process.dimension
    blocks = list(Blocks(basis.process._coefficients, basis.horizon).up_to(basis.horizon))
    steps = basis._propagator.over(*np.array([(block.start, block.end) for block in blocks]).T)
    xi, parts = np.empty((2**basis.depth, d)), list[_Part]()
    for block in blocks:
        node = round((1 + block.offset) / block.size)
        for depth in range(1, basis.depth + 2 - node.bit_length()):
            xi[node << depth - 1 : node + 1 << depth - 1] = _draw(key, index, block, depth, d)
        part = _Part(node=node, transition=steps.take([block.number]), innovation=_draw(key, index, block, 0, d)[0])
        while parts and part.node % 2:
            left = parts.pop()
            split = Split.of(left.transition, part.transition)
            innovation, coefficient = np.split(
                np.concatenate([left.innovation, part.innovation]) @ split.rotation[0], 2
            )
            part = _Part(node=part.node // 2, transition=split.whole, innovation=innovation)
            xi[part.node : part.node + 1] = coefficient  # Nothing, if the node lies deeper than the basis.
        parts.append(part)
    xi[0] = parts[0].innovation
    return basis._vectors(np.where(basis._tree.deviations() > 0, xi, 0.0))


def _draw(key: int, index: int, block: Block, depth: int, d: int) -> Floats:
    """The draws at one depth of a block."""
    count = math.ceil(2 ** (depth - 1))
    out = np.empty((d, count))
    for part in call_slices(count, _WORK_A_DRAW * d):
        nodes = 2 * np.arange(*part.indices(count)) + 1 << DEPTH - depth
        draws = np.empty((d, len(nodes)))
        draw_coefficients(key, block.number, np.full(len(nodes), index), nodes, len(nodes), draws)
        out[:, part] = draws
    return out.T
