"""Seeded scalar problems that mix every kind of coefficient and level."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import fpt
from boundaries import Between, Lower, Sampled, Upper


@dataclass(frozen=True)
class RandomProblem:
    seed: int
    process: fpt.GaussMarkov
    boundary: Any
    horizon: float
    times: np.ndarray

    def law(self, **options):
        return fpt.passage_law(self.process, self.boundary, self.horizon, **options)


def _varying(rng, middle, swing, horizon, kinds):
    """A function within `swing` of `middle`."""
    kind, when = rng.choice(kinds), horizon * rng.uniform(0.1, 0.9)
    pace, phase = rng.uniform(1, 15) / horizon, rng.uniform(0, 2 * math.pi)
    swing *= rng.choice([-1, 1]) * rng.uniform(0.2, 1)
    if kind in ("linear", "step"):
        times = np.sort(np.append(rng.uniform(0, horizon, rng.integers(1, 12)), [0, horizon]))
        return Sampled(times, middle + swing * rng.uniform(-1, 1, len(times)), str(kind))
    return {
        "constant": middle,
        "sine": lambda t: middle + swing * np.sin(pace * t + phase),
        "decay": lambda t: middle + swing * np.exp(-pace * t),
        "kink": lambda t: middle + swing * np.abs(t - when) / horizon,
        "cusp": lambda t: middle + swing * np.sqrt(np.abs(t - when) / horizon),
        "jump": lambda t: middle + swing * np.where(t < when, -1.0, 1.0),
    }[kind]


_COEFFICIENTS = ["constant"] * 6 + ["sine", "sine", "decay", "linear", "step", "jump"]
_LEVELS = ["constant"] * 3 + ["sine", "sine", "decay", "decay", "linear", "linear", "step", "kink", "cusp", "jump"]


def random_problem(seed):
    """A third have low noise, with a drift that carries the path to about the level. A tenth have pauses of noise."""
    rng = np.random.default_rng([14, seed])
    horizon = float(np.exp(rng.uniform(-1, 2.5)))
    rate = rng.choice([0.0, rng.uniform(0.1, 3), rng.uniform(3, 40), -rng.uniform(0.1, 2)]) / horizon
    noise = (1.0 if rng.random() < 2 / 3 else 10 ** rng.uniform(-2.5, -0.5)) * math.sqrt(1 / horizon + max(rate, 0))
    push = (1 / horizon + max(rate, 0)) * (rng.uniform(-1, 2) if noise**2 * horizon >= 1 else rng.uniform(0.9, 2.5))
    sigma = _varying(rng, noise, 0.6 * noise, horizon, _COEFFICIENTS)
    if rng.random() < 0.1:
        sigma = Sampled(
            np.append(0, np.sort(rng.uniform(0, horizon, 3))), noise * rng.permutation([0, 0, 1, 1]), "step"
        )
    process = fpt.GaussMarkov(
        alpha=_varying(rng, -rate, 0.5 * rate, horizon, _COEFFICIENTS) if rate else 0.0,
        sigma=sigma,
        drift=_varying(rng, push, 1 / horizon + 0.5 * abs(push), horizon, _COEFFICIENTS),
        x0=rng.uniform(-0.3, 0.3),
    )
    upper, lower = _varying(rng, 1.0, 0.6, horizon, _LEVELS), _varying(rng, -1.0, 0.6, horizon, _LEVELS)
    boundary = [Upper(upper), Upper(upper), Between(lower, upper), Between(lower, upper), Lower(lower)][seed % 5]
    return RandomProblem(seed, process, boundary, horizon, horizon * np.append(np.sort(rng.random(15)), 1.0))
