"""Many terminal functions, carried as a few. Diffusion soon leaves little to tell a hundred strikes apart."""

from collections.abc import Callable

import numpy as np

from ..._boundaries import Floats

FEW_COLUMNS = 8  # So few are carried as they are.
_NEGLIGIBLE = 1e-11  # Of the sizes, at the typical node.


class Columns:
    """Applies affine maps to all the columns, by way of the first and a basis for the others' differences from it."""

    def __init__(self, units: Floats, size: float) -> None:
        self._units = size * units[:, None]
        self._latest: Floats = np.empty(0)
        self._basis: Floats = np.empty(0)
        self._mixture: Floats = np.empty(0)

    def mapped(self, values: Floats, step: Callable[[Floats], Floats]) -> Floats:
        """What `step` would give for the values. It is quicker if they are the result of the call before."""
        first = values[:, :1]
        if values is not self._latest:
            self._basis, self._mixture = (values - first) / self._units, np.eye(values.shape[1])
        vectors, weights, turn = np.linalg.svd(self._basis, full_matrices=False)
        rank = np.count_nonzero(weights > _NEGLIGIBLE * np.sqrt(values.size))
        moved = step(first + np.pad(vectors[:, :rank] * self._units, ((0, 0), (1, 0))))
        changes = (moved[:, 1:] - moved[:, :1]) * weights[:rank]
        self._basis, self._mixture = changes / self._units, turn[:rank] @ self._mixture
        self._latest = moved[:, :1] + changes @ self._mixture
        return self._latest
