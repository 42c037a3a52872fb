"""Running cells on the search: trains of spikes, and independent intervals."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from .._advice import advice_for
from .._boundaries import Floats, Ints
from .._engines.events.event_log import Events, Restart, Until
from .._engines.events.follow import CrowdedEvents, TooManyEvents, follow
from .._engines.search.task import Task, pose_task
from .._errors import BudgetError
from .._numerics.memory import memory_limit
from .._numerics.philox import key_of
from .._results.passages import Passages
from .._sampling.sampler import Paths
from .._sampling.workers import Span, even_spans, run_batches, run_spans, worker_count
from .._solve import first_passage
from ._equations import Equations
from ._parameters import require_memory
from ._steady import WarmUp, spikes_from, warm_up

# The last interval of a train is followed to its end, for up to this many durations.
_OVERRUN = 100
_TRAINS_A_BATCH = 2**16
FOR_EVER = 1e15  # In membrane time constants.
_SPIKES_A_BATCH = 2**18
# What is held at the peak of a run.
_BYTES_A_SPIKE, _BYTES_A_TRAIN, _BYTES_AN_INTERVAL = 24, 48, 60


@dataclass(frozen=True)
class _SpikeLimit:
    """The most spikes of a run: `max_spikes`, or fewer if memory holds fewer."""

    max_spikes: float
    fitting: float

    @property
    def count(self) -> float:
        return min(self.max_spikes, self.fitting)

    def error(self, cause: str) -> BudgetError:
        if self.fitting < self.max_spikes:
            excess, remedy = f"the {self.fitting:.3g} spikes that fit in memory", "lower n or the duration"
        else:
            excess, remedy = f"max_spikes={self.max_spikes:.3g}", "lower n or the duration, or raise max_spikes"
        return BudgetError(f"{cause} more than {excess}. If the rate is as you meant it, {remedy}.")


def _runaway_advice(cell: Equations) -> str:
    if cell.gain >= 1 and not cell.refractory:
        return "Its negative adaptation feeds its own firing: weaken that, or add a refractory period."
    return "Check the drive, or add a refractory period."


@dataclass(frozen=True)
class _Trains:
    """Train i is trial i % n of cell i // n. A batch stays within one cell."""

    cells: Sequence[Equations]
    duration: float
    n: int
    key: int
    limit: _SpikeLimit

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Floats, Ints]:
        cell, duration = self.cells[first // self.n], self.duration
        if cell.is_silent(duration):
            return np.empty(0), np.zeros(count, np.int64)
        process, region, restart = cell.system()
        until = Until(duration, _OVERRUN * duration if cell.is_stationary else duration)
        # Each batch may have its share of the spikes, and one more for each train after the duration.
        budget = self.limit.count * count / self.n + count
        try:
            events = follow(
                pose_task(process, region, duration),
                restart,
                until,
                self.key,
                first,
                count,
                max_events=budget,
                check=check,
            )
        except TooManyEvents as error:
            raise self._too_fast(cell, error) from None
        return events.times, events.counts

    def _too_fast(self, cell: Equations, error: TooManyEvents) -> BudgetError:
        pace = f"{cell.label} fires at a rate of {error.rate:.3g}"
        if isinstance(error, CrowdedEvents):
            return BudgetError(
                f"{pace} or more near t={error.time:.6g}, which is too fast to tell its spikes apart, whatever "
                f"max_spikes is. {_runaway_advice(cell)}"
            )
        return self.limit.error(f"{pace} near t={error.time:.6g}. {_runaway_advice(cell)} The run would have")

    def spans(self, workers: int, progress: bool) -> Iterator[Span]:
        """Each batch builds its own tables, so there are only as many as the workers and the progress bar need."""
        fewest = -(-max(workers, 16 if progress else 1) // len(self.cells))
        for cell in range(len(self.cells)):
            yield from even_spans(cell * self.n, self.n, _TRAINS_A_BATCH, 1, fewest)


def fire(
    cells: Sequence[Equations],
    duration: float,
    n: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
    max_spikes: float,
) -> tuple[Floats, Ints]:
    """The spike times of all trains in a row, and how many each has. A train may end with one after the duration."""
    require_memory(n * len(cells), _BYTES_A_TRAIN, "trains", "Lower n.")
    for cell in cells:
        cell.require(duration)
    limit, workers = _SpikeLimit(max_spikes, memory_limit() / _BYTES_A_SPIKE), worker_count(n_jobs)
    job, times, counts, total = _Trains(cells, duration, n, key_of(seed), limit), [], [], 0
    batches = run_spans(job, job.spans(workers, progress), workers, progress=progress, total=n * len(cells))
    with advice_for(horizon="Shorten the duration."), closing(batches):
        for *_, (batch_times, batch_counts) in batches:
            times.append(batch_times)
            counts.append(batch_counts)
            total += int(np.count_nonzero(batch_times <= duration))
            if total > limit.count:
                raise limit.error("the run has")
    return times[0] if len(times) == 1 else np.concatenate(times), np.concatenate(counts)


def sample_intervals(
    cell: Equations, n: int, seed: int, n_jobs: int | None, progress: bool, max_work: float
) -> Passages:
    """n independent intervals of a cell that has been firing for long."""
    if not cell.is_stationary:
        raise ValueError(
            "a cell whose drive, sigma or threshold depends on time has no one law of intervals: "
            "use spike_trains(duration).intervals()"
        )
    if cell.is_silent(FOR_EVER * cell.tau):
        raise BudgetError(
            "the cell is silent, so its intervals never end: its threshold is out of reach. Raise the drive or sigma."
        )
    require_memory(n, _BYTES_AN_INTERVAL + 8 * len(cell.currents), "intervals", "Lower n.")
    seldom = "The cell seldom fires: raise its drive or sigma"
    with advice_for(max_work=f"{seldom}, or raise max_work={max_work:.3g}.", otherwise=f"{seldom}."):
        sample = _correlated_intervals if cell.memory else _renewal_intervals
        result = sample(cell, n, seed, n_jobs, progress, max_work)
    if not cell.origin:
        return result
    states = result.states.copy()
    states.reshape(n, -1)[:, 0] += cell.origin
    return result._changed(f"origin={cell.origin}", states=states)


def _renewal_intervals(
    cell: Equations, n: int, seed: int, n_jobs: int | None, progress: bool, max_work: float
) -> Passages:
    """A spike resets everything, so an interval is a first passage."""
    process, region, _ = cell.system()
    result = first_passage(process, region, math.inf, n, rng=seed, n_jobs=n_jobs, progress=progress, max_work=max_work)
    times, brackets = result.times + cell.refractory, result.brackets + cell.refractory
    return result._changed(f"refractory={cell.refractory}", times=times, brackets=brackets)


def _correlated_intervals(
    cell: Equations, n: int, seed: int, n_jobs: int | None, progress: bool, max_work: float
) -> Passages:
    """Something outlasts a spike, so each interval needs a train of its own."""
    process, region, restart = cell.system()
    task = pose_task(process, region, math.inf, max_work=max_work)
    try:
        job = _LateIntervals(task, restart, key_of(seed), warm_up(cell, task, restart))
        return _collect_intervals(job, n, seed, n_jobs, progress)._changed(f"the intervals of {cell}")
    except CrowdedEvents as error:
        raise BudgetError(
            f"the cell fires at a rate of {error.rate:.3g} or more, which is too fast to tell its spikes apart. "
            + _runaway_advice(cell)
        ) from None


def _collect_intervals(job: "_LateIntervals", n: int, seed: int, n_jobs: int | None, progress: bool) -> Passages:
    task, batch_size = job.task, max(_SPIKES_A_BATCH // job.warm_up.skipped, 16)
    paths, work, settled, miss_bound = Paths.empty(n, task.coefficients.dimension, weighted=False), 0, 0, 0.0
    for first, count, events in run_batches(job, 0, n, batch_size, n_jobs, progress):
        brackets = events.times[:, None] + [-task.tol, 0.0]
        paths.put(slice(first, first + count), Paths(events.times, events.states, np.zeros(count), brackets, None))
        work, settled, miss_bound = work + events.work, settled + events.settled, max(miss_bound, events.miss_bound)
    return Passages._of(
        times=paths.times,
        states=paths.states,
        faces=paths.faces,
        brackets=paths.brackets,
        face_names=("upper",),
        horizon=math.inf,
        tol=task.tol,
        miss=task.miss,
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
    """From each train, the interval that follows its warm-up."""

    task: Task
    restart: Restart
    key: int
    warm_up: WarmUp

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> Events:
        states = self.warm_up.states[np.arange(first, first + count) % len(self.warm_up.states)]
        events = spikes_from(self.task, self.restart, self.key, first, states, self.warm_up.skipped + 1, check)
        return events._replace(times=events.times[:, -1] - events.times[:, -2])
