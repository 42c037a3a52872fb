"""Scalar passages against the yardstick, and the cost of the bisection."""

import numpy as np

from tests.engines.known_laws import LAWS, daniels

from .grids import Scalar
from .measure import Table, best_time, duration, times
from .trials import Quantity, ours, trials

STEP = 1e-3
GRIDS = {
    "ou_level": Scalar(4.0, lambda t: 1.0, rate=1.0),
    "ou_sine": Scalar(2.0, lambda t: 1.0, rate=2.0, drift=lambda t: 1 + 0.8 * np.sin(2 * np.pi * t), sigma=0.7),
    "daniels": Scalar(1.0, lambda t: daniels(np.maximum(t, 1e-9))),
    "leaky_collapsing": Scalar(
        8.0, lambda t: 0.8 * np.exp(-0.8 * t), lambda t: -0.8 * np.exp(-0.8 * t), rate=10.0, drift=lambda t: 1.2
    ),
    "corridor": Scalar(40.0, lambda t: 1.5, lambda t: -1.0, drift=lambda t: 0.5),
    "membrane": Scalar(1.0, LAWS["membrane"].boundary),
}
QUANTITIES = {
    "ou_level": Quantity(LAWS["ou_level"].values[2], 2.0),
    "ou_sine": Quantity(LAWS["ou_sine"].values[2], 2.0),
    "daniels": Quantity(LAWS["daniels"].values[2], 1.0),
    "leaky_collapsing": Quantity(LAWS["leaky_collapsing"].values[1]),
    "corridor": Quantity(LAWS["corridor"].values[1]),
    "membrane": Quantity(LAWS["membrane"].values[2], 1.0),
}


def against_the_grid() -> Table:
    table = Table(
        "Scalar passages against a grid",
        "The yardstick is a numba loop with exact steps of 1e-3 and NumPy's ziggurat normals, which tests the "
        "boundary at the grid points. For `membrane` it is a walk through all 12,000 sample points with a bridge "
        "test, which is exact. `fpt` runs with its defaults. The problems are in `tests/engines/known_laws.py`.",
        ["problem", "quantity", "grid", "its error", "fpt", "its error", "ratio"],
    )
    for name, grid in GRIDS.items():
        sampler = grid.sampler(1 / 11999, bridged=True) if name == "membrane" else grid.sampler(STEP)
        theirs, mine = trials(QUANTITIES[name], sampler, ours(LAWS[name]))
        ratio = theirs.cost / mine.cost
        cells = [*theirs.cells(), *mine.cells(), times(ratio)]
        table.rows.append([f"`{name}`", str(QUANTITIES[name]), *cells])
    return table


def bisection() -> Table:
    law, quantity = LAWS["ou_level"], QUANTITIES["ou_level"]
    bisections = (ours(law, method="bisect", tol=tol) for tol in (1e-6, 1e-12))
    grid, coarse, fine = trials(quantity, GRIDS["ou_level"].sampler(STEP), *bisections)
    result = law.solve(n=100_000, method="bisect", tol=1e-6, rng=0)
    midpoints, rng, out = result.work / result.n, np.random.default_rng(0), np.empty(10**6)
    normal = best_time(lambda: rng.standard_normal(out=out), 9) / len(out)
    table = Table(
        "The bisection",
        f'`ou_level` with `method="bisect"`. At tol 1e-6 a path takes {midpoints:.0f} midpoints, and the error of '
        f"{quantity} is {coarse.bias}. The cost of a midpoint is that of the whole call over their number.",
        ["", "time", "against", "its time", "ratio"],
    )
    speed, share, growth = grid.cost / coarse.cost, coarse.cost / midpoints / normal, fine.cost / coarse.cost
    for label, cost, rival, baseline, ratio in (
        ("a path at tol 1e-6", coarse.cost, "the yardstick", grid.cost, f"{times(speed)} faster"),
        ("a path at tol 1e-12", fine.cost, "tol 1e-6", coarse.cost, times(growth)),
        ("a midpoint", coarse.cost / midpoints, "a NumPy normal", normal, times(share)),
    ):
        table.rows.append([label, duration(cost), rival, duration(baseline), ratio])
    return table


def tables() -> list[Table]:
    return [against_the_grid(), bisection()]
