"""How statistical tests are judged."""

import numpy as np


def assert_within_error(estimate, expected, sigmas=4):
    scores = (np.asarray(estimate.value) - expected) / estimate.stderr
    assert np.all(np.abs(scores) <= sigmas), f"{estimate} is {np.round(scores, 1)} standard errors from {expected}"
