"""Jumps and resets against a grid, and against exact loops that are each written for one model."""

import math
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import fpt
from tests.engines.jumps.jump_laws import KOU, RESETTING, RUIN, RUIN_BROWNIAN, JumpLaw

from .measure import Table, times
from .trials import RNG, Quantity, Sampler, trials

STEP = 1e-3
# The kinds of event.
TWO_SIDED, CLAIM, RESET = range(3)
# For each law: its horizon, the rate of its events, and their kind. The loops see the level above the path.
PROBLEMS = [
    (KOU, 4.0, 3.0, TWO_SIDED),
    (RESETTING, 10.0, 1.0, RESET),
    (RUIN_BROWNIAN, 10.0, 1.0, CLAIM),
    (RUIN, 10.0, 1.0, CLAIM),
]
# Counting the references to a generator would take longer than a step.
_uncounted = numba.njit(cache=True, _nrt=False)


@_uncounted
def _after_event(rng, kind, x):
    if kind == RESET:
        return 0.0
    size = rng.standard_exponential()
    if kind == CLAIM:
        return x + size
    return x + (0.02 * size if rng.random() < 0.5 else -0.03 * size)


@_uncounted
def _on_the_grid(rng, passages, horizon, rate, kind, drift, sigma, level):
    """It draws the waits for events, which is quicker than a test at each step."""
    shift, deviation = drift * STEP, sigma * math.sqrt(STEP)
    for path in range(len(passages)):
        x, due = 0.0, rng.standard_exponential() / (rate * STEP)
        for k in range(1, round(horizon / STEP) + 1):
            x += shift + deviation * rng.standard_normal() if sigma else shift
            while due <= k:
                x = _after_event(rng, kind, x)
                due += rng.standard_exponential() / (rate * STEP)
            if x >= level:
                passages[path] = k * STEP
                break


@_uncounted
def _event_by_event(rng, passages, horizon, rate, kind, drift, sigma, level):
    """With a bridge test between events. It gives the end of the stretch, and not the time within it."""
    for path in range(len(passages)):
        x, t = 0.0, 0.0
        while t < horizon:
            later = min(t + rng.standard_exponential() / rate, horizon)
            gap, span = level - x, later - t
            x += drift * span + (sigma * math.sqrt(span) * rng.standard_normal() if sigma else 0.0)
            has_met = x >= level or (sigma > 0 and rng.standard_exponential() * sigma**2 * span > 2 * gap * (level - x))
            if not has_met and later < horizon:
                x = _after_event(rng, kind, x)
            t = later
            if has_met or x >= level:
                passages[path] = t
                break


def _samplers(law: JumpLaw, horizon: float, rate: float, kind: int) -> list[Sampler]:
    sign = math.copysign(1.0, law.level - law.core.x0)
    model = horizon, rate, kind, sign * law.core.drift, law.core.sigma, sign * (law.level - law.core.x0)

    def run(loop: Callable, n: int) -> np.ndarray:
        loop(RNG, passages := np.full(n, np.inf), *model)
        return passages

    return [
        partial(run, _on_the_grid),
        partial(run, _event_by_event),
        lambda n: fpt.first_passage(law.wrap(law.core), law.level, horizon, n, rng=RNG, n_jobs=1).times,
    ]


def against_loops() -> Table:
    table = Table(
        "Jumps and resets",
        "The time of a path, with the set-up of each call. The grid is a numba loop with Euler steps of 1e-3. The "
        "exact loop goes from event to event with a bridge test, as one would write it for that model alone: it tells "
        "whether a path leaves by the horizon, but not when. The problems are in `tests/engines/jumps/jump_laws.py`.",
        [
            "problem",
            "quantity",
            "grid",
            "its error",
            "exact loop",
            "its error",
            "fpt",
            "its error",
            "grid / fpt",
            "loop / fpt",
        ],
    )
    for law, horizon, rate, kind in PROBLEMS:
        quantity = Quantity(law.cdf[horizon], horizon)
        grid, loop, mine = trials(quantity, *_samplers(law, horizon, rate, kind))
        ratios = times(grid.cost / mine.cost), times(loop.cost / mine.cost)
        table.rows.append([f"`{law}`", str(quantity), *grid.cells(), *loop.cells(), *mine.cells(), *ratios])
    return table


def tables() -> list[Table]:
    return [against_loops()]
