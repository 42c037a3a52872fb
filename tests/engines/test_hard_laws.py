import numpy as np
import pytest

from boundaries import Region
from tests.engines.hard_laws import SCALARS, VECTORS

# Each case gets about this much work, in midpoints of a scalar process with constant coefficients.
_WORK = 1e6
_LEAST_PATHS = 100


def check(law, method, work):
    pilot = law.solve(n=8, method=method, rng=0)
    cost = (20 + pilot.work / pilot.n) * law.process.dimension
    result = law.solve(n=max(int(work / cost), _LEAST_PATHS), method=method, rng=3)
    law.check(result, sigmas=4.5)  # There are about a thousand comparisons.
    assert not np.isnan(result.states).any()
    assert result.miss_bound <= result.miss
    times, (start, end) = result.times[result.hit], result.brackets[result.hit].T
    assert np.all((start >= 0) & (start <= times) & (times <= end) & (end <= law.horizon))
    assert np.all(end - start <= np.maximum(result.tol, 2 * np.spacing(end)))
    if isinstance(law.boundary, Region) and np.isfinite(law.horizon):
        survivors = result.states[~result.hit].reshape(-1, law.process.dimension)
        assert law.boundary.contains(law.horizon, np.clip(survivors, -1e100, 1e100)).all()
    return result.method


@pytest.mark.parametrize("law", SCALARS + VECTORS, ids=str)
def test_hard_law(law):
    if check(law, "auto", _WORK) != "bisect":
        check(law, "bisect", _WORK / 2)


@pytest.mark.slow
@pytest.mark.parametrize("law", SCALARS + VECTORS, ids=str)
def test_hard_law_closely(law):
    if check(law, "auto", 20 * _WORK) != "bisect":
        check(law, "bisect", 10 * _WORK)
