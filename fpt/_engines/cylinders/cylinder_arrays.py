"""The plain arrays that the kernel of the cylinder walk reads and writes.

Each face is measured in units of the strongest noise that it sees, so that a gap is the root of a time on the clock.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from .banded import Banded

# Of the polynomials on a smooth piece. At 14, half a relaxation time fits in one.
CURVE_DEGREE = 14
FLAT, OBSTACLE, WALL = range(3)
MOVED, ARRIVED, MET = range(3)

# A face's curves are consecutive: one for each component of its centre, and then its level or radius.
# `number` is its place among the faces of the problem.
FACE = np.dtype([("number", np.int64), ("kind", np.int64), ("first_curve", np.int64), ("level_curve", np.int64)])

# A stretch of time with a frame of its own. All paths cross it before any goes on to the next.
CELL = np.dtype(
    [
        ("root", np.int64),  # The node that spans it.
        ("is_smooth", np.int64),  # Whether that is a single piece of CURVE_DEGREE.
        ("length", float),  # On its clock.
        ("gain", float),  # At its end, X = gain (x + shift).
    ]
)

# A piece, on which polynomials are the curves; or a run of pieces, on which lines lie inside them.
NODE = np.dtype(
    [
        ("start", float),  # On the cell's clock.
        ("end", float),
        ("to_unit", float),  # (clock − start) to_unit − 1 is the variable of the polynomials.
        ("parent", np.int64),  # A root is its own.
        ("first_child", np.int64),  # −1 for a piece.
        ("last_child", np.int64),
        ("is_last", np.int64),  # Whether it ends where its cell does.
    ]
)


class Geometry(NamedTuple):
    """What never changes in a problem."""

    faces: np.ndarray  # Of FACE.
    weights: Banded  # (faces, d): weights·x < level, or |weights x − centre| against the radius
    normals: Floats  # (rank, faces): the outward unit normal of each flat face, as the white noise sees it
    sigma: Banded  # (d, noises). The faces see only the first `rank` columns.
    seen_sigma: Banded  # (d, rank)
    seen_sigma_transposed: Banded
    axes: Ints  # The component of the noise that each face sees, if each sees only one and there are many; or empty.
    flat_count: int
    miss: float


class Coupling(NamedTuple):
    """A constant alpha that is no multiple of the identity. In whitened coordinates it is A = S + K."""

    is_present: bool
    alpha: Banded
    to_jerk: Banded  # sigma⁻¹ alpha²
    symmetric: Banded  # S
    turns: Floats  # K turns components 2j and 2j + 1 at the rate turns[j].
    fastest_turn: float
    size: float  # ‖A‖
    half_trace: float
    most_growth: float  # The largest eigenvalue of S, or 0.
    least_form: float  # The least and the largest eigenvalue of (AᵀA − KᵀK) / 2, or 0.
    most_form: float
    longest_hop: float
    longest_cylinder: float


class Table(NamedTuple):
    """One window of time. The first nodes are its pieces, in order."""

    cells: np.ndarray  # Of CELL.
    shifts: Floats  # (cells, d), at the end of each
    drifts: Floats  # (cells, d): the constant drift that goes with a coupling
    nodes: np.ndarray  # Of NODE.
    curves: Floats  # (nodes, curves, degree + 1), in rising powers
    bends: Floats  # (nodes, faces): half the most that the level and the centre curve against the clock, added up
    margins: Floats  # (nodes, faces): a smaller gap is rounding on a piece, and calls for a finer node elsewhere
    forms: np.ndarray  # (curves,): CURVED, STRAIGHT or REPEATED
    knots: Floats  # (pieces + 1,)
    earliest: Floats  # Each piece's start. For a sliver, which holds a callable's jump, its end.
    frames: Floats  # (pieces, 2 + d, degree + 1): the time, the gain and the shift


# A repeated curve equals the one before it.
CURVED, STRAIGHT, REPEATED = range(3)


class Rows(NamedTuple):
    """Vectors, with a column for each lane."""

    x: Floats  # (d, lanes), in the frame of the cell
    velocity: Floats  # Of the path with no noise. Without a coupling it stays 0, as do the next three.
    acceleration: Floats
    jerk: Floats  # Whitened.
    pull: Floats  # S times the step's noise.
    offset: Floats  # From the centre of the round face at hand, times its weights twice.
    normal: Floats  # The same for the nearest face; later, sigma times the axis.
    axis: Floats  # (rank, lanes): the unit vector of white noise that leads to the nearest face
    is_confined: Floats  # (rank, lanes): 1 where the side of the cylinder bounds a component of the noise, else 0
    noise: Floats  # (noises and one or more spare rows, lanes)
    uniforms: Floats
    gaps: Floats  # (faces, lanes)
    speeds: Floats  # Over a time s, a gap closes by at most speed · s + bend · s².
    bends: Floats


WIDTH = 128
# The length of a row. The padding keeps rows from competing for the same lines of the cache.
STRIDE = WIDTH + 8
_PLACE = ("clock", "position", "to_unit", "remaining")
_FACE_AT_HAND = ("value", "slope", "bend", "margin", "height", "rate", "speed_squared", "curving")
# Of the path with no noise, across the flat face at hand. Without a coupling they stay 0.
_MEAN = ("mean_rate", "mean_curving")
# Of the nearest face. Its noise W, along the axis and across it, must keep curvature |W|² + 2 grip W∥ below a room.
_NEAREST = (
    "face",
    "gap",
    "closing",
    "own_speed",
    "own_bend",
    "own_margin",
    "lever",
    "distance",
    "sweep",
    "grip",
    "ahead",
    "ahead_speed",
)
# The most that any face's speed, bend, margin and reach are, as shares of its gap.
_WORST = ("most_speed", "most_bend", "most_margin", "most_reach", "others_speed")
_PLAN = ("z", "limit", "hop_limit", "turning", "span", "stop", "sphere_rank", "log_lifetime", "line_gap", "line_slope")
_SIDE = ("second_gap", "threshold", "side", "side_rank", "length_squared")
_STEP = ("slope_error", "along", "squares", "elapsed", "root", "stretch", "push", "is_hop")
_GIRSANOV = ("jerk_squared", "radius_squared", "least_phi", "clock_rate", "log_bound")
_RATIO = ("energy", "forcing", "phi", "verdict")
_REALS = (*_PLACE, *_FACE_AT_HAND, *_MEAN, *_NEAREST, *_WORST, *_PLAN, *_SIDE, *_STEP, *_GIRSANOV, *_RATIO)
_INTEGERS = ("path", "step", "node", "is_piece", "nearest", "kind", "event", "listed")
# The queue holds `waiting` paths at the start of the cell. The first `admitted` have had a lane, and the first
# `arrived` places now hold those that reached its end.
_CURSOR = ("count", "cell", "waiting", "admitted", "arrived")
# One record, so that the compiler knows that no two rows overlap.
LANES = np.dtype(
    [(name, float, STRIDE) for name in _REALS]
    + [(name, np.int64, STRIDE) for name in _INTEGERS]
    + [(name, np.int64) for name in _CURSOR]
)
