"""Entering the next pieces of the tables, where a function may have a kink and a level may jump."""

import math

import numpy as np

from ..._numerics.elementary import EPSILON
from ..._numerics.jit import deferred
from .frames import value_after
from .law_records import (
    FUNCTION_COUNT,
    LOWER,
    UPPER,
    Record,
    Tables,
)
from .restarts import REACH, restart
from .survivors import remove_beyond

# A jump or a noise that moves a path by less than this share of `atol` of the survivors' spread is not followed.
_FAINT = 0.01
_FAINTEST = 1e-12  # The tables of callables are no better.


@deferred
def faint_share(state: Record) -> float:
    return max(_FAINT * state.atol, _FAINTEST)


@deferred
def _move_cursors(state: Record, tables: Tables) -> None:
    """Find each function's piece, and the next knot."""
    state.next_knot = state.span_end
    for function in range(FUNCTION_COUNT):
        count = state.term_count[function]
        if tables.knots[state.cursor[function] + 1] <= state.origin:
            state.cursor[function] += 1
            state.first_term[function] += count
        first, cursor = state.first_term[function], state.cursor[function]
        state.next_knot = min(state.next_knot, tables.knots[cursor + 1])
        variation = 0.0
        for k in range(first + 1, first + count):
            variation += abs(tables.terms[k])
        constant = tables.terms[first] if variation == 0.0 else math.nan
        if constant != state.constants[function]:
            state.still_since = state.origin
            state.calm_panels = 0
            state.is_after_kink |= state.is_recorded[function] > 0 and tables.knots[cursor] == state.origin
        state.constants[function] = constant
        last_terms = abs(tables.terms[first + count - 1]) + abs(tables.terms[first + count - 2]) if count > 2 else 0.0
        rounding = 2.0 * EPSILON * (abs(tables.terms[first]) + 2.0 * variation) if variation else 0.0
        state.blur[function] = rounding + last_terms
        if function <= UPPER:
            state.face[function] = tables.faces[cursor]


@deferred
def cross_knot(
    state: Record, tables: Tables, trial: Record, cells: np.ndarray, sources: np.ndarray, pieces: np.ndarray
) -> None:
    """Enter the pieces that start at the present, and stop the paths that a level jumps over."""
    old_blur = state.blur[LOWER], state.blur[UPPER]
    _move_cursors(state, tables)
    middle = min(max(state.middle, state.level[LOWER]), state.level[UPPER])
    levels = trial.nodal[3]
    has_jump = False
    for side in range(2):
        old, new = state.level[side], value_after(state, tables, side, 0.0) - state.centre
        is_faint = abs(new - old) <= faint_share(state) * state.spread + 2.0 * (state.blur[side] + old_blur[side])
        levels[side] = old if is_faint else new
        nearer = min(old, new) - middle if side == UPPER else middle - max(old, new)
        if not is_faint and nearer <= REACH * math.sqrt(state.variance):
            has_jump = True
    if has_jump:
        restart(state, trial, cells, sources, pieces)
        state.is_after_kink = True
        for side in range(2):
            # Where the levels cross, a path goes to the one that it is further beyond.
            place = levels[side] if levels[LOWER] < levels[UPPER] else 0.5 * (levels[LOWER] + levels[UPPER])
            remove_beyond(state, cells, pieces, side, place)
    state.level[LOWER], state.level[UPPER] = levels[LOWER], levels[UPPER]
