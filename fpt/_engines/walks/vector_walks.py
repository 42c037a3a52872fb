"""The plane walk and the sphere walk, for a Wiener process with constant coefficients, in any dimension."""

import math

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Lipschitz, Round, deciding_face, initial_clearance
from ..._numerics.elementary import EPSILON, HUGE
from ..._numerics.lanes import LANE_GROUP
from ..._numerics.spectra import norm_and_rank
from ..._tables.table_cache import TableCache
from ..search.batch import PASSAGES, WORK, Batch
from ..search.projections import components_seen, projection_of
from ..search.search import Poll, RetryingSearch
from ..search.speed import contradiction, speed_of
from ..search.task import Task
from .planes import FLAT, OBSTACLE, PLANE_FACE, PLANE_LANES, WALL, WIDTH, PlaneRegion, Vectors, walk_planes
from .spheres import SCRATCH_ROWS, ActivePaths, Spheres, hop, remove_ended, take_clearances

_FIRST_WINDOW = 256  # In time scales of the problem.
# Roughly in multiplications. Either takes some tens of milliseconds.
_COST_OF_A_CALL = 2**24
_COST_OF_A_ROUND = 2**28
_COST_OF_A_NUMBER = 16  # Of a normal or of a gap. A zero of sigma costs the inverse.
# Paths in a batch: enough to hide the cost of a call, and few enough for their states to stay in the cache.
_STATE_VALUES_A_BATCH = 2**17
_PLANE_BATCH_SIZES = (2**10, 2**15)
_MOST_SPHERE_BATCH = 2**13
# A step on spheres calls the region from Python, and so costs as much for a few paths as for this many.
_LEAST_SPHERE_ROUND = 256
_PADDING = 8  # Keeps rows from competing for the same lines of the cache.


def _window(task: Task, stage: int) -> tuple[float, float]:
    first = _FIRST_WINDOW * task.time_scale
    start = math.ldexp(first, stage - 1) if stage else 0.0
    return start, min(math.ldexp(first, stage), task.horizon)


def _describe_flat(row: np.void, face: Flat, weights: Floats, start: Floats) -> None:
    level = float(np.clip(face.side * face.level.source, -HUGE, HUGE))
    row["kind"], row["level"] = FLAT, level
    row["rounding"] = 2 * EPSILON * min(abs(level), float(np.abs(weights) @ np.abs(start)))
    row["rank"] = row["rim_rank"] = 1


def _describe_round(row: np.void, face: Round, seen_center: Floats, seen_noise: Floats) -> None:
    radius = float(face.radius.source)
    row["kind"] = WALL if face.side > 0 else OBSTACLE
    row["level"] = radius
    row["rounding"] = 4 * EPSILON * (radius + np.linalg.norm(seen_center))
    row["spread"], row["rank"] = norm_and_rank(seen_noise)
    row["rim_rank"] = min(row["rank"], len(face.components) - 1)


class PlaneWalk(RetryingSearch):
    """Walks inside an intersection of flat and round faces."""

    method, certified = "bridge", True

    def __init__(self, task: Task) -> None:
        self.task = task
        _, sigma, drift = task.coefficients.at(0.0)
        d, count = len(drift), len(task.faces)
        sigma = np.array(sigma if sigma.shape[1] <= d else np.linalg.qr(sigma.T)[1].T, order="C")
        faces = np.zeros(count, PLANE_FACE)
        weights, centers = np.zeros((2, count, d))
        for index, face in enumerate(task.faces):
            weights[index] = projection_of(face, d).sum(axis=0)
            if isinstance(face, Flat):
                weights[index] *= face.side
                _describe_flat(faces[index], face, weights[index], task.coefficients.start)
                faces[index]["spread"] = np.linalg.norm(weights[index] @ sigma)
                faces[index]["speed"] = weights[index] @ drift
            elif isinstance(face, Round):
                centers[index, face.components] = face.center.source
                _describe_round(faces[index], face, weights[index] * centers[index], weights[index][:, None] * sigma)
                faces[index]["speed"] = np.linalg.norm(weights[index] * drift)
        # A step can overlook each other face, or the rim or the far side of its own, each on two sides.
        log_inverse_miss = math.log(2 * (count + 1) / task.search_miss)
        round_faces = np.count_nonzero(faces["kind"] != FLAT)
        sigma_cost = np.count_nonzero(sigma) + sigma.size // _COST_OF_A_NUMBER
        cost = int(_COST_OF_A_NUMBER * (d + count) + count * d + (round_faces + 2) * sigma_cost)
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
        self.batch_size = int(np.clip(_STATE_VALUES_A_BATCH // d, *_PLANE_BATCH_SIZES))

    def for_retry(self, task: Task) -> "PlaneWalk":
        return PlaneWalk(task)

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Move the rows `alive` through one window."""
        (start, end), (d, m) = _window(self.task, stage), self._region.sigma.shape
        x, normal = np.zeros((2, d, WIDTH + _PADDING))
        direction, noise = np.zeros((2, m, WIDTH + _PADDING))
        lanes, rows = np.zeros(1, PLANE_LANES), Vectors(x=x, normal=normal, direction=direction, noise=noise)
        while not walk_planes(self._region, start, end, batch, alive, lanes, rows):
            poll()
        return end


class SphereWalk(RetryingSearch):
    """Walks inside any region, by its clearance alone."""

    method = "bridge"

    def __init__(self, task: Task) -> None:
        self.task, (_, sigma, self._drift) = task, task.coefficients.at(0.0)
        self._implicit = [face for face in task.faces if isinstance(face, Lipschitz)]
        self.certified = all(face.speed is not None for face in self._implicit)
        self._seen = components_seen(task.faces)
        _, strengths, turn = np.linalg.svd(sigma[self._seen])
        self._spread, self._rank = float(strengths[0]), max(int(np.sum(strengths > EPSILON * strengths[0])), 1)
        self._sigma = np.zeros((len(sigma), max(sigma.shape[1], 2)))
        self._sigma[:, : sigma.shape[1]] = sigma @ turn.T
        self._speeds: TableCache[float] = TableCache()
        # A whole batch takes each step together.
        cost = self._sigma.size + _COST_OF_A_NUMBER * len(task.faces)
        self.batch_size = int(np.clip(_COST_OF_A_ROUND // cost, 1, _MOST_SPHERE_BATCH))

    def for_retry(self, task: Task) -> "SphereWalk":
        return SphereWalk(task)

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Move the rows `alive` through one window."""
        task = self.task
        n = len(alive)
        start, end = _window(self.task, stage)
        share = task.search_miss / ((stage + 1) * (stage + 2))
        spheres, active = self._spheres(stage, share), self._active(batch, alive, start)
        scale = abs(initial_clearance(task.tree, task.coefficients.start))
        ended = np.empty(n, np.int64)
        while n:
            before = active.time[:n].copy(), active.x[:, :n].copy()
            hop(spheres, batch.key, active, n)
            clearance = np.ascontiguousarray(task.tree.clearance(active.time[:n], active.x[:, :n].T))
            count = take_clearances(spheres, active, clearance, scale, self._seen, ended)
            if count < 0:
                i = -1 - count
                raise self._contradiction(
                    np.array([before[0][i], active.time[i]]), np.array([before[1][:, i], active.x[:, i]])
                )
            batch.tally[WORK] += max(n, _LEAST_SPHERE_ROUND)
            batch.work[active.path[0] - batch.first] = active.step[0]
            if count:
                self._record(batch, active, ended[:count], share)
                remove_ended(active, ended[:count], n)
                n -= count
            if n and active.step[0] * _LEAST_SPHERE_ROUND > task.max_work:
                batch.work[active.path[0] - batch.first] = active.step[0] * _LEAST_SPHERE_ROUND
            poll()
        return end

    def _spheres(self, stage: int, share: float) -> Spheres:
        task, (start, end) = self.task, _window(self.task, stage)
        x0, exponent = task.coefficients.start, -math.log(share)
        speed = self._speeds.get(stage, lambda: max((speed_of(f, x0, start, end) for f in self._implicit), default=0.0))
        speed += float(np.linalg.norm(self._drift[self._seen]))
        deviations = math.sqrt(self._rank + 2 * math.sqrt(self._rank * exponent) + 2 * exponent)
        return Spheres(
            sigma=self._sigma,
            drift=np.array(self._drift),
            rank=self._rank,
            spread=self._spread,
            speed=speed,
            last_deviations=deviations,
            end=end,
        )

    def _active(self, batch: Batch, alive: Ints, start: float) -> ActivePaths:
        n, (d, m) = len(alive), self._sigma.shape
        size = n + LANE_GROUP + _PADDING
        active = ActivePaths(
            x=np.zeros((d, size)),
            time=np.full(size, start),
            clearance=np.zeros(size),
            allowance=np.zeros(size),
            path=np.zeros(size, np.int64),
            step=np.zeros(size, np.int64),
            noise=np.zeros((m, size)),
            scratch=np.zeros((SCRATCH_ROWS, size)),
        )
        active.x[:, :n] = batch.states[alive].T
        active.path[:n] = batch.first + alive
        active.step[:n] = batch.work[alive]
        active.clearance[:n] = np.minimum(self.task.tree.clearance(active.time[:n], batch.states[alive]), HUGE)
        return active

    def _record(self, batch: Batch, active: ActivePaths, columns: Ints, share: float) -> None:
        rows = active.path[columns] - batch.first
        states = active.x[:, columns].T
        has_met = active.clearance[columns] == 0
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
