"""Keeping a panel that is solved: as pieces of the law, and as a source for the panels after it."""

import math

import numpy as np

from ..._numerics.elementary import EPSILON, TINY
from ..._numerics.jit import deferred
from ..._numerics.vectors import NODE_COUNT, filled, greatest, load, magnitude, store
from .collocation import ACTIVE, OPENING, OUT_OF_REACH, REMOTE, cancellation
from .curves import log_mass_of
from .gauss_rule import FRACTIONS, LAST, derivatives_at, log_sum, store_curve, tail_of
from .law_records import (
    LOWER,
    PLAIN,
    ROOT,
    SINGULAR,
    STEEP,
    UNSOLVED_SHARE,
    UPPER,
    Record,
)
from .steady_hazard import watch_hazard
from .survivors import carry, new_piece

# A window ends when the survivors have fallen to this share, or the density to this share of the free term.
LEAST_SURVIVAL, _LEAST_DENSITY = 1e-4, 5e-4
# Relative accuracy is kept up until the hazard is this many e-folds below its highest so far.
_DEEPEST_LULL = 80.0
# A value is clear of an error if it is this many times as large.
_CLEAR = 30.0
# The share of the survivors that a subtraction leaves is at least this. The next window finds the true one.
_LEAST_REST = 1e-12


@deferred
def _write_piece(state: Record, frame: Record, trial: Record, piece: Record, side: int) -> None:
    factor, envelope = load(trial.factor[side]), load(trial.envelope[side])
    if trial.role[side] == OPENING:
        piece.kind = STEEP
        for i in range(NODE_COUNT):
            square = FRACTIONS[i] * FRACTIONS[i]
            height = max(abs(trial.factor[side, i]) * square, TINY)
            trial.nodal[0, i] = square * (trial.envelope[side, i] + math.log(height))
        store_curve(piece.curve, load(trial.nodal[0]), filled(1.0))
    elif trial.role[side] == ACTIVE:
        store_curve(piece.curve, envelope, factor)
        piece.noise = _CLEAR * tail_of(factor) + 3.0 * greatest(load(trial.noise[side]))
        if frame.is_root and state.is_after_kink and derivatives_at(piece.curve[1], -1.0)[0] > _CLEAR * piece.noise:
            piece.kind = SINGULAR
    else:
        store_curve(piece.curve, envelope, magnitude(factor))
    piece.log_mass = log_mass_of(piece.curve, piece.kind, 0.0, 1.0)
    if trial.role[side] == REMOTE and not piece.log_mass < 0.5 * greatest(envelope):
        # No polynomial follows this envelope, and one that swings up would make passages out of nothing.
        store_curve(piece.curve, filled(greatest(envelope)), filled(1.0))
        piece.log_mass, piece.noise = greatest(envelope), math.inf


@deferred
def record_panel(
    state: Record, frame: Record, trial: Record, cells: np.ndarray, sources: np.ndarray, pieces: np.ndarray
) -> bool:
    """Keep the trial's solution, and move on to the end of its panel. Returns whether the window should end there."""
    log_masses = trial.nodal[3]
    is_cancelling = False
    first_source = state.source_count
    for side in range(2):
        log_masses[side] = -math.inf
        if trial.role[side] == OUT_OF_REACH:
            continue
        piece = new_piece(state, pieces, side, frame.width, ROOT if frame.is_root else PLAIN)
        _write_piece(state, frame, trial, piece, side)
        log_masses[side] = piece.log_mass
        if trial.role[side] != ACTIVE:
            continue
        source = sources[state.source_count]
        state.source_count += 1
        store(source.factor, load(trial.factor[side]))
        store(source.curve[1], load(piece.curve[1]))
        blur = state.blur[side] + EPSILON * abs(state.level[side])
        spread = max(state.spread, math.sqrt(frame.duration))
        state.error += trial.error[side] + math.exp(piece.log_mass) * min(2.0 * blur / spread, 1.0)

        log_hazard = piece.log_mass - state.log_survival - math.log(frame.width)
        state.log_peak_hazard = max(state.log_peak_hazard, log_hazard)
        if log_hazard > state.log_peak_hazard - _DEEPEST_LULL:
            is_cancelling |= cancellation(trial, side) * _LEAST_DENSITY > 1.0

    watch_hazard(state, frame.width, (log_masses[LOWER], log_masses[UPPER]))
    share = math.exp(log_sum(log_masses[LOWER], log_masses[UPPER]) - state.log_survival)
    state.log_survival += math.log1p(-min(share, 1.0 - _LEAST_REST))
    carry(state, frame, cells, sources, frame.duration)
    for side in range(2):
        if trial.role[side] == ACTIVE:
            source = sources[first_source]
            first_source += 1
            source.position, source.lag = state.level[side], 0.0
            approach = max((1.0 - 2.0 * side) * frame.speed[side, LAST], 0.0)
            state.layer[side] = min(3.0 * math.sqrt(state.lag), 4.0 * frame.gain * frame.clock_rate[LAST] / approach)
    state.is_fresh = state.is_after_kink = False
    is_spent = state.log_survival - state.log_window_mass < math.log(LEAST_SURVIVAL)
    is_done = state.log_survival < math.log(UNSOLVED_SHARE * state.atol) <= state.log_window_mass
    return is_cancelling or is_spent or is_done
