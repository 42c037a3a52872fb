"""Restarts for any dimension: the tables of each window, and the calls of a kernel that pass through it."""

import math
from collections.abc import Callable

import numpy as np

from ..._errors import BudgetError
from ..._processes.coefficients import fastest_rate
from ..search.task import Task
from .component_walk import new_component_walk, walk_component_on
from .depth_first import bisect_on, new_depth_first
from .depth_tables import MOST_DEPTH, USUAL_DEPTH, deepened, steady_tables
from .event_log import WORK_A_CALL, EventLog, Restart
from .moving_level import MovingLevel
from .moving_noise import deepened_empty, empty_tables, longest_interval, operations_a_split, tabulate_noise

# A root interval lasts at most so many of the shortest time constant.
_MOST_STIFFNESS = 2**12
_MOST_TIME_SCALES = 2**24  # So that the depths reach down to `tol`.
_NEGLIGIBLE_RATE = 1e-9  # As a share of the fastest: below it, an eigenvalue may be a rounded zero.
_OPERATIONS_A_CALL = 2**25
_MATRIX_PRODUCTS_A_SPLIT = 6  # With constant noise: four for the rotation and two for the move.


def run_component_walk(task: Task, restart: Restart, event_log: EventLog, poll: Callable[[], None]) -> None:
    """Follow the paths to their ends. `poll` is called often, and empties the buffer of events."""
    alpha, sigma, _ = task.coefficients.at(0.0)
    moving = MovingLevel(task)
    widest, rate = root_width(task), fastest_rate(alpha)
    longest_step = widest / max(widest * rate, 1.0)
    tables = steady_tables(alpha, sigma, moving.drift, moving.normal, longest_step, restart.dead_time)
    walk = new_component_walk(alpha, sigma, moving.drift, moving.normal, rate, tables.width)
    for _, end, level in moving.windows():
        event_log.tally["admitted"] = 0
        while not walk_component_on(walk, tables, level, restart, event_log, end):
            poll()
        poll()


def run_bisection(task: Task, restart: Restart, event_log: EventLog, poll: Callable[[], None]) -> None:
    """The same, by bisection."""
    coefficients, moving = task.coefficients, MovingLevel(task)
    alpha, sigma, _ = coefficients.at(0.0)
    drift, normal = moving.drift, moving.normal
    d, channels = sigma.shape
    is_steady, widest = coefficients.noise.is_constant, root_width(task)
    if is_steady:
        tables = steady_tables(alpha, sigma, drift, normal, widest, restart.dead_time)
        operations = _MATRIX_PRODUCTS_A_SPLIT * d * d
    else:
        tables, widest = empty_tables(alpha, drift), min(widest, longest_interval(alpha))
        operations = operations_a_split(d, channels)
    cell_depth = int(np.clip(math.ceil(math.log2(widest / task.tol)), 0, USUAL_DEPTH - 2))
    scratch = new_depth_first(d, cell_depth, task.miss, min(_OPERATIONS_A_CALL // operations + 1, WORK_A_CALL))
    for start, end, level in moving.windows():
        noise = None if is_steady else tabulate_noise(coefficients, drift, normal, widest, start, end)
        event_log.tally["admitted"] = 0
        while not bisect_on(scratch, tables, noise, level, restart, event_log, end):
            poll()
            if scratch.search["needs_depth"][0]:
                if len(tables.width) > MOST_DEPTH:
                    raise _undecided(float(scratch.search["time"][0]))
                if is_steady:
                    tables = deepened(tables, alpha, sigma, drift, normal)
                else:
                    tables = deepened_empty(tables, alpha, drift)
                scratch.search["needs_depth"] = 0
        poll()


def _undecided(time: float) -> BudgetError:
    return BudgetError(
        f"near t={time:.6g} a path is so close to the boundary that {MOST_DEPTH} halvings of an interval do not tell "
        "whether it crosses. Start it further from the boundary."
    )


def root_width(task: Task) -> float:
    """The width of a root interval: about the longest time constant."""
    rates = np.abs(np.linalg.eigvals(task.coefficients.at(0.0)[0]))
    widest = min(task.horizon, _MOST_TIME_SCALES * task.time_scale)
    if not rates.any():
        return widest
    slowest = rates[rates > _NEGLIGIBLE_RATE * rates.max()].min()
    return float(min(widest, 1 / slowest, _MOST_STIFFNESS / rates.max()))
