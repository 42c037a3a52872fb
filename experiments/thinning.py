"""Nonlinear diffusions with jumps, resets and walls, by thinning and on a grid."""

import math
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import fpt

from .measure import Table, times
from .trials import RNG, Quantity, trials

STEP = 1e-3
WELL, ROOT, SMILE, FLOOR, GEOMETRIC = range(5)
_REFERENCE_PATHS = 200_000


def _smile(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x * (0.25 - 0.1 * np.tanh(3 * (x - 1)) + 0.05 * t)


# For each: its words, its kind, the process, the level above it, and the horizon.
PROBLEMS = [
    ("a double well with resets", WELL, fpt.Resetting(fpt.Diffusion(lambda t, x: x - x**3, 0.7, -1.0), 0.2), 1.0, 10.0),
    ("CIR that reaches 0, with jumps", ROOT, fpt.WithJumps(fpt.CIR(1.0, 0.25, 1.0, 0.2), 0.5, 0.2), 1.0, 4.0),
    ("local volatility with jumps", SMILE, fpt.WithJumps(fpt.Diffusion(0.0, _smile, 1.0), 1.0, 0.05), 1.3, 2.0),
    (
        "a leak above a wall, with jumps",
        FLOOR,
        fpt.WithJumps(fpt.Reflected(fpt.OrnsteinUhlenbeck(1.0, 1.0), lower=-0.5), 2.0, -0.2),
        1.0,
        5.0,
    ),
    ("geometric motion with resets", GEOMETRIC, fpt.Resetting(fpt.GeometricBrownian(0.05, 0.4, 1.0), 0.5), 2.0, 10.0),
]


@numba.njit(cache=True, _nrt=False)
def _on_the_grid(rng, passages, kind, x0, rate, size, level, horizon):
    """The square root takes the positive part of the state, as is usual. The waits for events are drawn."""
    root = math.sqrt(STEP)
    for path in range(len(passages)):
        x, due = x0, rng.standard_exponential() / (rate * STEP)
        for k in range(1, round(horizon / STEP) + 1):
            noise = root * rng.standard_normal()
            if kind == WELL:
                x += (x - x * x * x) * STEP + 0.7 * noise
            elif kind == ROOT:
                x += (0.25 - max(x, 0.0)) * STEP + math.sqrt(max(x, 0.0)) * noise
            elif kind == SMILE:
                x += x * (0.25 - 0.1 * math.tanh(3 * (x - 1)) + 0.05 * (k - 1) * STEP) * noise
            elif kind == GEOMETRIC:
                x += x * (0.05 * STEP + 0.4 * noise)
            else:
                x = abs(x - x * STEP + noise + 0.5) - 0.5
            while due <= k:
                x = x0 if kind in (WELL, GEOMETRIC) else x + size
                x = max(x, -0.5) if kind == FLOOR else x
                due += rng.standard_exponential() / (rate * STEP)
            if x >= level:
                passages[path] = k * STEP
                break


def _grid(model: tuple, n: int) -> np.ndarray:
    _on_the_grid(RNG, passages := np.full(n, np.inf), *model)
    return passages


def _thinning(process: object, level: float, horizon: float) -> Callable[[int], np.ndarray]:
    return lambda n: fpt.first_passage(process, level, horizon, n, rng=RNG, n_jobs=1).times


def against_a_grid() -> Table:
    table = Table(
        "Nonlinear diffusions with jumps, resets and walls",
        "The time of a path, with the set-up of each call. The grid is a numba loop with Euler steps of 1e-3. These "
        f"have no known law, so its error is against {_REFERENCE_PATHS:,} further paths by thinning, whose own "
        "standard error of about 0.001 is not in the figure.",
        ["problem", "quantity", "grid", "its error", "fpt", "grid / fpt"],
    )
    for words, kind, process, level, horizon in PROBLEMS:
        ours = _thinning(process, level, horizon)
        quantity = Quantity(float(np.isfinite(ours(_REFERENCE_PATHS)).mean()), horizon)
        model = kind, process.x0, process.rate, getattr(process, "size", 0.0), level, horizon
        grid, mine = trials(quantity, partial(_grid, model), ours)
        table.rows.append([words, str(quantity), *grid.cells(), mine.cells()[0], times(grid.cost / mine.cost)])
    return table


def tables() -> list[Table]:
    return [against_a_grid()]
