"""A sample of first passages, and its estimators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundaries._values import Floats, Ints, floats, positive

from .estimate import Estimate
from .moments import Moments
from .result import Result
from .summary import Summary, checked_times, statistics_of, tally_by_face
from .weighted import COUNT, SQUARE, WEIGHT, effective_size


class Passages(Result):
    """When and where each of n paths first left. `first_passage` returns one.

    Attributes
    ----------
    times : ndarray, shape (n,)
        `inf` for a survivor: a path with no passage by the horizon.
    hit : ndarray of bool, shape (n,)
    states : ndarray, shape (n,) or (n, d)
        At the passage, or at the horizon for a survivor. With no horizon, where the survivor was last seen.
    faces : ndarray of int, shape (n,)
        An index into `face_names`, or −1 for a survivor.
    face_names : tuple of str
    brackets : ndarray, shape (n, 2)
        Each passage lies between these times, which are at most `tol` apart. A survivor has (horizon, inf).
    weights : ndarray, shape (n,)
        All 1 unless `rare`. The mean of weights · f(times, states) estimates the expectation of f.
    rare : bool
        Whether the paths were tilted toward the boundary. If so, one that missed its aim and was given up before the
        horizon shows as a survivor of weight 0.
    horizon, tol, miss : float
    method : str
        The search that ran: "bisect" or "bridge".
    seed, first : int
        Pass them as `rng` and `first` to get the same sample again.
    work : int
        The midpoints or steps drawn, for all paths together.
    miss_bound : float
        The bound that the worst path reached on the probability of an overlooked earlier crossing. At most `miss`.
    certified : bool
        False if a bound rests on probing a plain callable, and so is an estimate.
    settled : int
        How many near misses outlasted the finest level, and were settled by a draw with their bridge probability.
    """

    times: Floats
    states: Floats
    faces: np.ndarray
    _brackets: Floats | None = None
    _weights: Floats | None = None

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__({"_brackets" if name == "brackets" else name: value for name, value in attributes.items()})

    @property
    def n(self) -> int:
        """The number of paths."""
        return len(self.times)

    @cached_property
    def hit(self) -> np.ndarray:
        """Whether each path left by the horizon."""
        hit = self.faces >= 0
        hit.flags.writeable = False
        return hit

    @cached_property
    def brackets(self) -> Floats:
        """The times between which each passage lies. Those of "bridge" are worked out when first asked for."""
        if self._brackets is not None:
            return self._brackets
        brackets = np.empty((self.n, 2))
        for start in range(0, self.n, 2**16):
            times, out = self.times[start : start + 2**16], brackets[start : start + 2**16]
            # Rounding the two ends must not take them further apart than tol.
            half = np.maximum(0.5 * self.tol - 2 * np.finfo(float).eps * times, 0.0) * (times > 0)
            out[:, 0] = np.clip(times - half, 0.0, self.horizon)
            out[:, 1] = np.where(np.isinf(times), np.inf, np.minimum(times + half, self.horizon))
        brackets.flags.writeable = False
        return brackets

    @property
    def weights(self) -> Floats:
        """The likelihood ratio of each path."""
        return np.broadcast_to(1.0, self.n) if self._weights is None else self._weights

    def pdf(self, t: ArrayLike, bandwidth: float | None = None) -> Estimate:
        """The density of T, averaged over a window of width `bandwidth` around each time.

        The error covers the sampling, not the smoothing. By default a window is as wide as it must be to hold about
        m^0.8 passages, where m paths leave before its time or after it, whichever is fewer. So it follows the peaks
        and the tails.
        """
        t = self._observed(t, infinite=False)
        half = self._half_windows(t) if bandwidth is None else 0.5 * positive(bandwidth, "bandwidth")
        start, end = np.maximum(t - half, 0.0), np.clip(t + half, 0.0, self.horizon)
        end = np.where(t < 0, start, np.maximum(start, end))
        return self._share(self._by_time(end) - self._by_time(start), t, np.where(end > start, end - start, 1.0))

    def quantile(self, q: ArrayLike) -> Estimate:
        """The time by which a share `q` of the paths has left. It is refused if that is beyond the horizon."""
        q = floats(q, "q")
        if ((q < 0) | (q > 1)).any():
            raise ValueError(f"q must lie between 0 and 1, got {q.tolist()}")
        limits: _OrderLimits | _WeightedLimits
        if self._weights is None:
            value = self._sorted[np.maximum(np.ceil(q * self.n * (1 - 1e-15)).astype(np.int64) - 1, 0)]
            limits = _OrderLimits(self._sorted, q)
        else:
            limits = self._weighted_limits(q)
            value = limits.time_at(q)
        if np.isinf(value).any():
            advice = "The others never cross." if math.isinf(self.horizon) else "Lengthen the horizon."
            raise ValueError(
                f"the quantile {q.max()} is out of reach: only {100 * self._through(None)[WEIGHT] / self.n:.6g}% of "
                f"the paths had crossed by horizon={self.horizon}. {advice}"
            )
        if self.rare:
            self._check_weights(self._by_time(value), value, stacklevel=3)
        low, high = limits(0.025)
        # Where the sample has no upper limit, the lower half of the interval stands for both, if there is one.
        width = np.where(np.isfinite(high) | (low == value), high - low, 2 * (value - low))
        return Estimate(value, width / (2 * 1.959964), _limits=limits)

    def summary(self, times: ArrayLike = ()) -> Summary:
        """The statistics that `fpt.summarize` would have kept, with the CDF at these times."""
        grid = checked_times(times, self.horizon)
        statistics = statistics_of(self.times, self.faces, self._weights, grid, len(self.face_names))
        return Summary._of(**self._settings(), times=grid, _statistics=statistics)

    @staticmethod
    def _pooled(parts: Sequence["Passages"]) -> dict[str, np.ndarray]:
        """The attributes of consecutive samples as one."""
        names = ["times", "states", "faces"] + ["_weights"] * parts[0].rare
        names += ["brackets"] * any(part._brackets is not None for part in parts)
        return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}

    @cached_property
    def _by_face(self) -> Floats:
        return tally_by_face(self.faces, len(self.face_names), self._weights)

    @cached_property
    def _moments(self) -> Moments:
        if self._weights is None:
            return Moments.of(self.times, None)
        return Moments.of(self.times[self.hit], self._weights[self.hit])

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.times)

    @cached_property
    def _running(self) -> Floats:
        """The tally of the k earliest paths, for k from 0 to n."""
        weights, running = self.weights[np.argsort(self.times, kind="stable")], np.zeros((3, self.n + 1))
        running[COUNT], running[WEIGHT, 1:], running[SQUARE, 1:] = range(self.n + 1), weights, weights**2
        np.cumsum(running[WEIGHT:], axis=1, out=running[WEIGHT:])
        return running

    def _by_time(self, times: Floats) -> Floats:
        times = np.minimum(times, np.finfo(float).max)
        if self._weights is not None:
            return self._running[:, np.searchsorted(self._sorted, times, side="right")]
        if times.size <= 8:  # Cheaper than sorting.
            counts = np.reshape([np.count_nonzero(self.times <= t) for t in times.flat], times.shape)
        else:
            counts = np.searchsorted(self._sorted, times, side="right")
        return np.array([counts] * 3, float)

    def _weighted_limits(self, q: Floats) -> "_WeightedLimits":
        hits = np.count_nonzero(self.hit)
        shares, squares = self._running[WEIGHT:, : hits + 1] / self.n
        below = squares[np.minimum(np.searchsorted(shares, q), hits)]
        if self._has_survivors:
            variance = below - q**2
        else:  # The weights then add up to 1 only on average, so the CDF is taken as a ratio.
            variance, shares = (1 - q) ** 2 * below + q**2 * (squares[-1] - below), shares / shares[-1]
        return _WeightedLimits(self._sorted[:hits], shares[1:], q, np.sqrt(np.maximum(variance, 0.0) / self.n))

    def _half_windows(self, t: Floats) -> Floats:
        hits = self._sorted[: np.count_nonzero(self.hit)]
        if len(hits) < 2:
            return np.full(t.shape, 0.05 * min(self.horizon, max(t.max(initial=0.0), self.tol)))
        rank = np.searchsorted(hits, t)
        low, high = self._window_ranks(rank)
        below, above = (
            hits[np.clip(end, 0, len(hits) - 1)] for end in (np.minimum(low, rank - 8), np.maximum(high, rank + 8))
        )
        return np.maximum(0.5 * (above - below), self.tol)

    def _window_ranks(self, rank: Ints) -> tuple[Ints, Ints]:
        """The power 0.8 shrinks the smoothing error as fast as the sampling error, in a tail as in the bulk."""
        if self._weights is None:
            reach = np.ceil(0.5 * np.minimum(rank, self.n - rank) ** 0.8).astype(np.int64)
            return rank - reach, rank + reach
        # Counting tilted paths would give a window across which the density changes by orders of magnitude.
        before = self._running[:, rank]
        after = (self._running[:, -1] - before.T).T
        tail = np.where(before[WEIGHT] <= after[WEIGHT], before, after)
        mass = 0.5 * tail[WEIGHT] * np.maximum(effective_size(tail), 32) ** -0.2
        low, high = np.searchsorted(self._running[WEIGHT], [before[WEIGHT] - mass, before[WEIGHT] + mass])
        return low, high


@dataclass(frozen=True)
class _OrderLimits:
    """The order statistics between which a quantile lies, whatever the law."""

    ordered: Floats
    q: Floats

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        from scipy.stats import binom

        n = len(self.ordered)
        low, high = (binom.ppf(level, n, self.q).astype(np.int64) for level in (tail, 1 - tail))
        return (
            np.where(low > 0, self.ordered[np.maximum(low - 1, 0)], 0.0),
            np.where(high < n, self.ordered[np.minimum(high, n - 1)], np.inf),
        )


@dataclass(frozen=True)
class _WeightedLimits:
    """Woodruff's interval: the times at which the estimated CDF reaches the two ends of its own interval."""

    ordered: Floats
    shares: Floats
    q: Floats
    stderr: Floats

    def time_at(self, share: Floats) -> Floats:
        return np.append(self.ordered, np.inf)[np.searchsorted(self.shares, share)]

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        from scipy.special import ndtri

        reach = -ndtri(tail) * self.stderr
        return np.where(self.q > reach, self.time_at(self.q - reach), 0.0), self.time_at(self.q + reach)
