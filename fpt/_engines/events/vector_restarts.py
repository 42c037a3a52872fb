"""Restarts for any dimension: the tables of each window, and the search through it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._boundaries import Flat, Floats
from ..._processes.coefficients import fastest_rate
from ..search.task import Task
from .descent import descend, new_descent
from .event_log import WORK_A_CALL, EventLog, Restart
from .interval_laws import DEPTH, empty_laws, longest_interval, operations_a_split, steady_laws, tabulate_noise
from .leap import can_leap, leap_on, new_leaps
from .moving_level import MovingLevel

_MOST_STIFFNESS = 2**12
_MOST_TIME_SCALES = 2**24  # So that the levels reach down to `tol`.
_OPERATIONS_A_CALL = 2**25


def run_vector(task: Task, face: Flat, restart: Restart, event_log: EventLog, pulse: Callable[[float], None]) -> str:
    """Follow the paths to their ends, and name the method.

    `pulse` is called often, with the most by which an event may be late, and empties the event_log's buffer.
    """
    coefficients = task.coefficients
    if not coefficients.linear.is_constant:
        raise ValueError("a vector process can start again only if its alpha is constant")
    (alpha, sigma, _), moving = coefficients.at(0.0), MovingLevel(task, face)
    drift, normal, is_steady = moving.drift, moving.normal, coefficients.noise.is_constant
    widest, rate = _widest(task, alpha), fastest_rate(alpha)
    leaps = None
    if is_steady and can_leap(alpha, sigma, normal, restart, widest * rate):
        laws = steady_laws(alpha, sigma, drift, normal, widest / max(widest * rate, 1.0), restart.dead_time)
        leaps = new_leaps(alpha, sigma, drift, normal, rate, laws.width)
    elif is_steady:
        laws = steady_laws(alpha, sigma, drift, normal, widest, restart.dead_time)
    else:
        laws, widest = empty_laws(alpha, drift), min(widest, longest_interval(alpha))
    cell_level = int(np.clip(math.ceil(math.log2(widest / task.tol)), 0, DEPTH - 2))
    d, channels = sigma.shape
    operations = 6 * d * d if is_steady else operations_a_split(d, channels)
    work = new_descent(d, cell_level, task.miss, min(_OPERATIONS_A_CALL // operations + 1, WORK_A_CALL))
    lateness = task.tol if leaps is None else 0.0

    for start, end, level in moving.windows():
        noise = None if is_steady else tabulate_noise(coefficients, drift, normal, widest, start, end)
        advance = partial(descend, work, laws, noise) if leaps is None else partial(leap_on, leaps, laws)
        event_log.tally["admitted"] = 0
        while not advance(level, restart, event_log, end):
            pulse(lateness)
        pulse(lateness)
    return "bisect" if leaps is None else "bridge"


def _widest(task: Task, alpha: Floats) -> float:
    """The width of a root interval: about the longest time constant."""
    rates, widest = np.abs(np.linalg.eigvals(alpha)), min(task.horizon, _MOST_TIME_SCALES * task.time_scale)
    if not rates.any():
        return widest
    return min(widest, 1 / rates[rates > 1e-9 * rates.max()].min(), _MOST_STIFFNESS / rates.max())
