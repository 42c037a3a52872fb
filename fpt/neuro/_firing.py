"""Running cells on the search: trains of spikes, and independent intervals."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from boundaries._values import Floats, Ints

from .._errors import BudgetError
from .._numerics.philox import key_of
from .._results.passages import Passages
from .._sampling.sampler import Paths
from .._sampling.workers import Span, even_spans, run_batches, run_spans, worker_count
from .._search.problem import Problem, pose
from .._search.restart.events import TooManyEvents, follow
from .._search.restart.ledger import Events, Restart, Until
from .._solve import first_passage
from ._equations import Equations

# The last interval of a train is followed to its end, for up to this many durations.
_OVERRUN = 100
_TRAINS_A_BATCH = 2**16
_FOR_EVER = 1e15  # In membrane time constants.
# Intervals are recorded once no more than this share of a cell's initial state is left, as a pilot run finds.
_FORGOTTEN = 1e-5
_PILOT_TRAINS, _PILOT_FIRST = 256, 2**62
_MOST_WARM_UP = 2**14


@dataclass(frozen=True)
class _Trains:
    """Train i is trial i % n of cell i // n. A batch stays within one cell."""

    cells: Sequence[Equations]
    duration: float
    n: int
    key: int
    max_spikes: float

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Floats, Ints]:
        cell, duration = self.cells[first // self.n], self.duration
        if cell.is_silent(duration):
            return np.empty(0), np.zeros(count, np.int64)
        process, region, restart = cell.system()
        until = Until(duration, _OVERRUN * duration if cell.is_stationary else duration)
        # Each batch may have its share of the spikes, and one more for each train after the duration.
        budget = self.max_spikes * count / self.n + count
        try:
            events = follow(
                pose(process, region, duration), restart, until, self.key, first, count, max_events=budget, check=check
            )
        except TooManyEvents as error:
            raise BudgetError(
                f"{cell.label} fires at a rate of {error.rate:.3g} near t={error.time:.6g}, so the run would have more "
                f"than max_spikes={self.max_spikes:.3g}. Check the drive, add a refractory period, or raise max_spikes."
            ) from None
        return events.times, events.counts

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
    for cell in cells:
        cell.require(duration)
    job, workers = _Trains(cells, duration, n, key_of(seed), max_spikes), worker_count(n_jobs)
    times, counts, total = [], [], 0
    for *_, (batch_times, batch_counts) in run_spans(
        job, job.spans(workers, progress), workers, progress=progress, total=n * len(cells)
    ):
        times.append(batch_times)
        counts.append(batch_counts)
        total += int(np.count_nonzero(batch_times <= duration))
        if total > max_spikes:
            raise BudgetError(f"the run has more than max_spikes={max_spikes:.3g}. Shorten it, or raise max_spikes.")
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
    if cell.is_silent(_FOR_EVER * cell.tau):
        raise BudgetError("the cell is silent, so its intervals never end: its threshold is out of reach")
    process, region, restart = cell.system()
    if not cell.memory:
        result = first_passage(
            process, region, math.inf, n, rng=seed, n_jobs=n_jobs, progress=progress, max_work=max_work
        )
        times, brackets = result.times + cell.refractory, result.brackets + cell.refractory
        return result._changed(f"refractory={cell.refractory}", times=times, brackets=brackets)

    problem = pose(process, region, math.inf, max_work=max_work)
    job = _LateIntervals(problem, restart, key_of(seed), _warm_up(cell, problem, restart))
    paths, work, settled, miss_bound = Paths.empty(n, process.dimension, weighted=False), 0, 0, 0.0
    for first, count, events in run_batches(job, 0, n, max(2**18 // job.skipped, 16), n_jobs, progress):
        brackets = events.times[:, None] + [-problem.tol, 0.0]
        paths.put(slice(first, first + count), Paths(events.times, events.states, np.zeros(count), brackets, None))
        work, settled, miss_bound = work + events.work, settled + events.settled, max(miss_bound, events.miss_bound)
    return Passages._of(
        times=paths.times,
        states=paths.states,
        faces=paths.faces,
        brackets=paths.brackets,
        face_names=("upper",),
        horizon=math.inf,
        tol=problem.tol,
        miss=problem.miss,
        method=events.method,
        seed=seed,
        first=0,
        work=work,
        miss_bound=miss_bound,
        certified=True,
        settled=settled,
    )._changed(f"the intervals of {cell}")


@dataclass(frozen=True)
class _LateIntervals:
    """From each train, the interval that follows spike number `skipped`."""

    problem: Problem
    restart: Restart
    key: int
    skipped: int

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> Events:
        until = Until(math.inf, math.inf, self.skipped + 1)
        events = follow(self.problem, self.restart, until, self.key, first, count, check=check)
        times = events.times.reshape(count, -1)
        return events._replace(times=times[:, -1] - times[:, -2])


def _warm_up(cell: Equations, problem: Problem, restart: Restart) -> int:
    """After how many spikes the cell has forgotten how it began.

    Counting spikes matters: the interval that follows a fixed time is not a typical one if intervals are correlated.
    """
    spikes = 2
    while spikes <= _MOST_WARM_UP:
        events = follow(problem, restart, Until(math.inf, math.inf, spikes), 0, _PILOT_FIRST, _PILOT_TRAINS)
        left = np.exp(-events.times.reshape(_PILOT_TRAINS, spikes) / cell.memory).mean(axis=0)
        if left[-1] < _FORGOTTEN:
            return max(int(np.argmax(left < _FORGOTTEN)) + 1, 2)
        spikes *= 2
    raise BudgetError(
        f"the cell remembers its start for more than {_MOST_WARM_UP:,} spikes, so independent intervals are too "
        "costly: use spike_trains(duration).intervals(start)"
    )
