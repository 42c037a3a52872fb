"""How statistical tests are judged."""

import numpy as np

from fpt import Estimate


def assert_within_error(estimate, expected, sigmas=4):
    scores = (np.asarray(estimate.value) - expected) / estimate.stderr
    assert np.all(np.abs(scores) <= sigmas), f"{estimate} is {np.round(scores, 1)} standard errors from {expected}"


def share_of(events):
    """The share of true entries, with an error that does not vanish when there are none."""
    shrunk = (np.count_nonzero(events) + 1) / (len(events) + 2)
    return Estimate(np.mean(events), np.sqrt(shrunk * (1 - shrunk) / len(events)))


def sample_mean(samples):
    """The mean of independent samples along the first axis."""
    return Estimate(samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples)))


def assert_covers(estimates, exact, seeds=200, least=0.9):
    """The 95% interval of `estimates(seed)` holds each exact value on at least that share of the seeds."""
    intervals = (estimates(seed).interval(0.95) for seed in range(seeds))
    shares = np.mean([(low <= exact) & (exact <= high) for low, high in intervals], axis=0)
    assert np.all(shares >= least), f"the intervals cover {exact} on {shares} of the seeds"
