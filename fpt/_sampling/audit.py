"""Whether weighted paths that an earlier version stored have missed a part of the probability.

Its tilts could overlook a far face or a late time, and its weights cannot show that. If the run went on, the new paths
would find that part, and the estimate would be too low with a small error. So fresh paths are solved to compare with.
"""

import numpy as np

from .._boundaries import Floats
from .._results.doubts import quietly
from .._results.estimate import Estimate
from .._results.result import Result
from .._results.summary import Summary
from .sampler import Sampler

# There are as many fresh paths as stored ones, but at least the first number. Beyond the second, a share will do.
_FEWEST_PATHS, _MANY_PATHS = 2**11, 2**16
_SHARE_OF_MANY = 1 / 8
# The times compared, unless a summary has its own: those by which such shares of the first fresh passages are over.
_SHARES_OF_PASSAGES = (0.1, 0.3, 0.6, 0.9)
# In standard errors.
_LEAST_SHORTFALL = 4.0
# Where all weights are equal there is no error, but their sums are rounded.
_ROUNDING = 1e-9


def shortfall(earlier: Result, sampler: Sampler) -> str | None:
    """In words, a probability that the stored paths put too low. None if there is none, or this version drew them."""
    if not earlier.rare or earlier._aimed:
        return None
    count = max(_FEWEST_PATHS, min(earlier.n, _MANY_PATHS), int(_SHARE_OF_MANY * earlier.n))
    faces = len(earlier.face_names)
    times, sums = None, np.zeros(1)
    for first in range(0, count, sampler.batch_size):
        paths, _ = sampler(earlier.first + first, min(sampler.batch_size, count - first), lambda: None)
        assert paths.weights is not None
        has_left = paths.faces >= 0
        if times is None:
            times = _times_to_compare(earlier, paths.times[has_left])
        weights, ranks = paths.weights[has_left], np.searchsorted(times, paths.times[has_left])
        by_face = [np.bincount(paths.faces[has_left], weights**power, faces) for power in (1, 2)]
        by_time = [np.bincount(ranks, weights**power, len(times) + 1).cumsum()[:-1] for power in (1, 2)]
        sums = sums + np.hstack([by_face, by_time])
    assert times is not None

    with quietly():
        stored = [earlier.probability(face) for face in range(faces)] + [earlier.cdf(time) for time in times]
    names = [f"by face {name!r}" for name in earlier.face_names] + [f"by t={time:.6g}" for time in times]
    for name, estimate, (mean, square) in zip(names, stored, sums.T / count, strict=True):
        if _is_too_low(estimate, earlier.n, mean, max(square - mean**2, 0.0), count):
            return f"they put the probability of leaving {name} at {estimate.value:.3g}, and new paths at {mean:.3g}"
    return None


def _times_to_compare(earlier: Result, passages: Floats) -> Floats:
    if isinstance(earlier, Summary):
        return np.unique(earlier.times)
    return np.unique(np.quantile(passages, _SHARES_OF_PASSAGES)) if len(passages) else np.zeros(0)


def _is_too_low(stored: Estimate, n: int, mean: float, variance: float, count: int) -> bool:
    """The stored paths are allowed at least the error that so many fresh ones would have."""
    error = np.sqrt(variance / count + max(float(stored.stderr) ** 2, variance / n))
    return bool(mean - stored.value > _LEAST_SHORTFALL * error + _ROUNDING * mean)
