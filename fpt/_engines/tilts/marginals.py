"""The mean and the covariance of a process at any time, in coordinates that stay well conditioned.

Time is cut into frames of at most two relaxation times. A frame's coordinates are y = flow⁻¹ (x − mean), with the flow
from its start. In them the process is a martingale, and a costate is constant.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._linear.frame import Frame, well_conditioned_frame
from ..._numerics.elementary import TINY
from ..._processes.coefficients import Coefficients
from ..._tables import chebyshev
from ..._tables.piecewise import evaluate, piecewise
from ..search.task import Task
from .ratio import apply

# A floor under a variance, which keeps the inverse of its root finite.
LEAST_VARIANCE = 1e-280

# The first frame lasts this share of the time scale, unless the table would then take more doublings than this.
_FIRST_SHARE, _MOST_DOUBLINGS = 1 / 16, 160
# Limits on the cost: the pieces of a frame that is not needed, and the numbers in the whole table.
_MOST_OPTIONAL_PIECES, _MOST_NUMBERS = 1024, 2**24
# A process whose mean or covariance passes this is unstable, and its passages have long been decided.
_LARGEST = 1e100
# Up to this dimension, a Wiener process's table is within _MOST_NUMBERS however many frames it has.
_MOST_CLOSED_FORM_DIMENSION = 128


class Marginal(NamedTuple):
    """The law at each of k times."""

    frame: Ints
    mean: Floats  # (k, d)
    inverse_flow: Floats  # (k, d, d)
    covariance: Floats  # (k, d, d): that of y

    def flow(self) -> Floats:
        """From the start of each time's frame."""
        return np.asarray(np.linalg.inv(self.inverse_flow), float)

    def state_covariance(self, flow: Floats | None = None) -> Floats:
        """The covariance of x or, given some rows of the flow, of those components."""
        flow = self.flow() if flow is None else flow
        return flow @ self.covariance @ flow.mT

    def coordinates(self, states: Floats) -> Floats:
        """y for one state at each time."""
        return apply(self.inverse_flow, states - self.mean)


class Marginals:
    """A table of the law from time 0 to `edges[-1]`. That is `last`, or earlier if `is_cut` to limit its cost.

    `most_frames` counts the frames that the process's relaxation keeps from doubling. After the time `needed`, the
    table also stops where it gets dear.
    """

    def __init__(self, task: Task, last: float, most_frames: int, needed: float = math.inf) -> None:
        coefficients, d = task.coefficients, task.coefficients.dimension
        shortest = max(min(task.time_scale, last) * _FIRST_SHARE, last * 2.0**-_MOST_DOUBLINGS)
        if coefficients.is_wiener and coefficients.is_constant and d <= _MOST_CLOSED_FORM_DIMENSION:
            self._tabulate_wiener(coefficients, shortest, last)
            return
        mean, covariance = coefficients.start, np.zeros((d, d))
        edges, knots = [0.0], []
        tables, flows = [], []
        renewals = []
        numbers = frames = 0
        while edges[-1] < last and frames < most_frames:
            end, is_optional = min(edges[-1] + max(edges[-1], shortest), last), edges[-1] >= needed
            try:
                frame = well_conditioned_frame(coefficients, edges[-1], end)
                numbers += frame.flow.size * 2 + frame.response.size
                _require_size(numbers, frame)
            except (BudgetError, ValueError, ArithmeticError):
                if is_optional:
                    break
                raise
            means = frame.mean_from(mean)
            inverses, covariances = frame.covariance_from(covariance)
            values = [part.reshape(*means.shape[:2], -1) for part in (means, inverses, covariances)]
            tables.append(chebyshev.powers(np.concatenate(values, axis=2)))
            flow, variances = frame.flow[-1, -1], np.diagonal(covariances[-1, -1])
            renewals.append(np.max((variances - np.diagonal(covariance)) / np.maximum(variances, TINY)))
            mean, covariance = means[-1, -1], flow @ covariances[-1, -1] @ flow.T
            edges.append(frame.knots[-1])
            knots.append(frame.knots[:-1])
            flows.append(flow)
            frames += frame.knots[-1] < end
            if max(np.abs(mean).max(), np.abs(covariance).max()) > _LARGEST:
                last = edges[-1]
            elif is_optional and len(frame.knots) > _MOST_OPTIONAL_PIECES:
                break
        self.edges, self.flows = np.array(edges), np.array(flows)
        self.is_cut = bool(edges[-1] < last)
        self.renewals = np.array(renewals)  # The share of the variance at each frame's end that is new.
        self._table = piecewise(np.concatenate([*knots, edges[-1:]]), np.concatenate(tables))

    def _tabulate_wiener(self, coefficients: Coefficients, shortest: float, last: float) -> None:
        """The same frames in closed form: the flow is the identity, and the moments are linear in time."""
        _, sigma, drift = coefficients.at(0.0)
        identity, rate = np.eye(len(drift)), sigma @ sigma.T
        edges = [0.0, min(shortest, last)]
        while edges[-1] < last:
            if max(np.abs(coefficients.start + drift * edges[-1]).max(), rate.max() * edges[-1]) > _LARGEST:
                break
            edges.append(min(2 * edges[-1], last))
        self.edges, self.is_cut = np.array(edges), False
        widths = np.diff(self.edges)
        self.flows, self.renewals = np.tile(identity, (len(widths), 1, 1)), widths / self.edges[1:] * rate.any()
        at_zero = np.concatenate([coefficients.start, identity.ravel(), np.zeros(rate.size)])
        slopes = np.concatenate([drift, np.zeros(rate.size), rate.ravel()])
        at_middles = at_zero + np.outer(self.edges[:-1] + 0.5 * widths, slopes)
        self._table = piecewise(self.edges, np.stack([at_middles, np.outer(0.5 * widths, slopes)], axis=1))

    def at(self, times: Floats) -> Marginal:
        """The law at times within the table."""
        d, times = self.flows.shape[1], np.array(times)
        values = np.empty((d + 2 * d * d, len(times)))
        evaluate(self._table, times, values, 0)
        mean, inverse, covariance = (np.ascontiguousarray(part.T) for part in np.split(values, [d, d + d * d]))
        return Marginal(
            frame=np.searchsorted(self.edges[1:-1], times, "right"),
            mean=mean,
            inverse_flow=inverse.reshape(-1, d, d),
            covariance=covariance.reshape(-1, d, d),
        )


def _require_size(numbers: int, frame: Frame) -> None:
    if numbers > _MOST_NUMBERS:
        raise BudgetError(
            f"rare=True needs a table of the process, which outgrows {_MOST_NUMBERS:,} numbers by "
            f"t={frame.knots[-1]:.6g}. Shorten the horizon, or thin out recorded coefficients."
        )
