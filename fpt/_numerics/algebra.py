"""Small dense matrices in compiled code."""

import math

import numpy as np

from .._boundaries import Floats, Ints
from .elementary import fma
from .jit import inlined, subroutine

# A row of which less than this share is new counts as a combination of the rows before it.
RANK_TOLERANCE = 1e-11
# A sum of squares between the first two has lost nothing to the range of floats. The scales bring any other there.
_LEAST_SAFE_SQUARE = 1e-250
_MOST_SAFE_SQUARE = 1e250
_SCALE_UP, _SCALE_DOWN = 1e150, 1e-150


@subroutine
def fill(target: Floats, value: float, count: int) -> None:
    """target[:count] = value."""
    for i in range(count):
        target[i] = value


@inlined
def copy(target: np.ndarray, source: np.ndarray, count: int) -> None:
    """target[:count] = source[:count]."""
    for i in range(count):
        target[i] = source[i]


@subroutine
def add_combination(target: Floats, weights: Floats, rows: Floats, start: int, count: int) -> None:
    """target[:count] += weights @ rows[:, start:start + count]. Zero weights cost nothing."""
    for j in range(len(weights)):
        weight, row = weights[j], rows[j][start:]
        if weight != 0.0:
            for i in range(count):
                target[i] = fma(weight, row[i], target[i])


@subroutine
def add_squares(target: Floats, rows: Floats, count: int) -> None:
    """target[:count] += the squared length of each column of `rows`."""
    for j in range(len(rows)):
        row = rows[j]
        for i in range(count):
            target[i] = fma(row[i], row[i], target[i])


@subroutine
def norm(row: Floats, start: int, stop: int) -> float:
    """The length of row[start:stop], even where its square would underflow."""
    total = 0.0
    for j in range(start, stop):
        total += row[j] * row[j]
    if _LEAST_SAFE_SQUARE < total < _MOST_SAFE_SQUARE:
        return math.sqrt(total)
    scale = _SCALE_UP if total < 1.0 else _SCALE_DOWN
    total = 0.0
    for j in range(start, stop):
        total += (row[j] * scale) ** 2
    return math.sqrt(total) / scale


@subroutine
def reflect(matrix: Floats, rows: int, columns: int, row: int, column: int, length: float) -> None:
    """Turn the columns from `column` on, so that `row` has its whole `length` in that column and zeros after it."""
    pivot = matrix[row]
    sign = 1.0 if pivot[column] >= 0.0 else -1.0
    for j in range(column, columns):
        pivot[j] /= length
    pivot[column] += sign
    scale = 1.0 / abs(pivot[column])
    for i in range(rows):
        if i != row:
            other, overlap = matrix[i], 0.0
            for j in range(column, columns):
                overlap += other[j] * pivot[j]
            overlap *= scale
            for j in range(column, columns):
                other[j] -= overlap * pivot[j]
            other[column] *= -sign
    pivot[column] = length
    for j in range(column + 1, columns):
        pivot[j] = 0.0


@subroutine
def triangularize(matrix: Floats, rows: int, columns: int, first: int, size: int, column: int, taken: Ints) -> int:
    """Give each of `size` rows from `first` on a column of its own, in order, and return the next free column.

    This is a Cholesky factorisation that never squares. taken[i] is the column of row first + i, or −1 if that
    row adds nothing new.
    """
    for i in range(size):
        row = matrix[first + i]
        length = norm(row, column, columns)
        if length > RANK_TOLERANCE * norm(row, 0, columns):
            reflect(matrix, rows, columns, first + i, column, length)
            taken[i] = column
            column += 1
        else:
            taken[i] = -1
            for j in range(column, columns):
                row[j] = 0.0
    return column


@subroutine
def triangularize_pivoting(matrix: Floats, rows: int, columns: int, size: int, order: Ints) -> int:
    """As `triangularize` on the first rows, but the most independent one goes first, so that solving is stable.

    Returns the rank. order[j] is the row that took column j.
    """
    for column in range(size):
        best = -1
        best_share, best_length = RANK_TOLERANCE, 0.0
        for i in range(size):
            length = norm(matrix[i], column, columns)
            if length > 0.0:
                share = length / norm(matrix[i], 0, columns) if column else 1.0
                if share > best_share:
                    best = i
                    best_share, best_length = share, length
        if best < 0:
            return column
        reflect(matrix, rows, columns, best, column, best_length)
        order[column] = best
    return size
