"""Regions of many faces or many levels work up to their limits, and are refused past them."""

import pickle
from functools import reduce
from operator import and_

import numpy as np
import pytest

import fpt
from boundaries import Ball, Between, Box, Lower, Polytope, Upper
from boundaries._faces import MAX_FACES, MAX_NESTING, faces_of

POINTS = [[-2.0], [0.0], [0.9], [1.1]]


def nested(depth):
    """x < 1, with idle faces joined to it by & and | in turn."""
    region = Upper(1.0)
    for level in range(depth):
        region = region | Upper(-5.0 - level) if level % 2 else region & Upper(5.0 + level)
    return region


def test_long_run_of_one_operator_is_one_level():
    for region in (
        reduce(and_, map(Upper, range(1, 3001))),
        reduce(lambda inner, level: Upper(level) & inner, range(3000, 0, -1), Upper(9.0)),
    ):
        assert region._tree(1).parts[0].level.source == 1
        assert len(region._tree(1).parts) >= 3000
        assert region.contains(0, POINTS).tolist() == [True, True, True, False]


def test_any_number_of_complements_and_names_is_taken():
    region = Upper(1.0)
    for _ in range(1501):
        region = (~region).named("wall")
    region = pickle.loads(pickle.dumps(region))
    assert region.contains(0, POINTS).tolist() == [False, False, False, True]
    assert region.face_names == ("wall",)
    assert repr(region).count("~") == 1501


def test_deepest_region_is_solved_and_pickled():
    region = pickle.loads(pickle.dumps(nested(MAX_NESTING)))
    tree = pickle.loads(pickle.dumps((~region)._tree(1)))
    assert len(faces_of(tree)) == len(region.face_names) == MAX_NESTING + 1
    assert (tree.clearance(np.zeros(4), np.array(POINTS)) > 0).tolist() == [False, False, False, True]
    result = fpt.first_passage(fpt.Wiener(), region, horizon=1.0, n=200, rng=0, n_jobs=1)
    estimate = result.cdf(1.0)
    assert abs(estimate.value - 0.3173105) < 4 * estimate.stderr  # 2 Φ(−1)
    assert pickle.loads(pickle.dumps(result)).cdf(1.0).value == estimate.value


def test_deeper_region_is_refused():
    with pytest.raises(ValueError, match=f"{MAX_NESTING + 1} deep, and the limit is {MAX_NESTING}"):
        nested(1500)


def test_too_many_faces_are_refused_before_they_are_made():
    with pytest.raises(ValueError, match=f"1,000,000,000 faces, and the limit is {MAX_FACES:,}"):
        Polytope(np.broadcast_to([1.0, 0.0], (10**9, 2)), np.broadcast_to(1.0, 10**9))
    with pytest.raises(ValueError, match="limit on their product"):
        Box(np.zeros(10**5), 1.0)
    with pytest.raises(ValueError, match="262,144 faces"):
        reduce(lambda region, _: region & region, range(60), Ball([0, 0], 1))


def test_pickle_keeps_the_arrangement_and_the_names():
    region = ~(Between(-1, 2).named("a", "b") & Lower(0.5) & (Upper(1) | ~Upper(1.05))) | Lower(7)
    copy = pickle.loads(pickle.dumps(region))
    assert (repr(copy), copy.face_names) == (repr(region), ("a", "b", "lower", "upper", "upper_2", "lower_2"))
    assert copy.contains(0, POINTS).tolist() == [True, True, False, False]


def test_region_from_an_old_pickle_joins_with_new_ones():
    old = object.__new__(type(Upper(1) & Lower(0)))
    vars(old).update(_parts=(Upper(1.0), Lower(-1.0)), _union=False)
    region = ~~old & old & Upper(0.5)
    assert region.contains(0, POINTS).tolist() == [False, True, False, False]
    assert len(region._tree(1).parts) == 4
