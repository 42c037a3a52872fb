"""The records that the kernels of the law work on.

A *panel* is an interval of time with the variable x in [−1, 1], and a *cell* is one of space. On either, a density is
a *curve*: exp(envelope(x)) · factor(x) for each unit of x, with two polynomials. A *window* is the time since the
equation last started afresh from the density of the survivors.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.vectors import NODE_COUNT

Record = Any  # In annotations: one entry of a structured array.

# Codes are NumPy's integers: numba would compile a function once more for each plain one that is passed to it.
_CODES: Any = np.arange(5)
LOWER, UPPER = _CODES[:2]
# The functions of time, after the two levels.
ALPHA, SIGMA, DRIFT = _CODES[2:]
FUNCTION_COUNT = 5
# A level at least this far from 0 is no barrier.
ABSENT_LEVEL = 1e100

# How a piece's time and density follow from x, with u = (1 + x) / 2.
# PLAIN: t = start + width · u.
# ROOT: t = start + width · u², which makes a polynomial of the √t that follows a kink.
# SINGULAR: as ROOT, and the density starts as 1 / √t.
# STEEP: as ROOT, with the curve exp(envelope / u²) / u², for a density that starts flat to all orders.
PLAIN, ROOT, SINGULAR, STEEP, ATOM = _CODES

# The share of `atol` that may be left unsolved.
UNSOLVED_SHARE = 1e-3

# What `advance` returns.
PAUSED, SPAN_DONE, FLOOR_REACHED, UNRESOLVED = range(4)

# Each panel works through the window's sources, and a new window costs as much as some ten panels: a compromise.
MOST_SOURCES = 48
MOST_CELLS = 512
# The most pieces for the paths that one level jumps over.
MOST_ATOM_PIECES = 24

_NODAL = (np.float64, (NODE_COUNT,))
_SIDES = (np.float64, (2,))
_NODAL_SIDES = (np.float64, (2, NODE_COUNT))
_CURVE = (np.float64, (2, NODE_COUNT))


def _record(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# The passages through one face during one panel. The law is a list of these, in order of time.
PIECE = _record(
    origin=np.float64,  # It starts at origin + offset: after a jump, panels are shorter than the spacing of floats.
    offset=np.float64,
    width=np.float64,
    kind=np.int64,
    face=np.int64,
    side=np.int64,
    ends_window=np.int64,
    log_mass=np.float64,
    log_survival=np.float64,  # At the end of the piece's panel.
    noise=np.float64,  # A factor below this has no correct digit.
    # An atom has no width in time. Its curve is the law of the state, from `place` over `extent`, which may be 0.
    place=np.float64,
    extent=np.float64,
    curve=_CURVE,
)

# The survivors at the start of the window, carried since by the flow without noise.
CELL = _record(
    low=np.float64,
    high=np.float64,
    width=np.float64,
    top=np.float64,  # The greatest envelope.
    log_mass=np.float64,
    envelope=_NODAL,
    factor=_NODAL,
    curve=_CURVE,
)

# The passages through one level during an earlier panel of the window, as a source of the paths to take away.
SOURCE = _record(
    position=np.float64,  # Where the flow has carried the level's place at the end of the panel.
    gain=np.float64,  # From the lengths of its own frame to those of the present.
    lag=np.float64,  # The variance gathered since its end.
    duration=np.float64,  # Its whole clock.
    top=np.float64,  # The greatest envelope.
    travel=np.float64,  # The range of the level.
    rise=_NODAL,  # From each node to its end: of the level, and of the clock.
    wait=_NODAL,
    envelope=_NODAL,
    factor=_NODAL,
    rise_powers=_NODAL,
    clock_powers=_NODAL,
    curve=_CURVE,
)

# One panel in the frame where the process is a Wiener process in `clock`, and agrees with X at the panel's start.
FRAME = _record(
    width=np.float64,
    is_root=np.bool_,
    is_smooth=np.bool_,  # Polynomials follow the flow and the levels.
    is_evenly_noisy=np.bool_,  # They follow the clock too, which nowhere comes near a stop.
    gain=np.float64,  # At the end, X = gain · Y + shift.
    shift=np.float64,
    duration=np.float64,
    clock_blur=np.float64,  # The relative error of the clock, where sigma is near the rounding of its table.
    clock=_NODAL,
    clock_rate=_NODAL,
    is_present=(np.uint8, (2,)),
    rise=_NODAL_SIDES,  # Of each level since the start.
    speed=_NODAL_SIDES,
    whole_rise=_SIDES,
    end_level=_SIDES,
)

# The solution on the panel that is being tried.
TRIAL = _record(
    role=(np.int64, (2,)),
    envelope=_NODAL_SIDES,
    envelope_error=_SIDES,
    forcing=_NODAL_SIDES,
    scale=_NODAL_SIDES,  # The size of the terms of the equation, which sets its noise.
    noise=_NODAL_SIDES,
    factor=_NODAL_SIDES,
    depth=_SIDES,  # By how many e-folds the passages are fewer than the survivors.
    error=_SIDES,
    matrix=(np.float64, (2 * NODE_COUNT, 2, NODE_COUNT)),
    nodal=(np.float64, (4, NODE_COUNT)),  # Scratch.
    pending=(np.float64, (MOST_CELLS, 2)),  # The cells still to be fitted.
)

STATE = _record(
    # Settings.
    atol=np.float64,
    noise=np.float64,  # The relative error of a sum of integrals.
    log_floor=np.float64,  # The march stops at a survival below this.
    is_reverting=np.bool_,  # The functions ALPHA and DRIFT are a rate and a mean.
    time_scale=np.float64,
    is_closing=np.bool_,  # The window is to end with the span.
    centre=np.float64,  # Taken off every position.
    # The tables of the span.
    span_end=np.float64,
    cursor=(np.int64, (FUNCTION_COUNT,)),  # The knot at which each function's piece starts.
    first_term=(np.int64, (FUNCTION_COUNT,)),
    term_count=(np.int64, (FUNCTION_COUNT,)),
    is_recorded=(np.uint8, (FUNCTION_COUNT,)),
    constants=(np.float64, (FUNCTION_COUNT,)),  # NaN for a function that varies.
    blur=(np.float64, (FUNCTION_COUNT,)),  # The error of each table.
    face=(np.int64, (2,)),
    # The present is origin + offset, and `origin` is the latest knot.
    origin=np.float64,
    offset=np.float64,
    next_knot=np.float64,
    is_at_knot=np.bool_,
    is_after_kink=np.bool_,
    is_after_forced_step=np.bool_,
    level=_SIDES,
    proposal=np.float64,  # The width of the next panel.
    last_width=np.float64,
    # The window. With no cells, its survivors started at one point.
    is_fresh=np.bool_,  # It has had no noise yet.
    cell_count=np.int64,
    source_count=np.int64,
    middle=np.float64,  # Where the flow has carried the point, or the mean of the cells.
    lag=np.float64,
    layer=_SIDES,  # The depth of the boundary layer at each level.
    first_piece=np.int64,
    log_window_mass=np.float64,
    log_survival=np.float64,
    variance=np.float64,  # That of the process with no barrier.
    spread=np.float64,  # The length on which the survivors' density varies.
    # The approach to a steady hazard, while nothing depends on time.
    still_since=np.float64,
    calm_panels=np.int64,
    log_hazard=_SIDES,
    log_peak_hazard=np.float64,
    # Tallies.
    piece_count=np.int64,
    plan_cursor=np.int64,
    attempts=np.int64,
    restarts=np.int64,
    forced_steps=np.int64,
    is_overfull=np.bool_,
    error=np.float64,
    squared_error=np.float64,  # Of the cells. Theirs have no common sign, and the noise soon smooths them out.
)


class Tables(NamedTuple):
    """The functions of time over one span, one after another, as Chebyshev series between knots."""

    knots: Floats
    faces: Ints  # For a level, the face that it belongs to from each knot on.
    terms: Floats
