"""Which children of a class stay in the queue, against a loop that takes them one by one."""

import functools
import operator

import numpy as np
import pytest

import fpt
from boundaries import HalfSpace
from fpt._engines.bisection.compress import ORDERS
from fpt._engines.bisection.geometry import OUTSIDE
from fpt._engines.bisection.queue import new_queue, put_back
from fpt._engines.bisection.triage import BlockSearch
from fpt._engines.bisection.workspace import new_workspace
from fpt._engines.search.batch import new_batch
from fpt._linear.blocks import DEPTH

SMALL, LARGE = 2.0**-40, 0.25  # Far to either side of any limit, and with exact sums.


@pytest.mark.parametrize("orders", [ORDERS, None], ids=["permutation", "compress"])
@pytest.mark.parametrize("cell_depth", [9, 12], ids=["within a cell", "wider than a cell"])
@pytest.mark.parametrize("seed", range(3))
def test_children_are_kept_dropped_and_cut_as_one_by_one(seed, cell_depth, orders):
    generator, count, depth = np.random.default_rng(seed), 60, 10
    sizes, width = generator.integers(1, 100, count), 1 << (DEPTH - depth)
    paths, places = np.repeat(np.arange(count), sizes), np.concatenate([2 * width * np.arange(k) for k in sizes])
    n, cutoffs = len(paths), 2 * width * generator.integers(0, 160, count)
    risks = generator.choice([SMALL, LARGE, OUTSIDE], 2 * n, p=[0.49, 0.5, 0.01])

    kept, spent, ends, bracketed = [], np.zeros(count), cutoffs.copy(), np.full(count, -1)
    for i, half in np.ndindex(n, 2):
        path, place, risk = paths[i], places[i] + half * width, risks[half * n + i]
        if place >= ends[path]:
            continue
        if risk == OUTSIDE and depth >= cell_depth:
            ends[path], bracketed[path] = places[i], place
        elif risk == SMALL:
            spent[path] += risk
        else:
            kept.append((path, place, half * n + i))
            ends[path] = place + width if risk == OUTSIDE else ends[path]

    workspace, batch, none = new_workspace(n, 1, 1), new_batch(0, 0, count, np.zeros(1)), np.zeros(0, np.int64)
    workspace.paths[:n], workspace.places[:n], workspace.risks[0, : 2 * n] = paths, places, risks
    workspace.points[0, : 3 * n] = np.arange(3 * n)
    search = BlockSearch(
        block=0,
        cell_depth=cell_depth,
        miss=1e-3,
        alive=np.arange(count),
        streams=none,
        floors=none,
        cutoffs=cutoffs,
        crossings=np.full((count, 2), -1),
        crossing_states=np.zeros((count, 2, 1)),
    )
    queue = new_queue(n, workspace)._replace(orders=orders)
    put_back(queue, search, batch, workspace, depth, n)
    size = queue.classes[0, 2]
    assert list(zip(queue.paths[:size], queue.places[:size], queue.reals[0, :size], strict=True)) == kept
    assert (spent <= batch.spent).all() and (batch.spent <= spent * 1.01).all()  # Shares are rounded up.
    assert np.array_equal(batch.work, sizes)
    assert np.array_equal(search.cutoffs, ends) and np.array_equal(search.crossings[:, 0], bracketed)


def test_a_full_window_of_risks_at_the_limit_stays_within_miss():
    n, miss, none = 200, 1e-3, np.zeros(0, np.int64)
    totals = []
    for shares in (20, 33, 50, 63, 64, 66, 100, 500):
        workspace, batch = new_workspace(n, 1, 1), new_batch(0, 0, 1, np.zeros(1))
        workspace.places[:n], workspace.risks[0] = np.arange(n) << (DEPTH - 9), miss / shares
        search = BlockSearch(
            block=0,
            cell_depth=20,
            miss=miss,
            alive=np.arange(1),
            streams=none,
            floors=none,
            cutoffs=np.array([1 << DEPTH]),
            crossings=np.full((1, 2), -1),
            crossing_states=np.zeros((1, 2, 1)),
        )
        put_back(new_queue(n, workspace), search, batch, workspace, 10, n)
        totals.append(batch.spent[0])
    assert 0.8 * miss < max(totals) < miss


def test_telling_the_face_of_a_polygon_does_not_repeat_the_search():
    angles = 2 * np.pi * np.arange(60) / 60
    polygon = functools.reduce(operator.and_, (HalfSpace([np.cos(a), np.sin(a)], 1.0) for a in angles))
    coarse, fine = (
        fpt.first_passage(fpt.Wiener(x0=[0, 0]), polygon, 4.0, 50, tol=tol, method="bisect", rng=1)
        for tol in (1e-2, 1e-12)
    )
    assert np.array_equal(coarse.faces, fine.faces)
    assert coarse.work < fine.work
