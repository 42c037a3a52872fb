"""The mean and the covariance of a process at any time, in coordinates that stay well conditioned.

Time is cut into blocks of at most two relaxation times. A block's coordinates are y = flow⁻¹ (x − mean), with the flow
from its start. In them the process is a martingale, and a costate is constant.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._linear.frame import Frame, solve_frame
from ..._numerics.elementary import TINY
from ..._processes.coefficients import Coefficients, fastest_rate
from ..._tables import chebyshev
from ..._tables.piecewise import evaluate, piecewise
from ..search.task import Task
from .ratio import apply

_MOST_DOUBLINGS = 160
_MOST_OPTIONAL_PIECES = 1024
_MOST_NUMBERS = 2**24
_LARGEST = 1e100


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
    """A table of the law from time 0 to `edges[-1]`. That is `last`, or earlier if `is_cut` for want of room.

    `most_blocks` counts the blocks that the process's relaxation keeps from doubling. After the time `needed`, the
    table also stops where it gets dear.
    """

    def __init__(self, task: Task, last: float, most_blocks: int, needed: float = math.inf) -> None:
        coefficients, d = task.coefficients, task.coefficients.dimension
        shortest = max(min(task.time_scale, last) / 16, last * 2.0**-_MOST_DOUBLINGS)
        mean, covariance = coefficients.start, np.zeros((d, d))
        edges, knots, tables, flows, renewals = [0.0], [], [], [], []
        numbers = blocks = 0
        while edges[-1] < last and blocks < most_blocks:
            end, is_optional = min(edges[-1] + max(edges[-1], shortest), last), edges[-1] >= needed
            try:
                frame = _next_frame(coefficients, edges[-1], end)
                numbers += frame.flow.size * 2 + frame.response.size
                _require_room(numbers, frame)
            except (BudgetError, ValueError, ArithmeticError):
                if is_optional:
                    break
                raise
            means, inverses, spreads = _law_in(frame, mean, covariance)
            values = [part.reshape(*means.shape[:2], -1) for part in (means, inverses, spreads)]
            tables.append(chebyshev.powers(np.concatenate(values, axis=2)))
            flow, variances = frame.flow[-1, -1], np.diagonal(spreads[-1, -1])
            renewals.append(np.max((variances - np.diagonal(covariance)) / np.maximum(variances, TINY)))
            mean, covariance = means[-1, -1], flow @ spreads[-1, -1] @ flow.T
            edges.append(frame.knots[-1])
            knots.append(frame.knots[:-1])
            flows.append(flow)
            blocks += frame.knots[-1] < end
            if max(np.abs(mean).max(), np.abs(covariance).max()) > _LARGEST:  # Unstable, and long since decided.
                last = edges[-1]
            elif is_optional and len(frame.knots) > _MOST_OPTIONAL_PIECES:
                break
        self.edges, self.flows, self.is_cut = np.array(edges), np.array(flows), bool(edges[-1] < last)
        self.renewals = np.array(renewals)  # The share of the variance at each block's end that is new.
        self._table = piecewise(np.concatenate([*knots, edges[-1:]]), np.concatenate(tables))

    def at(self, times: Floats) -> Marginal:
        """The law at times within the table."""
        d, times = self.flows.shape[1], np.array(times)
        values = np.empty((d + 2 * d * d, len(times)))
        evaluate(self._table, times, values, 0)
        mean, inverse, spread = (np.ascontiguousarray(part.T) for part in np.split(values, [d, d + d * d]))
        block = np.searchsorted(self.edges[1:-1], times, "right")
        return Marginal(block, mean, inverse.reshape(-1, d, d), spread.reshape(-1, d, d))


def _require_room(numbers: int, frame: Frame) -> None:
    if numbers > _MOST_NUMBERS:
        raise BudgetError(
            f"rare=True needs a table of the process, which outgrows {_MOST_NUMBERS:,} numbers by "
            f"t={frame.knots[-1]:.6g}. Shorten the horizon, or thin out recorded coefficients."
        )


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
