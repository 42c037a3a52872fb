"""The rivals that solve for a density on a grid, as several comparisons call them."""

import logging

import numpy as np


def pyddm_solution(horizon: float, **arguments):
    import pyddm

    pyddm.logger.logger.setLevel(logging.ERROR)
    return pyddm.gddm(mixture_coef=0, T_dur=horizon, **arguments).solve()


def ou_level_by_pyddm(horizon: float, step: float) -> float:
    """P(T ≤ horizon). Its two bounds are symmetric, so the origin moves to put them at 1 and, out of reach, at −4."""
    solution = pyddm_solution(horizon, drift=lambda x: 1.5 - x, bound=2.5, starting_position=0.6, dx=step, dt=step)
    return solution.prob("correct")


def ou_level_by_kramers(horizon: float, cells: int, step: float) -> float:
    """P(T ≤ horizon), above a wall at −4."""
    from kramers.solvers.fokker_planck import solve

    ends = {"left": "reflecting", "right": "absorbing"}
    return 1 - solve(np.negative, 0.5, (-4, 1), **ends, t_end=horizon, x0=0.0, n_cells=cells, dt=step).survival[-1]
