"""A function of time that is held as polynomial pieces."""

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, real_array
from .chebyshev import powers

# A time may pass the horizon by this share, which allows for its rounding.
HORIZON_ROUNDING = 1e-12


class Tabulated(Frozen):
    """The polynomials through `values`, of shape (pieces, nodes, ...), at the Chebyshev nodes between `times`."""

    times: Floats
    _powers: Floats

    def __init__(self, times: Floats, values: Floats) -> None:
        self._set(times=times, _powers=np.ascontiguousarray(powers(values).swapaxes(0, 1)))

    def __call__(self, t: ArrayLike) -> Floats:
        t, knots = real_array(t, "t"), self.times
        outside = ~((t >= knots[0]) & (t <= knots[-1] * (1 + HORIZON_ROUNDING)))
        if outside.any():
            raise ValueError(
                f"the process is known from t={knots[0]:g} to its horizon={knots[-1]:g}, and was needed at "
                f"t={t[outside][0]:g}: make it with a longer horizon"
            )
        piece = np.minimum(np.searchsorted(knots, t, "right"), len(knots) - 1) - 1
        x = np.minimum(2 * (t - knots[piece]) / (knots[piece + 1] - knots[piece]) - 1, 1.0)
        x = x.reshape(x.shape + (1,) * (self._powers.ndim - 2))
        value = self._powers[-1][piece]
        for coefficient in self._powers[-2::-1]:
            value = value * x + coefficient[piece]
        return value
