"""Balls and ellipsoids."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._faces import Round, Tree
from ._function import TimeFunction
from ._region import BuiltIn, checked_components
from ._values import Floats, floats


class _Quadric(BuiltIn):
    center: Any
    _geometry: tuple[TimeFunction, Floats, TimeFunction]

    def _tree(self, dimension: int) -> Tree:
        center, semi_axes, radius = self._geometry
        return Round(
            components=self._select(dimension, len(semi_axes)), center=center, semi_axes=semi_axes, radius=radius
        )


class Ball(_Quadric):
    """``|x − center(t)| < radius(t)``. The face is "ball". ``~Ball(...)`` is a target to hit.

    Parameters
    ----------
    center : sequence, or vector function of time
        Each entry is a number or a function of time.
    radius : number, callable, Sampled, Holder or Curve
        Positive at time 0. It may shrink to nothing later.
    components : sequence of int, optional
        The components of the state that the set lies in. The others are free.

    Examples
    --------
    >>> annulus = Ball([0, 0], 2).named("outer") & ~Ball([0, 0], 0.5).named("inner")
    >>> annulus.contains(0, [[1, 0], [0, 0]]).tolist()
    [True, False]
    """

    radius: Any

    def __init__(self, center: Any, radius: Any, *, components: Sequence[int] | None = None) -> None:
        middle, reach = _center(center), TimeFunction.scalar(radius, "radius")
        if reach.at(0.0) <= 0:
            raise ValueError(f"radius must be positive, got {reach.at(0.0)}{'' if reach.is_constant else ' at t=0'}")
        self._set(center=middle.given, radius=reach.given, components=checked_components(components, middle.shape[0]))
        self._set(_geometry=(middle, np.ones(middle.shape), reach))


class Ellipsoid(_Quadric):
    """``|(x − center(t)) / semi_axes| < scale(t)``. The face is "ellipsoid".

    Parameters
    ----------
    center : sequence, or vector function of time
    semi_axes : array_like, shape (d,)
        Positive numbers, along the coordinate axes.
    scale : number or function of time
        Multiplies every semi-axis.
    components : sequence of int, optional
        The components of the state that the set lies in.
    """

    semi_axes: Floats
    scale: Any

    def __init__(
        self, center: Any, semi_axes: ArrayLike, *, scale: Any = 1.0, components: Sequence[int] | None = None
    ) -> None:
        middle, axes = _center(center), np.atleast_1d(floats(semi_axes, "semi_axes"))
        reach = TimeFunction.scalar(scale, "scale")
        if axes.shape != middle.shape:
            raise ValueError(f"center and semi_axes must have one shape, got {middle.shape} and {axes.shape}")
        if axes.min() <= 0 or reach.at(0.0) <= 0:
            raise ValueError(f"semi_axes and scale must be positive, got {axes.tolist()} and {reach.at(0.0)}")
        self._set(center=middle.given, semi_axes=axes, scale=reach.given)
        self._set(components=checked_components(components, len(axes)), _geometry=(middle, axes, reach))


def _center(center: Any) -> TimeFunction:
    function = TimeFunction.of(center, "center")
    if len(function.shape) > 1 or function.shape == (0,):
        raise ValueError(f"center must be a vector, got shape {function.shape}")
    return function if function.shape else TimeFunction.of([function.given], "center")
