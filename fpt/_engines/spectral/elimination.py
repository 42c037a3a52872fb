"""Gauss's elimination of (pole · M − A), element by element, for eight complex poles at once.

A is the matrix of the forward equation, and its columns add up to what leaks out at the ends. Each pivot is taken from
the sum of its column, as Grassmann, Taksar and Heyman do for Markov chains. Rounding then makes no leak of its own,
which would hide the escape from a deep well.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.jit import deferred
from ..._numerics.vectors import Vector, filled, load, store
from .complex_lanes import less_product, product, real, reciprocal
from .lobatto import element


class Matrices(NamedTuple):
    """Those of one element of width 2."""

    weights: Floats
    derivative: Floats
    transport: Floats  # Entry (i, k) is the weight of node k, times the slope there of the polynomial of node i.
    stiffness: Floats
    last_term: Floats  # It gives the coefficient of the highest of Legendre's polynomials.


@cache
def matrices_of(degree: int) -> Matrices:
    shape = element(degree)
    transport = np.ascontiguousarray(shape.derivative.T * shape.weights)
    return Matrices(
        weights=shape.weights,
        derivative=shape.derivative,
        transport=transport,
        stiffness=transport @ shape.derivative,
        last_term=shape.to_series[-1].copy(),
    )


@deferred
def fill_element(block: Floats, matrices: Matrices, ratios: Floats, conductance: float) -> float:
    """Minus one element's part of A. `ratios` is the drift over the diffusivity at its nodes. Returns the damping.

    Where the drift outruns diffusion, the highest term is damped just so much that nothing travels upstream. That
    leaves every lower moment as it is.
    """
    mean_ratio = 0.0
    for j in range(len(block)):
        mean_ratio += 0.5 * matrices.weights[j] * abs(ratios[j])
    damping = 2.0 * max(mean_ratio - (2 * len(block) - 3) * conductance, 0.0)
    for i in range(len(block)):
        for j in range(len(block)):
            entry = conductance * matrices.stiffness[i, j] - matrices.transport[i, j] * ratios[j]
            store(block[i, j], real(entry + damping * matrices.last_term[i] * matrices.last_term[j]))
    return damping


@deferred
def eliminate(factors: Floats, sums: Floats) -> None:
    """Turn the blocks into L and U, with the reciprocals of the pivots on the diagonal. `sums` is used up."""
    count, degree = len(factors), factors.shape[1] - 1
    for e in range(count):
        block, first = factors[e], e * degree
        for k in range(degree):
            column_sum = pivot = load(sums[first + k])
            for i in range(k + 1, degree + 1):
                pivot = pivot - load(block[i, k])
            inverse = reciprocal(pivot)
            store(block[k, k], inverse)
            share = product(column_sum, inverse)
            for i in range(k + 1, degree + 1):
                store(sums[first + i], less_product(load(sums[first + i]), share, load(block[k, i])))
                multiplier = product(load(block[i, k]), inverse)
                store(block[i, k], multiplier)
                for j in range(k + 1, degree + 1):
                    store(block[i, j], less_product(load(block[i, j]), multiplier, load(block[k, j])))
    store(factors[count - 1, degree, degree], reciprocal(load(sums[count * degree])))


@deferred
def solve(factors: Floats, values: Floats, is_transposed: bool) -> None:
    """Solve in place, with the matrix or with its transpose."""
    count, degree = len(factors), factors.shape[1] - 1
    for e in range(count):
        block, first = factors[e], e * degree
        for k in range(degree):
            value = load(values[first + k])
            if is_transposed:
                value = product(value, load(block[k, k]))
                store(values[first + k], value)
            for i in range(k + 1, degree + 1):
                entry = load(block[k, i]) if is_transposed else load(block[i, k])
                store(values[first + i], less_product(load(values[first + i]), entry, value))
    last = values[count * degree]
    store(last, product(load(last), load(factors[count - 1, degree, degree])))
    for e in range(count - 1, -1, -1):
        block, first = factors[e], e * degree
        for k in range(degree - 1, -1, -1):
            value = load(values[first + k])
            for j in range(degree, k, -1):
                entry = load(block[j, k]) if is_transposed else load(block[k, j])
                value = less_product(value, entry, load(values[first + j]))
            store(values[first + k], value if is_transposed else product(value, load(block[k, k])))


@deferred
def applied(values: Floats, matrix: Floats) -> Vector:
    """values @ matrix."""
    even, odd = filled(0.0), filled(0.0)
    for k in range(0, len(matrix), 2):
        even = even + load(matrix[k]) * values[k]
        odd = odd + load(matrix[k + 1]) * values[k + 1]
    return even + odd
