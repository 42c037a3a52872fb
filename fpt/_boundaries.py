"""All that `fpt` uses of the package `boundaries`. No other module imports from it."""

import boundaries as boundaries_package  # Problem files look up its regions by name.
from boundaries import Ball, Between, Box, HalfSpace, Holder, Implicit, Lower, Region, Sampled, Upper
from boundaries._calling import call_on_times
from boundaries._faces import (
    Face,
    Flat,
    Junction,
    Lipschitz,
    Round,
    Tree,
    deciding_face,
    faces_of,
    is_intersection,
    nodes_of,
)
from boundaries._function import TimeFunction, is_curve
from boundaries._limits import cancellation_radius, limit_at, near_zero
from boundaries._reading.files import LEGACY_ENCODING, encoding_of
from boundaries._reading.named_columns import Records, read_records
from boundaries._values import (
    Floats,
    Frozen,
    Ints,
    brief,
    floats,
    integer,
    non_negative,
    number,
    positive,
    precision_of,
    real_array,
    refuse_units,
)

__all__ = [
    "LEGACY_ENCODING",
    "Ball",
    "Between",
    "Box",
    "Face",
    "Flat",
    "Floats",
    "Frozen",
    "HalfSpace",
    "Holder",
    "Implicit",
    "Ints",
    "Junction",
    "Lipschitz",
    "Lower",
    "Records",
    "Region",
    "Round",
    "Sampled",
    "TimeFunction",
    "Tree",
    "Upper",
    "boundaries_package",
    "brief",
    "call_on_times",
    "cancellation_radius",
    "deciding_face",
    "encoding_of",
    "faces_of",
    "floats",
    "integer",
    "is_curve",
    "is_intersection",
    "limit_at",
    "near_zero",
    "nodes_of",
    "non_negative",
    "number",
    "positive",
    "precision_of",
    "read_records",
    "real_array",
    "refuse_units",
]
