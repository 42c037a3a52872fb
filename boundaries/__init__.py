"""Curves and regions for first-passage problems. Geometry only: NumPy in, NumPy out.

A boundary is the region that a path stays in. The passage is the first time at which it is not strictly inside.
"""

from ._contract import check_curve, check_region
from ._curves import Curve, Holder
from ._flat import Between, Box, HalfSpace, Lower, Polytope, Upper
from ._implicit import Implicit
from ._region import Region
from ._round import Ball, Ellipsoid
from ._sampled import Sampled

__all__ = [
    "Ball",
    "Between",
    "Box",
    "Curve",
    "Ellipsoid",
    "HalfSpace",
    "Holder",
    "Implicit",
    "Lower",
    "Polytope",
    "Region",
    "Sampled",
    "Upper",
    "check_curve",
    "check_region",
]
