"""The "bridge" searches for a Wiener process with constant coefficients, in any dimension."""

import math

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Lipschitz, Round, deciding_face
from ..._numerics.elementary import EPSILON, HUGE
from ..._numerics.lanes import LANE_GROUP
from ..._numerics.spectra import norm_and_rank
from ..._tables.table_cache import TableCache
from ..search.batch import PASSAGES, WORK, Batch
from ..search.projections import projection_of
from ..search.search import Pulse
from ..search.speed import contradiction, speed_of
from ..search.task import Task
from .planes import FLAT, OBSTACLE, PLANE_FACE, PLANE_LANES, WALL, WIDTH, PlaneRegion, Vectors, walk_planes
from .spheres import ActivePaths, Spheres, close_ranks, hop, sort_out

_FIRST_WINDOW = 256  # In time scales of the problem.
# Roughly in multiplications. Either takes some tens of milliseconds.
_COST_OF_A_CALL = 2**24
_COST_OF_A_ROUND = 2**28


def components_seen(task: Task) -> Ints:
    """The components on which some face depends."""
    dimension = task.coefficients.dimension
    return np.flatnonzero(sum(np.abs(projection_of(face, dimension)).sum(axis=0) for face in task.faces))


def _window(task: Task, stage: int) -> tuple[float, float]:
    first = _FIRST_WINDOW * task.time_scale
    return math.ldexp(first, stage - 1) if stage else 0.0, min(math.ldexp(first, stage), task.horizon)


class PlaneWalk:
    """Walks inside an intersection of flat and round faces."""

    method, certified = "bridge", True

    def __init__(self, task: Task) -> None:
        self.task, (_, sigma, drift) = task, task.coefficients.at(0.0)
        d, count = len(drift), len(task.faces)
        sigma = np.array(sigma if sigma.shape[1] <= d else np.linalg.qr(sigma.T)[1].T, order="C")
        faces, (weights, centers) = np.zeros(count, PLANE_FACE), np.zeros((2, count, d))
        for index, face in enumerate(task.faces):
            weights[index] = projection_of(face, d).sum(axis=0)
            if isinstance(face, Flat):
                weights[index] *= face.side
                level = float(np.clip(face.side * face.level.source, -HUGE, HUGE))
                spread, size = (
                    float(np.linalg.norm(weights[index] @ sigma)),
                    np.abs(weights[index]) @ np.abs(task.coefficients.start),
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
        log_inverse_miss = math.log(2 * (count + 1) / task.search_miss)
        rounds = np.count_nonzero(faces["kind"] != FLAT)
        cost = int(16 * d + count * (16 + d) + (rounds + 2) * (np.count_nonzero(sigma) + sigma.size // 16))
        self._region = PlaneRegion(
            faces=faces,
            weights=weights,
            centers=centers,
            sigma=sigma,
            sigma_transposed=np.array(sigma.T, order="C"),
            drift=np.array(drift),
            log_inverse_miss=log_inverse_miss,
            miss=task.search_miss,
            width=int(np.clip(_COST_OF_A_ROUND // cost, 1, WIDTH)),
            work_a_call=max(_COST_OF_A_CALL // cost, 1),
        )
        self.batch_size = int(np.clip(2**17 // d, 1024, 2**15))

    def advance(self, stage: int, batch: Batch, alive: Ints, pulse: Pulse) -> float:
        """Move the rows `alive` through one window."""
        (start, end), (d, m) = _window(self.task, stage), self._region.sigma.shape
        lanes, rows = np.zeros(1, PLANE_LANES), Vectors(*(np.zeros((size, WIDTH + 8)) for size in (d, d, m, m)))
        while not walk_planes(self._region, start, end, batch, alive, lanes, rows):
            pulse()
        return end


class SphereWalk:
    """Walks inside any region, by its clearance alone."""

    method = "bridge"

    def __init__(self, task: Task) -> None:
        self.task, (_, sigma, self._drift) = task, task.coefficients.at(0.0)
        self._implicit = [face for face in task.faces if isinstance(face, Lipschitz)]
        self.certified = all(face.speed is not None for face in self._implicit)
        self._seen = components_seen(task)
        _, strengths, turn = np.linalg.svd(sigma[self._seen])
        self._spread, self._rank = float(strengths[0]), max(int(np.sum(strengths > EPSILON * strengths[0])), 1)
        self._sigma = np.zeros((len(sigma), max(sigma.shape[1], 2)))
        self._sigma[:, : sigma.shape[1]] = sigma @ turn.T
        self._speeds: TableCache[float] = TableCache()
        # A whole batch takes each step together.
        self.batch_size = int(np.clip(_COST_OF_A_ROUND // (self._sigma.size + 16 * len(task.faces)), 1, 2**13))

    def advance(self, stage: int, batch: Batch, alive: Ints, pulse: Pulse) -> float:
        """Move the rows `alive` through one window."""
        task, n, (start, end) = self.task, len(alive), _window(self.task, stage)
        share = task.search_miss / ((stage + 1) * (stage + 2))
        spheres, active = self._spheres(stage, share), self._active(batch, alive, start)
        scale = abs(task.tree.clearance(np.zeros(1), task.coefficients.start[None])[0])
        ended = np.empty(n, np.int64)
        while n:
            before = active.time[:n].copy(), active.x[:, :n].copy()
            hop(spheres, batch.key, active, n)
            clearance = np.ascontiguousarray(task.tree.clearance(active.time[:n], active.x[:, :n].T))
            count = sort_out(spheres, active, clearance, scale, self._seen, ended)
            if count < 0:
                i = -1 - count
                raise self._contradiction(
                    np.array([before[0][i], active.time[i]]), np.array([before[1][:, i], active.x[:, i]])
                )
            batch.tally[WORK] += max(n, 256)
            batch.work[active.path[0] - batch.first] = active.step[0]
            if count:
                self._record(batch, active, ended[:count], share)
                close_ranks(active, ended[:count], n)
                n -= count
            if n and active.step[0] * 256 > task.max_work:  # A step of a few paths costs as much as one of many.
                batch.work[active.path[0] - batch.first] = active.step[0] * 256
            pulse()
        return end

    def _spheres(self, stage: int, share: float) -> Spheres:
        task, (start, end) = self.task, _window(self.task, stage)
        x0, exponent = task.coefficients.start, -math.log(share)
        speed = self._speeds.get(stage, lambda: max((speed_of(f, x0, start, end) for f in self._implicit), default=0.0))
        speed += float(np.linalg.norm(self._drift[self._seen]))
        deviations = math.sqrt(self._rank + 2 * math.sqrt(self._rank * exponent) + 2 * exponent)
        return Spheres(self._sigma, np.array(self._drift), self._rank, self._spread, speed, deviations, end)

    def _active(self, batch: Batch, alive: Ints, start: float) -> ActivePaths:
        n, size, (d, m) = len(alive), len(alive) + LANE_GROUP + 8, self._sigma.shape
        (time, clearance, allowance), (path, step) = np.zeros((3, size)), np.zeros((2, size), np.int64)
        active = ActivePaths(
            np.zeros((d, size)), time, clearance, allowance, path, step, np.zeros((m, size)), np.zeros((5, size))
        )
        active.x[:, :n], time[:], path[:n], step[:n] = (
            batch.states[alive].T,
            start,
            batch.first + alive,
            batch.work[alive],
        )
        active.clearance[:n] = np.minimum(self.task.tree.clearance(active.time[:n], batch.states[alive]), HUGE)
        return active

    def _record(self, batch: Batch, active: ActivePaths, columns: Ints, share: float) -> None:
        rows, states, has_met = (
            active.path[columns] - batch.first,
            active.x[:, columns].T,
            active.clearance[columns] == 0,
        )
        batch.states[rows], batch.work[rows] = states, active.step[columns]
        batch.spent[rows[~has_met]] += share
        if has_met.any():
            times = active.time[columns[has_met]]
            batch.times[rows[has_met]] = times
            batch.faces[rows[has_met]] = deciding_face(self.task.tree, times, states[has_met])[1]
            batch.tally[PASSAGES] += len(times)

    def _contradiction(self, times: Floats, states: Floats) -> ValueError:
        def change(face: Face) -> float:
            return abs(np.diff(face.clearance(times, states))[0])

        face = max(self._implicit, key=change)
        return contradiction(face, self.task.face_names[self.task.faces.index(face)], times, states)
