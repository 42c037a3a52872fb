"""Diffusions: samples against an Euler grid in numba, and the law against kramers' Fokker-Planck solver."""

import functools
import importlib.util
import math

import numba
import numpy as np
from scipy.interpolate import CubicSpline

import fpt
from tests.engines.law.forward.known_diffusions import DIFFUSIONS

from .measure import Table, best_time, best_times, bias, duration, times

_PATHS, _GRID_PATHS, _STEP = 1_000_000, 20_000, 1e-3
_ERROR = 1e-6
# kramers gets the quickest of these that reaches the error: its cells, and its longest step as a share of the horizon.
_KRAMERS_GRIDS = [(cells, 1 / steps) for cells in (400, 600, 800, 1200, 2000) for steps in (200, 400, 1000)]
_KRAMERS_GROWTH = 1.03

_EQUATIONS = {
    "double_well": (lambda t, x: x - x * x * x, lambda x: 0.7),
    "cir_feller": (lambda t, x: 2 * (1 - x), lambda x: math.sqrt(max(x, 0.0))),
    "resonance": (lambda t, x: x - x * x * x + 0.3 * math.sin(0.5 * t), lambda x: 0.5),
}
# Drift, sigma, start, barrier, a place that no path gets below, and times.
_LAWS = {
    "`double_well`": (lambda x: x - x**3, 0.7, -1.0, 1.0, -3.0, [1, 3, 10, 40]),
    "a tilted washboard": (lambda x: 1.2 - np.sin(3 * x), 0.5, 0.0, 3.0, -2.0, [2, 4, 8, 12]),
    "a saturating leak": (lambda x: -2 * np.tanh(x), 1.0, 0.0, 1.5, -6.0, [0.5, 2, 10, 30]),
}


def _grid_of(drift, sigma):
    drift, sigma = numba.njit(drift), numba.njit(sigma)

    @numba.njit
    def passages(rng, n, start, level, horizon):
        out, root = np.full(n, np.inf), math.sqrt(_STEP)
        for path in range(n):
            x = start
            for k in range(round(horizon / _STEP)):
                x += drift(k * _STEP, x) * _STEP + sigma(x) * root * rng.standard_normal()
                if x >= level:
                    out[path] = (k + 1) * _STEP
                    break
        return out

    return passages


def _sampling_row(name: str) -> list[str]:
    known, grid = DIFFUSIONS[name], _grid_of(*_EQUATIONS[name])
    horizon, t, exact = float(known.times[-1]), known.times[1], known.cdf[1]

    def ours():
        return fpt.first_passage(known.process, known.boundary, horizon, _PATHS, rng=1, n_jobs=1)

    def theirs():
        return grid(np.random.default_rng(1), _GRID_PATHS, known.process.x0, known.boundary, horizon)

    estimate, share = ours().cdf(t), np.mean(theirs() <= t)
    own, rival = best_time(ours), best_time(theirs, repeats=2) * _PATHS / _GRID_PATHS
    grid_bias = bias(share, math.sqrt(share * (1 - share) / _GRID_PATHS), exact)
    return [
        f"`{name}`",
        duration(own),
        bias(estimate.value, estimate.stderr, exact),
        duration(rival),
        grid_bias,
        times(rival / own),
    ]


def _law_row(name: str) -> list[str]:
    from kramers.solvers.fokker_planck import solve

    drift, sigma, start, level, low, asked = _LAWS[name]
    process, horizon = fpt.Diffusion(lambda t, x: drift(x), sigma, start), asked[-1]

    def ours(atol=_ERROR):
        return fpt.passage_law(process, level, horizon, atol).cdf(asked)

    def theirs(cells, share):
        grid = {"n_cells": cells, "dt": share * horizon, "growth": _KRAMERS_GROWTH}
        found = solve(
            drift, sigma**2 / 2, (low, level), left="reflecting", right="absorbing", t_end=horizon, x0=start, **grid
        )
        return 1 - CubicSpline(found.t, found.survival)(asked)

    exact = np.array(DIFFUSIONS["double_well"].cdf) if name == "`double_well`" else ours(1e-11)
    errors = {}
    for grid in sorted(_KRAMERS_GRIDS, key=lambda grid: grid[0] * (1 / grid[1] + 200)):
        errors[grid] = np.abs(theirs(*grid) - exact).max()
        if errors[grid] <= _ERROR:
            break
    best = min(errors, key=errors.get)
    own, rival = best_times(ours, functools.partial(theirs, *best), repeats=5)
    return [
        name,
        duration(own),
        f"{np.abs(ours() - exact).max():.0e}",
        duration(rival),
        f"{errors[best]:.0e}",
        times(rival / own),
    ]


def tables() -> list[Table]:
    sampling = Table(
        title="Diffusions: a million paths",
        method=(
            f"`first_passage`, with the solving of its law, against Euler steps of {_STEP:g} in numba. The grid runs "
            f"{_GRID_PATHS:,} paths, and its time is scaled up. The bias is that of the CDF at one time."
        ),
        columns=["problem", "fpt", "bias", "grid", "bias", "speed-up"],
        rows=[_sampling_row(name) for name in _EQUATIONS],
    )
    if importlib.util.find_spec("kramers") is None:
        return [sampling]
    law = Table(
        title="Diffusions: the law",
        method=(
            f"The CDF at four times to an absolute error of {_ERROR:g}, against kramers' Fokker-Planck solver with "
            "Richardson's extrapolation, on the cheapest of 15 grids that reaches that error, or else the best. "
            "But for `double_well`, errors are against our own law at `atol=1e-11`."
        ),
        columns=["problem", "fpt", "error", "kramers", "error", "speed-up"],
        rows=[_law_row(name) for name in _LAWS],
    )
    return [sampling, law]
