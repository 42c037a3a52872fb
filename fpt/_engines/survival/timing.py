"""Random times for integrals of the chance of a touch so far, drawn where that chance changes or matters."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import TINY
from ..._tables.chebyshev import subdivide
from .corridor import FAR, Corridor, Function
from .lines import VANISHING_SCORE
from .ways import first_times

_REFINEMENTS, _PARTS = 14, 8
_TYPICAL_SCORE = 3.0  # The chance of a touch changes while a level is within a few deviations of the mean.
_MOST_TURN = 0.25  # Of arctan(score / _TYPICAL_SCORE) in one cell.
_NEGLIGIBLE = 1e-6  # Of the largest cell's part in the integral.
_LEAST_SHARE = 0.1  # Of the draws, for the density and for the atoms, where there are both.
# Margins for rounding: the first two as shares of the time, and the third of the unit interval.
_SHORTEST_CELL, _SHORTEST_CUT_CELL = 1e-13, 1e-11
_LEAST_PIECE = 1e-13
_JUST_BEFORE = 1.0 - 1e-15


class Measure(NamedTuple):
    """A signed measure on time, for each variant."""

    density: Function | None  # From k times to (k, variants).
    atoms: Floats
    masses: Floats  # (atoms, variants)


class TimeSampler:
    """Turns uniform numbers into times and weights, such that the mean of weight × F(time) is ∫ F d(measure).

    That holds for any F. The variance is small for the chance of a touch up to the time.
    """

    def __init__(self, corridor: Corridor, measure: Measure) -> None:
        self._measure = measure
        if measure.density is None:
            self._share = 0.0
            chances = _log_chance(np.minimum.accumulate(_scores(corridor, measure.atoms, 0)))
        else:
            times, turns, chances, parts = _cells(corridor, measure.density)
            self._roots = np.sqrt(times)
            self._edges = _edges(2.0 * _shares(np.diff(self._roots)) + _shares(turns) + _shares(parts))
            secants = np.diff(self._roots) / np.diff(self._edges)
            # With harmonic means as slopes, the cubics rise, and the weight has no jump from one cell to the next.
            self._slopes = np.concatenate([secants[:1], 2.0 / (1.0 / secants[1:] + 1.0 / secants[:-1]), secants[-1:]])
            chances = chances[np.clip(np.searchsorted(times, measure.atoms) - 1, 0, len(chances) - 1)]
            self._share = 1.0
            if len(measure.atoms):
                spread = np.abs(measure.density(0.5 * (times[:-1] + times[1:]))).max(axis=1) @ np.diff(times)
                share = spread / max(spread + np.abs(measure.masses).max(axis=1).sum(), TINY)
                self._share = float(np.clip(share, _LEAST_SHARE, 1.0 - _LEAST_SHARE))
        if len(measure.atoms):
            sizes = np.abs(measure.masses).max(axis=1)
            likely = sizes * np.exp(chances - chances.max())
            self._atom_edges = _edges(_shares(sizes) + _shares(likely) + _LEAST_SHARE / len(sizes))

    def draw(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Times, and their weights with shape (n, variants)."""
        if self._share == 1.0:
            return self._from_density(uniforms)
        times, weights = self._from_atoms((uniforms - self._share) / (1.0 - self._share))
        weights /= 1.0 - self._share
        is_spread = uniforms < self._share
        if is_spread.any():
            times[is_spread], spread = self._from_density(uniforms[is_spread] / self._share)
            weights[is_spread] = spread / self._share
        return times, weights

    def _from_atoms(self, uniforms: Floats) -> tuple[Floats, Floats]:
        atom = np.searchsorted(self._atom_edges[1:-1], uniforms, "right")
        chance = self._atom_edges[atom + 1] - self._atom_edges[atom]
        return self._measure.atoms[atom], self._measure.masses[atom] / chance[:, None]

    def _from_density(self, uniforms: Floats) -> tuple[Floats, Floats]:
        assert self._measure.density is not None
        cell = np.searchsorted(self._edges[1:-1], uniforms, "right")
        width = self._edges[cell + 1] - self._edges[cell]
        x = (uniforms - self._edges[cell]) / width
        first, last = self._slopes[cell], self._slopes[cell + 1]
        secant = (self._roots[cell + 1] - self._roots[cell]) / width
        square, cube = 3.0 * secant - 2.0 * first - last, first + last - 2.0 * secant
        root = self._roots[cell] + width * x * (first + x * (square + x * cube))
        slope = first + x * (2.0 * square + 3.0 * x * cube)
        times = np.minimum(root**2, self._roots[-1] ** 2 * _JUST_BEFORE)
        return times, self._measure.density(times) * (2.0 * root * slope)[:, None]


def _cells(corridor: Corridor, density: Function) -> tuple[Floats, Floats, Floats, Floats]:
    """The cells' ends; and in each, how far the nearest level moves, the log-chance of a touch, and the integral."""
    times = first_times(corridor, corridor.knots)
    for remaining in range(_REFINEMENTS, -1, -1):
        times = times[np.append(np.diff(times) > _SHORTEST_CELL * times[1:], True)]
        first, last = _scores(corridor, times[:-1], 1), _scores(corridor, times[1:], -1)
        turns = np.abs(np.arctan(first / _TYPICAL_SCORE) - np.arctan(last / _TYPICAL_SCORE))
        nearest = np.minimum.accumulate(np.column_stack([first, last]).ravel())
        before, after = _log_chance(nearest).reshape(-1, 2).T
        sizes = np.abs(density(0.5 * (times[:-1] + times[1:]))).max(axis=1) * np.diff(times)
        logs = np.log(np.maximum(sizes, TINY)) + after
        parts = np.exp(logs - logs.max())
        is_coarse = (turns > _MOST_TURN) | ((after - before > 1.0) & (parts > _NEGLIGIBLE))
        is_coarse &= (np.diff(times) > _SHORTEST_CUT_CELL * times[1:]) & (times[:-1] > 0.0)
        if not (remaining and is_coarse.any()):
            break
        times = subdivide(times, np.where(is_coarse, _PARTS, 1))
    return times, turns, after, parts


def _scores(corridor: Corridor, times: Floats, side: int) -> Floats:
    """By how many deviations the mean is inside the nearest level."""
    deviations = np.sqrt(np.maximum(corridor.variance(times)[:, :1, : corridor.watched], FAR**-2))
    return (corridor.levels(times, side)[:, 0] * np.array([[-1.0], [1.0]]) / deviations).min(axis=(1, 2))


def _log_chance(scores: Floats) -> Floats:
    """Roughly, of a touch of a level at that distance. Beyond what floats hold, all are alike."""
    return -0.5 * np.clip(scores, 0.0, VANISHING_SCORE) ** 2


def _shares(sizes: Floats) -> Floats:
    return sizes / max(sizes.sum(), TINY)


def _edges(sizes: Floats) -> Floats:
    """Cut [0, 1] in proportion, with no piece that rounds to nothing."""
    edges = np.append(0.0, np.cumsum(_shares(sizes) + _LEAST_PIECE))
    return edges / edges[-1]
