"""Panels without noise. The survivors only drift, and a level that moves in on them sweeps them up."""

import math

import numpy as np

from ..._numerics.elementary import EPSILON
from ..._numerics.jit import deferred
from ..._numerics.vectors import NODE_COUNT, filled, greatest, least, load, magnitude
from .collocation import GROSS_MISFIT, support_edge
from .gauss_rule import gauss_sum, store_curve, tail_of
from .law_records import LOWER, PLAIN, UPPER, Record
from .restarts import POINT_SHARE, REACH, restart
from .survivors import (
    carry,
    close_window,
    cut_cells,
    log_density_in_cells,
    log_mass_beyond,
    new_piece,
    remove_beyond,
)

# Between two nodes a level that turns back may have gone further, by at most this share of its range.
_HIDDEN_ADVANCE = 0.02
# The error of a sweep, as shares of `atol`: for each unit of the mass that it takes, and of the survivors.
_SHARE_OF_SWEPT, _SHARE_OF_SURVIVORS = 1.0, 1e-3
# A sweep of less than this keeps its relative error, for so many orders of magnitude. A panel that is this share of the
# time so far need not, or the start of a sweep would never be located.
_RARE_SWEEP, _LEAST_WEIGHT = 1e-5, 1e-25
_BRIEF_SHARE = 1e-6
# A level reaches a point only if, at its speed, it would have covered this many roundings in the time so far.
_LEAST_APPROACH = 1e3 * EPSILON
# It has then arrived if it is within this many.
_ROUNDINGS = 16.0


@deferred
def _advance_of(frame: Record, side: int) -> tuple[float, float]:
    """How far a level moves inward, at the nodes or the end, and how much further it may go between them."""
    inward = 1.0 - 2.0 * side
    moves, speeds = inward * load(frame.rise[side]), load(frame.speed[side])
    is_turning = least(speeds) < 0.0 < greatest(speeds)
    hidden = _HIDDEN_ADVANCE * (greatest(moves) - least(moves)) if is_turning else 0.0
    return max(greatest(moves), inward * frame.whole_rise[side], 0.0), hidden


@deferred
def _sweep_misfit(state: Record, frame: Record, trial: Record, cells: np.ndarray, side: int) -> float:
    """Find the density of the passages through one level, over the survivors' mass, and its error over the allowed."""
    inward, level = 1.0 - 2.0 * side, state.level[side]
    advance, hidden = _advance_of(frame, side)
    record = densest = 0.0
    for i in range(NODE_COUNT):
        move, speed = inward * frame.rise[side, i], inward * frame.speed[side, i]
        density = math.exp(log_density_in_cells(state, cells, level + frame.rise[side, i]) - state.log_survival)
        trial.factor[side, i] = density * speed if move >= record and speed > 0.0 else 0.0
        record, densest = max(record, move), max(densest, density)
    swept = math.exp(log_mass_beyond(state, cells, side, level + inward * advance) - state.log_survival)
    at_most = math.exp(log_mass_beyond(state, cells, side, level + inward * (advance + hidden)) - state.log_survival)
    factor = load(trial.factor[side])
    error = 0.25 * tail_of(factor) + abs(gauss_sum(factor) - swept) + abs(at_most - swept)
    trial.error[side] = error * math.exp(state.log_survival)
    rounding = 4.0 * EPSILON * abs(level) / state.spread
    is_brief = frame.width < _BRIEF_SHARE * (state.origin + state.offset)
    weight = 1.0 if is_brief else min(max(swept / _RARE_SWEEP, _LEAST_WEIGHT), 1.0)
    allowed = state.atol * _SHARE_OF_SWEPT * swept + weight * (state.atol * _SHARE_OF_SURVIVORS + rounding)
    # The ends of the sweep are rounded however short it is, so cutting it would not lessen that error.
    return error / (allowed + _ROUNDINGS * EPSILON * (abs(level) + state.spread) * densest)


@deferred
def _is_reached(state: Record, frame: Record, cells: np.ndarray, side: int, with_hidden: bool) -> bool:
    """Whether a level comes among the survivors."""
    if not frame.is_present[side]:
        return False
    advance, hidden = _advance_of(frame, side)
    gap = (2.0 * side - 1.0) * (state.level[side] - support_edge(state, cells, side))
    if state.cell_count:
        return advance + hidden > max(gap, 0.0)
    speed = greatest(magnitude(load(frame.speed[side]))) / frame.width
    if speed * (state.origin + state.offset + frame.width) <= _LEAST_APPROACH * abs(state.level[side]):
        return False
    return advance > 0.0 and advance + hidden * with_hidden >= gap - _ROUNDINGS * EPSILON * (
        abs(gap) + abs(state.middle)
    )


@deferred
def _is_far_from_a_point(state: Record, frame: Record) -> bool:
    """Whether the survivors are still the free Gaussian, and no level comes within its reach."""
    is_far = state.cell_count == 0 and state.source_count == 0
    for side in range(2):
        if frame.is_present[side]:
            advance, hidden = _advance_of(frame, side)
            gap = (2.0 * side - 1.0) * (state.level[side] - state.middle) - advance - hidden
            is_far &= gap > REACH * math.sqrt(state.lag + frame.duration) + POINT_SHARE * abs(state.middle)
    return is_far


@deferred
def silent_step(
    state: Record,
    frame: Record,
    trial: Record,
    cells: np.ndarray,
    sources: np.ndarray,
    pieces: np.ndarray,
    is_instant: bool,
) -> float:
    """Take the frame's panel as if it had no noise, if its misfit, which is returned, is at most 1.

    A panel that `is_instant` is too short to cut. What it sweeps up is an atom.
    """
    if _is_far_from_a_point(state, frame):
        carry(state, frame, cells, sources, frame.duration)
        return 0.0
    if state.lag > 0.0 or REACH * math.sqrt(state.variance) <= POINT_SHARE * abs(state.middle):
        restart(state, trial, cells, sources, pieces)
    is_reached = (
        _is_reached(state, frame, cells, LOWER, not is_instant),
        _is_reached(state, frame, cells, UPPER, not is_instant),
    )
    lower = state.level[LOWER] + (_advance_of(frame, LOWER)[0] if is_reached[0] else 0.0)
    upper = state.level[UPPER] - (_advance_of(frame, UPPER)[0] if is_reached[1] else 0.0)
    misfit = 0.0
    if is_instant:
        for side in range(2):
            if is_reached[side]:
                place = 0.5 * (lower + upper) if lower > upper else (lower, upper)[side]
                remove_beyond(state, cells, pieces, side, place if state.cell_count else state.middle)
    elif is_reached[0] or is_reached[1]:
        if state.cell_count == 0 or lower > upper:
            return GROSS_MISFIT
        for side in range(2):
            if is_reached[side]:
                misfit = max(misfit, _sweep_misfit(state, frame, trial, cells, side))
        if not misfit <= 1.0:
            return misfit
        log_survival = state.log_survival
        for side in range(2):
            if is_reached[side]:
                piece = new_piece(state, pieces, side, frame.width, PLAIN)
                piece.log_mass = log_mass_beyond(state, cells, side, (lower, upper)[side])
                store_curve(piece.curve, filled(state.log_survival), load(trial.factor[side]))
                log_survival = cut_cells(state, cells, side, (lower, upper)[side])
                state.error += trial.error[side]
        close_window(state, pieces, log_survival)
    if state.cell_count and frame.duration > 0.0:
        # The noise that is left out would blur the survivors, and stop those that are next to a level.
        blur = math.sqrt(frame.duration)
        state.error += math.exp(state.log_survival) * min(blur / state.spread, 1.0) ** 2
        state.error += math.exp(log_mass_beyond(state, cells, LOWER, lower + blur))
        state.error += math.exp(log_mass_beyond(state, cells, UPPER, upper - blur))
    carry(state, frame, cells, sources, 0.0)
    state.is_after_kink = True
    return misfit
