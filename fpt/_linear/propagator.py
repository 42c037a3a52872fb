"""The transition of a process over any interval. Each is built from parts local to it, so nothing cancels."""

from abc import ABC, abstractmethod

import numpy as np

from .._boundaries import Floats
from .._errors import BudgetError
from .._processes.coefficients import Coefficients, fastest_rate
from .._tables.chebyshev import DEGREE, node_times
from .._tables.knots import knots_of
from .._tables.tabulated import Tabulated
from .frame import coefficients_at_nodes, solve_frame
from .halvings import halvings_of
from .quadrature import collocation_rule, picard_sum
from .transition import Split, Transition, cholesky_of

# Enough for every binary digit of the narrowest interval of a partition.
_HALVINGS = 128
_RELAXATIONS_A_FRAME = 64
_MOST_RELAXATIONS = 2**17
# A share of a time below which floats no longer resolve a frame, or a relaxation time.
_SHORTEST_SHARE = 1e-12
# The entries of the transitions that are integrated at once, which keeps the arrays small.
_CHUNK = 2**13


class Propagator(ABC):
    """The transitions of one process between 0 and a horizon."""

    @abstractmethod
    def over(self, starts: Floats, ends: Floats) -> Transition:
        """The transition from each start to its end."""

    def split(self, starts: Floats, points: Floats, ends: Floats) -> Split:
        """The law of each point between its start and its end."""
        return Split.of(self.over(starts, points), self.over(points, ends))


def propagator_of(coefficients: Coefficients, horizon: float) -> Propagator:
    with np.errstate(over="ignore", invalid="ignore"):  # The tree reports an overflow.
        return _Constant(coefficients, horizon) if coefficients.is_constant else _Varying(coefficients, horizon)


class _Constant(Propagator):
    """Constant coefficients: one halving of the horizon for each binary digit of a width."""

    def __init__(self, coefficients: Coefficients, horizon: float) -> None:
        self._horizon, self._halvings = horizon, halvings_of(*coefficients.at(0.0), horizon, _HALVINGS).transitions

    def over(self, starts: Floats, ends: Floats) -> Transition:
        rest, which = np.unique((ends - starts) / self._horizon, return_inverse=True)
        total = Transition.identity(len(rest), self._halvings.offset.shape[1])
        for digit in range(_HALVINGS):
            if not rest.any():
                break
            (rows,) = np.nonzero(rest >= 2.0**-digit)
            if len(rows):
                total.put(rows, total.take(rows).then(self._halvings.take([digit])))
                rest[rows] -= 2.0**-digit
        return total.take(which)


class _Varying(Propagator):
    """Coefficients that vary: an interval is part of a piece, a few runs of 2^j whole pieces, and part of another."""

    def __init__(self, coefficients: Coefficients, horizon: float) -> None:
        self._d, self._knots = coefficients.dimension, _smooth_pieces(coefficients, horizon)
        alpha, sigma, drift = coefficients_at_nodes(coefficients, self._knots)
        self._table = Tabulated(self._knots, np.concatenate([alpha, drift[..., None], sigma], axis=3))
        self._runs = [self._within_pieces(self._knots[:-1], self._knots[1:])]
        while len((runs := self._runs[-1]).offset) > 1:
            self._runs.append(runs.take(np.s_[:-1:2]).then(runs.take(np.s_[1::2])))

    def over(self, starts: Floats, ends: Floats) -> Transition:
        knots = self._knots
        low, stop = np.searchsorted(knots, starts), np.searchsorted(knots, ends, "right") - 1
        total = self._within_pieces(starts, np.minimum(knots[low], ends))
        (long,) = np.nonzero(low <= stop)
        low, stop = low[long], stop[long]
        head, tail = total.take(long), self._within_pieces(knots[stop], ends[long])
        for runs in self._runs:
            (rows,) = np.nonzero((low < stop) & (low % 2 == 1))
            head.put(rows, head.take(rows).then(runs.take(low[rows])))
            (rows,) = np.nonzero((low < stop) & (stop % 2 == 1))
            tail.put(rows, runs.take(stop[rows] - 1).then(tail.take(rows)))
            low, stop = (low + 1) // 2, stop // 2
        total.put(long, head.then(tail))
        return total

    def _within_pieces(self, starts: Floats, ends: Floats) -> Transition:
        total, chunk = Transition.identity(len(starts), self._d), max(_CHUNK // self._d**2, 1)
        (wide,) = np.nonzero(ends > starts)
        for first in range(0, len(wide), chunk):
            rows = wide[first : first + chunk]
            total.put(rows, self._collocate(starts[rows], ends[rows]))
        return total

    def _collocate(self, starts: Floats, ends: Floats) -> Transition:
        """Integrate what alpha, the drift and the noise add at each time, carried to the end by the flow."""
        nodes, weights, to_end = collocation_rule(DEGREE + 1)
        d, widths = self._d, ends - starts
        values = self._table(np.minimum(starts + widths * nodes[:, None], np.nextafter(ends, 0.0)))
        alpha = values[..., :d] * widths[:, None, None]
        product = np.multiply if d == 1 else np.matmul
        flow, _ = picard_sum(  # Backward from the end. The pieces are short enough for it to converge.
            start=np.eye(d),
            term=np.tensordot(to_end, alpha, 1),
            next_term=lambda term: np.tensordot(to_end, product(term, alpha), 1),
            sizes=lambda term: np.abs(term[0]),
        )
        carried = product(flow, values)
        mean = np.tensordot(weights, carried[..., : d + 1], 1) * widths[:, None, None]
        noise = carried[..., d + 1 :] * np.sqrt(np.outer(weights, widths))[..., None, None]
        factor = cholesky_of(np.concatenate(list(noise), axis=2))
        return Transition(growth=mean[..., :d], offset=mean[..., d], factor=factor)


def _smooth_pieces(coefficients: Coefficients, horizon: float) -> Floats:
    """Knots between which the coefficients and the flow are polynomials."""
    knots = knots_of([coefficients.linear], 0.0, horizon)
    times = node_times(knots[:-1], knots[1:], 4, horizon)
    peaks = np.abs(coefficients.alpha(times.ravel())).reshape(*times.shape, -1).max(axis=1)
    peaks = peaks.reshape(-1, coefficients.dimension, coefficients.dimension)
    # A frame is cut evenly at its fastest rate, so a peak of alpha gets short frames of its own.
    frames, pending = [], [(0.0, horizon)]
    relaxations = 0.0
    while pending:
        start, end = pending.pop()
        rate = fastest_rate(peaks[np.searchsorted(knots, start, "right") - 1 : np.searchsorted(knots, end)])
        if rate * (end - start) > _RELAXATIONS_A_FRAME and end - start > _SHORTEST_SHARE * end:
            pending += [(0.5 * (start + end), end), (start, 0.5 * (start + end))]
            continue
        frames.append((start, end))
        relaxations += rate * (end - start)
        if rate * end > 1 / _SHORTEST_SHARE:
            raise BudgetError(f"alpha reaches {rate:.3g} near t={end:.6g}, which is too fast to follow: end before it")
        if relaxations > _MOST_RELAXATIONS:
            raise BudgetError(
                f"with coefficients that depend on time, a basis can follow {_MOST_RELAXATIONS:,} relaxation times, "
                f"which have passed by t={end:.3g}: shorten horizon={horizon}"
            )
    return np.unique(np.concatenate([solve_frame(coefficients, *frame).knots for frame in frames]))
