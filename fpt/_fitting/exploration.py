"""The global search: a screen of the ranges, climbs from its best points, and probes beyond the highest peak."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from .._boundaries import Floats
from .ascent import Peak, ascend
from .families import ROUGH_ATOL
from .likelihood import Evaluation, Likelihood
from .ranges import Ranges

_POINTS_A_PARAMETER, _FEWEST_POINTS = 10, 32
# The screen doubles, up to this factor, until there are so many possible points. With none, they evolve.
_MOST_GROWTH, _FEWEST_POSSIBLE = 16, 8
_GENERATIONS, _POPULATION = 30, 24
_TOLERANCE = 0.02  # Of the log-likelihood.
# So many climbs must end on the highest peak, and one more with fewer observations for each parameter than this.
_CONFIRMATIONS, _AMPLE_OBSERVATIONS = 2, 400
_MOST_CLIMBS_A_PARAMETER, _SPARE_CLIMBS = 3, 6
# The next start is at least this far from every earlier one, as a root mean square over the coordinates.
_APART = 0.15
_SAME_PEAK_ERRORS = 1.0
# Probes lie so many standard errors from a peak. One that has lost under this share of what it should starts a climb.
_PROBE_ERRORS = np.array([3.0, 6.0, 12.0])
_SUSPECT_SHARE = 0.5
# With this added to the curvature, the last probe along a flat direction is still within the range.
_RANGE_CURVATURE = 256.0
# A peak within the first of the highest, in log-likelihood, is a sign of more. One within the second is probed too.
_RIVAL_LOSS, _HOPPED_LOSS = 30.0, 3.0
_MOST_HOPS = 8
_SAMPLE_A_PARAMETER, _MOST_CARRIED = 20, 3


def screen_points(ranges: Ranges, seed: int) -> Iterator[Floats]:
    """Ever larger batches of one scrambled Sobol' sequence."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(len(ranges.names) + 1, rng=seed)
    count = 2 ** math.ceil(math.log2(max(_POINTS_A_PARAMETER * len(ranges.names), _FEWEST_POINTS)))
    while sequence.num_generated < _MOST_GROWTH * count:
        yield ranges.spread(sequence.random(max(count, sequence.num_generated)))


def screen(likelihood: Likelihood, seed: int) -> list[Evaluation]:
    """Points all over the ranges, the best first. If none is possible, those that explain the most come first."""
    screened: list[Evaluation] = []
    for points in screen_points(likelihood.ranges, seed):
        screened += map(_light, likelihood.at_each(points, likelihood.family.screen_atol))
        if sum(each.total > -math.inf for each in screened) >= _FEWEST_POSSIBLE:
            break
    screened.sort(key=_rank)
    if screened[0].total == -math.inf and screened[0].refusal is None:
        screened.insert(0, _most_possible(likelihood, screened, seed))
    return screened


def _light(evaluation: Evaluation) -> Evaluation:
    """Without its meshes, and with only a mark for each impossible observation, since many are kept."""
    return evaluation._replace(logs=~np.isfinite(evaluation.logs), meshes=[])


def _rank(evaluation: Evaluation) -> tuple[float, bool, int]:
    return -evaluation.total, evaluation.refusal is not None, int(evaluation.logs.sum())


def _most_possible(likelihood: Likelihood, screened: list[Evaluation], seed: int) -> Evaluation:
    """Evolve the points toward fewer impossible observations."""
    from scipy.optimize import differential_evolution

    best = screened[0]

    def impossible(point: Floats) -> float:
        nonlocal best
        evaluation = _light(likelihood.at(point.copy(), ROUGH_ATOL))
        best = min(best, evaluation, key=_rank)
        if best.total > -math.inf:
            raise StopIteration
        return int(evaluation.logs.sum())

    population = np.array([each.point for each in screened[:_POPULATION]])
    with suppress(StopIteration):
        # What is possible often ends at the end of a range, as for a very fast response.
        for index in range(likelihood.dimension):
            for end in (0.0, 1.0):
                impossible(np.where(np.arange(likelihood.dimension) == index, end, best.point))
        bounds = [(0.0, 1.0)] * likelihood.dimension
        differential_evolution(impossible, bounds, maxiter=_GENERATIONS, init=population, polish=False, rng=seed)
    return best


def explore(likelihood: Likelihood, screened: list[Evaluation]) -> list[Peak]:
    """The local maxima that were found, the highest first."""
    peaks: list[Peak] = []
    arrivals: list[Peak] = []
    for point in _starts(screened, _SPARE_CLIMBS + _MOST_CLIMBS_A_PARAMETER * likelihood.dimension):
        arrivals.append(_climb(likelihood, likelihood.at(point, ROUGH_ATOL), peaks))
        # The more peaks there are, the more often the highest has to be reached.
        confirmed = sum(_is_equal(peaks[0], each) for each in arrivals)
        lower = sum(not _is_equal(one, other) for one, other in pairwise(peaks))
        # A ridge is often a dead end, as where one bound is out of reach and a lapse explains all its responses.
        doubt = 0 if peaks[0].is_isolated else 2 * likelihood.dimension
        if confirmed >= _CONFIRMATIONS + _is_sparse(likelihood) + lower + doubt:
            break
    return _hop(likelihood, peaks)


def _is_sparse(likelihood: Likelihood) -> bool:
    """Whether the data are few enough for single observations to make peaks of their own."""
    return likelihood.size < _AMPLE_OBSERVATIONS * likelihood.dimension


def _hop(likelihood: Likelihood, peaks: list[Peak]) -> list[Peak]:
    """Look around the highest peak, around those that are nearly as high, and around any such that this finds."""
    visited: list[Peak] = []
    while len(visited) < _MOST_HOPS:
        high = [peak for peak in peaks if _height(peak) > _height(peaks[0]) - _HOPPED_LOSS]
        peak = next((each for each in high if not any(_is_equal(each, other) for other in visited)), None)
        if peak is None:
            break
        visited.append(peak)
        has_rival = any(_height(each) > _height(peak) - _RIVAL_LOSS and not _is_equal(each, peak) for each in peaks)
        is_rugged = has_rival or (likelihood.family.has_cliffs and _is_sparse(likelihood))
        for probe in _suspects(likelihood, peak, is_rugged=is_rugged):
            _climb(likelihood, probe, peaks, is_cautious=True)
    return peaks


def explore_sample(likelihood: Likelihood, seed: int) -> list[Peak]:
    """Where the data are large, explore a sample of them, and climb on from its peaks.

    It gives no peak if there is nothing to save, or if the sample led to points that the rest of the data rule out.
    """
    blocks = likelihood.family.sample(likelihood.blocks, _SAMPLE_A_PARAMETER * likelihood.dimension)
    if blocks is None:
        return []
    sample = likelihood.with_blocks(blocks)
    screened = screen(sample, seed)
    if screened[0].total == -math.inf:
        return []
    found, peaks = explore(sample, screened), list[Peak]()
    for peak in found[:_MOST_CARRIED]:
        if _height(peak) > _height(found[0]) - _RIVAL_LOSS:
            start = likelihood.at(peak.top.point, ROUGH_ATOL)
            if start.total == -math.inf:
                return []
            _climb(likelihood, start, peaks)
    return _hop(likelihood, peaks) if likelihood.family.has_cliffs else peaks


def _starts(screened: list[Evaluation], most: int) -> Iterator[Floats]:
    """The best possible points, of which those that lie apart come first."""
    taken: list[Floats] = []
    passed: list[Floats] = []
    for point in (each.point for each in screened if each.total > -math.inf):
        if len(taken) >= most:
            return
        if all(np.mean((point - other) ** 2) > _APART**2 for other in taken):
            taken.append(point)
            yield point
        else:
            passed.append(point)
    yield from passed[: most - len(taken)]


def _climb(likelihood: Likelihood, start: Evaluation, peaks: list[Peak], *, is_cautious: bool = False) -> Peak:
    """Climb, and enter the peak among the known ones, which stay in order."""
    # With sparse data, two climbs that meet may part again for different peaks.
    known = [each._replace(trail=()) for each in peaks] if _is_sparse(likelihood) else peaks
    peak = ascend(likelihood, start, _TOLERANCE, known, is_cautious=is_cautious)
    twins = [each for each in peaks if _is_same(each, peak)]
    others = [each for each in peaks if not _is_same(each, peak)]
    peaks[:] = sorted([*others, max([*twins, peak], key=_height)], key=_height, reverse=True)
    return peak


def _height(peak: Peak) -> float:
    return peak.top.total


def _is_same(one: Peak, other: Peak) -> bool:
    return max(one.distance(other.top.point), other.distance(one.top.point)) < _SAME_PEAK_ERRORS


def _is_equal(one: Peak, other: Peak) -> bool:
    """Whether they are the same, or as high as each other, as on a ridge that the data do not resolve."""
    return abs(_height(one) - _height(other)) < 2 * _TOLERANCE or _is_same(one, other)


def _suspects(likelihood: Likelihood, peak: Peak, *, is_rugged: bool) -> Iterator[Evaluation]:
    """Points beyond which another peak may lie, as one does behind each fast response that a lapse could explain.

    Each parameter moves in turn, and the others follow it along the ridge.
    """
    covariance = np.linalg.inv(peak.curvature + _RANGE_CURVATURE * np.eye(likelihood.dimension))
    directions = covariance / np.sqrt(covariance.diagonal())[:, None]
    for direction in (*directions, *-directions):
        points = np.clip(peak.top.point + _PROBE_ERRORS[:, None] * direction, 0.0, 1.0)
        probes = likelihood.at_each(points, ROUGH_ATOL)
        expected = np.array([0.5 * peak.distance(point) ** 2 for point in points])
        losses = peak.top.total - np.array([probe.total for probe in probes])
        is_suspect = (losses < _SUSPECT_SHARE * expected - _TOLERANCE) & (expected > 0.5) | (losses < -_TOLERANCE)
        if is_suspect.any() and is_rugged:
            yield from (probe for probe in probes if probe.total > -math.inf)
        elif is_suspect.any():
            yield probes[np.flatnonzero(is_suspect)[-1]]
