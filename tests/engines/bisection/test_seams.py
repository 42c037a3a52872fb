"""Unions in one dimension, whose boundary may have no thickness, with the inside on both sides."""

import numpy as np
import pytest

import fpt
from boundaries import Between, Lower


@pytest.mark.parametrize(
    ("process", "seamed", "plain"),
    [
        (fpt.Wiener(), Between(-1, 1) | Between(1, 2), Between(-1, 1)),
        (fpt.OrnsteinUhlenbeck(1.0, 1.0), ~Between(0.3, 0.3), 0.3),
        (fpt.Wiener(), Between(-1, 0.3) | Between(0.2, 1) | Lower(2), Between(-1, 1)),
    ],
    ids=["touching corridors", "a point", "overlapping corridors"],
)
def test_a_union_is_left_where_its_part_around_the_start_ends(process, seamed, plain):
    first, second = (fpt.first_passage(process, b, 1.0, 300, tol=1e-6, method="bisect", rng=1) for b in (seamed, plain))
    assert 0 < second.hit.sum() < second.n
    assert np.array_equal(first.brackets, second.brackets)
    assert np.allclose(first.states, second.states, atol=0.01)
