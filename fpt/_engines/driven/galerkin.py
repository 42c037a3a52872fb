"""The Fokker-Planck equation, by polynomials on elements in space and on steps in time, for sixteen passages at once.

On a step the density is a sum of Legendre polynomials in time, which may jump at its beginning. The input then enters
only through its integrals against those, so a step may span any number of samples. The elements are eliminated from the
bottom up. What is left in the equations of the last node, where the density is 0, is the flux through the level.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._boundaries import Floats, Ints
from ..._numerics.calls import call_slices
from ..._numerics.elementary import TINY
from ..._numerics.jit import inlined, kernel
from ..._numerics.memory import aligned_zeros
from ..._numerics.vectors import NODE_COUNT, filled, load, magnitude, store

LANES = NODE_COUNT
# The terms of the equation: each is a matrix in space times a matrix in time.
MASS, STATE_DRIFT, DRIVE, DIFFUSION = range(4)
_TERMS = 4
_EXTRA_GAUSS_POINTS = 4  # For a drift that is not a polynomial.


class Elements(NamedTuple):
    """`matrices` has the axes (element, test node, trial node, term). `start` has the loads of a unit point mass."""

    matrices: Floats
    start: Floats


class _Lanes(NamedTuple):
    """The state and the scratch of sixteen passages, which are the last axis of each array."""

    loads: Floats  # Of each element: the integrals of the density against its basis, over the scale.
    log_scales: Floats
    couplings: Floats  # The matrices in time of the present step.
    systems: Floats  # Of each element, with its right-hand side as a last column.
    values: Floats
    sums: Floats


@cache
def _reference_element(degree: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Gauss points and weights on [0, 1], and there the values and slopes of Lagrange's basis on Lobatto's nodes."""
    nodes = np.concatenate([[-1.0], legendre.legroots(legendre.legder(np.eye(degree + 1)[-1])), [1.0]])
    series = np.linalg.inv(legendre.legvander(nodes, degree))
    points, weights = legendre.leggauss(degree + _EXTRA_GAUSS_POINTS)
    values, slopes = (np.asarray(legendre.legval(points, each), float) for each in (series, legendre.legder(series)))
    return 0.5 * (1 + points), 0.5 * weights, values, 2 * slopes


def elements_on(
    edges: Floats, start: int, state_drift: Callable[[Floats], Floats], degree: int, damping: Floats
) -> Elements:
    """The process starts at edge number `start`.

    `damping` is a speed for each element. It adds diffusion to the highest term of the slope alone, which stops the
    ripples that would run against a strong drift. With the speed of that drift, the element is upwind.
    """
    points, weights, values, slopes = _reference_element(degree)
    widths = np.diff(edges)[:, None, None]
    drifts = state_drift(edges[:-1, None] + widths[:, 0] * points)
    matrices = np.empty((len(widths), degree + 1, degree + 1, _TERMS))
    matrices[..., MASS] = widths * ((values * weights) @ values.T)
    matrices[..., STATE_DRIFT] = -(slopes * (drifts * weights)[:, None]) @ values.T
    highest = slopes @ (weights * legendre.legvander(2 * points - 1, degree - 1)[:, -1])
    matrices[..., STATE_DRIFT] += 0.5 * damping[:, None, None] * np.outer(highest, highest)
    matrices[..., DRIVE] = -(slopes * weights) @ values.T
    matrices[..., DIFFUSION] = ((slopes * weights) @ slopes.T) / widths
    loads = np.zeros((len(widths), degree + 1))
    loads[start, 0] = 1.0
    return Elements(matrices=matrices, start=loads)


@cache
def _time_basis(stages: int) -> tuple[Floats, Floats]:
    """For orthonormal polynomials on [0, 1]: their values at both ends, and their triple products with Legendre's."""
    points, weights = legendre.leggauss(2 * stages)
    norms = np.sqrt(2 * np.arange(stages) + 1.0)
    basis = legendre.legvander(points, stages - 1) * norms
    duals = legendre.legvander(points, 2 * stages - 2) * (np.arange(2 * stages - 1) + 0.5)
    products = np.einsum("g,gm,ga,gc->mac", weights, duals, basis, basis)
    return np.array([norms * (-1.0) ** np.arange(stages), norms]), products


def _couplings(lengths: Floats, drives: Floats, diffusions: Floats) -> Floats:
    """The matrices in time of each step, and of a last one of length 0, which changes nothing."""
    count, stages = len(lengths), (drives.shape[1] + 1) // 2
    (first, last), products = _time_basis(stages)
    couplings = np.zeros((count + 1, stages, stages, _TERMS))
    # The time derivative and the jump at the beginning of the step, after integration by parts.
    couplings[..., MASS] = np.triu(np.outer(last, last)) + np.tril(np.outer(first, first), -1)
    couplings[:-1, ..., STATE_DRIFT] = lengths[:, None, None] * np.eye(stages)
    couplings[:-1, ..., DRIVE] = np.tensordot(drives, products, 1)
    couplings[:-1, ..., DIFFUSION] = np.tensordot(diffusions, products, 1)
    return couplings


def work_of(elements: int, degree: int, stages: int) -> int:
    """The multiplications of one step of one passage."""
    size = (degree + 1) * stages
    return elements * size**2 * (size // 3 + _TERMS)


def propagate(
    elements: Elements, counts: Ints, lengths: Floats, drives: Floats, diffusions: Floats
) -> tuple[Floats, Floats]:
    """The logarithms of the flux and of the survival at the end of each passage. Noise may have made either negative.

    Passage i has `counts[i]` consecutive steps. `drives` and `diffusions` have, for each step, the integrals of the
    drive and of sigma² / 2 against the first 2 · stages − 1 of Legendre's polynomials.
    """
    couplings = _couplings(lengths, drives, diffusions)
    (count, nodes), stages = elements.start.shape, couplings.shape[1]
    size, ends = nodes * stages, np.cumsum(counts)
    work = work_of(count, nodes - 1, stages)
    lanes = _Lanes(
        loads=_aligned(count, nodes),
        log_scales=_aligned(),
        couplings=_aligned(stages, stages, _TERMS),
        systems=_aligned(count, size, size + 1),
        values=_aligned(size),
        sums=_aligned(2),
    )
    order = np.argsort(counts)
    sums, log_scales = np.empty((2, len(counts))), np.empty(len(counts))
    # The group that is not full has the shortest passages, and repeats the first.
    for own in np.pad(order, (-len(order) % LANES, 0), "edge").reshape(-1, LANES):
        # The passages of a group end together, so the shorter ones first take steps of length 0.
        before_end = np.arange(counts[own].max(), 0, -1)[:, None]
        steps = np.where(before_end <= counts[own], ends[own] - before_end, len(lengths))
        lanes.loads[:], lanes.log_scales[:] = elements.start[..., None], 0.0
        for part in call_slices(len(steps), work):
            _take_steps(elements.matrices, couplings, _time_basis(stages)[0], steps[part], lanes)
        sums[:, own], log_scales[own] = lanes.sums, lanes.log_scales
    log_flux, log_survival = np.log(np.maximum(np.abs(sums), TINY)) + log_scales
    return log_flux - np.log(lengths[ends - 1]), log_survival


def _aligned(*shape: int) -> Floats:
    return aligned_zeros((*shape, LANES))


@inlined
def _assemble(matrix: Floats, lanes: _Lanes, ends: Floats, element: int) -> None:
    """Unknown i · stages + a is polynomial a at node i. The first node also has what the element below left."""
    system, stages = lanes.systems[element], ends.shape[1]
    size = len(system)
    for a in range(stages):
        for c in range(stages):
            time = lanes.couplings[a, c]
            for i in range(len(matrix)):
                for j in range(len(matrix)):
                    entry = load(time[MASS]) * matrix[i, j, MASS]
                    for term in range(1, _TERMS):
                        entry = entry + load(time[term]) * matrix[i, j, term]
                    store(system[i * stages + a, j * stages + c], entry)
        for i in range(len(matrix)):
            store(system[i * stages + a, size], load(lanes.loads[element, i]) * ends[0, a])
    if element:
        below, last = lanes.systems[element - 1], size - stages
        for a in range(stages):
            for c in range(stages):
                store(system[a, c], load(system[a, c]) + load(below[last + a, last + c]))
            store(system[a, size], load(system[a, size]) + load(below[last + a, size]))


@inlined
def _eliminate(system: Floats, pivots: int) -> None:
    """Crout's method on the first unknowns. The symmetric part of the matrix is positive, so it needs no exchanges."""
    for row in range(len(system)):
        inverse = filled(1.0)
        for column in range(len(system) + 1):
            entry = load(system[row, column])
            for k in range(min(min(row, column), pivots)):
                entry = entry - load(system[row, k]) * load(system[k, column])
            store(system[row, column], entry * inverse)
            if column == row and row < pivots:
                inverse = 1.0 / entry


@inlined
def _substitute(matrix: Floats, lanes: _Lanes, ends: Floats, element: int) -> None:
    """From the unknowns of the element's last node to its loads at the end of the step, and to the next element's."""
    system, values, stages = lanes.systems[element], lanes.values, ends.shape[1]
    size = len(system)
    for row in range(size - stages - 1, -1, -1):
        value = load(system[row, size])
        for column in range(row + 1, size):
            value = value - load(system[row, column]) * load(values[column])
        store(values[row], value)
    for i in range(len(matrix)):
        weighted = filled(0.0)
        for j in range(len(matrix)):
            for a in range(stages):
                weighted = weighted + load(values[j * stages + a]) * (matrix[i, j, MASS] * ends[1, a])
        store(lanes.loads[element, i], weighted)
        store(lanes.sums[1], load(lanes.sums[1]) + weighted)
    for a in range(stages):
        store(values[size - stages + a], load(values[a]))


@inlined
def _rescale(lanes: _Lanes) -> None:
    """Keep the loads near 1, so that a long tail cannot underflow."""
    scale = filled(TINY)
    for element in range(len(lanes.loads)):
        for i in range(lanes.loads.shape[1]):
            scale = scale + magnitude(load(lanes.loads[element, i]))
    inverse = 1.0 / scale
    for element in range(len(lanes.loads)):
        for i in range(lanes.loads.shape[1]):
            store(lanes.loads[element, i], load(lanes.loads[element, i]) * inverse)
    store(lanes.sums[0], scale)
    for lane in range(LANES):
        lanes.log_scales[lane] += math.log(lanes.sums[0, lane])


@kernel
def _take_steps(matrices: Floats, couplings: Floats, ends: Floats, steps: Ints, lanes: _Lanes) -> None:
    """`lanes.sums` is left with the flux at the end of the last step, times its length, and with the mass."""
    stages, size = ends.shape[1], lanes.systems.shape[1]
    for step in range(len(steps)):
        _rescale(lanes)
        for lane in range(LANES):
            for a in range(stages):
                for c in range(stages):
                    for term in range(_TERMS):
                        lanes.couplings[a, c, term, lane] = couplings[steps[step, lane], a, c, term]
        for element in range(len(matrices)):
            _assemble(matrices[element], lanes, ends, element)
            _eliminate(lanes.systems[element], size - stages)
        flux = filled(0.0)
        for a in range(stages):
            flux = flux + load(lanes.systems[len(matrices) - 1, size - stages + a, size]) * ends[1, a]
            store(lanes.values[size - stages + a], 0.0)
        store(lanes.sums[0], flux)
        store(lanes.sums[1], 0.0)
        for element in range(len(matrices) - 1, -1, -1):
            _substitute(matrices[element], lanes, ends, element)
