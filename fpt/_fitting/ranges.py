"""The ranges of the parameters, as a unit cube in which the searches move."""

import math
from typing import Any

import numpy as np

from .._boundaries import Floats, brief, number

MOST_PARAMETERS = 100
# A positive range that spans this factor is searched by its logarithm.
_LOGARITHMIC_RATIO = 15.0
# In a range that holds zero, values are spread over the orders of magnitude down to this share of the largest.
_LEAST_MAGNITUDE = 1e-3


class Ranges:
    """The free parameters, by `names`, `lows` and `highs`, and the `fixed` ones."""

    def __init__(self, ranges: Any) -> None:
        if not hasattr(ranges, "items"):
            raise TypeError(f'ranges must be a dict such as {{"drift": (-5, 5)}}, got {brief(ranges)}')
        ends = {name: _ends(name, given) for name, given in ranges.items()}
        self.fixed = {name: low for name, (low, high) in ends.items() if low == high}
        self.names = tuple(name for name in ends if name not in self.fixed)
        if not self.names:
            raise ValueError('there is nothing to fit: give a parameter a range, as in {"drift": (-5, 5)}')
        if len(self.names) > MOST_PARAMETERS:
            raise ValueError(
                f"a fit takes at most {MOST_PARAMETERS} parameters, got {len(self.names)}. Fit the subjects apart."
            )
        self.lows, self.highs = np.array([ends[name] for name in self.names]).T
        self._is_logarithmic = (self.lows > 0) & (self.highs >= _LOGARITHMIC_RATIO * self.lows)
        self._origins = self._warped(self.lows)
        self._widths = self._warped(self.highs) - self._origins

    def _warped(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self._is_logarithmic)

    def values(self, point: Floats) -> Floats:
        """The free parameters at a point of the cube. Its faces give the ends of the ranges exactly."""
        values = self._origins + self._widths * point
        np.exp(values, out=values, where=self._is_logarithmic)
        np.copyto(values, self.lows, where=point <= 0)
        np.copyto(values, self.highs, where=point >= 1)
        return values

    def arguments(self, point: Floats) -> dict[str, float]:
        """Every parameter by name, the fixed ones too."""
        return dict(zip(self.names, self.values(point).tolist(), strict=True)) | self.fixed

    def slopes(self, point: Floats) -> Floats:
        """The derivative of each parameter in its coordinate."""
        return self._widths * np.where(self._is_logarithmic, self.values(point), 1.0)

    def spread(self, uniforms: Floats) -> Floats:
        """Points from rows of uniform numbers, and one more column that chooses the scale.

        Half are even in the values, and half in their orders of magnitude, since a range may be far too wide.
        """
        is_even, shares = uniforms[:, -1:] < 0.5, uniforms[:, :-1]
        least = _LEAST_MAGNITUDE * np.maximum(-self.lows, self.highs)
        scales = np.where(self.lows > 0, self.lows, least)
        first, last = np.arcsinh(self.lows / scales), np.arcsinh(self.highs / scales)
        even = self.lows + shares * (self.highs - self.lows)
        values = np.where(is_even, even, scales * np.sinh(first + shares * (last - first)))
        return np.clip((self._warped(values) - self._origins) / self._widths, 0.0, 1.0)


def _ends(name: Any, given: Any) -> tuple[float, float]:
    if not isinstance(name, str):
        raise TypeError(f"the keys of ranges must be names of the model's arguments, got {brief(name)}")
    label = f"the range of {name}"
    if not isinstance(given, list | tuple) and not np.ndim(given):
        return number(given, label), number(given, label)
    if len(given) != 2:
        raise ValueError(f"{label} must be a pair (low, high), or one number to fix it, got {brief(given)}")
    low, high = (number(end, label, infinite=True) for end in given)
    if not math.isfinite(high - low):
        raise ValueError(f"{label} must be finite, since all of it is searched, got {brief(given)}. It may be wide.")
    if low > high:
        raise ValueError(f"{label} must have its lower end first, got {brief(given)}")
    return low, high
