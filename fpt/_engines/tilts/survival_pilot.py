"""How many paths are left for a late tilt to act on.

A tilt of a mean-reverting process acts only for a few relaxation times before its aim. Until then its paths leave as
the untilted ones do, so a far face is reached only for as long as the paths outlast a near one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.philox import key_of
from ..choice import choose_search
from ..search.search_sampler import SearchSampler
from ..search.task import Task
from .aim_times import Grid
from .likely_exits import Exits
from .marginals import Marginals

_PILOT_PATHS = 512
# Too few to judge a rate by: the paths that are left at the end, and the passages in all.
_FEWEST_LEFT, _FEWEST_PASSAGES = 8, 4
# The rate at the end is judged from the passages after this share of them.
_EARLY_SHARE = 7 / 8
# A tilt has all but vanished this many relaxation times before its aim.
_TILT_RELAXATIONS = 4.0
# With fewer passages than this due for each path, a pilot would see none.
_LEAST_CHANCE = 1e-3


class Survival(NamedTuple):
    """An estimate from a pilot run. It shapes the plan, and never enters a weight."""

    hazard: Floats  # At each time of the grid: minus the log of the chance to last until a tilt aimed there begins.
    last_rate: float  # At which the paths leave at the end of the grid.


def estimate_survival(task: Task, method: str, marginals: Marginals, grid: Grid, exits: Exits) -> Survival:
    """The hazard of the untilted paths. Past the last of the pilot's, it follows the energies of the exits."""
    edges, chances = marginals.edges, np.zeros(len(marginals.edges))
    np.maximum.at(chances, 1 + grid.law.frame[exits.nodes], np.exp(-exits.energies))
    due, widths = np.cumsum(chances), np.diff(edges)
    rate = float(chances[-2] / widths[-2]) if len(widths) > 1 else 0.0
    radii = np.abs(np.linalg.eigvals(marginals.flows)).max(axis=1)
    relaxations = np.append(0.0, np.cumsum(np.maximum(-np.log(radii), 0.0)))
    if relaxations[-1] < 2 * _TILT_RELAXATIONS or due[-1] < _LEAST_CHANCE:
        return Survival(hazard=np.zeros(len(grid.times)), last_rate=rate)

    pilot = replace(task, horizon=float(edges[-1]))
    # The plan must be the same for every seed and every part of a split run.
    paths, _ = SearchSampler(choose_search(pilot, method), key_of(0))(0, _PILOT_PATHS, lambda: None)
    times = np.sort(paths.times)[:-_FEWEST_LEFT]
    times = times[np.isfinite(times)]
    if len(times) < _FEWEST_PASSAGES:
        return Survival(hazard=np.zeros(len(grid.times)), last_rate=rate)
    seen = -np.log1p(-np.arange(len(times) + 1) / _PILOT_PATHS)
    begins = np.interp(np.interp(grid.times, edges, relaxations) - _TILT_RELAXATIONS, relaxations, edges, left=0.0)
    hazard = seen[np.searchsorted(times, begins)]
    if len(times) < _PILOT_PATHS - _FEWEST_LEFT:
        return Survival(hazard=hazard, last_rate=max(rate, seen[-1] / edges[-1]))
    # Passages come in bursts, so the pilot's later ones are set against at least a whole frame's chance.
    early_count = int(len(times) * _EARLY_SHARE)
    early, late = np.interp(times[[early_count, -1]], edges, due)
    factor = (seen[-1] - seen[early_count]) / max(late - early, chances.max())
    hazard += factor * np.maximum(np.interp(begins, edges, due) - late, 0.0)
    return Survival(hazard=hazard, last_rate=factor * rate)
