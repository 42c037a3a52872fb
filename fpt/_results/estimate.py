"""A number estimated from a sample, with its uncertainty."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Frozen, number, refuse_units

# Gives the two ends of an interval that leaves this probability in each tail.
Limits = Callable[[float], tuple[Any, Any]]

TAIL_OF_95_PERCENT, _SCORE_OF_95_PERCENT = 0.025, 1.959964
_MOST_SHOWN = 6
_DIGITS_OF_A_DOUBLE = 17


class Estimate(Frozen):
    """A value and its standard error. Both are floats, or arrays of one shape, which can be indexed together.

    Parameters
    ----------
    value, stderr : float or ndarray
        Both in the unit of what is estimated. They are also its attributes.

    Attributes
    ----------
    is_numerical : bool
        Whether the value was solved for, and not sampled. `stderr` is then an estimate of its numerical error.

    Examples
    --------
    >>> estimate = Estimate(0.41516, 0.00049)
    >>> estimate
    Estimate(0.41516 ± 0.00049)
    >>> [round(end, 4) for end in estimate.interval(0.95)]
    [0.4142, 0.4161]
    """

    value: Any
    stderr: Any
    is_numerical: bool = False
    _limits: Limits | None

    def __init__(
        self, value: ArrayLike, stderr: ArrayLike, *, _limits: Limits | None = None, _is_numerical: bool = False
    ) -> None:
        refuse_units(value, "value")
        refuse_units(stderr, "stderr")
        if np.shape(value) != np.shape(stderr):
            value, stderr = np.broadcast_arrays(value, stderr)
        self._set(value=_plain(value), stderr=_plain(stderr), _limits=_limits)
        if _is_numerical:
            self._set(is_numerical=True)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The ends of a confidence interval.

        That of a result's estimate also allows for few events, for a long tail and for `tol`. So it need not be
        symmetric, and is a better guide than a multiple of `stderr`.

        Parameters
        ----------
        confidence : float
            Between 0 and 1.

        Returns
        -------
        low, high : float or ndarray
        """
        if not 0 < number(confidence, "confidence") < 1:
            raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, got {confidence}")
        low, high = self._ends(0.5 * (1 - number(confidence, "confidence")))
        return _plain(low), _plain(high)

    def _ends(self, tail: float) -> tuple[Any, Any]:
        return (self._limits or StudentLimits(self.value, self.stderr, math.inf))(tail)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(f"this Estimate holds {np.size(self.value)} values: use .value")
        return float(np.ravel(self.value)[0])

    def __getitem__(self, index: Any) -> "Estimate":
        if not np.ndim(self.value):
            raise TypeError("this Estimate holds one value, and cannot be indexed: use .value and .stderr")
        limits = None if self._limits is None else _PartOfLimits(self._limits, self.value.shape, index)
        return Estimate(self.value[index], self.stderr[index], _limits=limits, _is_numerical=self.is_numerical)

    def __iter__(self) -> Iterator["Estimate"]:
        if not np.ndim(self.value):
            raise TypeError("this Estimate holds one value, and cannot be unpacked: use .value and .stderr")
        return (self[i] for i in range(len(self.value)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype)

    def __format__(self, spec: str) -> str:
        if not np.ndim(self.value):
            return f"{self.value:{spec}} ± {self.stderr:{spec}}" if spec else _with_error(self.value, self.stderr)
        pairs = zip(self.value.flat[:_MOST_SHOWN], self.stderr.flat[:_MOST_SHOWN], strict=True)
        shown = ", ".join(format(Estimate(value, stderr), spec) for value, stderr in pairs)
        return f"[{shown}{f', ... of shape {self.value.shape}' if self.value.size > _MOST_SHOWN else ''}]"

    def __str__(self) -> str:
        return format(self) + ", numerical" * self.is_numerical

    def __repr__(self) -> str:
        return f"Estimate({self!s})"


@dataclass(frozen=True)
class _PartOfLimits:
    whole: Limits
    shape: tuple[int, ...]
    index: Any

    def __call__(self, tail: float) -> tuple[Any, Any]:
        low, high = (np.broadcast_to(end, self.shape)[self.index] for end in self.whole(tail))
        return low, high


@dataclass(frozen=True)
class StudentLimits:
    """Student's interval around a mean."""

    value: Any
    stderr: Any
    freedom: float

    def __call__(self, tail: float) -> tuple[Any, Any]:
        from scipy.special import ndtri, stdtrit

        reach = -(ndtri(tail) if math.isinf(self.freedom) else stdtrit(max(self.freedom, 1), tail)) * self.stderr
        return self.value - reach, self.value + reach


@dataclass(frozen=True)
class BinomialLimits:
    """Clopper and Pearson's interval for count / n, over `width`."""

    count: Any
    n: int
    width: Any = 1.0

    def __call__(self, tail: float) -> tuple[Any, Any]:
        from scipy.special import betainccinv, betaincinv

        count, rest = self.count, self.n - self.count
        low = np.where(count > 0, betaincinv(np.maximum(count, 1), rest + 1, tail), 0.0)
        high = np.where(rest > 0, betainccinv(count + 1, np.maximum(rest, 1), tail), 1.0)
        return low / self.width, high / self.width


def proportion(count: ArrayLike, n: int, width: ArrayLike = 1.0) -> Estimate:
    """count / n, over `width`. With none or all of n, the error is that of one count, not zero."""
    counts, widths = np.asarray(count), np.asarray(width)
    share = np.clip(counts, min(1, n / 2), max(n - 1, n / 2)) / n
    stderr = np.sqrt(share * (1 - share) / n)
    return Estimate(counts / n / widths, stderr / widths, _limits=BinomialLimits(counts, n, widths))


@dataclass(frozen=True)
class _BracketedLimits:
    least: Estimate
    most: Estimate

    def __call__(self, tail: float) -> tuple[Any, Any]:
        return self.least._ends(tail)[0], self.most._ends(tail)[1]


def bracketed(estimate: Estimate, least: Estimate, most: Estimate, *, is_stretched: Any = False) -> Estimate:
    """The estimate, with an interval from the lower limit of `least` to the upper limit of `most`.

    Where `is_stretched`, the distance between those two is a sampling error, and the standard error takes it in.
    """
    stderr = np.hypot(estimate.stderr, np.where(is_stretched, stderr_of(least.value, most.value), 0.0))
    return Estimate(estimate.value, stderr, _limits=_BracketedLimits(least, most))


def reshaped(estimate: Estimate, shape: tuple[int, ...]) -> Estimate:
    """A row of estimates, in another shape."""
    return estimate[np.arange(math.prod(shape)).reshape(shape)]


@dataclass(frozen=True)
class _StackedLimits:
    parts: tuple[Estimate, ...]

    def __call__(self, tail: float) -> tuple[Any, Any]:
        ends = [part._ends(tail) for part in self.parts]
        return np.array([low for low, _ in ends]), np.array([high for _, high in ends])


def stacked(parts: Sequence[Estimate]) -> Estimate:
    """Estimates of one shape as a row of them. Each keeps its interval."""
    values, errors = [part.value for part in parts], [part.stderr for part in parts]
    return Estimate(values, errors, _limits=_StackedLimits(tuple(parts)))


def stderr_of(low: Any, high: Any) -> Any:
    """The standard error of a normal estimate whose 95% interval is as wide as this one."""
    return (high - low) / (2 * _SCORE_OF_95_PERCENT)


def _plain(value: ArrayLike) -> Any:
    array = np.array(value, dtype=np.float64)
    array.flags.writeable = False
    return array if array.ndim else float(array)


def _with_error(value: float, stderr: float) -> str:
    """Two digits of the error, and as many of the value as go with them."""
    if not (0 < stderr < math.inf and math.isfinite(value)):
        return f"{value:.10g} ± {stderr:g}"
    stderr = float(f"{stderr:.2g}")
    digits = 2 + math.floor(math.log10(max(abs(value), stderr))) - math.floor(math.log10(stderr))
    return f"{f'{value:#.{min(digits, _DIGITS_OF_A_DOUBLE)}g}'.rstrip('.')} ± {f'{stderr:#.2g}'.rstrip('.')}"
