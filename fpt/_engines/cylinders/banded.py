"""A matrix times a column for each lane, at a cost that follows the matrix's band."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import fma
from ..._numerics.jit import subroutine


class Banded(NamedTuple):
    """A matrix whose row i is zero outside the columns from spans[i, 0] to before spans[i, 1]."""

    entries: Floats
    spans: Ints


def banded(matrix: Floats) -> Banded:
    """A copy of a matrix, with the span of each row."""
    is_used = matrix != 0
    first = is_used.argmax(axis=1)
    stop = np.where(is_used.any(axis=1), matrix.shape[1] - is_used[:, ::-1].argmax(axis=1), 0)
    return Banded(entries=np.array(matrix, float, order="C"), spans=np.column_stack([first, stop]))


@subroutine
def _add_row_times(matrix: Banded, row: int, vectors: Floats, out: Floats, count: int) -> None:
    weights = matrix.entries[row]
    column = matrix.spans[row, 0]
    stop = matrix.spans[row, 1]
    while column + 4 <= stop:  # Four at a time, since the loads and stores of `out` cost more than the products.
        w0 = weights[column]
        w1 = weights[column + 1]
        w2 = weights[column + 2]
        w3 = weights[column + 3]
        v0 = vectors[column]
        v1 = vectors[column + 1]
        v2 = vectors[column + 2]
        v3 = vectors[column + 3]
        for i in range(count):
            out[i] = fma(w3, v3[i], fma(w2, v2[i], fma(w1, v1[i], fma(w0, v0[i], out[i]))))
        column += 4
    for rest in range(column, stop):
        weight, vector = weights[rest], vectors[rest]
        for i in range(count):
            out[i] = fma(weight, vector[i], out[i])


@subroutine
def row_times(matrix: Banded, row: int, vectors: Floats, out: Floats, count: int) -> None:
    """out[:count] = matrix[row] @ vectors[:, :count]."""
    for i in range(count):
        out[i] = 0.0
    _add_row_times(matrix, row, vectors, out, count)


@subroutine
def matrix_times(matrix: Banded, vectors: Floats, out: Floats, count: int) -> None:
    """out[:, :count] = matrix @ vectors[:, :count]."""
    for row in range(len(matrix.spans)):
        row_times(matrix, row, vectors, out[row], count)


@subroutine
def add_matrix_times(matrix: Banded, vectors: Floats, out: Floats, count: int) -> None:
    """out[:, :count] += matrix @ vectors[:, :count]."""
    for row in range(len(matrix.spans)):
        _add_row_times(matrix, row, vectors, out[row], count)


@subroutine
def column_dots(first: Floats, second: Floats, rank: int, out: Floats, count: int) -> None:
    """out[i] = first[:rank, i] @ second[:rank, i], for i below `count`."""
    for i in range(count):
        out[i] = 0.0
    for row in range(rank):
        one, other = first[row], second[row]
        for i in range(count):
            out[i] = fma(one[i], other[i], out[i])
