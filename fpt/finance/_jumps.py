"""Jumps of the spot at the times of a Poisson process."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._boundaries import Floats, Frozen, brief, non_negative, number
from .._engines.spectral.backward_jumps import JumpRule, jump_tail
from .._processes.jump_size import JumpSize

_MOST_UNSEEN_GAIN = 1e-2


class Jumps(Frozen):
    """At each jump the spot is multiplied by exp(log_size). A jump across a barrier touches it.

    Parameters
    ----------
    rate : float
        The mean number of jumps in a unit of time.
    log_size : number, SciPy distribution or quantile function
        Sizes are independent. The mean of exp(log_size) must be finite, since the market's drift is lowered by it.

    Examples
    --------
    >>> from scipy import stats
    >>> crashes = Jumps(rate=0.1, log_size=stats.uniform(-0.5, 0.3))
    >>> Jumps(0.02, -0.3)
    Jumps(rate=0.02, log_size=-0.3)
    """

    rate: float
    log_size: Any
    _size: JumpSize

    def __init__(self, rate: float, log_size: Any) -> None:
        size = JumpSize(log_size, "log_size")
        self._set(rate=non_negative(rate, "rate"), log_size=size.given, _size=size)
        if self.rate > 0.0 and jump_tail(size.quantile)[1] > _MOST_UNSEEN_GAIN:
            raise ValueError(
                f"the mean of exp(log_size) is infinite, or rests on jumps too rare to resolve, for {brief(log_size)}. "
                "So the drift cannot be compensated. Give a lighter upper tail: a rise of 10% is a log_size near 0.1."
            )

    @classmethod
    def merton(cls, rate: float, mean: float, sd: float) -> "Jumps":
        """Merton's jumps, whose log size is normal.

        Parameters
        ----------
        rate : float
            The mean number of jumps in a unit of time.
        mean, sd : float
            The mean and the standard deviation of the log size.

        Returns
        -------
        Jumps

        Examples
        --------
        >>> Jumps.merton(rate=1, mean=-0.1, sd=0.15)
        Jumps(rate=1.0, log_size=Normal(mean=-0.1, sd=0.15))
        """
        return cls(rate, Normal(mean=number(mean, "mean"), sd=non_negative(sd, "sd")))

    @classmethod
    def kou(cls, rate: float, p_up: float, mean_up: float, mean_down: float) -> "Jumps":
        """Kou's jumps, whose log size is exponential on each side of 0.

        Parameters
        ----------
        rate : float
            The mean number of jumps in a unit of time.
        p_up : float
            The probability that a jump is upward.
        mean_up, mean_down : float
            The mean length of a jump each way, in the logarithm of the spot: Kou's 1 / η₁ and 1 / η₂. Both are
            positive, and `mean_up` is below 1.

        Returns
        -------
        Jumps

        Examples
        --------
        >>> Jumps.kou(rate=3, p_up=0.3, mean_up=0.02, mean_down=0.04).log_size.p_up
        0.3
        """
        law = DoubleExponential(
            p_up=non_negative(p_up, "p_up"),
            mean_up=non_negative(mean_up, "mean_up"),
            mean_down=non_negative(mean_down, "mean_down"),
        )
        if law.p_up > 1.0:
            raise ValueError(f"p_up must be a probability, got {p_up}")
        if law.mean_up >= 1.0:
            raise ValueError(f"mean_up must be below 1 for the forward to be finite, got {mean_up}: it is 1 / η₁")
        return cls(rate, law)

    @cached_property
    def _rule(self) -> JumpRule:
        return JumpRule(self._size.quantile, "log_size")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rule"}


@dataclass(frozen=True)
class Normal:
    """The quantile function of a normal law."""

    mean: float
    sd: float

    def __call__(self, shares: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(self.mean + self.sd * ndtri(shares))


@dataclass(frozen=True)
class DoubleExponential:
    """The quantile function of Kou's law."""

    p_up: float
    mean_up: float
    mean_down: float

    def __call__(self, shares: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            down = self.mean_down * np.log(np.divide(shares, 1.0 - self.p_up))
            up = -self.mean_up * np.log(np.divide(1.0 - shares, self.p_up))
        return np.where(shares <= 1.0 - self.p_up, down, up)
