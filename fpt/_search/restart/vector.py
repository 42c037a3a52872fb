"""Restarts for any dimension: the tables of each window, and the descent through it."""

import math
from collections.abc import Callable

import numpy as np

from boundaries._faces import Flat

from ..problem import Problem
from .descent import descend, new_descent
from .laws import DEPTH, empty_laws, longest_interval, steady_laws, tabulate_noise
from .ledger import Ledger, Restart
from .level import MovingLevel

_MOST_STIFFNESS = 2**12
_MOST_TIME_SCALES = 2**24  # So that the levels reach down to `tol`.


def run_vector(problem: Problem, face: Flat, restart: Restart, ledger: Ledger, pulse: Callable[[], None]) -> None:
    """Follow the paths to their ends. `pulse` is called often, and empties the ledger's buffer."""
    coefficients = problem.coefficients
    if not coefficients.linear.is_constant:
        raise ValueError("a vector process can start again only if its alpha is constant")
    (alpha, sigma, _), moving = coefficients.at(0.0), MovingLevel(problem, face)
    rates = np.abs(np.linalg.eigvals(alpha))
    widest = (
        min(1 / rates[rates > 1e-9 * rates.max()].min(), _MOST_STIFFNESS / rates.max()) if rates.any() else math.inf
    )
    widest = min(widest, problem.horizon, _MOST_TIME_SCALES * problem.time_scale)
    if coefficients.noise.is_constant:
        laws = steady_laws(alpha, sigma, moving.drift, moving.normal, widest, restart.dead_time)
    else:
        laws, widest = empty_laws(alpha, moving.drift), min(widest, longest_interval(alpha))
    cell_level = int(np.clip(math.ceil(math.log2(widest / problem.tol)), 0, DEPTH - 2))
    work = new_descent(coefficients.dimension, cell_level, problem.miss)

    for start, end, level in moving.windows():
        noise = None
        if not coefficients.noise.is_constant:
            noise = tabulate_noise(coefficients, moving.drift, moving.normal, widest, start, end)
        ledger.tally["admitted"] = 0
        while not descend(work, laws, noise, level, restart, ledger, end):
            pulse()
        pulse()
