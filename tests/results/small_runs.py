"""A run of a few paths, and the comparison of two results, for the tests of storing and of sharing out work."""

import numpy as np

import fpt

OU = fpt.OrnsteinUhlenbeck(1.0, 1.0)
SETTINGS = [
    "n",
    "face_names",
    "horizon",
    "tol",
    "miss",
    "method",
    "engine",
    "seed",
    "first",
    "rare",
    "work",
    "miss_bound",
    "certified",
    "settled",
]


def solve(process=OU, boundary=1.0, horizon=2.0, n=20, *, solver=fpt.first_passage, **options):
    return solver(process, boundary, horizon, n, **{"rng": 0, "tol": 1e-6} | options)


def assert_same(one, other):
    assert type(one) is type(other)
    assert [getattr(one, name) for name in SETTINGS] == [getattr(other, name) for name in SETTINGS]
    if isinstance(one, fpt.Passages):
        for name in ("times", "states", "faces", "brackets", "weights"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name), strict=True)
    else:
        np.testing.assert_equal((one.times, one._statistics), (other.times, other._statistics))
