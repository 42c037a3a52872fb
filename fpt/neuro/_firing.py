"""Cells posed to the engines, and the engines' refusals put in a cell's words."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._advice import advice_for
from .._engines.driven.hidden_recordings import as_recording
from .._engines.driven.recorded_law import RecordedLaw, recorded_law
from .._engines.events.event_trains import Trains, event_trains
from .._engines.events.follow import CrowdedEvents, TooManyEvents
from .._engines.events.stationary_intervals import stationary_intervals
from .._engines.events.warm_up import NoStationaryState, Pilot
from .._engines.search.task import pose_task
from .._errors import BudgetError
from .._numerics.memory import memory_limit, require_memory
from .._results.passages import Passages
from .._solve import first_passage
from ._equations import Equations
from ._refusals import require_runnable

FOR_EVER = 1e15  # In membrane time constants.
# What is held at the peak of a run.
_BYTES_A_SPIKE, _BYTES_A_TRAIN = 24, 48
_BYTES_AN_INTERVAL, _BYTES_A_CURRENT = 60, 8


def fire(
    cells: Sequence[Equations],
    duration: float,
    n: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
    max_spikes: float,
    may_use_law: bool,
) -> Trains:
    """A train may end with a spike after the duration."""
    require_memory(n * len(cells), _BYTES_A_TRAIN, "trains", "Lower n.")
    for cell in cells:
        require_runnable(cell, duration)
    fitting = memory_limit() / _BYTES_A_SPIKE
    most, solver = min(max_spikes, fitting), _recorded_law if may_use_law else None
    try:
        with advice_for(horizon="Shorten the duration."):
            return event_trains(
                cells, duration, n, seed=seed, n_jobs=n_jobs, progress=progress, max_events=most, solver=solver
            )
    except TooManyEvents as error:
        raise BudgetError(_too_many_spikes(error, cells, max_spikes, fitting)) from None


def _recorded_law(cell: Equations, duration: float, n: int, check: Callable[[], None]) -> RecordedLaw | None:
    """For a cell that would need thinning, if the drive is all that depends on time."""
    if cell.is_gaussian or cell.inputs or cell.drive.is_constant or not (cell.noise and cell.has_one_level):
        return None
    process = cell.driven_process()._replace(drive=as_recording(cell.drive, duration))
    return recorded_law(process, cell.refractory, duration, n, check)


def _too_many_spikes(error: TooManyEvents, cells: Sequence[Equations], max_spikes: float, fitting: float) -> str:
    if fitting < max_spikes:
        limit, remedy = f"the {fitting:.3g} spikes that fit in memory", "lower n or the duration"
    else:
        limit, remedy = f"max_spikes={max_spikes:.3g}", "lower n or the duration, or raise max_spikes"
    excess = f"more than {limit}. If the rate is as you meant it, {remedy}."
    if error.source is None:
        return f"the run has {excess}"
    cell = cells[error.source]
    pace = f"{cell.label} fires at a rate of {error.rate:.3g}"
    if isinstance(error, CrowdedEvents):
        return (
            f"{pace} or more near t={error.time:.6g}, which is too fast to tell its spikes apart, whatever "
            f"max_spikes is. {_runaway_advice(cell)}"
        )
    return f"{pace} near t={error.time:.6g}. {_runaway_advice(cell)} The run would have {excess}"


def _runaway_advice(cell: Equations) -> str:
    if cell.gain >= 1 and not cell.refractory:
        return "Its negative adaptation feeds its own firing: weaken that, or add a refractory period."
    return "Check the drive, or add a refractory period."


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
    require_memory(n, _BYTES_AN_INTERVAL + _BYTES_A_CURRENT * len(cell.currents), "intervals", "Lower n.")
    seldom = "The cell seldom fires: raise its drive or sigma"
    with advice_for(max_work=f"{seldom}, or raise max_work={max_work:.3g}.", otherwise=f"{seldom}."):
        sample = _correlated_intervals if cell.memory else _renewal_intervals
        result = sample(cell, n, seed, n_jobs, progress, max_work)
    if cell.upstroke and cell.spiking_level.source < cell.threshold.source < math.inf:
        states = np.maximum(result.states, cell.threshold.source)
        return result._changed(f"threshold={cell.threshold.given}", states=states)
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
    _require_steady_state(cell)
    pilot = Pilot(
        slow=cell.spiking_state(0.0),
        fast=cell.spiking_state(2 * cell.highest_rate),
        beyond_face=cell.above_threshold,
        memory=cell.memory,
        noise_memory=max([0.0, *(current.tau for current in cell.currents)]),
        is_noisy=bool(cell.currents),
    )
    try:
        result = stationary_intervals(task, restart, pilot, n, seed=seed, n_jobs=n_jobs, progress=progress)
    except NoStationaryState as error:
        raise BudgetError(
            f"no stationary state was found: after {error.events:,} spikes the intervals still depend on how the cell "
            "began. It may have two steady states, burst in a fixed cycle, or forget very slowly. "
            "Use spike_trains(duration).intervals(start) for the intervals of a cell that starts at rest."
        ) from None
    except CrowdedEvents as error:
        raise BudgetError(
            f"the cell fires at a rate of {error.rate:.3g} or more, which is too fast to tell its spikes apart. "
            + _runaway_advice(cell)
        ) from None
    return result._changed(f"the intervals of {cell}")


def _require_steady_state(cell: Equations) -> None:
    if math.isinf(cell.highest_rate):
        raise BudgetError(
            f"the cell has no stationary state: through its negative adaptation each spike brings {cell.gain:.3g} "
            "times the charge that a spike takes, so its rate runs away. Keep −adaptation · tau_adaptation below "
            "tau (threshold − reset), or add a refractory period."
        )
    if not cell.leak and cell.drive.source < 0:
        raise BudgetError(
            "the cell has no stationary state: with no leak and a negative drive it stops firing for good. "
            "Raise the drive, or use spike_trains(duration).intervals()."
        )
