"""A sample of first passages, and its estimators."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundaries._values import Floats, Frozen, floats, positive

from .estimate import Estimate, proportion, sample_mean


class Passages(Frozen):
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
    face_names: tuple[str, ...]
    brackets: Floats
    horizon: float
    tol: float
    miss: float
    method: str
    seed: int
    first: int
    work: int
    miss_bound: float
    certified: bool
    settled: int

    def __init__(self) -> None:
        raise TypeError("Passages come from fpt.first_passage")

    @classmethod
    def _of(cls, **attributes: Any) -> "Passages":
        result = object.__new__(cls)
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        result._set(**attributes)
        return result

    @property
    def n(self) -> int:
        """The number of paths."""
        return len(self.times)

    def __len__(self) -> int:
        return self.n

    @cached_property
    def hit(self) -> np.ndarray:
        """Whether each path left by the horizon."""
        hit = self.faces >= 0
        hit.flags.writeable = False
        return hit

    def cdf(self, t: ArrayLike) -> Estimate:
        """P(T ≤ t), for times up to the horizon."""
        return proportion(self._count_by(self._observed(t)), self.n)

    def sf(self, t: ArrayLike) -> Estimate:
        """P(T > t), for times up to the horizon."""
        return proportion(self.n - self._count_by(self._observed(t)), self.n)

    def pdf(self, t: ArrayLike, bandwidth: float | None = None) -> Estimate:
        """The density of T, averaged over a window of width `bandwidth` around each time.

        The error covers the sampling, not the smoothing. By default each window is as wide as it must be to hold
        about 0.5 m^0.8 of the m passages, so that it follows the peaks and the tails.
        """
        t = self._observed(t, infinite=False)
        half = self._half_windows(t) if bandwidth is None else 0.5 * positive(bandwidth, "bandwidth")
        start, end = np.maximum(t - half, 0.0), np.clip(t + half, 0.0, self.horizon)
        return proportion(self._count_by(end) - self._count_by(start), self.n, np.where(end > start, end - start, 1.0))

    def probability(self, face: str | int | None = None) -> Estimate:
        """The probability of leaving by the horizon: through the face with this name or index, or through any."""
        return proportion(np.count_nonzero(self._through(face)), self.n)

    def mean(self) -> Estimate:
        """E[T]. It is refused if any path survived."""
        survivors = self.n - np.count_nonzero(self.hit)
        if survivors and math.isinf(self.horizon):
            raise ValueError(f"the mean is infinite: {survivors:,} of {self.n:,} paths never cross. Use cdf(t).")
        if survivors:
            raise ValueError(
                f"the mean is unknown: {survivors:,} of {self.n:,} paths had not crossed by horizon={self.horizon}. "
                "Lengthen the horizon, pass horizon=math.inf, or use cdf(t)."
            )
        return sample_mean(self.times)

    def quantile(self, q: ArrayLike) -> Estimate:
        """The time by which a share `q` of the paths has left. It is refused if that is beyond the horizon."""
        q = floats(q, "q")
        if ((q < 0) | (q > 1)).any():
            raise ValueError(f"q must lie between 0 and 1, got {q.tolist()}")
        value = self._sorted[np.maximum(np.ceil(q * self.n * (1 - 1e-15)).astype(np.int64) - 1, 0)]
        if np.isinf(value).any():
            advice = "The others never cross." if math.isinf(self.horizon) else "Lengthen the horizon."
            raise ValueError(
                f"the quantile {q.max()} is out of reach: only {self.hit.mean():.4%} of the paths had crossed by "
                f"horizon={self.horizon}. {advice}"
            )
        limits = _OrderLimits(self._sorted, q)
        low, high = limits(0.025)
        # Where survivors hide the upper limit, the lower half of the interval stands for both.
        width = np.where(np.isfinite(high), high - low, 2 * (value - low))
        return Estimate(value, width / (2 * 1.959964), _limits=limits)

    def __repr__(self) -> str:
        counts = np.bincount(self.faces + 1, minlength=len(self.face_names) + 1)
        shares = [f"{name} {count / self.n:.2%}" for name, count in zip(self.face_names, counts[1:], strict=True)]
        return (
            f"Passages of {self.n:,} paths, horizon {self.horizon:g}\n"
            f"  left      {', '.join(shares[:8])}{', ...' if len(shares) > 8 else ''}\n"
            f"  survived  {counts[0] / self.n:.2%}\n"
            f"  accuracy  tol {self.tol:.2g}, miss bound {self.miss_bound:.2g}, "
            f"{'certified' if self.certified else 'estimated'}\n"
            f"  search    {self.method}, {self.work / self.n:.1f} draws a path, seed {self.seed}"
        )

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.times)

    def _observed(self, t: ArrayLike, *, infinite: bool = True) -> Floats:
        times = floats(t, "t", infinite=infinite)
        if (times > self.horizon * (1 + 1e-12)).any() and not self.hit.all():
            raise ValueError(
                f"t={times.max()} is beyond horizon={self.horizon}, which some paths survived. Lengthen the horizon."
            )
        return times

    def _count_by(self, times: Floats) -> np.ndarray:
        times = np.minimum(times, np.finfo(float).max)
        if times.size <= 8:  # Cheaper than sorting.
            return np.array([np.count_nonzero(self.times <= t) for t in times.flat]).reshape(times.shape)
        return np.searchsorted(self._sorted, times, side="right")

    def _through(self, face: str | int | None) -> np.ndarray:
        if face is None:
            return self.hit
        if isinstance(face, str) and face in self.face_names:
            return self.faces == self.face_names.index(face)
        if isinstance(face, int | np.integer) and 0 <= face < len(self.face_names):
            return self.faces == face
        raise ValueError(f"there is no face {face!r}: the faces are {self.face_names}")

    def _half_windows(self, t: Floats) -> Floats:
        hits = self._sorted[: np.count_nonzero(self.hit)]
        if len(hits) < 2:
            return np.full(t.shape, 0.05 * min(self.horizon, max(t.max(initial=0.0), self.tol)))
        rank, side = np.searchsorted(hits, t), math.ceil(0.25 * len(hits) ** 0.8)
        # Near either end of the sample the density changes fast, so the window narrows.
        reach = np.clip(np.minimum(rank, len(hits) - rank) // 2, math.ceil(side / 8), side)
        below, above = hits[np.maximum(rank - reach, 0)], hits[np.minimum(rank + reach, len(hits) - 1)]
        return np.maximum(0.5 * (above - below), self.tol)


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
