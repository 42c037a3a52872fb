"""Independent intervals between the events of a stationary state. Each comes from a path of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._numerics.philox import key_of
from ..._results.passages import Passages
from ..._sampling.sampler import Paths
from ..._sampling.workers import run_batches
from ..search.task import Task
from .event_log import Events, Restart
from .warm_up import Pilot, WarmUp, events_from, warm_up

_EVENTS_A_BATCH, _FEWEST_PATHS_A_BATCH = 2**18, 16


def stationary_intervals(
    task: Task, restart: Restart, pilot: Pilot, n: int, *, seed: int, n_jobs: int | None, progress: bool
) -> Passages:
    """n intervals, dead time included, with the state at the end of each. Nothing in `task` may depend on time."""
    job = _LateIntervals(task=task, restart=restart, key=key_of(seed), warm_up=warm_up(task, restart, pilot))
    batch_size = max(_EVENTS_A_BATCH // job.warm_up.skipped, _FEWEST_PATHS_A_BATCH)
    paths = Paths.empty(n, task.coefficients.dimension, weighted=False)
    work = settled = 0
    miss_bound = 0.0
    for first, count, events in run_batches(job, 0, n, batch_size, n_jobs, progress):
        brackets = events.times[:, None] + [-task.tol, 0.0]
        batch = Paths(times=events.times, states=events.states, faces=np.zeros(count), brackets=brackets, weights=None)
        paths.put(slice(first, first + count), batch)
        work += events.work
        settled += events.settled
        miss_bound = max(miss_bound, events.miss_bound)
    return Passages._of(
        times=paths.times,
        states=paths.states,
        faces=paths.faces,
        brackets=paths.brackets,
        face_names=("upper",),
        horizon=math.inf,
        tol=task.tol,
        miss=task.miss,
        engine=events.engine,
        method=events.method,
        seed=seed,
        first=0,
        work=work,
        miss_bound=miss_bound,
        certified=True,
        settled=settled,
    )


@dataclass(frozen=True)
class _LateIntervals:
    """From each path, the interval that follows its warm-up."""

    task: Task
    restart: Restart
    key: int
    warm_up: WarmUp

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> Events:
        states = self.warm_up.states[np.arange(first, first + count) % len(self.warm_up.states)]
        events = events_from(self.task, self.restart, self.key, first, states, self.warm_up.skipped + 1, check)
        return events._replace(times=events.times[:, -1] - events.times[:, -2])
