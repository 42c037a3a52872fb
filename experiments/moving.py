"""Exits in several dimensions with a leak, a moving face or a changing coefficient, against a tight Euler loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numba
import numpy as np

import fpt
from boundaries import Ball, Box, Sampled

from .grids import SHIFT
from .measure import Table, best_time, best_times, bias, duration, times
from .trials import RNG, Sampler

HORIZON = 20.0
STEP = 1e-3
_WANTED_BIAS = 1e-3
_SECONDS_A_RUN = 0.25
_REPEATS = 3
# For the mean that the biases are measured from, and for each coarse grid that finds the step for _WANTED_BIAS.
_SECONDS_A_MEAN = 2.0
_COARSE_STEP = 0.02


@dataclass(frozen=True)
class Case:
    """dX = (alpha X + drift(t)) dt + strength(t) dW from 0, where the components of W have one `correlation`.

    The region is the ball of radius level(t), the cube within ±level(t), or each component below level(t).
    """

    dimension: int
    region: str
    level: Callable | float
    alpha: np.ndarray | float = 0.0
    drift: list | float = 0.0
    strength: Callable | float = 1.0
    correlation: float = 0.0

    @property
    def factor(self) -> np.ndarray:
        return np.linalg.cholesky((1 - self.correlation) * np.eye(self.dimension) + self.correlation)

    def ours(self) -> Sampler:
        d, level = self.dimension, self.level
        process = fpt.GaussMarkov(self.alpha, self.factor if self.correlation else self.strength, self.drift, [0] * d)
        if self.region == "ball":
            region = Ball([0] * d, level)
        else:
            region = Box([-level if self.region == "cube" else -math.inf] * d, level)
        return lambda n: fpt.first_passage(process, region, HORIZON, n, rng=RNG, n_jobs=1).times

    def grid(self, step: float, *, shifted: bool = False) -> Sampler:
        d, moments = self.dimension, step * np.arange(round(HORIZON / step) + 1)
        drifts = self.drift if isinstance(self.drift, list) else [self.drift] * d
        pushes = step * np.column_stack([_tabulated(drift, moments) for drift in drifts])
        deviations = math.sqrt(step) * _tabulated(self.strength, moments)
        levels = _tabulated(self.level, moments) - shifted * SHIFT * deviations
        flow = np.eye(d) + step * (self.alpha if np.ndim(self.alpha) else self.alpha * np.eye(d))
        loop = _euler_loop(d, self.region, bool(np.ndim(self.alpha)), bool(self.correlation))
        return lambda n: step * loop(RNG, n, flow, self.factor, pushes, deviations, np.maximum(levels, 0))


def _tabulated(value: Callable | float, moments: np.ndarray) -> np.ndarray:
    return np.array(value(np.minimum(moments, HORIZON)) if callable(value) else np.full(len(moments), value), float)


@cache
def _euler_loop(d: int, region: str, is_coupled: bool, is_correlated: bool) -> Callable:
    """A loop compiled for one shape of problem, so that it does nothing that the problem does not need."""
    is_ball, is_cube = region == "ball", region == "cube"

    @numba.njit(fastmath={"contract", "reassoc"})
    def loop(rng, n, flow, factor, pushes, deviations, levels):
        steps, x, moved, normals = np.full(n, np.inf), np.empty(d), np.empty(d), np.empty(d)
        for path in range(n):
            x[:] = 0.0
            for k in range(len(levels) - 1):
                if is_coupled:
                    for i in range(d):
                        total = 0.0
                        for j in range(d):
                            total += flow[i, j] * x[j]
                        moved[i] = total
                size = 0.0
                for i in range(d):
                    noise = rng.standard_normal()
                    if is_correlated:
                        normals[i], noise = noise, 0.0
                        for j in range(i + 1):
                            noise += factor[i, j] * normals[j]
                    new = (moved[i] if is_coupled else flow[0, 0] * x[i]) + pushes[k, i] + deviations[k] * noise
                    x[i], size = new, size + new * new if is_ball else max(size, abs(new) if is_cube else new)
                if size >= (levels[k + 1] ** 2 if is_ball else levels[k + 1]):
                    steps[path] = k + 1
                    break
        return steps

    return loop


def _collapsing(t):
    return 1.5 * np.exp(-t / 2)


def _inhibition(d: int, strength: float) -> np.ndarray:
    return -0.5 * np.eye(d) - strength


_SAMPLES = np.linspace(0, HORIZON, 2001)
_RECORDED = Sampled(_SAMPLES, _collapsing(_SAMPLES) + 0.03 * np.random.default_rng(0).standard_normal(len(_SAMPLES)))

CASES = {
    "ou_disc": Case(2, "ball", 1.5, alpha=-1.0),
    "ou_box": Case(2, "cube", 1.0, alpha=-1.0),
    "ou_ball10": Case(10, "ball", 2.0, alpha=-1.0),
    "race_collapsing": Case(4, "race", _collapsing, drift=[1, 0.8, 0.6, 0.4]),
    "circle_collapsing": Case(2, "ball", _collapsing, drift=[1, 0.5]),
    "turning_drift": Case(2, "cube", 1.0, drift=[np.sin, np.cos]),
    "varying_noise": Case(2, "cube", 1.0, strength=lambda t: 1 + 0.2 * np.sin(t)),
    "competing": Case(3, "race", 1.2, alpha=_inhibition(3, 0.5), drift=[2, 1.5, 1]),
    "spiral_box": Case(2, "cube", 1.0, alpha=np.array([[-1, 3], [-1, -0.5]])),
    "ou_box_correlated": Case(3, "cube", 1.0, alpha=-1.0, correlation=0.5),
    "ou_box10": Case(10, "cube", 1.5, alpha=-1.0),
    "ou_ball50": Case(50, "ball", 4.5, alpha=-1.0),
    "race50": Case(50, "race", _collapsing, drift=0.5),
    "race20_correlated": Case(20, "race", _collapsing, drift=0.5, correlation=0.3),
    "circle_recorded": Case(2, "ball", _RECORDED, drift=[1, 0.5]),
    "competing10": Case(10, "race", 1.2, alpha=_inhibition(10, 0.2), drift=1.0),
}
_LEGEND = """Each problem starts at 0, with unit noise and a horizon of 20, and b(t) = 1.5 exp(−t/2).

- `ou_`: alpha = −I, in a disc of radius 1.5, the square ±1, a ball of radius 2 in 10 dimensions, the cube ±1 with
  correlations of 0.5, the cube ±1.5 in 10 dimensions, and a ball of radius 4.5 in 50.
- `race`: 4, 50 or 20 drifting components, each below b(t). The 20 have correlations of 0.3.
- `circle`: a drift in a disc of radius b(t), or of 2,000 noisy samples of it.
- In the square ±1: the drift (sin t, cos t), sigma = 1 + 0.2 sin t, and alpha = [[−1, 3], [−1, −0.5]].
- `competing`: 3 or 10 leaky components that inhibit one another, each below 1.2."""


def _paths_in(seconds: float, sample: Sampler) -> int:
    """How many paths take so long, beside the fixed cost of a call."""
    n, fixed = 10, best_time(partial(sample, 10), 3)
    while (spent := best_time(partial(sample, n), 1) - fixed) < max(0.1 * _SECONDS_A_RUN, 2 * fixed):
        n *= 3
    return int(n * seconds / spent)


def _mean(sample: Sampler, seconds: float) -> tuple[float, float]:
    values = np.minimum(sample(_paths_in(seconds, sample)), HORIZON)
    return values.mean(), values.std() / math.sqrt(len(values))


def _costs(*samplers: Sampler) -> list[float]:
    sizes = [_paths_in(_SECONDS_A_RUN, sample) for sample in samplers]
    runs = (partial(sample, n) for sample, n in zip(samplers, sizes, strict=True))
    return [seconds / n for seconds, n in zip(best_times(*runs, repeats=_REPEATS), sizes, strict=True)]


def _row(name: str, case: Case) -> list[str]:
    mean, error = _mean(case.ours(), _SECONDS_A_MEAN)
    plain, plain_error = _mean(case.grid(STEP), _SECONDS_A_MEAN)
    coarse, coarse_error = _mean(case.grid(_COARSE_STEP, shifted=True), _SECONDS_A_MEAN / 2)
    # The bias of a shifted grid is of the order of its step.
    coarse_bias = max(abs(coarse - mean), math.hypot(error, coarse_error)) / mean
    step = _COARSE_STEP * min(_WANTED_BIAS / coarse_bias, 1.0)
    ours, grid, shifted = _costs(case.ours(), case.grid(STEP), case.grid(step, shifted=True))
    return [
        f"`{name}`",
        duration(ours),
        duration(grid),
        times(grid / ours),
        bias(plain, math.hypot(error, plain_error), mean),
        f"{step:.1e}",
        duration(shifted),
        times(shifted / ours),
    ]


def tables() -> list[Table]:
    method = (
        "The grid is a numba Euler loop with steps of 1e-3, NumPy's normals and tabulated coefficients, compiled for "
        "each problem. Its bias is in the mean time, against `fpt`, which the tests hold to independent solutions. The "
        "shifted grid moves the boundary inward by 0.5826 deviations of a step. Its step for a bias of 0.1% is scaled "
        f"from its bias at {_COARSE_STEP}. A ratio is the rival's time for a path over that of `fpt`, at default "
        f"settings.\n\n{_LEGEND}"
    )
    columns = ["problem", "fpt", "grid", "ratio", "grid's bias", "step for 0.1%", "shifted grid", "ratio"]
    rows = [_row(name, case) for name, case in CASES.items()]
    return [Table("Exits with a leak, moving faces or changing coefficients", method, columns, rows)]
