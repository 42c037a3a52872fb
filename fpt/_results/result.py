"""What a sample and a summary have in common: the settings of the run, and the estimators that need only tallies."""

import math
import pickle
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, Region, floats, precision_of
from .archives import FilePath
from .arguments import Face, face_index, is_beyond, up_to_horizon
from .doubts import doubt
from .estimate import Estimate, bracketed, proportion, reshaped
from .exits import COUNTED, EARLY, LATE
from .fingerprint import Fingerprint
from .moments import Moments
from .storage import write_result
from .weight_checks import WeightChecks
from .weighted import (
    COUNT,
    WEIGHT,
    complement,
    effective_size,
    is_reliable,
    weighted_proportion,
)

_MOST_FACES_SHOWN = 8
_LEAST_SHOWN_AS_PERCENT = 1e-4


class NoPassageError(ValueError):
    """An estimate is conditional on a face by which no path has left."""


class Result(Frozen, ABC):
    """The base of `Passages` and `Summary`."""

    _kind: ClassVar[str]  # As a file names it.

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
    engine: str | None = None  # A result that was stored without it has none.
    _fingerprint: Fingerprint = Fingerprint({})
    _region: Region | None = None  # For the outline in a picture. It is not saved.
    _largest_weight: float = 1.0
    _unaimed_until: float = -1.0  # Up to this time, some ways out are too unlikely even for the tilted paths.
    # For any face, then for each, the times start < t ≤ end that the tilts cover. With none, nothing is in doubt.
    _aimed: tuple[tuple[float, float], ...] = ()
    # For each way out that was aimed at: its first face, the face after its last, and its likeliest exit's weight.
    _likeliest: tuple[tuple[int, int, float], ...] = ()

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
        return {name: getattr(self, name) for name in Result.__annotations__ if name != "_kind"}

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

    @abstractmethod
    def _moments(self, face: int | None) -> Moments:
        """Those of the times of a face that some path left by, or of all times if no path survived."""

    @abstractmethod
    def _by_time(self, times: Floats, face: int | None, precision: float) -> Floats:
        """The tallies COUNTED, LATE and EARLY at each of a row of times, which were given with this precision."""

    @abstractmethod
    def _reliable_after(self, times: Floats, face: int | None, precision: float) -> Floats:
        """For each of a row of times, the earliest weighted tally from then on that sets an upper limit."""

    def __len__(self) -> int:
        return self.n

    @property
    def effective_sample_size(self) -> float:
        """How many passages of equal weight would be worth as much. Without `rare`, the number of passages."""
        return float(effective_size(self._through(None)))

    def cdf(self, t: ArrayLike, face: Face = None) -> Estimate:
        """P(T ≤ t), or the probability of leaving by then through one face.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.
        face : str or int, optional
            The name or index of a face. The probabilities of the faces add up to that of any.

        Returns
        -------
        Estimate
            Of the shape of `t`.

        Examples
        --------
        >>> import fpt, boundaries
        >>> result = fpt.first_passage(fpt.Wiener(), boundaries.Between(-1, 1), horizon=2, n=100_000, rng=0)
        >>> round(result.cdf(1.0, face="upper").value, 1)
        0.3
        """
        return self._cdf(t, face_index(face, self.face_names))

    def sf(self, t: ArrayLike) -> Estimate:
        """P(T > t): the probability that a path is still inside.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.

        Returns
        -------
        Estimate
            Of the shape of `t`.
        """
        return self._cdf(t, None, is_complement=True)

    def probability(self, face: Face = None) -> Estimate:
        """The probability of leaving by the horizon, through any face or through one.

        Parameters
        ----------
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        Estimate
        """
        index = face_index(face, self.face_names)
        tally = self._through(index)
        self._check_weights(tally, np.array(self.horizon), stacklevel=3, face=index)
        return self._share(tally)

    def mean(self, face: Face = None) -> Estimate:
        """E[T], or the mean time of the paths that leave through one face by the horizon.

        Parameters
        ----------
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        Estimate
            An `AccuracyWarning` says if the mean may be infinite.

        Raises
        ------
        ValueError
            With no face, if any path survived. With one, if no path left by it.
        """
        return self._checked_moments("mean", face).mean(self.tol)

    def variance(self, face: Face = None) -> Estimate:
        """The variance of T, or that of the paths that leave through one face by the horizon.

        Parameters
        ----------
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        Estimate
            In the unit of time, squared. It warns and raises as `mean` does.
        """
        return self._checked_moments("variance", face).variance(self.tol)

    def save(self, path: FilePath) -> None:
        """Write the result, with its seed and settings, to an .npz file that `fpt.load` reads.

        The write is atomic: `path` holds either what it held before or the whole result.

        Parameters
        ----------
        path : str or path
            The file's whole name. No ending is added.
        """
        write_result(path, self._kind, self._settings() | self._attributes())

    def __repr__(self) -> str:
        shares = np.minimum(self._by_face[WEIGHT, 1:] / self.n, 1.0)
        faces = [
            f"{name} {_percent(share)}"
            for name, share in zip(self.face_names, shares[:_MOST_FACES_SHOWN], strict=False)
        ]
        weights = f"  weights   effective sample size {self.effective_sample_size:,.0f}\n" if self.rare else ""
        engine = f"{self.engine} (method {self.method!r})" if self.engine else f"method {self.method!r}"
        return (
            f"{type(self).__name__} of {self.n:,} path{'s' * (self.n != 1)}, horizon {self.horizon:g}\n"
            f"  left      {', '.join(faces)}{', ...' if len(shares) > _MOST_FACES_SHOWN else ''}\n"
            f"  survived  {_percent(max(1 - shares.sum(), 0.0) if self._has_survivors else 0.0)}\n{weights}"
            f"  accuracy  tol {self.tol:.2g}, miss bound {self.miss_bound:.2g}, "
            f"{'certified' if self.certified else 'estimated'}\n"
            f"  engine    {engine}, {self.work / self.n:.1f} draws a path, seed {self.seed}"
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
            raise ValueError(
                f"the {quantity} is infinite: {survivors} never cross. "
                f"Use cdf(t), or {quantity}(face=...) for those that do."
            )
        raise ValueError(
            f"the {quantity} is unknown: {survivors} had not crossed by horizon={self.horizon}. "
            "Lengthen the horizon, pass horizon=math.inf, or use cdf(t). "
            f"{quantity}(face=...) is that of the paths that had left by a face."
        )

    def _require_passages(self, quantity: str, face: int) -> None:
        if not self._by_face[WEIGHT, 1 + face] > 0:
            raise NoPassageError(
                f"the {quantity} at face {self.face_names[face]!r} is unknown: none of the {self.n:,} paths left by "
                f"it. {'Raise n.' if self.rare else 'Raise n, or pass rare=True.'}"
            )

    def _checked_moments(self, quantity: str, face: Face) -> Moments:
        index = face_index(face, self.face_names)
        if index is None:
            self._require_no_survivors(quantity)
        else:
            self._require_passages(quantity, index)
        moments, tally = self._moments(index), self._through(index)
        self._check_weights(tally, np.array(self.horizon), face=index)
        if moments.has_long_tail(quantity, float(effective_size(tally))):
            if index is not None and math.isfinite(self.horizon):
                verdict, advice = "is uncertain", "Raise n."
            else:
                verdict, advice = "may be infinite", "Use the CDF or a quantile."
            doubt(
                f"the {quantity} {verdict}: a few of the {tally[COUNT]:,.0f} times make up most of it, so its "
                f"standard error cannot be trusted. {advice}",
                stacklevel=3,
            )
        return moments

    def _observed(self, t: ArrayLike, *, infinite: bool = True) -> Floats:
        times = up_to_horizon(floats(t, "t", infinite=infinite), precision_of(t), self.horizon)
        if is_beyond(times, self.horizon) and self._has_survivors:
            raise ValueError(
                f"t={times.max()} is beyond horizon={self.horizon}, which some paths survived. Lengthen the horizon."
            )
        return times

    def _through(self, face: Face) -> Floats:
        index = face_index(face, self.face_names)
        return self._by_face[:, 1:].sum(axis=1) if index is None else self._by_face[:, 1 + index]

    def _cdf(self, t: ArrayLike, face: int | None, *, is_complement: bool = False) -> Estimate:
        """The interval also spans the paths whose brackets leave it open whether they had left."""
        times = self._observed(t)
        tallies = self._by_time(times.ravel(), face, precision_of(t))
        counted = tallies[COUNTED]
        self._check_weights(counted, times.ravel(), face=face)
        share = self._share_of_others if is_complement else self._share
        fewest = np.maximum(counted - tallies[LATE], 0.0) * (counted[COUNT] > tallies[LATE, COUNT])
        most, is_stretched = counted + tallies[EARLY], np.array(False)
        if self.rare and not (is_enough := is_reliable(most)).all():
            later = self._reliable_after(times.ravel(), face, precision_of(t))  # The CDF does not fall.
            is_stretched = ~is_enough & (later[COUNT] > most[COUNT])
            most = np.where(is_stretched, later, most)
        estimate = share(counted)
        if (fewest[COUNT] < most[COUNT]).any():
            ends = share(fewest), share(most)
            estimate = bracketed(estimate, *(ends[::-1] if is_complement else ends), is_stretched=is_stretched)
        return reshaped(estimate, times.shape)

    def _share(self, tally: Floats, width: ArrayLike = 1.0) -> Estimate:
        """The probability of the paths in a tally, over `width`."""
        if self.rare:
            return weighted_proportion(tally, self.n, self._largest_weight, width)
        return proportion(tally[COUNT], self.n, width)

    def _share_of_others(self, tally: Floats) -> Estimate:
        return complement(self._share(tally)) if self.rare else proportion(self.n - tally[COUNT], self.n)

    def _check_weights(self, tally: Floats, times: Floats, stacklevel: int = 4, *, face: int | None = None) -> None:
        """Warn if the standard error from any of these tallies, of paths that left by `times`, cannot be trusted."""
        if self.rare and (warning := self._weight_checks().doubt(tally, times, face)):
            doubt(warning, stacklevel=stacklevel)

    def _weight_checks(self) -> WeightChecks:
        return WeightChecks(
            n=self.n,
            face_names=self.face_names,
            by_face=self._by_face,
            largest_weight=self._largest_weight,
            unaimed_until=self._unaimed_until,
            aimed=self._aimed,
            likeliest=self._likeliest,
        )


def _percent(share: float) -> str:
    return f"{share:.3g}" if 0 < share < _LEAST_SHOWN_AS_PERCENT else f"{share:.2%}"
