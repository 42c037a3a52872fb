"""Crossings of a boundary with no thickness, as where two sets of a union touch. It has no point outside to find."""

import numpy as np

from ..._boundaries import Floats, Junction, Lipschitz, Tree, nodes_of
from ..._numerics.elementary import EPSILON

# Each cut leaves two thirds of the chord, so these leave less than _SHARE_OF_A_CHORD of it.
_CUTS = 56
_SHARE_OF_A_CHORD = 1e-9
_ROUNDINGS = 4


def may_have_seams(tree: Tree) -> bool:
    """An intersection of flat and round faces is left only toward points outside it."""
    return any(isinstance(node, Lipschitz) or (isinstance(node, Junction) and node.union) for node in nodes_of(tree))


def seam_points(tree: Tree, times: Floats, left: Floats, right: Floats) -> tuple[np.ndarray, Floats]:
    """Whether each chord between two states inside touches the boundary, and its point of least clearance."""
    chord = right - left

    def clearance(shares: Floats) -> Floats:
        return tree.clearance(times, left + shares[:, None] * chord)

    low, high = np.zeros(len(times)), np.ones(len(times))
    at_ends = np.minimum(clearance(low), clearance(high))
    for _ in range(_CUTS):
        third = (high - low) / 3
        is_falling = clearance(low + third) > clearance(high - third)
        low, high = np.where(is_falling, low + third, low), np.where(is_falling, high, high - third)
    rounding = _ROUNDINGS * EPSILON * np.abs(left).max(axis=1) + _SHARE_OF_A_CHORD * np.abs(chord).max(axis=1)
    return (clearance(low) <= rounding) & (at_ends > 2 * rounding), left + low[:, None] * chord
