"""The law of a jump's size, in whatever form it is given."""

from typing import Any

import numpy as np

from .._boundaries import Floats, brief, call_on_times, number

# Shares at which a quantile function is checked, and told from another.
PROBED_SHARES = np.concatenate([np.ldexp(1.0, [-30, -20, -10]), np.arange(1, 64) / 64.3, 1 - np.ldexp(1.0, [-10, -30])])


class JumpSize:
    """A number, a SciPy distribution of either style, or a quantile function.

    Attributes
    ----------
    given : object
    name : str
    is_constant : bool
    """

    def __init__(self, given: Any, name: str) -> None:
        self._quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None) or given
        self.name, self.is_constant = name, not callable(self._quantile)
        self.given = number(given, name) if self.is_constant else given
        try:
            sizes = self.quantile(PROBED_SHARES)
        except TypeError as error:
            raise TypeError(
                f"{name} must be a number, a SciPy distribution with its parameters, such as stats.expon(scale=2), "
                f"or a quantile function, got {brief(given)}"
            ) from error
        if (np.diff(sizes) < 0).any():
            raise ValueError(f"{name} must be a quantile function, which never decreases on (0, 1), got {brief(given)}")

    def quantile(self, shares: Floats) -> Floats:
        """The sizes at a one-dimensional array of shares, each strictly between 0 and 1."""
        if self.is_constant:
            return np.full(len(shares), self.given)
        sizes = call_on_times(self._quantile, shares, (), self.name)
        for row in np.flatnonzero(~np.isfinite(sizes))[:1]:
            raise ValueError(f"the quantile of {self.name} is {sizes[row]} at {shares[row]}: check its parameters")
        return sizes
