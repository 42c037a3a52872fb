"""The result of `passage_law`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, floats, precision_of
from .._engines.law.reader import Reader
from .._engines.law.solution import Solution, starts_of
from .._problem import Problem
from .._results.arguments import Face, checked_shares, face_index, is_beyond, up_to_horizon
from .._results.doubts import doubt

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_ATOM = 1e-3  # As a share of `atol`.
_LOG_LEAST_FLOAT = math.log(np.finfo(float).tiny)
_MOST_LISTED = 8


class PassageLaw(Frozen):
    """The law of a first-passage time T, from `fpt.passage_law`. Its methods return plain numbers and arrays.

    With a face, `cdf` and `pdf` are joint, and add up over the faces. `quantile`, `mean` and `variance` are then
    conditional on leaving there by the horizon.

    Attributes
    ----------
    error : float
        The estimated absolute error of any probability.
    horizon : float
    face_names : tuple of str
    """

    error: float
    horizon: float
    face_names: tuple[str, ...]
    _atol: float
    _reader: Reader

    def __init__(self) -> None:
        raise TypeError("PassageLaw objects come from fpt.passage_law")

    @classmethod
    def _of(cls, solution: Solution, problem: Problem, atol: float) -> "PassageLaw":
        law = object.__new__(cls)
        reader = Reader(solution, problem.horizon)
        law._set(
            face_names=problem.face_names, horizon=problem.horizon, error=solution.error, _atol=atol, _reader=reader
        )
        return law

    def pdf(self, t: ArrayLike, face: Face = None) -> Any:
        """The density of T. It leaves out the `atoms`.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        float or ndarray
            For each unit of time, in the shape of `t`.
        """
        times, shape = self._times(t)
        return _shaped(self._reader.pdf(times, self._face(face)), shape)

    def logpdf(self, t: ArrayLike, face: Face = None) -> Any:
        """The logarithm of `pdf`, which stays finite where that underflows.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        float or ndarray
            In the shape of `t`. An `AccuracyWarning` says if a value is extrapolated, or lost in rounding.
        """
        times, shape = self._times(t)
        values, doubts = self._reader.log_pdf(times, self._face(face))
        for message in doubts:
            doubt(message, stacklevel=2)
        return _shaped(values, shape)

    def cdf(self, t: ArrayLike, face: Face = None) -> Any:
        """P(T ≤ t), or the probability of leaving by then through one face.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        times, shape = self._times(t)
        return _shaped(self._reader.cdf(times, self._face(face)), shape)

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t), with its digits however small it is.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        times, shape = self._times(t)
        return _shaped(np.exp(self._reader.log_survival(times)), shape)

    def probability(self, face: Face = None) -> float:
        """The probability of leaving by the horizon.

        Parameters
        ----------
        face : str or int, optional
            The name or index of a face. By default, any.

        Returns
        -------
        float
        """
        return math.exp(self._reader.log_probability(self._face(face)))

    def atoms(self, face: Face = None) -> tuple[Floats, Floats]:
        """The times that have a probability of their own, as when a level jumps, and those probabilities.

        Parameters
        ----------
        face : str or int, optional
            The name or index of a face. By default, any.

        Returns
        -------
        times, probabilities : ndarray
        """
        pieces = self._reader.pieces(self._face(face))
        # Where the tables of a curve fail to meet by a rounding, they leave an atom far below the error.
        least = math.log(_LEAST_ATOM * self._atol) + self._reader.log_probability(None)
        atoms = pieces[(pieces["width"] == 0) & (pieces["log_mass"] > least)]
        times, owners = np.unique(starts_of(atoms), return_inverse=True)
        return times, np.bincount(owners, np.exp(atoms["log_mass"]), len(times)).astype(np.float64)

    def quantile(self, q: ArrayLike, face: Face = None) -> Any:
        """The time by which a share of the paths has left, or of those that leave through one face by the horizon.

        Parameters
        ----------
        q : array_like
            Shares between 0 and 1.
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        float or ndarray
            In the shape of `q`. With no horizon, it is infinite for a share that never leaves.

        Raises
        ------
        ValueError
            With no face, if the time is beyond the horizon. With one, if no path leaves by it.
        """
        shares, index = checked_shares(q), self._face(face)
        if index is not None:
            self._require_passages("quantile", index)
        times = self._reader.quantile(shares.ravel(), index)
        if np.isnan(times).any():
            raise ValueError(
                f"the quantile {shares.max()} is out of reach: only {100 * self.probability():.6g}% of the paths cross "
                f"by horizon={self.horizon}. Lengthen the horizon."
            )
        return _shaped(times, shares.shape)

    def mean(self, face: Face = None) -> float:
        """E[T], or the mean time of the paths that leave through one face by the horizon.

        Parameters
        ----------
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        float
            With no horizon it is infinite if some paths never leave, or if the tail is too heavy.

        Raises
        ------
        ValueError
            With no face, if more than `atol` of the paths outlast a finite horizon. With one, if none leaves by it.
        """
        return self._moment("mean", self._face(face), power=1)

    def variance(self, face: Face = None) -> float:
        """The variance of T, or that of the paths that leave through one face by the horizon.

        Parameters
        ----------
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        float
            It is infinite, or refused, as `mean` is.
        """
        return self._moment("variance", self._face(face), power=2)

    def plot(self, kind: str = "pdf", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the law. It needs the extra `plot`.

        Parameters
        ----------
        kind : {"pdf", "cdf", "sf"}
            The first two have a line for each face. As for samples, the first may also be called "density".
        ax : matplotlib.axes.Axes, optional
            By default, new axes.
        **options
            `face`, to draw one face alone. The others are passed to `Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plotting import plot_law

        return plot_law(self, kind, ax=ax, **options)

    def __repr__(self) -> str:
        solution = self._reader.solution
        shares = np.bincount(solution.pieces["face"], np.exp(solution.pieces["log_mass"]), len(self.face_names))
        faces = [f"{name} {share:.6g}" for name, share in zip(self.face_names[:_MOST_LISTED], shares, strict=False)]
        survival = math.exp(solution.log_survival) if solution.has_survivors else 0.0
        return (
            f"PassageLaw, horizon {self.horizon:g}\n"
            f"  left      {', '.join(faces)}{', ...' if len(shares) > _MOST_LISTED else ''}\n"
            f"  survived  {survival:.6g}\n"
            f"  accuracy  error {self.error:.1g}, estimated"
        )

    def __getstate__(self) -> dict[str, Any]:
        # The problem may hold lambdas, so the solver stays behind, after solving all that a float can show.
        return vars(self) | {"_reader": self._reader.finished()}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self._set(**attributes)

    def _face(self, face: Face) -> int | None:
        return face_index(face, self.face_names)

    def _times(self, t: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        times = floats(t, "t", infinite=True)
        if (times > self.horizon).any():
            times = up_to_horizon(times, precision_of(t), self.horizon)
            if is_beyond(times, self.horizon):
                raise ValueError(f"the law is known up to horizon={self.horizon}, got t={times.max()}. Lengthen it.")
        return np.minimum(times.ravel(), self.horizon), times.shape

    def _require_passages(self, quantity: str, face: int) -> None:
        if self._reader.log_probability(face) < _LOG_LEAST_FLOAT:
            raise ValueError(
                f"the {quantity} at face {self.face_names[face]!r} is unknown: no path leaves by it before "
                f"horizon={self.horizon}, or too few for a float to count. Ask for another face."
            )

    def _moment(self, quantity: str, face: int | None, power: int) -> float:
        solution = self._reader.solution
        if face is not None:
            self._require_passages(quantity, face)
        elif solution.has_survivors and math.isinf(self.horizon):
            return math.inf
        elif solution.has_survivors and solution.log_survival > math.log(max(self._atol, self.error)):
            raise ValueError(
                f"the {quantity} is unknown: {math.exp(solution.log_survival):.3g} of the paths have not crossed by "
                f"horizon={self.horizon}. Lengthen the horizon, pass horizon=math.inf, or use cdf(t). "
                f"{quantity}(face=...) is that of the paths that leave by a face."
            )
        value, left_out = self._reader.moment(face, power)
        if left_out is not None:
            doubt(f"the {quantity} leaves out {left_out}, which may matter. Use quantiles.", stacklevel=3)
        return value


def _shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else float(values[0])
