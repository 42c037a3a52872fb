"""Results whose times are drawn straight from known laws, which is far cheaper than solving for them."""

import math

import numpy as np
from scipy import stats

import fpt

from ..checks import assert_covers


class InverseGaussian:
    """The time at which W + drift t reaches the level, given that it does."""

    def __init__(self, drift, level=1.0):
        self.mean, self.shape, self.variance = level / drift, level**2, level / drift**3
        law = stats.invgauss(self.mean / self.shape, scale=self.shape)
        self.pdf, self.cdf, self.sf, self.ppf = law.pdf, law.cdf, law.sf, law.ppf

    def draw(self, rng, n):
        return rng.wald(self.mean, self.shape, n)


def sample_of(times, faces=None, *, horizon=math.inf, weights=None, tol=1e-8, brackets=None, face_count=2):
    """A `Passages` with these times. Those past the horizon become survivors."""
    is_hit = np.isfinite(times) & (times <= horizon)
    return fpt.Passages._of(
        times=np.where(is_hit, times, np.inf),
        states=np.zeros(len(times)),
        faces=np.where(is_hit, 0 if faces is None else faces, -1).astype(np.int32),
        brackets=brackets,
        _weights=weights,
        _largest_weight=10.0,
        rare=weights is not None,
        face_names=tuple(f"face {index}" for index in range(face_count)),
        horizon=horizon,
        tol=tol,
        miss=1e-12,
        method="bridge",
        seed=0,
        first=0,
        work=len(times),
        miss_bound=0.0,
        certified=True,
        settled=0,
    )


def tilted_sample(rng, n, drift, level, tilts, horizon=math.inf):
    """W + drift t to the level, sampled with each of the drifts `tilts` in equal shares, and weighted by Girsanov."""
    tilts = np.array(tilts, float)
    drawn = rng.choice(tilts, n)
    times = rng.wald(level / np.abs(drawn), level**2)
    times[rng.random(n) > np.exp(2 * level * np.minimum(drawn, 0))] = np.inf
    seen = np.where(np.isfinite(times), times, 0.0)[:, None]
    ratios = np.exp((tilts - drift) * level - 0.5 * (tilts**2 - drift**2) * seen)
    # The weight of a survivor only marks that there are some.
    return sample_of(times, horizon=horizon, weights=np.where(times <= horizon, 1 / ratios.mean(axis=1), 1.0))


def over_seeds(make, seeds=200):
    """One result for each seed, to be asked about many things."""
    return [make(np.random.default_rng(seed)) for seed in range(seeds)]


def assert_honest(results, ask, exact):
    """The 95% interval covers on 90% of the results, and that of confidence 1 − 1e-6 on all. Returns the estimates."""
    estimates = [ask(result) for result in results]
    assert_covers(estimates.__getitem__, exact, seeds=len(estimates))
    for estimate in estimates:
        low, high = estimate.interval(1 - 1e-6)
        assert np.all((low <= exact) & (exact <= high)), f"{exact} is not between {low} and {high}"
    return estimates
