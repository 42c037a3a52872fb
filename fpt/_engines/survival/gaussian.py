"""Gaussian laws of the noise, for stacks of covariances that may be singular.

Nothing here pivots, so the factors vary smoothly from one variant to the next.
"""

import numpy as np

from ..._boundaries import Floats

_RANK_TOLERANCE = 1e-12  # A pivot below this share of its variance is rounding.
_LEAST_PIVOT = 1e-290  # So that its inverse, times a covariance, stays finite.


def cholesky(covariance: Floats) -> Floats:
    """Lower triangular factors, with a zero column for each component that adds nothing new."""
    rest, factor = covariance.copy(), np.zeros_like(covariance)
    for j in range(covariance.shape[-1]):
        column = rest[..., j:, j] * np.sqrt(_inverse_pivot(rest[..., j, j], covariance[..., j, j]))[..., None]
        factor[..., j:, j] = column
        rest[..., j + 1 :, j + 1 :] -= column[..., 1:, None] * column[..., None, 1:]
    return factor


def bridge_law(first: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """(gain, factor): given the whole increment, its first part is gain @ increment + factor @ normals."""
    gain = np.zeros_like(first)
    rest, whole_rest = first.copy(), whole.copy()  # The covariances that the components so far leave unexplained.
    cross = first.copy()
    news = np.broadcast_to(np.eye(first.shape[-1]), first.shape).copy()  # What is new in each component.
    for j in range(first.shape[-1]):
        inverse = _inverse_pivot(whole_rest[..., j, j], whole[..., j, j])[..., None]
        slope, own_slope = (cross[..., j] * inverse)[..., None], (whole_rest[..., j] * inverse)[..., None]
        gain += slope * news[..., None, j, :]
        rest -= slope * cross[..., None, :, j]
        cross -= slope * whole_rest[..., None, j, :]
        news -= own_slope * news[..., None, j, :]
        whole_rest -= own_slope * whole_rest[..., None, j, :]
    is_free = np.diagonal(rest, 0, -2, -1) > _RANK_TOLERANCE * np.abs(np.diagonal(first, 0, -2, -1))
    return gain, cholesky(rest * (is_free[..., :, None] & is_free[..., None, :]))


def _inverse_pivot(pivot: Floats, size: Floats) -> Floats:
    return np.divide(1.0, pivot, out=np.zeros_like(pivot), where=pivot > _RANK_TOLERANCE * np.abs(size) + _LEAST_PIVOT)
