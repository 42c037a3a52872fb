"""The "bridge" searches for a Wiener process with constant coefficients, in any dimension."""

import math

import numpy as np

from boundaries._faces import Face, Flat, Lipschitz, Round, deciding_face, is_intersection
from boundaries._values import Floats, Ints

from ..._numerics.elementary import EPSILON, HUGE
from ..._numerics.lanes import LANE_GROUP
from ..._processes.spectra import norm_and_rank
from ..batch import PASSAGES, WORK, Batch
from ..lenses import is_skewed, lens_of
from ..problem import Problem
from ..speed import contradiction, speed_of
from ..stages import Pulse, Shelf
from .planes import FLAT, OBSTACLE, PLANE_FACE, PLANE_LANES, WALL, WIDTH, Room, Vectors, walk_room
from .spheres import Flock, Spheres, close_ranks, hop, sort_out

_FIRST_WINDOW = 256  # In time scales of the problem.
# A walk on spheres takes more steps in more dimensions. Beyond this many, the bisection is faster.
_MOST_FAST_RANK = 12
# Roughly in multiplications. Either takes some tens of milliseconds.
_COST_OF_A_CALL = 2**24
_COST_OF_A_ROUND = 2**28


def is_still_wiener(problem: Problem) -> bool:
    """Whether the process is a Wiener process with constant coefficients, and no level, centre or radius moves."""
    coefficients = problem.coefficients
    return coefficients.is_wiener and coefficients.is_constant and not problem.moving and not problem.grace


def _window(problem: Problem, stage: int) -> tuple[float, float]:
    first = _FIRST_WINDOW * problem.time_scale
    return math.ldexp(first, stage - 1) if stage else 0.0, min(math.ldexp(first, stage), problem.horizon)


class PlaneWalk:
    """Walks inside an intersection of flat and round faces."""

    method, certified = "bridge", True

    def __init__(self, problem: Problem) -> None:
        self.problem, (_, sigma, drift) = problem, problem.coefficients.at(0.0)
        d, count = len(drift), len(problem.faces)
        sigma = np.array(sigma if sigma.shape[1] <= d else np.linalg.qr(sigma.T)[1].T, order="C")
        faces, (weights, centers) = np.zeros(count, PLANE_FACE), np.zeros((2, count, d))
        for index, face in enumerate(problem.faces):
            weights[index] = lens_of(face, d).sum(axis=0)
            if isinstance(face, Flat):
                weights[index] *= face.side
                level = float(np.clip(face.side * face.level.source, -HUGE, HUGE))
                spread, size = (
                    float(np.linalg.norm(weights[index] @ sigma)),
                    np.abs(weights[index]) @ np.abs(problem.coefficients.start),
                )
                faces[index] = FLAT, level, 2 * EPSILON * min(abs(level), size), spread, weights[index] @ drift, 1, 1
            elif isinstance(face, Round):
                centers[index, face.components], radius = face.center.source, float(face.radius.source)
                seen = weights[index][:, None] * sigma
                (spread, rank), size = norm_and_rank(seen), radius + np.linalg.norm(weights[index] * centers[index])
                motion = spread, np.linalg.norm(weights[index] * drift)
                kind = WALL if face.side > 0 else OBSTACLE
                faces[index] = kind, radius, 4 * EPSILON * size, *motion, rank, min(rank, len(face.components) - 1)
        # A step can overlook each other face, or the rim or the far side of its own, each on two sides.
        log_inverse_miss = math.log(2 * (count + 1) / problem.search_miss)
        rounds = np.count_nonzero(faces["kind"] != FLAT)
        cost = int(16 * d + count * (16 + d) + (rounds + 2) * (np.count_nonzero(sigma) + sigma.size // 16))
        self._room = Room(
            faces=faces,
            weights=weights,
            centers=centers,
            sigma=sigma,
            sigma_transposed=np.array(sigma.T, order="C"),
            drift=np.array(drift),
            log_inverse_miss=log_inverse_miss,
            miss=problem.search_miss,
            width=int(np.clip(_COST_OF_A_ROUND // cost, 1, WIDTH)),
            work_a_call=max(_COST_OF_A_CALL // cost, 1),
        )
        self.batch_size = int(np.clip(2**17 // d, 1024, 2**15))

    @staticmethod
    def suits(problem: Problem) -> bool:
        """For a problem that `is_still_wiener`."""
        return is_intersection(problem.tree) and not any(isinstance(face, Lipschitz) for face in problem.faces)

    def advance(self, stage: int, batch: Batch, alive: Ints, pulse: Pulse) -> float:
        """Move the rows `alive` through one window."""
        (start, end), (d, m) = _window(self.problem, stage), self._room.sigma.shape
        lanes, rows = np.zeros(1, PLANE_LANES), Vectors(*(np.zeros((size, WIDTH + 8)) for size in (d, d, m, m)))
        while not walk_room(self._room, start, end, batch, alive, lanes, rows):
            pulse()
        return end


class SphereWalk:
    """Walks inside any region, by its clearance alone."""

    method = "bridge"

    def __init__(self, problem: Problem) -> None:
        self.problem, (_, sigma, self._drift) = problem, problem.coefficients.at(0.0)
        self._implicit = [face for face in problem.faces if isinstance(face, Lipschitz)]
        self.certified = all(face.speed is not None for face in self._implicit)
        self._seen = np.flatnonzero(sum(np.abs(lens_of(face, len(sigma))).sum(axis=0) for face in problem.faces))
        _, strengths, turn = np.linalg.svd(sigma[self._seen])
        self._spread, self._rank = float(strengths[0]), max(int(np.sum(strengths > EPSILON * strengths[0])), 1)
        self._sigma = np.zeros((len(sigma), max(sigma.shape[1], 2)))
        self._sigma[:, : sigma.shape[1]] = sigma @ turn.T
        # A sphere is as wide as the strongest noise, and so crawls toward a face that little noise crosses.
        self.may_stall = is_skewed(sigma[self._seen]) and len(self._implicit) < len(problem.faces)
        self._speeds: Shelf[float] = Shelf()
        # A whole batch takes each step together.
        self.batch_size = int(np.clip(_COST_OF_A_ROUND // (self._sigma.size + 16 * len(problem.faces)), 1, 2**13))

    @property
    def is_fast(self) -> bool:
        """Whether this is likely to beat the bisection."""
        return self._rank <= _MOST_FAST_RANK and not self.may_stall

    def advance(self, stage: int, batch: Batch, alive: Ints, pulse: Pulse) -> float:
        """Move the rows `alive` through one window."""
        problem, n, (start, end) = self.problem, len(alive), _window(self.problem, stage)
        share = problem.search_miss / ((stage + 1) * (stage + 2))
        spheres, flock = self._spheres(stage, share), self._flock(batch, alive, start)
        scale = abs(problem.tree.clearance(np.zeros(1), problem.coefficients.start[None])[0])
        ended = np.empty(n, np.int64)
        while n:
            before = flock.time[:n].copy(), flock.x[:, :n].copy()
            hop(spheres, batch.key, flock, n)
            clearance = np.ascontiguousarray(problem.tree.clearance(flock.time[:n], flock.x[:, :n].T))
            count = sort_out(spheres, flock, clearance, scale, self._seen, ended)
            if count < 0:
                i = -1 - count
                raise self._contradiction(
                    np.array([before[0][i], flock.time[i]]), np.array([before[1][:, i], flock.x[:, i]])
                )
            batch.tally[WORK] += max(n, 256)
            batch.work[flock.path[0] - batch.first] = flock.step[0]
            if count:
                self._record(batch, flock, ended[:count], share)
                close_ranks(flock, ended[:count], n)
                n -= count
            if n and flock.step[0] * 256 > problem.max_work:  # A step of a few paths costs as much as one of many.
                batch.work[flock.path[0] - batch.first] = flock.step[0] * 256
            pulse()
        return end

    def _spheres(self, stage: int, share: float) -> Spheres:
        problem, (start, end) = self.problem, _window(self.problem, stage)
        x0, exponent = problem.coefficients.start, -math.log(share)
        speed = self._speeds.get(stage, lambda: max((speed_of(f, x0, start, end) for f in self._implicit), default=0.0))
        speed += float(np.linalg.norm(self._drift[self._seen]))
        deviations = math.sqrt(self._rank + 2 * math.sqrt(self._rank * exponent) + 2 * exponent)
        return Spheres(self._sigma, np.array(self._drift), self._rank, self._spread, speed, deviations, end)

    def _flock(self, batch: Batch, alive: Ints, start: float) -> Flock:
        n, size, (d, m) = len(alive), len(alive) + LANE_GROUP + 8, self._sigma.shape
        (time, clearance, allowance), (path, step) = np.zeros((3, size)), np.zeros((2, size), np.int64)
        flock = Flock(
            np.zeros((d, size)), time, clearance, allowance, path, step, np.zeros((m, size)), np.zeros((5, size))
        )
        flock.x[:, :n], time[:], path[:n], step[:n] = (
            batch.states[alive].T,
            start,
            batch.first + alive,
            batch.work[alive],
        )
        flock.clearance[:n] = np.minimum(self.problem.tree.clearance(flock.time[:n], batch.states[alive]), HUGE)
        return flock

    def _record(self, batch: Batch, flock: Flock, columns: Ints, share: float) -> None:
        rows, states, has_met = flock.path[columns] - batch.first, flock.x[:, columns].T, flock.clearance[columns] == 0
        batch.states[rows], batch.work[rows] = states, flock.step[columns]
        batch.spent[rows[~has_met]] += share
        if has_met.any():
            times = flock.time[columns[has_met]]
            batch.times[rows[has_met]] = times
            batch.faces[rows[has_met]] = deciding_face(self.problem.tree, times, states[has_met])[1]
            batch.tally[PASSAGES] += len(times)

    def _contradiction(self, times: Floats, states: Floats) -> ValueError:
        def change(face: Face) -> float:
            return abs(np.diff(face.clearance(times, states))[0])

        face = max(self._implicit, key=change)
        return contradiction(face, self.problem.face_names[self.problem.faces.index(face)], times, states)
