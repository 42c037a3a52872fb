"""One step in time of the forward or the backward equation of a scalar diffusion, on spectral elements.

With the diffusivity D = sigma² / 2 and q = D · density, the flux is J = (drift / D) q − q′, and q is continuous even
where sigma jumps. The weak form is d(M q)/dt = A q with a diagonal M, and needs no derivative of a coefficient. The
backward equation is its transpose, M du/dt = Aᵀ u. The stages of a step are found by iteration, with the coefficients
frozen at their means in the matrix, and exact in the residual.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._boundaries import Floats
from ..._numerics.jit import deferred, kernel
from ..._numerics.vectors import filled, load, magnitude, store, total
from .complex_lanes import real
from .elimination import Matrices, applied, eliminate, fill_element, matrices_of, solve
from .lobatto import Element
from .radau import LANES, Radau

ABSORBING = math.inf
# An absorbing end leaks this many times faster than its element conducts.
_ABSORBING_LEAK = 1e24
_SETTLED = 1e-13
_MOST_ITERATIONS = 40
# The iteration is given up if, after the first few rounds, a correction is this share of the one before.
_FREE_ITERATIONS, _STALLED = 4, 0.8
# Values of the backward equation are judged against no less than this share of the greatest.
_BACKWARD_FLOOR = 1e-2
_NO_SOURCE, _NO_END_VALUES = np.empty((0, LANES)), np.zeros((2, LANES))


class Operator(NamedTuple):
    """The coefficients during a step. The last axis is that of the stages."""

    ratios: Floats  # (elements, degree + 1, LANES): drift / D.
    conductances: Floats  # (elements, LANES): 2 / width.
    masses: Floats  # (nodes, LANES): the diagonal of M.
    leaks: Floats  # (2, LANES): the outward flux at each end, over q there.


class _Step(NamedTuple):
    length: float
    is_backward: bool
    floor: float
    start: Floats
    discount: Floats
    source: Floats  # It has no rows if there is none.
    end_values: Floats


class _Work(NamedTuple):
    factors: Floats
    changes: Floats
    frozen_masses: Floats
    values: Floats
    fluxes: Floats
    frozen_ratios: Floats
    dampings: Floats


def operator(
    shape: Element,
    edges: Floats,
    drift: Floats,
    diffusivity: Floats,
    ends: tuple[ArrayLike, ArrayLike],
    *,
    widths: Floats | None = None,
) -> Operator:
    """From the edges, and the coefficients at each element's nodes, with a last axis of 1 or of `LANES`.

    An end is `ABSORBING`, or has a leak: 0 for a wall. The drift is relative to the edges, if those move. Pass
    the `widths` if they are known better than the differences of the edges.
    """
    edges = edges.reshape(len(edges), -1)
    count = len(edges) - 1
    ratios, conductances = np.empty((count, shape.degree + 1, LANES)), np.empty((count, LANES))
    masses, leaks = np.zeros((count * shape.degree + 1, LANES)), np.empty((2, LANES))
    ratios[:], conductances[:] = drift, edges[1:] - edges[:-1] if widths is None else widths
    diffusivities = np.empty(ratios.shape)
    diffusivities[:] = diffusivity
    _assemble(shape.weights, diffusivities, ratios, conductances, masses)
    for side, end in enumerate(ends):
        # In proportion to M, the end's own equation is the same at every stage, and its iteration has nothing to do.
        absorbing = _ABSORBING_LEAK * conductances[-side, -1] / masses[-side, -1]
        leaks[side] = absorbing * masses[-side] if end is ABSORBING else end
    return Operator(ratios=ratios, conductances=conductances, masses=masses, leaks=leaks)


@kernel
def _assemble(weights: Floats, diffusivities: Floats, ratios: Floats, conductances: Floats, masses: Floats) -> None:
    """`ratios` comes with the drifts, `conductances` with the widths, and `masses` with zeros."""
    for e in range(len(ratios)):
        widths = load(conductances[e])
        store(conductances[e], 2.0 / widths)
        for k in range(len(weights)):
            diffusivity, mass = load(diffusivities[e, k]), masses[e * (len(weights) - 1) + k]
            store(ratios[e, k], load(ratios[e, k]) / diffusivity)
            store(mass, load(mass) + widths * (0.5 * weights[k] / diffusivity))


def step_forward(
    coefficients: Operator, rule: Radau, length: float, start: Floats, *, growth: float, floor: float
) -> tuple[Floats, float]:
    """The probability at each node and stage, times exp(`growth` · elapsed time), and the misfit of the iteration.

    The misfit is relative to the values in each element, or to `floor` where they are smaller.
    """
    step = _Step(
        length=length,
        is_backward=False,
        floor=floor,
        start=start,
        discount=np.full(LANES, -growth),
        source=_NO_SOURCE,
        end_values=_NO_END_VALUES,
    )
    return _solved(coefficients, rule, step)


def step_backward(
    coefficients: Operator,
    rule: Radau,
    length: float,
    start: Floats,
    discount: Floats | float = 0.0,
    source: Floats | None = None,
    end_values: Floats | None = None,
    floor: float | None = None,
) -> tuple[Floats, float]:
    """The stages of du/dt = D u″ + drift u′ − discount u + source, and the relative misfit of the iteration.

    Values below `floor` are judged against it. By default it is a share of the greatest.
    """
    ends = np.zeros((2, LANES)) + (0.0 if end_values is None else end_values)
    step = _Step(
        length=float(length),
        is_backward=True,
        floor=floor or _BACKWARD_FLOOR * float(max(np.abs(start).max(), np.abs(ends).max(), np.finfo(float).tiny)),
        start=np.array(start, np.float64),
        discount=np.zeros(LANES) + discount,
        source=_NO_SOURCE if source is None else np.zeros((len(start), LANES)) + source,
        end_values=ends,
    )
    return _solved(coefficients, rule, step)


def _solved(coefficients: Operator, rule: Radau, step: _Step) -> tuple[Floats, float]:
    count, size, _ = coefficients.ratios.shape
    stages = np.empty(coefficients.masses.shape)
    work = _Work(
        factors=np.empty((count, size, size, LANES)),
        changes=np.empty(stages.shape),
        frozen_masses=np.empty(len(stages)),
        values=np.empty((size, LANES)),
        fluxes=np.empty((size, LANES)),
        frozen_ratios=np.empty(size),
        dampings=np.empty(count),
    )
    return stages, _collocate(coefficients, matrices_of(size - 1), rule, step, work, stages)


@deferred
def _factorize(coefficients: Operator, matrices: Matrices, rule: Radau, step: _Step, work: _Work) -> None:
    weights, sums = load(rule.weights), work.changes
    poles = load(rule.poles) / step.length + real(total(load(step.discount) * weights))
    for node in range(len(sums)):
        work.frozen_masses[node] = 1.0 / total(weights / load(coefficients.masses[node]))
        store(sums[node], poles * work.frozen_masses[node])
    for side in range(2):
        node = side * (len(sums) - 1)
        leak = total(load(coefficients.leaks[side]) * weights / load(coefficients.masses[node]))
        store(sums[node], load(sums[node]) + real(leak * work.frozen_masses[node]))
    for e in range(len(work.factors)):
        for k in range(len(work.values)):
            node = e * (len(work.values) - 1) + k
            ratio = total(load(coefficients.ratios[e, k]) * weights / load(coefficients.masses[node]))
            work.frozen_ratios[k] = ratio * work.frozen_masses[node]
        conductance = total(load(coefficients.conductances[e]) * weights)
        work.dampings[e] = fill_element(work.factors[e], matrices, work.frozen_ratios, conductance)
    eliminate(work.factors, sums)


@deferred
def _exchanges(coefficients: Operator, matrices: Matrices, step: _Step, work: _Work, stages: Floats) -> None:
    """Write A q, or Aᵀ u, to `changes`. Going by way of the fluxes conserves probability however they are rounded."""
    values, fluxes, changes = work.values, work.fluxes, work.changes
    degree = len(values) - 1
    for node in range(len(changes)):
        store(changes[node], 0.0)
    for e in range(len(work.factors)):
        first, last_term = e * degree, filled(0.0)
        for k in range(degree + 1):
            value = load(stages[first + k])
            store(values[k], value if step.is_backward else value / load(coefficients.masses[first + k]))
            last_term = last_term + load(values[k]) * matrices.last_term[k]
        for k in range(degree + 1):
            slope = filled(0.0)
            for j in range(degree + 1):
                slope = slope + load(values[j]) * matrices.derivative[k, j]
            ratio, flux = load(coefficients.ratios[e, k]), 0.0 - slope * load(coefficients.conductances[e])
            if step.is_backward:
                store(changes[first + k], load(changes[first + k]) + ratio * slope * matrices.weights[k])
            else:
                flux = flux + ratio * load(values[k])
            store(fluxes[k], flux)
        for i in range(degree + 1):
            change = load(changes[first + i]) - last_term * (work.dampings[e] * matrices.last_term[i])
            for k in range(degree + 1):
                change = change + load(fluxes[k]) * matrices.transport[i, k]
            store(changes[first + i], change)
    for side in range(2):
        node = side * (len(changes) - 1)
        excess = load(stages[node]) - load(step.end_values[side])
        if not step.is_backward:
            excess = excess / load(coefficients.masses[node])
        store(changes[node], load(changes[node]) - load(coefficients.leaks[side]) * excess)


@deferred
def _residuals(coefficients: Operator, rule: Radau, step: _Step, work: _Work, stages: Floats) -> None:
    """Turn the exchanges into the right-hand sides, one for each pole."""
    row = work.values[0]
    for node in range(len(stages)):
        value, change = load(stages[node]), load(work.changes[node])
        if step.is_backward:
            change = change / load(coefficients.masses[node])
        if len(step.source):
            change = change + load(step.source[node])
        store(row, (step.start[node] - value) / step.length)
        store(row, change - load(step.discount) * value + applied(row, rule.inverse))
        modes = applied(row, rule.to_modes)
        store(work.changes[node], modes * work.frozen_masses[node] if step.is_backward else modes)


@deferred
def _correct(rule: Radau, step: _Step, work: _Work, stages: Floats) -> float:
    """Add the corrections, and return the greatest, relative to the values in its element."""
    degree, worst = len(work.values) - 1, 0.0
    correction_sum, value_sum = filled(0.0), filled(step.floor)
    for node in range(len(stages)):
        correction = applied(work.changes[node], rule.from_modes)
        if not step.is_backward:
            correction = correction * work.frozen_masses[node]
        value = load(stages[node]) + correction
        store(stages[node], value)
        correction_sum, value_sum = correction_sum + magnitude(correction), value_sum + magnitude(value)
        if node > 0 and node % degree == 0:
            share = total(correction_sum) / total(value_sum)
            worst = max(worst, share) if share == share else math.inf
            correction_sum, value_sum = filled(0.0), filled(step.floor)
    return worst


@kernel
def _collocate(
    coefficients: Operator, matrices: Matrices, rule: Radau, step: _Step, work: _Work, stages: Floats
) -> float:
    _factorize(coefficients, matrices, rule, step, work)
    for node in range(len(stages)):
        store(stages[node], step.start[node])
    last = math.inf
    for iteration in range(_MOST_ITERATIONS):
        _exchanges(coefficients, matrices, step, work, stages)
        _residuals(coefficients, rule, step, work, stages)
        solve(work.factors, work.changes, step.is_backward)
        correction = _correct(rule, step, work, stages)
        rate = correction / last if iteration else 1.0
        if correction * min(rate, 1.0) <= _SETTLED:
            return correction * min(rate, 1.0)
        last = correction
        if iteration >= _FREE_ITERATIONS and not rate < _STALLED:
            break
    return last
