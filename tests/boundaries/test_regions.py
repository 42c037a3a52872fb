"""The geometry of regions, their faces, and sets of the user's own."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpt
from boundaries import (
    Ball,
    Between,
    Box,
    Ellipsoid,
    HalfSpace,
    Holder,
    Implicit,
    Lower,
    Polytope,
    Region,
    Sampled,
    Upper,
    check_region,
)
from tests.checks import assert_within_error
from tests.engines.known_laws import LAWS, cusp
from tests.exact import ball_cdf

METHODS = pytest.mark.parametrize("method", ["bisect", "auto"])
PLANE = fpt.Wiener(x0=[0, 0])
RAMP = Sampled([0, 1], [0.5, 1.5])


def diamond(t, x):
    return 1 - np.abs(x).sum(axis=1)


class Disc(Region):
    speed = 0.0

    def clearance(self, t, x):
        return 1 - np.linalg.norm(x, axis=1)


# Each set, and its inside written out again for (t, x, y).
SETS = [
    (Upper(RAMP, 1), lambda t, x, y: y < 0.5 + t),
    (Lower(np.sin, 0), lambda t, x, y: x > np.sin(t)),
    (Between(-1, Holder(cusp, 0.5, 0.6), 0), lambda t, x, y: (x > -1) & (x < cusp(t))),
    (HalfSpace([3, -4], RAMP), lambda t, x, y: 3 * x - 4 * y < 0.5 + t),
    (HalfSpace([2], 1, components=[1]), lambda t, x, y: y < 0.5),
    (Box([-1, -math.inf], [RAMP, 1]), lambda t, x, y: (x > -1) & (x < 0.5 + t) & (y < 1)),
    (Box([-1, 0], [1, 2], components=[1, 0]), lambda t, x, y: (abs(y) < 1) & (abs(x - 1) < 1)),
    (Polytope([[1, 1], [-2, 0]], [np.cos, 1]), lambda t, x, y: (x + y < np.cos(t)) & (x > -0.5)),
    (Ball([np.sin, 0.5], RAMP), lambda t, x, y: np.hypot(x - np.sin(t), y - 0.5) < 0.5 + t),
    (Ellipsoid([0.5, 0], [2, 0.5]), lambda t, x, y: np.hypot((x - 0.5) / 2, 2 * y) < 1),
    (Ellipsoid([0, 0], [2, 1], scale=RAMP), lambda t, x, y: np.hypot(x / 2, y) < 0.5 + t),
    (Implicit(diamond, 2**0.5, time_lipschitz=0), lambda t, x, y: abs(x) + abs(y) < 1),
    (Implicit(diamond, 1, components=[1]), lambda t, x, y: abs(y) < 1),
    (Disc(), lambda t, x, y: np.hypot(x, y) < 1),
]
COMBINATIONS = st.recursive(
    st.sampled_from(SETS),
    lambda sets: st.one_of(
        st.builds(lambda a: (~a[0], lambda *p: ~a[1](*p)), sets),
        st.builds(lambda a, b: (a[0] & b[0], lambda *p: a[1](*p) & b[1](*p)), sets, sets),
        st.builds(lambda a, b: (a[0] | b[0], lambda *p: a[1](*p) | b[1](*p)), sets, sets),
    ),
    max_leaves=5,
)
_T, _X = np.random.default_rng(0).uniform(0, 1, 2000), np.random.default_rng(1).uniform(-2, 2, (2000, 2))


@pytest.mark.parametrize(("region", "inside"), SETS, ids=[type(region).__name__ for region, _ in SETS])
def test_every_set_passes_the_contract_and_survives_pickling(region, inside):
    check_region(region, [-2, -2], [2, 2])
    check_region(~region, [-2, -2], [2, 2])
    assert np.array_equal(pickle.loads(pickle.dumps(region)).contains(_T, _X), inside(_T, *_X.T))


@given(COMBINATIONS)
def test_combinations_follow_logic_and_pass_the_contract(combination):
    region, inside = combination
    assert np.array_equal(region.contains(_T, _X), inside(_T, *_X.T))
    assert len(set(region.face_names)) == len(region.face_names)
    check_region(region, [-2, -2], [2, 2])


@given(COMBINATIONS, st.integers(0, 99))
def test_no_scan_finds_a_path_outside_a_combination_before_its_passage(combination, seed):
    (region, inside), process = combination, fpt.Wiener(x0=[0.13, 0.21])
    if not region.contains(0, [process.x0]):
        region, inside = ~region, lambda *p: ~combination[1](*p)
    result = fpt.first_passage(process, region, 1.0, 2, tol=1e-6, method="bisect", rng=seed)
    for index in range(2):
        times, states = fpt.Path(process, 1.0, rng=seed, index=index).sample(11)
        assert inside(times, *states.T)[times < result.brackets[index, 0]].all()
    assert np.abs(region.clearance(result.times[result.hit], result.states[result.hit])).max(initial=0) < 6e-3


class Steep(Disc):
    def clearance(self, t, x):
        return 1 - np.sum(x * x, axis=1)


class Drifting(Disc):
    def clearance(self, t, x):
        return super().clearance(t, x) + 0.5 * t


class Gossiping(Disc):
    def clearance(self, t, x):
        return super().clearance(t, x - x.mean(axis=0))


@pytest.mark.parametrize(
    ("region", "words"),
    [
        (Steep(), "Lipschitz constant in x"),
        (Drifting(), "Lipschitz constant in t"),
        (Gossiping(), "other points"),
        (Implicit(diamond, 1.2), "Lipschitz constant in x"),
        (Implicit(lambda t, x: x, 1), "must return shape"),
    ],
)
def test_faulty_sets_fail_the_contract(region, words):
    with pytest.raises(ValueError, match=words):
        check_region(region, [-2, -2], [2, 2])


@METHODS
def test_a_set_of_your_own_gives_a_certified_law(method):
    result = fpt.first_passage(PLANE, Disc(), math.inf, 4000, method=method, rng=1)
    LAWS["disc"].check(result)
    assert result.certified and result.face_names == ("disc",)


@METHODS
def test_an_implicit_set_is_certified_only_with_its_speed(method):
    regions = Implicit(diamond, 2**0.5, time_lipschitz=0), Implicit(diamond, 2**0.5)
    declared, probed = (fpt.first_passage(PLANE, region, 1.0, 3000, method=method, rng=1) for region in regions)
    assert declared.certified and not probed.certified
    assert_within_error(probed.cdf(0.3), 1 - (1 - ball_cdf(0.6, 1)) ** 2)


@METHODS
@pytest.mark.parametrize(
    ("region", "words"),
    [
        (Implicit(diamond, 1.0), "Lipschitz constant 1.0 of face 'implicit' is contradicted"),
        (Steep(), "contradicted"),
        (Implicit(lambda t, x: diamond(t, x) - 30 * t, 2**0.5, time_lipschitz=0), "time_lipschitz"),
        (Implicit(lambda t, x: np.where(x[:, 0] < 0.5, diamond(t, x), np.nan), 2), "is nan at t="),
    ],
)
def test_the_search_refuses_a_set_that_its_points_contradict(region, words, method):
    with pytest.raises(ValueError, match=words):
        fpt.first_passage(PLANE, region, 1.0, 1000, method=method, rng=1)


@METHODS
def test_the_result_tells_which_face_was_hit_and_where(method):
    room = Box([-1, -1], [1, 2]).named("west", "east", "south", "north") & ~Ball([0, 1], 0.3) & ~Ball([0.5, 0], 0.2)
    result = fpt.first_passage(PLANE, room, math.inf, 10_000, tol=1e-8, method=method, rng=1)
    assert result.face_names == ("west", "east", "south", "north", "ball", "ball_2")
    x, y = result.states.T
    distances = np.array([x + 1, x - 1, y + 1, y - 2, np.hypot(x, y - 1) - 0.3, np.hypot(x - 0.5, y) - 0.2])
    assert np.abs(distances[result.faces, np.arange(result.n)]).max() < 6e-4
    assert set(result.faces) == set(range(6))


@METHODS
def test_a_region_with_many_obstacles(method):
    """Targets beyond the wall change nothing."""
    room = Ball([0, 0], 1)
    for angle in np.linspace(0, 6, 1200):
        room &= ~Ball([3 * np.cos(angle), 3 * np.sin(angle)], 0.1)
    result = fpt.first_passage(PLANE, room, math.inf, 30, tol=1e-3, method=method, rng=1)
    assert (result.faces == 0).all()


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        (Ball([0, 0, 0], 1), "Ball has dimension 3, but the state has dimension 2"),
        (Box([-1], [1]), "Box has dimension 1"),
        (Ball([0, 0], 1) & HalfSpace([1, 0, 0], 1), "HalfSpace has dimension 3"),
        (Ball([0, 0], 1, components=[0, 2]), "component 2"),
        (Upper(1.0), "pass component="),
        (Upper(1.0, component=2), "component=2"),
        (1.0, "bare level needs a scalar process"),
    ],
)
def test_a_dimension_mismatch_is_an_error(boundary, words):
    with pytest.raises(ValueError, match=words):
        fpt.first_passage(PLANE, boundary, 1.0)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Box([0, 1], [1, 0]), ValueError, r"lower\[1\] = 1.0 is above upper\[1\] = 0.0"),
        (lambda: Box([0, 0], [1, 1, 1]), ValueError, "one length"),
        (lambda: HalfSpace([0, 0], 1), ValueError, "normal"),
        (lambda: Polytope([[1, 0], [0, 0]], [1, 1]), ValueError, r"normals\[1\] is zero"),
        (lambda: Polytope([[1, 0]], [1, 1]), ValueError, "shapes"),
        (lambda: Ellipsoid([0, 0], [1, 0]), ValueError, "positive"),
        (lambda: Ellipsoid([0, 0], [1]), ValueError, "one shape"),
        (lambda: Ball([0, np.nan], 1), ValueError, "center"),
        (lambda: Ball([0, 0], 1, components=[1, 1]), ValueError, "distinct"),
        (lambda: Implicit(diamond, 0), ValueError, "lipschitz"),
        (lambda: Implicit(1, 1), TypeError, "callable"),
        (lambda: Between(0, 1).named("only"), ValueError, "for each of the faces"),
        (lambda: Between(0, 1).named("same", "same"), ValueError, "differ"),
        (lambda: Upper(1) & 1, TypeError, "unsupported"),
        (lambda: setattr(Upper(1), "level", 2), AttributeError, "immutable"),
    ],
)
def test_bad_arguments(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_a_keyword_in_place_of_an_operator_is_pointed_out():
    with pytest.warns(UserWarning, match="combine regions with &"):
        _ = Upper(1) and Lower(0)
