"""The times at which every path is drawn, and the Schauder basis on them: the end first, then coarse to fine."""

import heapq
from functools import cached_property

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import HUGE, fma
from ..._numerics.jit import kernel
from ..._tables.chebyshev import subdivide
from .corridor import FAR, Corridor, check_table, slices
from .gaussian import bridge_law, cholesky

_MOST_CORNERS = 128
_MOST_NODES = 256
_OPERATIONS_A_CALL = 2**17  # Of matrix entries times their order, so that NumPy answers Ctrl-C.
_PRODUCTS_A_CALL = 2**23
_LOOSE = 0.2  # A span is cut if a level strays from its chord by this share of the noise over the span.
_PROBES_A_PIECE = 8
QUARTERS = (0.25, 0.5, 0.75)
_SAME_TIME, _SAME_NODE = 1e-12, 1e-9  # Margins for rounding, as shares of a time.
_LEAST_SINGULAR_VALUE = 1e-5  # Of the largest. Paths are not steered along a direction with less noise.


def fit_spans(corridor: Corridor, fewest: int, wanted: Floats | None = None) -> tuple[Floats, Floats]:
    """Times between which the levels are nearly straight, and how far they stray in each span, (spans, watched).

    These choices affect the variance only. If the chords are not the whole truth, there are at least `fewest` spans,
    and the `wanted` times are among their ends.
    """
    probes = subdivide(corridor.knots, np.full(len(corridor.knots) - 1, _PROBES_A_PIECE))

    def survey(start: float, end: float) -> tuple[float, float, float, float, Floats]:
        inside = probes[np.searchsorted(probes, start, "right") : np.searchsorted(probes, end, "left")]
        times = np.concatenate([inside, start + (end - start) * np.array(QUARTERS)])
        times = times[(times > start * (1 + _SAME_TIME)) & (times < end * (1 - _SAME_TIME))]
        if corridor.is_constant or not len(times):
            return 0.0, start, end, end, np.zeros(corridor.watched)
        strays = corridor.strays(np.full_like(times, start), np.full_like(times, end), [(times, -1), (times, 1)])
        variance = np.diff(corridor.variance(np.array([start, end]))[:, 0, : corridor.watched], axis=0)
        looseness = (strays / np.sqrt(np.maximum(variance, 1.0 / FAR))).max(axis=1, initial=0.0)
        # Where a level switches on or off, every probe before the jump can be equally far from the chord.
        jumps = np.abs(corridor.levels(times, 1) - corridor.levels(times, -1)).max(axis=(1, 2, 3), initial=0.0)
        worst = np.argmax(jumps) if jumps.max() > 0.5 * strays.max(initial=0.0) else np.argmax(looseness)
        return -looseness.max(), start, end, times[worst], strays.max(axis=0)

    corners = corridor.corners if len(corridor.corners) <= _MOST_CORNERS else np.empty(0)
    nodes = np.unique(np.concatenate([[0.0], corners, [corridor.horizon]]))
    queue = sorted(map(survey, nodes[:-1], nodes[1:]))
    while len(queue) < _MOST_NODES and -queue[0][0] > _LOOSE:
        _, start, end, cut, _ = heapq.heappop(queue)
        heapq.heappush(queue, survey(start, cut))
        heapq.heappush(queue, survey(cut, end))
    queue.sort(key=lambda span: span[1])
    nodes = np.array([span[1] for span in queue] + [corridor.horizon])
    if corridor.watched > 1 or any(span[0] for span in queue):
        nodes = subdivide(nodes, np.ceil(fewest * np.diff(nodes) / corridor.horizon - _SAME_NODE))
        if wanted is not None:
            nodes = np.union1d(nodes, wanted[np.abs(wanted[:, None] / nodes[1:] - 1.0).min(axis=1) > _SAME_NODE])
        queue = list(map(survey, nodes[:-1], nodes[1:]))
    return nodes, np.array([span[4] for span in queue])


class Skeleton:
    """Maps coefficients, shape (nodes − 1, d, n), to the noise at the nodes, shape (nodes, variants, d, n)."""

    def __init__(self, corridor: Corridor, times: Floats) -> None:
        check_table(len(times), len(corridor.variants), corridor.dimension)
        self.times, self._order = times, _coarse_to_fine(times)
        covariance = corridor.covariance(times)
        covariance[0] = 0.0
        node, left, right = self._order.T
        self._gain, self._factor = bridge_law(covariance[node] - covariance[left], covariance[right] - covariance[left])
        self.end_factor = cholesky(covariance[-1])

    def construct(self, end: Floats, inner: Floats) -> Floats:
        """The noise at all nodes, from that at the last, (variants, d, n), and the coefficients after the first."""
        noise = np.empty((len(self.times), *end.shape))
        noise[0], noise[-1] = 0.0, end
        inner = np.ascontiguousarray(inner)
        for rows in slices(len(inner), _PRODUCTS_A_CALL, end.size * end.shape[1]):
            _fill_nodes(self._order[rows], self._gain[rows], self._factor[rows], inner[rows], noise)
        return noise

    def coefficients(self, noise: Floats) -> Floats:
        """The coefficients that come nearest to paths of the first variant, shape (nodes, d, n)."""
        node, left, right = self._order.T
        inner = noise[node] - noise[left] - self._gain[:, 0] @ (noise[right] - noise[left])
        return self._inverse_factors @ np.concatenate([noise[-1:], inner])

    @cached_property
    def _inverse_factors(self) -> Floats:
        factors = np.concatenate([self.end_factor[:1], self._factor[:, 0]])
        sizes = np.maximum(np.linalg.norm(factors, axis=2, keepdims=True), 1.0 / HUGE)
        scaled, dimension = factors / sizes, factors.shape[1]
        if dimension > 1:  # Otherwise each is 1 or 0, and its own inverse.
            for rows in slices(len(scaled), _OPERATIONS_A_CALL, dimension**3):
                scaled[rows] = np.linalg.pinv(scaled[rows], rcond=_LEAST_SINGULAR_VALUE)
        return scaled / sizes.transpose(0, 2, 1)


def _coarse_to_fine(times: Floats) -> Ints:
    """Rows (node, left, right) for the inner nodes, widest interval first."""
    clock = times**0.5
    left, right = np.array([0]), np.array([len(times) - 1])
    generations = [np.empty((0, 3), np.int64)]
    while (has_inner := right - left > 1).any():
        left, right = left[has_inner], right[has_inner]
        middle = 0.5 * (clock[left] + clock[right])
        after = np.clip(np.searchsorted(clock, middle), left + 1, right - 1)
        before = np.maximum(after - 1, left + 1)
        node = np.where(np.abs(clock[before] - middle) <= np.abs(clock[after] - middle), before, after)
        generations.append(np.column_stack([node, left, right]))
        left, right = np.append(left, node), np.append(node, right)
    rows = np.concatenate(generations)
    return rows[np.argsort(clock[rows[:, 1]] - clock[rows[:, 2]], kind="stable")]  # A tie keeps the parent first.


@kernel
def _fill_nodes(order: Ints, gain: Floats, factor: Floats, coefficients: Floats, noise: Floats) -> None:
    _, variants, dimension, count = noise.shape
    for k in range(len(order)):
        for v in range(variants):
            node = noise[order[k, 0], v]
            left, right = noise[order[k, 1], v], noise[order[k, 2], v]
            for c in range(dimension):
                out = node[c]
                for step in range(dimension):
                    j = (c + step) % dimension
                    slope, spread = gain[k, v, c, j], factor[k, v, c, j]
                    before, after = left[j], right[j]
                    normal = coefficients[k, j]
                    if step == 0:
                        for i in range(count):
                            out[i] = fma(slope, after[i] - before[i], fma(spread, normal[i], before[i]))
                    elif slope != 0.0 or spread != 0.0:
                        for i in range(count):
                            out[i] = fma(slope, after[i] - before[i], fma(spread, normal[i], out[i]))
