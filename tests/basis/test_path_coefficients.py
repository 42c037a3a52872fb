"""The search and the basis see the same path."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpt

from .basis_cases import HORIZON, REGULAR, SINGULAR, TWISTING


@pytest.mark.parametrize("case", REGULAR + SINGULAR, ids=str)
def test_a_paths_own_coefficients_construct_its_sample(case):
    path = fpt.Path(case.process, HORIZON, rng=3, index=7)
    xi, (times, states), basis = path.coefficients(6), path.sample(6), fpt.SchauderBasis(case.process, HORIZON, 6)
    assert np.array_equal(basis.times, times)
    assert_allclose(basis.construct(xi), states, atol=1e-9)
    assert_allclose(path.coefficients(2), xi[:4], atol=1e-12)


@pytest.mark.parametrize("depth", [0, 3, 9])
@pytest.mark.parametrize(
    ("process", "horizon"),
    [
        (fpt.Wiener(0.1), 5000.0),
        (fpt.OrnsteinUhlenbeck(50.0, 1.0, mean=np.sin), 30.0),
        (fpt.GaussMarkov(0.5, 1.0), 20.0),
        (fpt.IntegratedWiener(2), 2000.0),
        (TWISTING.process, 6.0),
    ],
    ids=["long", "stiff", "unstable", "smooth", "non-commuting"],
)
def test_a_path_of_many_blocks_is_one_series(process, horizon, depth):
    path = fpt.Path(process, horizon, rng=1, index=2)
    states, basis = path.sample(depth)[1], fpt.SchauderBasis(process, horizon, depth)
    sizes = np.abs(states).max(axis=0)
    assert_allclose(basis.construct(path.coefficients(depth)) / sizes, states / sizes, atol=1e-9)


def test_an_endless_path_has_no_coefficients():
    with pytest.raises(ValueError, match="finite horizon"):
        fpt.Path(fpt.Wiener(), math.inf, rng=0).coefficients(3)


def test_a_path_that_outgrows_floats_is_not_shown_at_the_size_where_it_is_held():
    path = fpt.Path(fpt.GaussMarkov(1.0, 1.0, x0=9.0), 1000.0, rng=0)
    assert path.first_passage(0.0).state == math.inf
    with pytest.raises(ValueError, match="shorten the horizon"):
        path.sample(2)
