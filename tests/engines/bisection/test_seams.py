"""Regions whose boundary may have no thickness, with the inside on both sides."""

import numpy as np
import pytest

import fpt
from boundaries import Between, Box, HalfSpace, Implicit, Lower, Upper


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


SQUARE, SLANT = Box([-1, -1], [0.5, 1]), HalfSpace([0.6, 0.8], 0.3)


@pytest.mark.parametrize(
    ("seamed", "plain"),
    [
        (SQUARE | Box([0.5, -1], [2, 1]), SQUARE),
        (SLANT | ~SLANT, SLANT),
        (Upper(0.0, 0) | Lower(0.0, 0), Upper(0.0, 0)),
        (Implicit(lambda t, x: np.abs(x[:, 0] - 0.5), 1.0, time_lipschitz=0, components=[0]), Upper(0.5, 0)),
    ],
    ids=["two rooms", "a slanted line", "a line through 0", "implicit"],
)
def test_a_seam_in_the_plane_stops_the_same_paths_as_a_wall(seamed, plain):
    process = fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=[-0.25, 0.0])
    first, second = (fpt.first_passage(process, b, 1.0, 30, tol=1e-6, method="bisect", rng=1) for b in (seamed, plain))
    assert 0 < second.hit.sum() < second.n
    assert np.array_equal(first.brackets, second.brackets)
    assert np.allclose(first.states, second.states, atol=0.01)


def test_two_rooms_that_barely_overlap_have_no_seam():
    process, far_room = fpt.Wiener(x0=[0.45, 0.0]), Box([0.499, -1], [2, 1])
    joined, whole = (
        fpt.first_passage(process, b, 0.1, 30, tol=1e-6, method="bisect", rng=1)
        for b in (SQUARE | far_room, Box([-1, -1], [2, 1]))
    )
    assert np.array_equal(joined.brackets, whole.brackets)
