"""`passage_law` against other solvers of the density, inversion against the walk, and how the cost grows."""

import functools
import importlib.util
import math

import numpy as np

import fpt
from boundaries import Between, Sampled
from tests.engines.known_laws import LAWS

from .grid_solvers import ou_level_by_kramers, ou_level_by_pyddm, pyddm_solution
from .measure import Table, best_times, duration, times

_HORIZON = 2.0
_EXACT = {"ou_level": LAWS["ou_level"].values[2], "ou_sine": LAWS["ou_sine"].values[2]}
# The density at the upper bound of `leaky_collapsing`.
_DENSITY_TIMES, _DENSITIES = np.array([0.3, 0.8]), np.array([0.6094534474249914, 1.0348459646329289])
# The rivals get the coarsest of these grids that reaches the error.
_PYDDM_STEPS = (0.1, 0.05, 0.04, 0.025, 0.02, 0.0125, 0.01, 0.005, 0.0025, 0.002, 0.001)
_KRAMERS_GRIDS = ((1000, 0.008), (2500, 0.008), (2500, 0.004), (2500, 0.002), (5000, 0.004), (5000, 0.001))
_SAMPLES = 4_000_000


def _sine(t):
    return 1 + 0.8 * np.sin(2 * np.pi * t)


def _bound(t):
    return 0.8 * np.exp(-0.8 * t)


def _law(name: str) -> float:
    process = fpt.OrnsteinUhlenbeck(1.0, 1.0) if name == "ou_level" else fpt.GaussMarkov(-2.0, 0.7, _sine)
    return fpt.passage_law(process, 1.0, _HORIZON).probability()


def _law_density() -> np.ndarray:
    law = fpt.passage_law(fpt.GaussMarkov(-10.0, 1.0, 1.2), Between(lambda t: -_bound(t), _bound), _HORIZON)
    return law.pdf(_DENSITY_TIMES, "upper")


def _pyddm(name: str, step: float) -> float:
    """Its two bounds are symmetric, so the origin moves to put one at 1 and the other out of reach."""
    if name == "ou_level":
        return ou_level_by_pyddm(_HORIZON, step)
    model = {"drift": lambda x, t: _sine(t) - 2 * (x - 1), "noise": 0.7, "bound": 2.0, "starting_position": 0.5}
    return pyddm_solution(_HORIZON, **model, dx=step, dt=step).prob("correct")


def _pyddm_density() -> np.ndarray:
    solution = pyddm_solution(_HORIZON, drift=lambda x: 1.2 - 10 * x, bound=_bound)
    return np.interp(_DENSITY_TIMES, solution.t_domain, solution.pdf("correct"))


def _kramers(grid: tuple[int, float]) -> float:
    return ou_level_by_kramers(_HORIZON, *grid)


def _coarsest(solve, grids, exact: float, error: float):
    return next((grid for grid in grids if abs(solve(grid) - exact) <= error), grids[-1])


def _row(problem: str, rival: str, ours, theirs, exact) -> list[str]:
    errors = [f"{np.abs(solve() - exact).max():.0e}" for solve in (ours, theirs)]
    # One call of ours after each of theirs would find the processor's caches cold, which a fit never does.
    mine, other = best_times(lambda: [ours() for _ in range(10)], theirs)
    return [problem, duration(mine / 10), errors[0], rival, duration(other), errors[1], times(10 * other / mine)]


def solvers() -> Table:
    table = Table(
        "The law, against solvers on a grid",
        "Each time is that of the whole call, from new parameters to the answer. `passage_law` has its default `atol`. "
        "PyDDM takes the coarsest grid that reaches an error of 1e-3, or its default, and kramers the coarsest that "
        "reaches 1e-7. The errors are absolute: of P(T ≤ 2), or of the density at two times.",
        ["problem", "passage_law", "error", "rival", "time", "error", "ratio"],
    )
    if importlib.util.find_spec("pyddm"):
        for name, exact in _EXACT.items():
            step = _coarsest(functools.partial(_pyddm, name), _PYDDM_STEPS, exact, 1e-3)
            solves = functools.partial(_law, name), functools.partial(_pyddm, name, step)
            table.rows.append(_row(f"`{name}`", f"PyDDM, dx = dt = {step:g}", *solves, exact))
        table.rows.append(_row("`leaky_collapsing`", "PyDDM, default grid", _law_density, _pyddm_density, _DENSITIES))
    if importlib.util.find_spec("kramers"):
        grid = _coarsest(_kramers, _KRAMERS_GRIDS, _EXACT["ou_level"], 1e-7)
        solves = functools.partial(_law, "ou_level"), functools.partial(_kramers, grid)
        table.rows.append(
            _row("`ou_level`", f"kramers, {grid[0]:,} cells, dt = {grid[1]:g}", *solves, _EXACT["ou_level"])
        )
    return table


def inversion() -> Table:
    table = Table(
        "Samples by inversion",
        f"{_SAMPLES:,} paths, with the solving of the law. The ratio is the default method's time over inversion's.",
        ["problem", "default", "inversion", "ratio"],
    )
    for name in ("ou_level", "ou_sine", "leaky_collapsing"):
        runs = [
            functools.partial(LAWS[name].solve, n=_SAMPLES, method=method, rng=0, n_jobs=1)
            for method in ("auto", "inversion")
        ]
        for run in runs:
            run(n=100)
        walked, inverted = best_times(*runs, repeats=3)
        table.rows.append([f"`{name}`", duration(walked), duration(inverted), times(walked / inverted)])
    return table


def _recorded(knots: int, duration: float) -> fpt.GaussMarkov:
    drive = Sampled(np.linspace(0, duration, knots + 1), np.random.default_rng(0).normal(size=knots + 1))
    return fpt.OrnsteinUhlenbeck(100.0, 10.0, drive)


def growth() -> Table:
    table = Table(
        "The cost of the law, at ten times the size",
        "The level is high enough that many paths last to the horizon. The recording is white noise, as the mean of a "
        "process that relaxes in 0.01.",
        ["input", "size", "time", "ten times the size", "ratio"],
    )
    forced = fpt.GaussMarkov(-2.0, 0.7, _sine)
    pairs = {
        ("a sine", "100 periods"): [(forced, 1.9, 100), (forced, 1.9, 1000)],
        ("a longer recording", "2,000 knots"): [(_recorded(2000, 0.2), 2.5, 0.2), (_recorded(20_000, 2), 2.5, 2)],
        ("a denser recording", "2,000 knots"): [(_recorded(2000, 2), 2.5, 2), (_recorded(20_000, 2), 2.5, 2)],
    }
    for labels, problems in pairs.items():
        assert all(fpt.passage_law(*problem).probability() < 1 - math.exp(-3) for problem in problems)
        small, large = best_times(*(functools.partial(fpt.passage_law, *problem) for problem in problems), repeats=3)
        table.rows.append([*labels, duration(small), duration(large), times(large / small)])
    return table


def tables() -> list[Table]:
    return [solvers(), inversion(), growth()]
