"""Models and data that the tests of fits share."""

import functools

import numpy as np

import fpt
from fpt.decision import DDM

RANGES = {"drift": (-5, 5), "bound": (0.2, 3), "nondecision": (0, 1)}


@functools.cache
def trials(n=400, seed=0):
    """Times, and faces as 0 and 1, of a plain model."""
    sample = DDM(1.0, 0.8, nondecision=0.3).simulate(n, rng=seed)
    return sample.times, sample.faces


@functools.cache
def plain_fit():
    return fpt.fit(DDM, RANGES, *trials(), rng=0)


def values(fit):
    return np.array([estimate.value for estimate in fit.parameters.values()])


def errors(fit):
    return np.array([estimate.stderr for estimate in fit.parameters.values()])


def assert_same_fit(one, other):
    assert abs(one.log_likelihood - other.log_likelihood) < 1e-4
    assert np.all(np.abs(values(one) - values(other)) < 0.01 * errors(one))
    np.testing.assert_allclose(errors(one), errors(other), rtol=0.01)


def assert_recovers(fit, truth):
    assert fit.converged
    assert np.all(np.abs(values(fit) - truth) < 4 * errors(fit)), fit
    assert np.isfinite(errors(fit)).all()
