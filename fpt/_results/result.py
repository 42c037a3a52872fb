"""What a sample and a summary have in common: the settings of the run, and the estimators that need only tallies."""

import math
import pickle
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from boundaries import Region
from boundaries._values import Floats, Frozen, floats

from .doubts import doubt
from .estimate import Estimate, proportion
from .files import FilePath
from .fingerprint import Fingerprint
from .moments import Moments
from .weighted import COUNT, WEIGHT, complement, effective_size, weighted_proportion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Below this effective sample size, or this share of the paths concerned, a few weights decide an estimate.
_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE = 30, 2e-3
# A mean is doubted if its relative error passes both this, and that of times whose deviation is this many means.
_LARGEST_RELATIVE_ERROR, _LARGEST_VARIATION = 0.15, 4.0


class Result(Frozen, ABC):
    """The base of `Passages` and `Summary`."""

    face_names: tuple[str, ...]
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
    rare: bool = False
    _fingerprint: Fingerprint = Fingerprint({})
    _region: Region | None = None  # For the outline in a picture. It is not saved.
    _largest_weight: float = 1.0
    _unaimed_until: float = -1.0  # Up to this time, some ways out are too unlikely even for the tilted paths.

    def __init__(self) -> None:
        raise TypeError(f"{type(self).__name__} objects come from fpt.first_passage, fpt.summarize and fpt.load")

    @classmethod
    def _of(cls, **attributes: Any) -> Self:
        result = object.__new__(cls)
        result.__setstate__(attributes)
        return result

    def _changed(self, note: str | None = None, **attributes: Any) -> Self:
        """A copy with some attributes replaced. With a `note`, it merges only with results that have the same."""
        if note is not None:
            attributes["_fingerprint"] = self._fingerprint.noting(note)
        return self._of(**self._attributes() | attributes)

    def _attributes(self) -> dict[str, Any]:
        kind = type(self)
        return {key: value for key, value in vars(self).items() if type(getattr(kind, key, 0)) is not cached_property}

    def _settings(self) -> dict[str, Any]:
        """The attributes that are not particular to a sample or a summary."""
        return {name: getattr(self, name) for name in Result.__annotations__}

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._region, pickle.HIGHEST_PROTOCOL, buffer_callback=lambda _: False)
        except Exception:  # It holds a lambda.
            return self._attributes() | {"_region": None}
        return self._attributes()

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**attributes)

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of paths."""

    @property
    @abstractmethod
    def _by_face(self) -> Floats:
        """The tally of the survivors, then of each face."""

    @property
    @abstractmethod
    def _moments(self) -> Moments:
        """Those of the times, if no path survived."""

    @abstractmethod
    def _by_time(self, times: Floats) -> Floats:
        """The tally of the paths that had left by each time."""

    def __len__(self) -> int:
        return self.n

    @property
    def effective_sample_size(self) -> float:
        """How many passages of equal weight would be worth as much. Without `rare`, the number of passages."""
        return float(effective_size(self._through(None)))

    def cdf(self, t: ArrayLike) -> Estimate:
        """P(T ≤ t), for times up to the horizon."""
        t = self._observed(t)
        return self._share(self._by_time(t), t)

    def sf(self, t: ArrayLike) -> Estimate:
        """P(T > t), for times up to the horizon."""
        t = self._observed(t)
        if self.rare:
            return complement(self._share(self._by_time(t), t))
        return proportion(self.n - self._by_time(t)[COUNT], self.n)

    def probability(self, face: str | int | None = None) -> Estimate:
        """The probability of leaving by the horizon: through the face with this name or index, or through any."""
        return self._share(self._through(face), np.array(self.horizon))

    def mean(self) -> Estimate:
        """E[T]. It is refused if any path survived. An `AccuracyWarning` says if it may be infinite."""
        self._require_no_survivors("mean")
        self._check_tail("mean")
        return self._moments.mean()

    def variance(self) -> Estimate:
        """The variance of T. It is refused if any path survived."""
        self._require_no_survivors("variance")
        self._check_tail("variance")
        return self._moments.variance()

    def save(self, path: FilePath) -> None:
        """Write the result, with its seed and settings, to an .npz file that `fpt.load` reads.

        The write is atomic: `path` holds either what it held before or the whole result.
        """
        from .storage import save

        save(self, path)

    def plot(self, kind: str = "cdf", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the result on `ax`, or on new axes, and return them. It needs the extra `plot`."""
        from importlib import import_module

        return import_module("fpt._plotting").plot_passages(self, kind, ax=ax, **options)

    def __repr__(self) -> str:
        shares = np.minimum(self._by_face[WEIGHT, 1:] / self.n, 1.0)
        faces = [f"{name} {_percent(share)}" for name, share in zip(self.face_names, shares[:8], strict=False)]
        weights = f"  weights   effective sample size {self.effective_sample_size:,.0f}\n" if self.rare else ""
        return (
            f"{type(self).__name__} of {self.n:,} path{'s' * (self.n != 1)}, horizon {self.horizon:g}\n"
            f"  left      {', '.join(faces)}{', ...' if len(shares) > 8 else ''}\n"
            f"  survived  {_percent(max(1 - shares.sum(), 0.0) if self._has_survivors else 0.0)}\n{weights}"
            f"  accuracy  tol {self.tol:.2g}, miss bound {self.miss_bound:.2g}, "
            f"{'certified' if self.certified else 'estimated'}\n"
            f"  search    {self.method}, {self.work / self.n:.1f} draws a path, seed {self.seed}"
        )

    @property
    def _has_survivors(self) -> bool:
        """A tilted path that was given up before the horizon has no weight, and does not count."""
        return bool(self._by_face[WEIGHT, 0] > 0 or not self._by_face[COUNT, 1:].any())

    def _require_no_survivors(self, quantity: str) -> None:
        if not self._has_survivors:
            return
        survivors = f"{int(self._by_face[COUNT, 0]):,} of {self.n:,} paths"
        if math.isinf(self.horizon):
            raise ValueError(f"the {quantity} is infinite: {survivors} never cross. Use cdf(t).")
        raise ValueError(
            f"the {quantity} is unknown: {survivors} had not crossed by horizon={self.horizon}. "
            "Lengthen the horizon, pass horizon=math.inf, or use cdf(t)."
        )

    def _check_tail(self, quantity: str) -> None:
        """With no drift toward a level, every path arrives, yet the mean is infinite and its error never falls."""
        mean = self._moments.mean()
        allowed = max(_LARGEST_RELATIVE_ERROR, _LARGEST_VARIATION / math.sqrt(self.n))
        if not self.rare and allowed * mean.value < mean.stderr < math.inf:
            doubt(
                f"the {quantity} may be infinite: a few of the {self.n:,} times make up most of their sum, so its "
                "standard error cannot be trusted. Use the CDF or a quantile.",
                stacklevel=3,
            )

    def _observed(self, t: ArrayLike, *, infinite: bool = True) -> Floats:
        times = floats(t, "t", infinite=infinite)
        if (times > self.horizon * (1 + 1e-12)).any() and self._has_survivors:
            raise ValueError(
                f"t={times.max()} is beyond horizon={self.horizon}, which some paths survived. Lengthen the horizon."
            )
        return times

    def _through(self, face: str | int | None) -> Floats:
        if face is None:
            return self._by_face[:, 1:].sum(axis=1)
        if isinstance(face, str) and face in self.face_names:
            return self._by_face[:, 1 + self.face_names.index(face)]
        if isinstance(face, int | np.integer) and not isinstance(face, bool) and 0 <= face < len(self.face_names):
            return self._by_face[:, 1 + face]
        raise ValueError(f"there is no face {face!r}: the faces are {self.face_names}")

    def _share(self, tally: Floats, times: Floats, width: ArrayLike = 1.0) -> Estimate:
        """The probability, over `width`, of the paths in a tally, all of which had left by `times`."""
        if not self.rare:
            return proportion(tally[COUNT], self.n, width)
        self._check_weights(tally, times)
        return weighted_proportion(tally, self.n, self._largest_weight, width)

    def _check_weights(self, tally: Floats, times: Floats, stacklevel: int = 4) -> None:
        """Warn if the standard error from any of these weighted tallies cannot be trusted."""
        needed = np.maximum(_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE * tally[COUNT])
        doubts = (tally[COUNT] > 0) & ((effective_size(tally) < needed) | (times <= self._unaimed_until))
        if not doubts.any():
            return
        worst = np.argmax(np.where(doubts, times, -np.inf))
        time, tally = np.broadcast_to(times, doubts.shape).flat[worst], tally.reshape(3, -1)[:, worst]
        if time > self._unaimed_until:
            cause, advice = "", "Raise n."
        else:
            cause, advice = ", and there are too many ways out to aim at them all", "The estimate may be too low."
        doubt(
            f"the weights are too uneven to trust at t={time:.6g}: {tally[COUNT]:,.0f} passages have an effective "
            f"sample size of {effective_size(tally):.1f}{cause}. {advice}",
            stacklevel=stacklevel,
        )


def _percent(share: float) -> str:
    return f"{share:.3g}" if 0 < share < 1e-4 else f"{share:.2%}"
