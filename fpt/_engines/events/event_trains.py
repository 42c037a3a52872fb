"""Trains of events from several sources, run in batches on the workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._boundaries import Floats, Ints, Region
from ..._numerics.philox import key_of
from ..._problem import Problem, pose
from ..._processes.models import GaussMarkov
from ..._processes.process import Process
from ..._processes.wrappers import parts_of
from ..._sampling.sampler import Sampler
from ..._sampling.workers import Span, even_spans, run_spans, worker_count
from ..search.task import pose_task
from .event_log import Restart, Until
from .follow import TooManyEvents, follow
from .jump_trains import follow_jumps
from .renewal_trains import interval_sampler, renewal_trains

# If nothing depends on time, the last interval of a train is followed to its end, for up to this many durations.
_OVERRUN = 100
_TRAINS_A_BATCH = 2**16
_FEWEST_BATCHES_WITH_PROGRESS = 16
# So many laws are solved before the workers start: once each, and rounded alike whatever threads their BLAS has.
_MOST_SHARED_LAWS = 64


class Source(Protocol):
    """What makes events. Its problem is posed only when a batch needs it, since there may be millions of sources."""

    @property
    def is_stationary(self) -> bool:
        """Whether nothing depends on time."""

    def is_silent(self, duration: float) -> bool:
        """Whether it is known to have no event in this time, so that it need not be followed."""

    def system(self) -> tuple[Process, Region, Restart]:
        """The process, the region that it leaves at an event, and how it then starts again."""


class SharedLaw(Protocol):
    """The law of the next event of a source that depends on time, solved once for all its trains."""

    @property
    def error(self) -> float:
        """An estimate for any probability."""

    def trains(self, key: int, indices: range, *, max_events: float, check: Callable[[], None]) -> tuple[Floats, Ints]:
        """The times of these trains in a row, and how many each has."""


# From a source, the duration, the number of trains and a check for interruption. It gives None to decline.
LawSolver = Callable[[Any, float, int, Callable[[], None]], SharedLaw | None]


class Trains(NamedTuple):
    """The times of all trains in a row, and how many each has. `law_error` is 0 if none came from a computed law."""

    times: Floats
    counts: Ints
    law_error: float = 0.0


def event_trains(
    sources: Sequence[Source],
    duration: float,
    n: int,
    *,
    seed: int,
    n_jobs: int | None,
    progress: bool,
    max_events: float,
    solver: LawSolver | None = None,
) -> Trains:
    """n trains from each source. The last event of each may come after the duration.

    Without a `solver`, no train is drawn from a computed law, not even that of a stationary source.
    `TooManyEvents` has a `source` if that one alone is heading for more than `max_events`.
    """
    job = _Trains(sources=sources, duration=duration, n=n, key=key_of(seed), max_events=max_events, solver=solver)
    workers, total, law_error = worker_count(n_jobs), 0, 0.0
    if len(sources) <= _MOST_SHARED_LAWS:
        job.laws.update({source: job.law(source, lambda: None) for source in range(len(sources))})
    times, counts = [], []
    batches = run_spans(job, job.spans(workers, progress), workers, progress=progress, total=n * len(sources))
    with closing(batches):
        for *_, (batch_times, batch_counts, batch_error) in batches:
            law_error = max(law_error, batch_error)
            times.append(batch_times)
            counts.append(batch_counts)
            total += int(np.count_nonzero(batch_times <= duration))
            if total > max_events:
                raise TooManyEvents(duration, total / (duration * sum(map(len, counts))))
    joined = times[0] if len(times) == 1 else np.concatenate(times)
    return Trains(times=joined, counts=np.concatenate(counts), law_error=law_error)


@dataclass(frozen=True)
class _Trains:
    """Train i is trial i % n of source i // n. A batch stays within one source."""

    sources: Sequence[Source]
    duration: float
    n: int
    key: int
    max_events: float
    solver: LawSolver | None
    laws: dict[int, SharedLaw | None] = field(default_factory=dict)
    # That of the latest source, whose law serves its next batch too.
    samplers: dict[int, Sampler | None] = field(default_factory=dict)

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> Trains:
        source, duration = self.sources[first // self.n], self.duration
        if source.is_silent(duration):
            return Trains(times=np.empty(0), counts=np.zeros(count, np.int64))
        process, region, restart = source.system()
        parts = parts_of(process)
        until = Until(horizon=duration, overrun=_OVERRUN * duration if source.is_stationary else duration)
        # Each batch may have its share of the events, and one more for each train after the duration.
        budget = self.max_events * count / self.n + count
        trains = range(first, first + count)
        try:
            if law := self.law(first // self.n, check):
                return Trains(*law.trains(self.key, trains, max_events=budget, check=check), law_error=law.error)
            if parts.has_events or parts.has_walls or not isinstance(parts.core, GaussMarkov):
                problem = pose(process, region, until.overrun)
                if self.solver and source.is_stationary and (sampler := self._sampler(first // self.n, problem)):
                    drawn = renewal_trains(sampler, restart.dead_time, until, trains, max_events=budget, check=check)
                    return Trains(*drawn, law_error=sampler(0, 1, check)[1].miss_bound)
                drawn = follow_jumps(problem, restart, until, self.key, first, count, max_events=budget, check=check)
                return Trains(*drawn)
            task = pose_task(parts.core, region, duration)
            events = follow(task, restart, until, self.key, first, count, max_events=budget, check=check)
        except TooManyEvents as error:
            error.source = first // self.n
            raise
        return Trains(times=events.times, counts=events.counts)

    def law(self, source: int, check: Callable[[], None]) -> SharedLaw | None:
        if source in self.laws:
            return self.laws[source]
        return self.solver(self.sources[source], self.duration, self.n, check) if self.solver else None

    def _sampler(self, source: int, problem: Problem) -> Sampler | None:
        sampler = self.samplers.get(source) or interval_sampler(problem, self.key)
        self.samplers.clear()
        self.samplers[source] = sampler
        return sampler

    def spans(self, workers: int, progress: bool) -> Iterator[Span]:
        """Each batch builds its own tables, so there are only as many as the workers and the progress bar need."""
        wanted = max(workers, _FEWEST_BATCHES_WITH_PROGRESS if progress else 1)
        for source in range(len(self.sources)):
            yield from even_spans(source * self.n, self.n, _TRAINS_A_BATCH, 1, -(-wanted // len(self.sources)))
