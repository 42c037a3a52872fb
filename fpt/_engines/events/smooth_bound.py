"""A tighter bound for a face that the noise reaches only through other components. docs/method.md derives it.

The general bound ignores that both ends of an interval are known. This one has the exact law of the bridge on a grid,
and needs the general bound only between the points of that grid.
"""

import numpy as np

from ..._boundaries import Floats
from ..bisection.steady import DepthLaws

_HALVINGS = 5
PARTS = 2**_HALVINGS
_POINTS = np.arange(1, PARTS + 1)
# How many parts lie between the end of part i and point j. A part that comes later gets the last index.
_LAGS = np.where(_POINTS[:, None] >= _POINTS, _POINTS[:, None] - _POINTS, PARTS)


def grid_strays(tree: DepthLaws, normal: Floats, count: int) -> tuple[Floats, Floats]:
    """How far the noise in normal · X is from its chord at the points of the grid, on the first `count` depths.

    Returns the most that its mean is for each unit of the interval's innovation, and its largest deviation given that.
    """
    d, fine = len(normal), slice(_HALVINGS, _HALVINGS + count)
    # seen[:, m] is the normal times the flow over m parts. shares[:, i] is what the innovation tells about part i's.
    seen, shares = np.tile(normal, (count, 1, 1)), np.tile(np.eye(d), (count, 1, 1, 1))
    for k in range(_HALVINGS):
        seen = np.concatenate([seen, seen + seen @ tree.growth[_HALVINGS - k :][:count]], axis=1)
        shares = (tree.rotation[k : k + count, None, :, :d] @ shares).reshape(count, -1, d, d)
    effects = np.concatenate([seen @ tree.factor[fine], np.zeros((count, 1, d))], axis=1)
    heights = effects[:, _LAGS].reshape(count, PARTS, -1)
    strays, known = heights - heights[:, -1:] * (_POINTS / PARTS)[:, None], shares.reshape(count, -1, d)
    means = strays @ known
    rest = strays - means @ known.transpose(0, 2, 1)
    return np.linalg.norm(means, axis=2).max(axis=1), np.linalg.norm(rest, axis=2).max(axis=1)
