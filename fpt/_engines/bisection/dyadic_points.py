"""Every dyadic point of one path, by the same splits that the search makes."""

import math

import numpy as np

from ..._boundaries import Floats
from ..._linear.blocks import DEPTH, Block
from ..._numerics.elementary import RUNAWAY
from ..._numerics.memory import require_memory
from ..._processes.coefficients import Coefficients
from .motion import Motion, Motions, draw_points
from .workspace import new_workspace

_VALUES_A_CLASS = 2**14  # Few enough for the cache.


def sample_grid(coefficients: Coefficients, horizon: float, key: int, index: int, depth: int) -> Floats:
    """The states at 2^depth + 1 even times, with shape (2^depth + 1, d)."""
    motions, state = Motions(coefficients, horizon, []), coefficients.start
    bytes_each = np.dtype(float).itemsize * (3 * len(state) + motions.rows + 1)
    require_memory(2**depth, bytes_each, "points", "Use a lower depth.")
    states = np.empty((2**depth + 1, len(state)))
    states[0] = state
    for block in motions.blocks.up_to(horizon):
        block_depth = max(depth + round(math.log2(block.size)), 0)
        points = _sample_block(motions[block.number], motions.rows, key, index, block, state, block_depth)
        if not np.abs(points).max() < 0.5 * RUNAWAY:
            raise ValueError(f"the path grows beyond 1e139 by t={block.end:g}: shorten the horizon")
        stop = math.ldexp(block.offset + block.size, depth)
        if stop.is_integer():
            states[int(stop) + 1 - len(points) : int(stop) + 1] = points
        state = points[-1]
    return states


def _sample_block(
    motion: Motion, rows: int, key: int, index: int, block: Block, start: Floats, block_depth: int
) -> Floats:
    """The states at the block's points down to a depth, without the first."""
    d, capacity = len(start), min(2**block_depth, max(_VALUES_A_CLASS // len(start), 1))
    workspace = new_workspace(capacity, d, rows)
    workspace.paths[:] = index
    points, innovations = np.empty((rows, 2**block_depth + 1)), np.zeros((d, 1))
    points[:, 0] = np.resize(start, rows)
    for depth in range(block_depth + 1):
        parents = innovations.shape[1]
        step, sides = 2 ** (block_depth - depth), 2 if depth else 1
        lefts, news = points[:, :: 2 * step], points[:, step :: 2 * step]
        children = np.empty((d, parents, sides))
        for first in range(0, parents, capacity):
            n = min(capacity, parents - first)
            part = slice(first, first + n)
            workspace.places[:n] = np.arange(first, first + n) << (DEPTH - depth + 1)
            workspace.points[:, :n], workspace.inputs[:d, :n] = lefts[:, part], innovations[:, part]
            draw_points(motion, key, block, depth, workspace, n)
            lefts[:, part] = workspace.points[:, :n]  # Depth 0 also works out the hidden rows of the start.
            news[:, part] = workspace.points[:, n : 2 * n]
            children[:, part] = workspace.innovations[:, : sides * n].reshape(d, sides, n).transpose(0, 2, 1)
        innovations = children.reshape(d, -1)
    return points[:d, 1:].T
