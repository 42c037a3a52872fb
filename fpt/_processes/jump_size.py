"""The law of a jump's size, in whatever form it is given."""

from typing import Any

import numpy as np

from .._boundaries import Floats, brief, call_on_times, number
from .scipy_quantiles import quantile_function

# The uniform numbers from which sizes are drawn lie between this and 1 less this.
LEAST_SHARE = 2.0**-53
# Shares at which a quantile function is checked, and told from another.
PROBED_SHARES = np.concatenate(
    [np.ldexp(1.0, [-16, -13, -10]), np.arange(1, 256) / 256.3, 1 - np.ldexp(1.0, [-10, -13, -16])]
)
_FAR_SHARE = 2.0**-32
# The share of a size by which rounding may make a quantile function decrease.
_ROUNDING = 1e-12
# It may jump between two probes where it is so many times as steep as beside them. The jump is located by so many
# halvings, as the place where the function passes an uneven share of its rise.
_STEEP = 3.3
_HALVINGS, _UNEVEN_SHARE = 16, 0.381966


class JumpSize:
    """A number, a SciPy distribution of either style, or a quantile function.

    Attributes
    ----------
    given : object
    name : str
    is_constant : bool
    typical : float
        The mean absolute size, leaving out the tails.
    least_atom : float
        The least absolute size above 0 that was seen to have a probability of its own, or 0.
    """

    def __init__(self, given: Any, name: str) -> None:
        try:
            self._quantile = quantile_function(given)
            self.name, self.is_constant = name, not callable(self._quantile)
            self.given = number(given, name) if self.is_constant else given
            sizes = self.quantile(PROBED_SHARES)
        except TypeError as error:
            raise TypeError(
                f"{name} must be a number, a SciPy distribution with its parameters, such as stats.expon(scale=2), "
                f"or a quantile function, such as lambda u: np.quantile(observed_sizes, u), got {brief(given)}"
            ) from error
        for row in np.flatnonzero(np.diff(sizes) < -_ROUNDING * np.abs(sizes[1:]))[:1]:
            raise ValueError(
                f"{name} must be a quantile function, which never decreases on (0, 1), but it falls from "
                f"{sizes[row]:.6g} at {PROBED_SHARES[row]:.3g} to {sizes[row + 1]:.6g} at {PROBED_SHARES[row + 1]:.3g}"
                ". If it falls throughout, as -log(u) does, write 1 - u for u."
            )
        self.typical = float(np.abs(sizes[3:-3]).mean()) or float(np.abs(sizes).max())
        atoms = np.abs(sizes[1:][(np.diff(sizes) == 0) & (sizes[1:] != 0)])
        self.least_atom = float(atoms.min()) if len(atoms) else 0.0

    def __reduce__(self) -> tuple[type, tuple[Any, str]]:
        return JumpSize, (self.given, self.name)

    def signature(self) -> Floats:
        """Numbers that tell this law from another: some quantiles, and the shares at which the function jumps."""
        shares = np.concatenate([[_FAR_SHARE], PROBED_SHARES, [1 - _FAR_SHARE]])
        try:
            sizes = self.quantile(shares)
        except (ValueError, ArithmeticError, RuntimeError):  # It is an error only if a path gets that far.
            shares, sizes = PROBED_SHARES, self.quantile(PROBED_SHARES)
        slopes = np.pad(np.diff(sizes) / np.diff(shares), 1, constant_values=np.inf)
        steep = np.flatnonzero(slopes[1:-1] > _STEEP * np.minimum(slopes[:-2], slopes[2:]))
        low, high = shares[steep], shares[steep + 1]
        between = sizes[steep] + _UNEVEN_SHARE * np.diff(sizes)[steep]
        for _ in range(_HALVINGS if len(steep) else 0):
            middle = 0.5 * (low + high)
            is_below = self.quantile(middle) < between
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return np.append(sizes, low)

    def quantile(self, shares: Floats) -> Floats:
        """The sizes at a one-dimensional array of shares, each strictly between 0 and 1."""
        if self.is_constant:
            return np.full(len(shares), self.given)
        sizes = call_on_times(self._quantile, shares, (), self.name)
        for row in np.flatnonzero(~np.isfinite(sizes))[:1]:
            raise ValueError(f"the quantile of {self.name} is {sizes[row]} at {shares[row]}: check its parameters")
        return sizes
