"""The mean and the covariance of a process at any time, in coordinates that stay well conditioned.

Time is cut into blocks of at most two relaxation times. A block's coordinates are y = flow⁻¹ (x − mean), with the flow
from its start. In them the process is a martingale, and a costate is constant.
"""

import math
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats, Ints

from .._errors import BudgetError
from .._processes.coefficients import Coefficients, fastest_rate
from .._processes.frame import Frame, solve_frame
from .._search.problem import Problem
from .._tables import chebyshev
from .._tables.piecewise import evaluate, piecewise
from .ratio import apply

_MOST_BLOCKS = 2048
_MOST_NUMBERS = 2**24
_LARGEST = 1e100
# With no horizon, tilts aim within this many time scales and blocks. Later passages are left to the untilted paths.
_OPEN_SCALES, _OPEN_BLOCKS = 2.0**10, 64


class Marginal(NamedTuple):
    """The law at each of k times."""

    block: Ints
    mean: Floats  # (k, d)
    inverse_flow: Floats  # (k, d, d)
    spread: Floats  # (k, d, d): the covariance of y

    def coordinates(self, states: Floats) -> Floats:
        """y for one state at each time."""
        return apply(self.inverse_flow, states - self.mean)


class Marginals:
    """A table of the law from time 0 to `edges[-1]`. `is_cut` if that is before the horizon only for want of room."""

    def __init__(self, problem: Problem) -> None:
        coefficients, d = problem.coefficients, problem.coefficients.dimension
        is_open = math.isinf(problem.horizon)
        last = _OPEN_SCALES * problem.time_scale if is_open else problem.horizon
        shortest = max(min(problem.time_scale, last) / 16, last * 2.0**-40)
        mean, covariance = coefficients.start, np.zeros((d, d))
        edges, knots, tables, numbers = [0.0], [], [], 0
        flows: list[Floats] = []
        while edges[-1] < last and len(flows) < (_OPEN_BLOCKS if is_open else _MOST_BLOCKS):
            frame = _next_frame(coefficients, edges[-1], min(edges[-1] + max(edges[-1], shortest), last))
            numbers += frame.flow.size * 2 + frame.response.size
            if numbers > _MOST_NUMBERS:
                raise BudgetError(
                    f"rare=True needs a table of the process, which outgrows {_MOST_NUMBERS:,} numbers by "
                    f"t={frame.knots[-1]:.6g}. Shorten the horizon, or thin out recorded coefficients."
                )
            means, inverses, spreads = _law_in(frame, mean, covariance)
            values = [part.reshape(*means.shape[:2], -1) for part in (means, inverses, spreads)]
            tables.append(chebyshev.powers(np.concatenate(values, axis=2)))
            flow = frame.flow[-1, -1]
            mean, covariance = means[-1, -1], flow @ spreads[-1, -1] @ flow.T
            edges.append(frame.knots[-1])
            knots.append(frame.knots[:-1])
            flows.append(flow)
            if max(np.abs(mean).max(), np.abs(covariance).max()) > _LARGEST:  # Unstable, and long since decided.
                last = edges[-1]
        self.edges, self.flows, self.is_cut = np.array(edges), np.array(flows), edges[-1] < last and not is_open
        self._table = piecewise(np.concatenate([*knots, edges[-1:]]), np.concatenate(tables))

    def at(self, times: Floats) -> Marginal:
        """The law at times within the table."""
        d, times = self.flows.shape[1], np.array(times)
        values = np.empty((d + 2 * d * d, len(times)))
        evaluate(self._table, times, values, 0)
        mean, inverse, spread = (np.ascontiguousarray(part.T) for part in np.split(values, [d, d + d * d]))
        block = np.searchsorted(self.edges[1:-1], times, "right")
        return Marginal(block, mean, inverse.reshape(-1, d, d), spread.reshape(-1, d, d))


def _next_frame(coefficients: Coefficients, start: float, end: float) -> Frame:
    while fastest_rate(coefficients.alpha(np.linspace(start, end, 9)[1:-1])) * (end - start) > 2:
        end = 0.5 * (start + end)
    while True:
        frame = solve_frame(coefficients, start, end)
        if fastest_rate(frame.alpha) * (end - start) <= 4:  # The first look can miss a peak.
            return frame
        end = 0.5 * (start + end)


def _law_in(frame: Frame, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the inverse flow and the spread at the nodes of a frame, from the law at its start."""
    inverse = np.asarray(np.linalg.inv(frame.flow), float)
    noise = inverse @ frame.sigma
    gained = chebyshev.apply(chebyshev.rule(chebyshev.DEGREE).integrate, noise @ noise.swapaxes(2, 3))
    gained = gained * np.diff(frame.knots)[:, None, None, None]
    before = np.cumsum(np.concatenate([covariance[None], gained[:-1, -1]]), axis=0)
    return frame.flow @ mean + frame.response, inverse, before[:, None] + gained
