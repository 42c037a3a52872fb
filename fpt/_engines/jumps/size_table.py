"""The quantile functions of jump sizes as polynomials, since SciPy may take microseconds, or far more, for each value.

Where no polynomial fits, as in the far tails and at a jump of the function, the function itself is called.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import fma
from ..._numerics.jit import inlined, signed, unsigned
from ..._processes.jump_size import LEAST_SHARE, JumpSize
from ..._tables import chebyshev
from ..._tables.chebyshev import DEGREE

# Cells are dyadic parts of (0, 1), down to this depth. At first each octave of a tail has so many.
_DEPTH = 14
_CELLS_AN_OCTAVE = 8
# The error allowed to a polynomial: this share of the size, plus what this change of probability would make.
SIZE_PRECISION = 1e-12

CELL = np.dtype([("middle", float), ("to_unit", float), ("powers", float, DEGREE + 1)])


class SizeTable(NamedTuple):
    """The cell of source s at the share u is cells[guide[starts[s] + ⌊u · slots[s]⌋]]. Its powers may be NaN."""

    cells: np.ndarray  # Of CELL.
    guide: np.ndarray
    starts: np.ndarray
    slots: Floats


def size_table(sizes: Sequence[JumpSize]) -> SizeTable:
    """One table for all the sources."""
    parts = [_constant_cell(size.given) if size.is_constant else _fitted_cells(size) for size in sizes]
    slots = np.array([1 if size.is_constant else 2**_DEPTH for size in sizes])
    cells = np.concatenate(parts)
    repeats = np.repeat(slots, [len(part) for part in parts]) * 2 / cells["to_unit"]
    guide = np.repeat(np.arange(len(cells), dtype=np.int32), repeats.astype(np.int64))
    return SizeTable(cells=cells, guide=guide, starts=np.cumsum(slots) - slots, slots=slots.astype(float))


@inlined
def size_at(table: SizeTable, source: int, share: float) -> float:
    """A quantile, or NaN if the table does not hold it."""
    slot = table.starts[unsigned(source)] + signed(share * table.slots[unsigned(source)])
    cell = table.cells[unsigned(table.guide[unsigned(slot)])]
    x, size = (share - cell.middle) * cell.to_unit, cell.powers[DEGREE]
    for k in range(DEGREE - 1, -1, -1):
        size = fma(size, x, cell.powers[k])
    return float(size)


def _constant_cell(size: float) -> np.ndarray:
    return _cells(np.zeros(1), np.ones(1), size * np.eye(1, DEGREE + 1))


def _cells(starts: Floats, widths: Floats, powers: Floats | float) -> np.ndarray:
    cells = np.empty(len(starts), CELL)
    cells["middle"], cells["to_unit"] = starts + 0.5 * widths, 2 / widths
    cells["powers"] = powers
    return cells


def _fitted_cells(size: JumpSize) -> np.ndarray:
    finest = 2.0**-_DEPTH
    octaves = np.ldexp(1 + np.arange(_CELLS_AN_OCTAVE) / _CELLS_AN_OCTAVE, -np.arange(2, _DEPTH + 1)[:, None])
    lower = np.unique(np.floor(octaves / finest)) * finest
    knots = np.concatenate([lower, [0.5], 1 - lower[::-1]])
    starts, widths = knots[:-1], np.diff(knots)
    done = [_cells(np.array([0.0, 1 - finest]), np.full(2, finest), np.nan)]
    while len(starts):
        powers, fits = _fit(size, starts, widths)
        is_final = fits | (widths == finest)
        done.append(_cells(starts[is_final], widths[is_final], np.where(fits[:, None], powers, np.nan)[is_final]))
        starts, halves = starts[~is_final], 0.5 * widths[~is_final]
        starts, widths = np.append(starts, starts + halves), np.append(halves, halves)
    cells = np.concatenate(done)
    return cells[np.argsort(cells["middle"])]


def _fit(size: JumpSize, starts: Floats, widths: Floats) -> tuple[Floats, np.ndarray]:
    """The polynomial on each cell, and whether its series has died out. A jump on the cell keeps it from that."""
    shares = starts[:, None] + widths[:, None] * (0.5 + 0.5 * chebyshev.rule(DEGREE).nodes)
    shares[:, 0] += LEAST_SHARE
    shares[:, -1] -= LEAST_SHARE
    values = size.quantile(shares.ravel()).reshape(shares.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        tail = np.abs(chebyshev.series(values)[:, -2:]).sum(axis=1)
        allowed = SIZE_PRECISION * (np.abs(values).min(axis=1) + np.ptp(values, axis=1) / widths)
        return chebyshev.powers(values), (tail <= allowed) & np.isfinite(allowed)
