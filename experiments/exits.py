"""Exits in several dimensions against a grid, with and without Gobet and Menozzi's shift."""

import dataclasses
import math

import numpy as np

import fpt
from boundaries import Ball, Implicit
from tests.engines.known_laws import LAWS

from .grids import DISC, QUADRANT, SHIFT, SQUARE, in_the_plane, integrated
from .measure import Table, duration, times
from .trials import RNG, Quantity, ours, trials

# The horizon, shape, start and correlation of the grid loop; the time of the CDF, or None for the mean.
_PLANAR = {
    "disc": ((100.0, DISC, (0.0, 0.0), 0.0), None),
    "square": ((100.0, SQUARE, (0.0, 0.0), 0.0), None),
    "wedge": ((1.0, QUADRANT, (1.0, 0.8), 0.5), 1.0),
}


def _planar(settings: tuple, step: float, shift: float = 0.0):
    return lambda n: in_the_plane(RNG, n, step, *settings, shift * math.sqrt(step))


def against_the_grid() -> Table:
    table = Table(
        "Exits in several dimensions",
        "Each grid is a numba loop with exact steps. The shifted one moves the boundary inward by 0.5826 deviations "
        "of a step (Gobet and Menozzi), which leaves an error of the order of the step. `iwp_exit` has no noise "
        "across its boundary, and so no shift. The ratio is the rival's time over that of `fpt`.",
        ["problem", "method", "a path", "error", "ratio"],
    )

    def compare(name, quantity, tol, rivals):
        mine, *others = trials(quantity, ours(LAWS[name], tol=tol), *rivals.values())
        table.rows.append([f"`{name}`, {quantity}", f"fpt, tol {tol:g}", *mine.cells(), ""])
        for label, theirs in zip(rivals, others, strict=True):
            ratio = theirs.cost / mine.cost
            table.rows.append(["", label, *theirs.cells(), times(ratio)])

    for name, (settings, t) in _PLANAR.items():
        rivals = {"grid, step 1e-4": _planar(settings, 1e-4)}
        rivals |= {f"shifted grid, step {step}": _planar(settings, float(step), SHIFT) for step in ("1e-3", "1e-2")}
        compare(name, Quantity(LAWS[name].values[0], t), 1e-6, rivals)
    rivals = {"grid, step 1e-3": lambda n: integrated(RNG, n, 1e-3)}
    compare("iwp_exit", Quantity(LAWS["iwp_exit"].values[0]), 1e-9, rivals)
    return table


def _ball(dimension: int):
    process, ball = fpt.Wiener(x0=np.zeros(dimension)), Ball(np.zeros(dimension), 1)
    return dataclasses.replace(LAWS["disc"], process=process, boundary=ball), Quantity(1 / dimension)


def sets_and_dimensions() -> Table:
    table = Table(
        "Implicit sets, and many dimensions",
        "A Wiener process from the centre of the unit ball, at tol 1e-6. The implicit disc is a NumPy callable. "
        "The error is that of the mean time.",
        ["problem", "a path", "error", "against", "its time", "ratio"],
    )
    disc, mean = _ball(2)
    implicit = dataclasses.replace(disc, boundary=Implicit(lambda t, x: 1 - np.linalg.norm(x, axis=1), 1.0))
    for label, problem, rival, baseline in (
        ("`Implicit` disc", (implicit, mean), "`Ball`", (disc, mean)),
        ("50 dimensions", _ball(50), "10 dimensions", _ball(10)),
    ):
        costly, cheap = (trials(quantity, ours(law, tol=1e-6))[0] for law, quantity in (problem, baseline))
        ratio = costly.cost / cheap.cost
        table.rows.append([label, *costly.cells(), rival, duration(cheap.cost), times(ratio)])
    return table


def tables() -> list[Table]:
    return [against_the_grid(), sets_and_dimensions()]
