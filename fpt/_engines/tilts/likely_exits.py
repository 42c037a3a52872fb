"""Points at which a path may leave, each with the least energy that it takes to get there."""

from typing import NamedTuple, TypeGuard

import numpy as np

from ..._boundaries import Flat, Floats, Ints, Junction, Round, Tree, faces_of
from ..search.projections import components_seen
from .corners import Corners
from .marginals import LEAST_VARIANCE, Marginal
from .ratio import apply

# A probability of about 1e-130. The squares of much smaller weights underflow.
MOST_ENERGY = 300.0

# The starting points of the descent: in all, and at least for each way out. They lie so many deviations from the mean.
_STARTS, _FEWEST_STARTS = 4096, 256
_START_RADII = (1, 9)
# Each round pulls the points this share of the way to the mean, then back to the boundary.
_PULLS = (0.0, 0.5, 0.5, 0.5, 0.5, 0.3, 0.3, 0.3, 0.0)
_KEPT_ROUNDS = (0, 2, 8)
# Newton's steps in a round: after a pull, and with none.
_STEPS_AFTER_A_PULL, _STEPS_WITHOUT = 2, 5
# After so many times at which an exit takes less than this energy, the later ones need no tilt.
_COMMON_TIMES, _COMMON_ENERGY = 64, 0.5
# In deviations: the step of a finite difference, and the longest of Newton's.
_NUDGE, _LONGEST_STEP = 1e-4, 8.0
# A point is on the boundary to within so many deviations.
_NEAR = 0.1
# A direction has no noise if its eigenvalue of the correlation matrix is below this.
_LEAST_STRENGTH = 1e-10
# A floor that keeps a quotient finite.
_LEAST_RATIO = 1e-100
# A uniform draw stays below this, so that rounding cannot take it past the last time.
_ALMOST_ONE = 1 - 1e-9
_FAN_BITS = 40


class Exits(NamedTuple):
    """Point j is where the tilt with costates[j] takes the mean by time number nodes[j].

    A fan's point stands for its whole face at that time, and its energy is the exponent of Chernoff's bound.
    """

    nodes: Ints
    ways: Ints  # The part of the region that it leaves: a face, or a union.
    energies: Floats
    costates: Floats  # (points, d, 1 + r)
    coordinates: Floats

    def where(self, rows: np.ndarray | slice) -> "Exits":
        """Some of the points."""
        return Exits._make(array[rows] for array in self)


def find_exits(tree: Tree, times: Floats, law: Marginal, *, fans: bool) -> Exits:
    """Points on each way out, in order of time. With `fans`, a round wall gets one fan for each time."""
    ways, flow = ways_out(tree), law.flow()
    found = []
    starts = max(_STARTS // max(sum(not isinstance(way, Flat) for way in ways), 1), _FEWEST_STARTS, len(times))
    columns = 1 + max((len(wall.components) for wall in round_walls(tree) if fans), default=0)
    # The plan must be the same for every seed and every part of a split run.
    generator = np.random.default_rng(0)
    flats = [way for way in ways if isinstance(way, Flat)]
    corners = Corners(faces=flats, times=times, law=law, flow=flow) if Corners.suit(flats, times) else None
    for index, way in enumerate(ways):
        if isinstance(way, Flat):
            nodes, costates = _on_flat(way, times, law, flow)
        elif fans and _is_round_wall(way):
            nodes, costates = _around(way, times, law, flow)
        else:
            nodes, costates = _Descent(way=way, times=times, law=law, flow=flow).explore(starts, generator)
        # Where the mean itself has left, no tilt is needed.
        inside = way.clearance(times, law.mean) > 0
        nodes, costates = np.append(nodes[inside[nodes]], np.flatnonzero(~inside)), costates[inside[nodes]]
        costates = np.pad(costates, [(0, len(nodes) - len(costates)), (0, 0), (0, columns - costates.shape[2])])
        if corners is not None and isinstance(way, Flat):
            costates[:, :, 0] = corners.moved(way, nodes, costates[:, :, 0])
        coordinates = _times_rows(law.covariance, nodes, costates[:, :, 0])
        energies = 0.5 * np.abs(np.sum(costates[:, :, 0] * coordinates, axis=1))
        if fans and _is_round_wall(way):
            gains = np.sum(costates[:, :, 1:] * (law.covariance[nodes] @ costates[:, :, 1:]), axis=1)
            energies += 0.5 * np.sum(gains - np.log1p(gains), axis=1)
        exits = Exits(
            nodes=nodes, ways=np.full(len(nodes), index), energies=energies, costates=costates, coordinates=coordinates
        )
        found.append(exits.where(energies <= MOST_ENERGY))
    exits = Exits._make(np.concatenate(arrays) for arrays in zip(*found, strict=True))
    return exits.where(np.argsort(exits.nodes, kind="stable"))


def round_walls(tree: Tree) -> list[Round]:
    """The ways out that a fan can cover."""
    return [way for way in ways_out(tree) if _is_round_wall(way)]


def _is_round_wall(way: Tree) -> TypeGuard[Round]:
    return isinstance(way, Round) and way.side > 0 and len(way.components) > 1


def ways_out(tree: Tree) -> list[Tree]:
    """The parts of a region of which a path need leave only one."""
    ways, pending = [], [tree]
    while pending:
        part = pending.pop()
        if isinstance(part, Junction) and (not part.union or len(part.parts) == 1):
            pending.extend(reversed(part.parts))
        else:
            ways.append(part)
    return ways


def _on_flat(face: Flat, times: Floats, law: Marginal, flow: Floats) -> tuple[Ints, Floats]:
    normals = face.normal @ flow
    variance = np.einsum("ki,kij,kj->k", normals, law.covariance, normals)
    gap = face.level(times) - law.mean @ face.normal
    nodes = np.flatnonzero(np.abs(gap) < np.sqrt(2 * MOST_ENERGY * np.maximum(variance, 0.0)))
    return nodes, (normals[nodes] * (gap[nodes] / variance[nodes])[:, None])[:, :, None]


def _around(wall: Round, times: Floats, law: Marginal, flow: Floats) -> tuple[Ints, Floats]:
    """The fans whose ratio is proportional to exp(½ κ distance²), with κ such that the mean square is radius²."""
    projection = flow[:, wall.components] / wall.semi_axes[:, None]
    variances, axes = np.linalg.eigh(law.state_covariance(projection))
    offsets = apply(axes.swapaxes(1, 2), (law.mean[:, wall.components] - wall.center(times)) / wall.semi_axes)
    nodes = np.flatnonzero(variances[:, -1] > _LEAST_RATIO * wall.radius(times) ** 2)
    variances, offsets = np.maximum(variances[nodes], 0.0), offsets[nodes]
    radius = wall.radius(times)[nodes, None]
    # κ times the largest variance lies in [0, 1), and is found a bit at a time.
    relative, share = variances / variances[:, -1:], np.zeros((len(nodes), 1))
    for bit in 0.5 ** np.arange(1, _FAN_BITS + 1):
        stretch = 1 / (1 - (share + bit) * relative)
        share += bit * (np.sum(variances * stretch + (offsets * stretch) ** 2, axis=1, keepdims=True) < radius**2)
    strengths = share / variances[:, -1:] / (1 - share * relative)
    directions = (projection.swapaxes(1, 2) @ axes)[nodes]
    middle, fan = apply(directions, strengths * offsets), directions * np.sqrt(strengths)[:, None]
    return nodes, np.concatenate([middle[:, :, None], fan], axis=2)


def _times_rows(matrices: Floats, nodes: Ints, vectors: Floats) -> Floats:
    """matrices[nodes[j]] @ vectors[j], without a copy of a matrix for each."""
    return sum((matrices[nodes, :, i] * vectors[:, i, None] for i in range(vectors.shape[1])), np.zeros(1))


class _Descent:
    """Projected gradient descent on the energy ½ |ξ|², where state = mean + factor ξ. It needs only the clearance."""

    def __init__(self, way: Tree, times: Floats, law: Marginal, flow: Floats) -> None:
        self._way = way
        self._times, self._mean = times, law.mean
        projection = flow[:, components_seen(faces_of(way))]
        covariance = law.state_covariance(projection)
        # Components may differ in scale by more than the precision of an eigenvalue.
        scales = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), LEAST_VARIANCE))
        strengths, axes = np.linalg.eigh(covariance / scales[:, None] / scales[:, :, None])
        self._is_noisy = strengths > _LEAST_STRENGTH
        whitening = axes / scales[:, :, None] / np.sqrt(np.where(self._is_noisy, strengths, np.inf))[:, None]
        self._to_costate = projection.swapaxes(1, 2) @ whitening
        self._factor = flow @ law.covariance @ self._to_costate

    def explore(self, starts: int, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """Look at all times alike, then at those where an exit is rare, and closely at those of least energy."""
        radii = generator.uniform(*_START_RADII, starts)
        nodes, points = self._descend(np.arange(starts) % len(self._times), radii, generator)
        least = np.full(len(self._times), np.inf)
        np.minimum.at(least, nodes, 0.5 * np.sum(points**2, axis=1))
        is_common = least < _COMMON_ENERGY
        least[np.cumsum(is_common) > _COMMON_TIMES] = np.inf
        in_reach = least <= MOST_ENERGY
        if in_reach.any():
            interests = [np.exp(0.5 * (least.min() - least))]
            if in_reach.mean() < 0.5:  # Most of the first look was wasted.
                interests.append(in_reach.astype(float))
            for interest in interests:
                draws = generator.uniform(0, _ALMOST_ONE, starts)
                chosen = np.searchsorted(np.cumsum(interest), draws * interest.sum())
                more_nodes, more_points = self._descend(chosen, np.sqrt(2 * least[chosen]), generator)
                nodes, points = np.append(nodes, more_nodes), np.concatenate([points, more_points])
        return nodes, _times_rows(self._to_costate, nodes, points)[:, :, None]

    def _descend(self, nodes: Ints, radii: Floats, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """Points on the boundary, from random directions. Early ones show how wide each valley is."""
        points = generator.standard_normal((len(nodes), self._factor.shape[2])) * self._is_noisy[nodes]
        points *= (radii / np.maximum(np.linalg.norm(points, axis=1), _LEAST_RATIO))[:, None]
        kept_nodes, kept_points = [], []
        for number, pull in enumerate(_PULLS):
            points = points * (1 - pull)
            for _ in range(_STEPS_AFTER_A_PULL if pull else _STEPS_WITHOUT):
                points, distances = self._step_to_boundary(nodes, points)
            if number in _KEPT_ROUNDS:
                kept_nodes.append(nodes[distances < _NEAR])
                kept_points.append(points[distances < _NEAR])
        return np.concatenate(kept_nodes), np.concatenate(kept_points)

    def _step_to_boundary(self, nodes: Ints, points: Floats) -> tuple[Floats, Floats]:
        """One step of Newton's method, and how far away the boundary seemed."""
        times, states = self._times[nodes], self._mean[nodes] + _times_rows(self._factor, nodes, points)
        clearance = self._way.clearance(times, states)
        nudged = [self._way.clearance(times, states + _NUDGE * axis[nodes]) for axis in np.moveaxis(self._factor, 2, 0)]
        with np.errstate(all="ignore"):
            gradient = (np.transpose(nudged) - clearance[:, None]) / _NUDGE
            slope = np.linalg.norm(gradient, axis=1)
            distances = clearance / slope
            steps = gradient * (np.clip(distances, -_LONGEST_STEP, _LONGEST_STEP) / slope)[:, None]
        return points - np.nan_to_num(steps, posinf=0.0, neginf=0.0), np.abs(distances)
