"""The march through time: choosing each panel, and the way to solve it."""

import math

import numpy as np

from ..._numerics.elementary import EPSILON
from ..._numerics.jit import deferred, kernel
from .collocation import GROSS_MISFIT, OPENING, solve_panel, support_edge
from .frames import MOST_RELAXATIONS, build_frame, value_after
from .knot_crossing import cross_knot, faint_share
from .law_records import (
    ABSENT_LEVEL,
    ALPHA,
    FLOOR_REACHED,
    LOWER,
    MOST_ATOM_PIECES,
    MOST_SOURCES,
    PAUSED,
    PLAIN,
    SIGMA,
    SPAN_DONE,
    UNRESOLVED,
    UPPER,
    Record,
    Tables,
)
from .panel_recording import LEAST_SURVIVAL, record_panel
from .restarts import restart
from .silence import silent_step
from .steady_hazard import CALM_PANELS, steady_step, watch_hazard

# The most pieces that one attempt can add.
SPARE_PIECES = 2 * MOST_ATOM_PIECES
_ATTEMPTS_A_CALL = 500
# A panel that floats cannot resolve, or that is this share of the time so far, is taken as an instant: by force.
_SHORTEST_SHARE = 1e-40
_FEWEST_FLOATS = 16.0
_MOST_FORCED_STEPS = 2000
# A panel's error grows about as this power of its width.
_ORDER = 13.0
_LEAST_GROWTH, _MOST_GROWTH = 0.4, 3.0
_CAUTION = 0.85  # A margin.
_STRETCH = 1.1  # To reach a knot.
_MISFIT_OF_A_KINK = 1e3
# A panel in √t follows a smooth density with half the degree, and so for this share of the width.
_ROOT_SHARE = 0.35
# A longer panel would hide, before its first node, what the last one has left unsettled.
_MOST_WIDTHS, _MOST_ROOT_WIDTHS = 4.0, 16.0
_MOST_CELL_WIDTHS = 30.0
# Across a gap, the first panel lasts gap² / sigma² over this, and so ends about half as many e-folds deep.
_OPENING_DIVISOR = 100.0
# A panel of a mesh that is held fixed may have this many times the usual error.
_LENIENCE = 100.0


@deferred
def _first_width(state: Record, cells: np.ndarray, sigma: float) -> float:
    """The longest first panel of a window: it must see the rise across a gap, and the cells next to a level."""
    length = math.inf
    for side in range(2):
        if abs(state.level[side]) >= ABSENT_LEVEL:
            continue
        gap = (2.0 * side - 1.0) * (state.level[side] - support_edge(state, cells, side))
        if gap > faint_share(state) * state.spread:
            length = min(length, gap / math.sqrt(_OPENING_DIVISOR))
        elif state.cell_count > 1:
            first = state.cell_count - 2 if side == UPPER else 0
            length = min(length, _MOST_CELL_WIDTHS * (cells[first].width + cells[first + 1].width))
    return (length / sigma) ** 2 if sigma else math.inf


@deferred
def _planned(state: Record, plan: np.ndarray) -> int:
    """The last piece of the plan whose panel starts at the present, or −1."""
    while 0 <= state.plan_cursor < len(plan):
        piece = plan[state.plan_cursor]
        if piece.origin > state.origin or (piece.origin == state.origin and piece.offset > state.offset):
            break
        state.plan_cursor += 1
    if state.plan_cursor <= 0:
        return -1
    piece = plan[state.plan_cursor - 1]
    is_here = piece.origin == state.origin and piece.offset == state.offset and piece.width > 0.0
    return state.plan_cursor - 1 if is_here else -1


@deferred
def _pass_time(state: Record, width: float, remaining: float, alpha: float, sigma: float) -> None:
    state.last_width = width
    state.offset += width
    if width >= remaining:
        state.origin, state.offset = state.next_knot, 0.0
        state.is_at_knot = state.origin < state.span_end
    state.spread = min(math.sqrt(state.variance), abs(state.level[UPPER] - state.level[LOWER]))
    if alpha > 0.0 and sigma:  # The survivors fly apart, but next to a level their density keeps this length.
        state.spread = min(state.spread, abs(sigma) / math.sqrt(alpha))


@deferred
def _is_faint(state: Record, frame: Record) -> bool:
    length = state.spread
    if state.cell_count == 0 and state.source_count == 0:
        length = max(length, min(state.level[UPPER] - state.middle, state.middle - state.level[LOWER]))
    return math.sqrt(frame.duration) <= faint_share(state) * length


@deferred
def _attempt(
    state: Record,
    frame: Record,
    trial: Record,
    tables: Tables,
    cells: np.ndarray,
    sources: np.ndarray,
    pieces: np.ndarray,
    plan: np.ndarray,
) -> None:
    """Try one panel. Take it if it is accurate, and propose the next."""
    remaining = state.next_knot - state.origin - state.offset
    alpha, sigma = value_after(state, tables, ALPHA, 0.0), value_after(state, tables, SIGMA, 0.0)
    alpha = -alpha if state.is_reverting else alpha
    if state.calm_panels >= CALM_PANELS:
        restart(state, trial, cells, sources, pieces)
        _pass_time(state, steady_step(state, cells, pieces, remaining), remaining, alpha, sigma)
        return

    is_root = state.is_fresh or state.is_after_kink
    share = _ROOT_SHARE if is_root else 1.0
    width = min(state.proposal, state.last_width * (_MOST_ROOT_WIDTHS if is_root else _MOST_WIDTHS))
    width = min(width, share * MOST_RELAXATIONS / abs(alpha))
    if state.is_fresh and not state.is_after_forced_step:
        width = min(width, _first_width(state, cells, sigma))
    if width < remaining:
        width = remaining if remaining < _STRETCH * width else min(width, 0.5 * remaining)
    step = _planned(state, plan)
    if step >= 0:
        width, is_root = plan[step].width, is_root or plan[step].kind != PLAIN
    shortest = max(_FEWEST_FLOATS * EPSILON * state.offset, _SHORTEST_SHARE * (state.origin + state.time_scale))
    if state.is_after_forced_step:
        shortest = max(shortest, 2.0 * state.last_width)
    is_shortest = min(width, remaining) <= shortest
    width = remaining if remaining - width < shortest else state.offset + max(width, shortest) - state.offset

    build_frame(state, tables, frame, width, is_root)
    is_silent = not frame.is_evenly_noisy and _is_faint(state, frame)
    misfit = GROSS_MISFIT
    if frame.is_smooth and frame.is_evenly_noisy:
        misfit = solve_panel(state, frame, trial, cells, sources)
    is_taken = misfit <= (_LENIENCE if step >= 0 else 1.0)
    is_forced = is_shortest and not (is_taken or is_silent)
    if is_taken:
        ends_window = record_panel(state, frame, trial, cells, sources, pieces)
        if step >= 0:
            ends_window = plan[step].ends_window > 0 or state.log_survival < state.log_window_mass + 2.0 * math.log(
                LEAST_SURVIVAL
            )
    elif is_shortest or is_silent:
        state.forced_steps += is_forced
        build_frame(state, tables, frame, width, np.False_)
        if is_shortest or frame.is_smooth:
            misfit = silent_step(state, frame, trial, cells, sources, pieces, is_shortest)
        is_taken = misfit <= 1.0
        ends_window = is_root = False
        if is_taken and frame.duration == 0.0:
            watch_hazard(state, width, (-math.inf, -math.inf))

    growth = min(max(_CAUTION * misfit ** (-1.0 / _ORDER), _LEAST_GROWTH), _MOST_GROWTH)
    if not is_taken:
        state.proposal = width * growth
        if step >= 0:
            state.plan_cursor = -1
        # A callable's table does not say which of its knots are kinks.
        if state.offset == 0.0 and _MISFIT_OF_A_KINK < misfit < GROSS_MISFIT:
            state.is_after_kink = True
        return
    state.is_after_forced_step = is_forced
    proposal = width * (min(2.0 * growth, _MOST_WIDTHS) if is_root and width < remaining else growth)
    if is_root and OPENING in (trial.role[LOWER], trial.role[UPPER]):  # The rise goes on as steeply as it began.
        proposal = width
    state.proposal = max(proposal, state.proposal) if width >= remaining else proposal
    _pass_time(state, width, remaining, alpha, sigma)
    if ends_window or state.source_count > MOST_SOURCES - 2:
        restart(state, trial, cells, sources, pieces)
        state.proposal *= 1.0 if width >= remaining else _ROOT_SHARE


@kernel
def advance(
    states: np.ndarray,
    frames: np.ndarray,
    trials: np.ndarray,
    tables: Tables,
    cells: np.ndarray,
    sources: np.ndarray,
    pieces: np.ndarray,
    plan: np.ndarray,
) -> int:
    """March on for some milliseconds, or until the span ends, the survival is below the floor, or `pieces` is full."""
    state, trial = states[0], trials[0]
    for _ in range(_ATTEMPTS_A_CALL):
        if state.forced_steps > _MOST_FORCED_STEPS or state.is_overfull or math.isnan(state.log_survival):
            return UNRESOLVED
        if state.first_piece == state.piece_count and not state.log_survival > state.log_floor:
            return FLOOR_REACHED
        if state.piece_count + SPARE_PIECES > len(pieces):
            break
        if state.is_at_knot:
            state.is_at_knot = False
            cross_knot(state, tables, trial, cells, sources, pieces)
        elif state.origin < state.span_end:
            state.attempts += 1
            _attempt(state, frames[0], trial, tables, cells, sources, pieces, plan)
        elif state.is_closing:
            state.is_closing = False
            restart(state, trial, cells, sources, pieces)
        else:
            return SPAN_DONE
    return PAUSED
