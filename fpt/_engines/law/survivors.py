"""The density of the paths that have not left, on cells: carrying it along, weighing it, and cutting it."""

import math

import numpy as np

from ..._numerics.jit import deferred
from ..._numerics.vectors import Vector, exp, greatest, load, magnitude, store
from .curves import is_same_panel, log_curve_at, log_mass_of
from .gauss_rule import (
    FRACTIONS,
    NEGLIGIBLE_EXPONENT,
    NODES,
    derivatives_at,
    gauss_sum,
    log_sum,
    store_curve,
    values_at,
)
from .law_records import ATOM, LOWER, MOST_ATOM_PIECES, MOST_CELLS, PLAIN, UPPER, Record

# A cell that has shrunk to this share of the kernel's deviation is a point already, and must not underflow.
_NARROWEST = 1e-20


@deferred
def place_cell(cell: Record, low: float, high: float) -> None:
    cell.low, cell.high = low, high
    cell.width = high - low


@deferred
def shape_cell(cell: Record, envelope: Vector, factor: Vector) -> None:
    store(cell.envelope, envelope)
    store(cell.factor, factor)
    store_curve(cell.curve, envelope, factor)
    cell.top = max(greatest(envelope), derivatives_at(cell.curve[0], -1.0)[0], derivatives_at(cell.curve[0], 1.0)[0])


@deferred
def weigh_cells(state: Record, cells: np.ndarray) -> float:
    """Set the survivors' middle, and return the logarithm of their mass."""
    log_mass = -math.inf
    for index in range(state.cell_count):
        log_mass = log_sum(log_mass, cells[index].log_mass)
    if log_mass > -math.inf:
        shift = 0.0
        for index in range(state.cell_count):
            cell = cells[index]
            masses = magnitude(exp(load(cell.envelope) - cell.top) * load(cell.factor))
            fraction = gauss_sum(masses * load(FRACTIONS)) / gauss_sum(masses)
            shift += math.exp(cell.log_mass - log_mass) * (cell.low - cells[0].low + cell.width * fraction)
        state.middle = cells[0].low + shift
    return log_mass


@deferred
def close_window(state: Record, pieces: np.ndarray, log_survival: float) -> None:
    """Sum the survival backward through the window's pieces, which keeps its digits, and start a new window."""
    after = within = log_survival
    for index in range(state.piece_count - 1, state.first_piece - 1, -1):
        if index + 1 < state.piece_count and not is_same_panel(pieces[index], pieces[index + 1]):
            after = within
        pieces[index].log_survival = after
        within = log_sum(within, pieces[index].log_mass)
    if state.piece_count > state.first_piece:
        pieces[state.piece_count - 1].ends_window = 1
    # The survivors and the passages are found by different integrals, so their sum is a check on both.
    state.error += abs(math.exp(within) - math.exp(state.log_window_mass))
    state.first_piece = state.piece_count
    state.log_survival = state.log_window_mass = log_survival
    state.source_count = 0
    state.layer[LOWER] = state.layer[UPPER] = math.inf


@deferred
def carry(state: Record, frame: Record, cells: np.ndarray, sources: np.ndarray, duration: float) -> None:
    """Move the window to the end of the frame's panel, with this much of the clock."""
    gain, shift = frame.gain, frame.shift
    for index in range(state.cell_count):
        cell = cells[index]
        cell.low = gain * cell.low + shift
        cell.high = gain * cell.high + shift
        cell.width = max(gain * cell.width, _NARROWEST * math.sqrt(state.lag))
    for index in range(state.source_count):
        source = sources[index]
        source.position = gain * source.position + shift
        source.gain *= gain
        source.lag = gain * gain * (source.lag + duration)
    state.middle = gain * state.middle + shift
    state.lag = gain * gain * (state.lag + duration)
    state.variance = gain * gain * (state.variance + duration)
    state.level[LOWER], state.level[UPPER] = frame.end_level[LOWER], frame.end_level[UPPER]


@deferred
def log_mass_beyond(state: Record, cells: np.ndarray, side: int, place: float) -> float:
    """The mass of the cells on the outer side of a place."""
    log_mass = -math.inf
    for index in range(state.cell_count):
        cell = cells[index]
        fraction = 1.0 if place >= cell.high else min(max((place - cell.low) / cell.width, 0.0), 1.0)
        start, end = (fraction, 1.0) if side == UPPER else (0.0, fraction)
        part = cell.log_mass if end - start == 1.0 else log_mass_of(cell.curve, PLAIN, start, end)
        log_mass = log_sum(log_mass, part)
    return log_mass


@deferred
def log_density_in_cells(state: Record, cells: np.ndarray, place: float) -> float:
    """The density of the cells at a place."""
    for index in range(state.cell_count):
        cell = cells[index]
        if cell.low <= place <= cell.high:
            return log_curve_at(cell.curve, 2.0 * (place - cell.low) / cell.width - 1.0) - math.log(0.5 * cell.width)
    return -math.inf


@deferred
def _trim(cell: Record, side: int, place: float) -> bool:
    """Remove what lies on the outer side of a place, and say whether anything is left."""
    low, high = (cell.low, min(cell.high, place)) if side == UPPER else (max(cell.low, place), cell.high)
    if high > low and (low > cell.low or high < cell.high):
        share = min((high - low) / cell.width, 1.0)
        x = share * load(NODES) + (share - 1.0 if side == UPPER else 1.0 - share)
        shape_cell(cell, values_at(cell.curve[0], x) + math.log(share), values_at(cell.curve[1], x))
        place_cell(cell, low, high)
        cell.log_mass = log_mass_of(cell.curve, PLAIN, 0.0, 1.0)
    return high > low


@deferred
def cut_cells(state: Record, cells: np.ndarray, side: int, place: float) -> float:
    """Remove what lies on the outer side of a place. Returns the logarithm of the mass that is left."""
    count = 0
    for index in range(state.cell_count):
        if _trim(cells[index], side, place):
            cells[count] = cells[index]
            count += 1
    state.cell_count = count
    return weigh_cells(state, cells)


@deferred
def new_piece(state: Record, pieces: np.ndarray, side: int, width: float, kind: int) -> Record:
    """Append a piece that starts at the present."""
    piece = pieces[state.piece_count]
    state.piece_count += 1
    piece.origin, piece.offset = state.origin, state.offset
    piece.width = width
    piece.kind, piece.face = kind, state.face[side]
    piece.side, piece.ends_window = side, 0
    piece.noise = 0.0
    return piece


@deferred
def _new_atom(state: Record, pieces: np.ndarray, side: int, place: float, log_mass: float) -> Record:
    piece = new_piece(state, pieces, side, 0.0, ATOM)
    piece.place, piece.extent = state.centre + place, 0.0
    piece.log_mass = log_mass
    return piece


@deferred
def remove_beyond(state: Record, cells: np.ndarray, pieces: np.ndarray, side: int, place: float) -> None:
    """Stop at once the paths on the outer side of a place. The window must be new."""
    if state.cell_count == 0:
        if (2.0 * side - 1.0) * (place - state.middle) <= 0.0:
            _new_atom(state, pieces, side, state.middle, state.log_survival)
            close_window(state, pieces, -math.inf)
        return
    log_mass, first = log_mass_beyond(state, cells, side, place), state.piece_count
    part = cells[MOST_CELLS]
    for index in range(state.cell_count):
        cells[MOST_CELLS] = cells[index if side == UPPER else state.cell_count - 1 - index]
        if not _trim(part, UPPER - side, place) or not part.log_mass > log_mass + NEGLIGIBLE_EXPONENT:
            continue
        if state.piece_count - first < MOST_ATOM_PIECES:
            piece = _new_atom(state, pieces, side, part.low, part.log_mass)
            piece.extent = part.width
            store(piece.curve[0], load(part.curve[0]))
            store(piece.curve[1], load(part.curve[1]))
        else:
            piece = pieces[state.piece_count - 1]
            piece.log_mass = log_sum(piece.log_mass, part.log_mass)
    close_window(state, pieces, cut_cells(state, cells, side, place))
