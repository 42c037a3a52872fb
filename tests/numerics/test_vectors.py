"""The vector type, against NumPy."""

import numba
import numpy as np
import pytest

from fpt._numerics.vectors import exp, greatest, lane, least, load, magnitude, sqrt, store, total, where_below


@numba.njit
def _exercise(x, out):
    vector = load(x)
    store(out[0], exp(vector))
    store(out[1], sqrt(magnitude(vector)) * (2 - vector) / (vector * vector + 0.5))
    store(out[2], where_below(vector, 0.0, 7.0))
    return total(vector), greatest(vector), least(vector), lane(vector, 3)


@pytest.mark.parametrize("size", [1e-3, 1, 600])
def test_arithmetic_is_that_of_numpy(size):
    x, out = np.random.default_rng(0).uniform(-size, size, 16), np.empty((3, 16))
    assert _exercise(x, out) == pytest.approx([x.sum(), x.max(), x.min(), x[3]], rel=1e-13)
    wanted = [np.exp(x), np.abs(x) ** 0.5 * (2 - x) / (x * x + 0.5), np.where(x < 0, x, 7)]
    np.testing.assert_allclose(out, wanted, rtol=2e-15)
