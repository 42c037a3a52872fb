"""The times at which to look for exits. No range of energies may fall between two of them."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, Floats, Ints, Sampled, Tree, faces_of
from ..._tables.chebyshev import subdivide
from ..._tables.knots import samples_between
from ..search.projections import components_seen
from ..search.task import Task
from .likely_exits import MOST_ENERGY, ways_out
from .marginals import Marginal, Marginals

_FEWEST_NODES, _NODES_A_FRAME = 256, 32
# A moving boundary is probed at so many times, and its extremes in so many stretches are kept.
_PROBES, _EXTREMES = 2**14, 512
# Times that differ by this share are the two sides of a jump.
_JUMP_WIDTH = 1e-12
# In deviations: the most by which a way out may come nearer from one time to the next, and where it is out of reach.
_LONGEST_APPROACH, _OUT_OF_REACH = 0.7, np.sqrt(2 * MOST_ENERGY)
# Limits on the cost: the rounds of refinement, the parts of an interval in one round, and the times added in all.
_MOST_REFINEMENTS, _MOST_PARTS = 10, 16
_MOST_NEW_TIMES = 4096
# An approach by this many deviations in the time so far is steep: the noise is faint beside the drift.
_STEEP = 100.0


class Grid(NamedTuple):
    """`steepest` is the speed of the fastest steep approach, in deviations per unit of time, or 0."""

    times: Floats
    law: Marginal
    steepest: float


def make_grid(task: Task, marginals: Marginals) -> Grid:
    """Times that resolve the process, the boundary, and the approach of the one to the other."""
    times, ways = _first_times(task, marginals), ways_out(task.tree)
    most = len(times) + _MOST_NEW_TIMES
    for refinement in range(_MOST_REFINEMENTS + 1):
        law = marginals.at(times)
        approach, knots = _approach(ways, times, law), np.append(0.0, times)
        parts = np.minimum(np.ceil(approach / _LONGEST_APPROACH), _MOST_PARTS)
        parts[np.diff(knots) < _JUMP_WIDTH * times] = 1
        if parts.max() <= 1 or refinement == _MOST_REFINEMENTS or np.maximum(parts, 1).sum() > most:
            break
        times = subdivide(knots, parts)[1:]
    speeds = np.where(approach <= _LONGEST_APPROACH, approach / np.diff(knots), 0.0)
    return Grid(times=times, law=law, steepest=float(speeds[speeds * times > _STEEP].max(initial=0.0)))


def _approach(ways: list[Tree], times: Floats, law: Marginal) -> Floats:
    """By how many deviations some way out comes nearer than ever before, since the time before each."""
    covariance, approach = law.state_covariance(), np.zeros(len(times))
    for way in ways:
        if isinstance(way, Flat):
            variance = covariance @ way.normal @ way.normal / (way.normal @ way.normal)
        else:
            variance = np.diagonal(covariance, axis1=1, axis2=2)[:, components_seen(faces_of(way))].max(axis=1)
        deviation = np.sqrt(np.maximum(variance, 0.0))
        gaps = np.clip(way.clearance(times, law.mean), 0.0, _OUT_OF_REACH * deviation)
        distances = np.divide(gaps, deviation, out=np.full(len(times), _OUT_OF_REACH), where=deviation > 0)
        approach = np.maximum(approach, -np.diff(np.minimum.accumulate(distances), prepend=_OUT_OF_REACH))
    return approach


def _first_times(task: Task, marginals: Marginals) -> Floats:
    """Times that resolve the process, and those at which a moving boundary reaches furthest."""
    edges = marginals.edges
    nodes = subdivide(edges, np.full(len(edges) - 1, max(_NODES_A_FRAME, _FEWEST_NODES // len(edges))))
    times = [nodes]
    for function in task.moving:
        probes = subdivide(nodes, np.full(len(nodes) - 1, _PROBES // len(nodes)))
        if isinstance(function.source, Sampled):
            probes = samples_between(function.source, 0.0, edges[-1])
            if function.source.kind == "step":  # The last moment of each step too.
                probes = np.column_stack([probes * (1 - _JUMP_WIDTH), probes]).ravel()
        if len(probes) > 2 * _EXTREMES:
            probes = probes[_extreme_rows(function(probes).reshape(len(probes), -1))]
        times.append(probes)
    return np.unique(np.concatenate(times))[1:]


def _extreme_rows(values: Floats) -> Ints:
    """The rows at which each column is least and greatest, in each of _EXTREMES stretches of nearly equal length."""
    length, longer = divmod(len(values), _EXTREMES)
    rows = []
    for part, count in zip(
        np.split(np.arange(len(values)), [longer * (length + 1)]), (length + 1, length), strict=True
    ):
        stretches = values[part].reshape(-1, count, values.shape[1])
        rows += [part[::count, None] + stretches.argmin(axis=1), part[::count, None] + stretches.argmax(axis=1)]
    return np.concatenate(rows).ravel()
