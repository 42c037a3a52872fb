"""Eigenvalues and singular values, which cost next to nothing when the components do not mix."""

import numpy as np

from .._boundaries import Floats
from .elementary import EPSILON

_FEW_ROWS = 16  # Up to so many, a decomposition is as quick as a look at the pattern of zeros.


def is_diagonal(matrix: Floats) -> bool:
    """Whether a square matrix has nothing off its diagonal."""
    return matrix.shape[0] == matrix.shape[1] and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def eigenvalues(matrix: Floats) -> np.ndarray:
    """Those of a square matrix, in no order."""
    return matrix.diagonal() if is_diagonal(matrix) else np.linalg.eigvals(matrix)


def singular_values(matrix: Floats) -> Floats:
    """Those of any matrix, the largest first."""
    entries = matrix != 0
    if len(matrix) <= _FEW_ROWS or max(entries.sum(axis=0).max(), entries.sum(axis=1).max()) > 1:
        return np.asarray(np.linalg.svd(matrix, compute_uv=False), float)
    return np.sort(np.abs(matrix).max(axis=1))[::-1][: min(matrix.shape)]


def norm_and_rank(matrix: Floats) -> tuple[float, int]:
    """The largest singular value, and the number of those that are more than rounding."""
    strengths = singular_values(matrix)
    return float(strengths[0]), int(np.count_nonzero(strengths > strengths[0] * (max(matrix.shape) * EPSILON)))
