"""Midpoints, and how far a path strays between them, when alpha and sigma are constant: one law for each level."""

import math
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats

from ..._numerics.algebra import add_combination, copy, fill
from ..._numerics.elementary import fma
from ..._numerics.jit import kernel
from ..._processes.ladder import ladder
from ..._processes.spectra import eigenvalues, norm_and_rank
from .desk import MARGIN, SLACK, VARIANCE, Desk

ENERGY = 3
_MOST_DIMENSIONS_AT_ONCE = 64


class Levels(NamedTuple):
    """The first axis is the level."""

    growth: Floats
    offset: Floats
    factor: Floats
    rotation: Floats
    rates: Floats  # (levels, d, d + 1): the mean path's acceleration, or on a stiff level its velocity, from (x, 1)
    bend: Floats  # (levels, d, d): turns the sizes of those into how far each component strays from its chord
    noise: Floats  # (levels, faces, 4): VARIANCE, MARGIN, SLACK, and the margin for each unit of energy


def levels_of(alpha: Floats, sigma: Floats, drift: Floats, lenses: list[Floats], widest: float, count: int) -> Levels:
    """The laws and the bounds of `count` levels. docs/method.md derives the bounds."""
    rungs = ladder(alpha, sigma, drift, widest, count)
    width = rungs.width[:, None, None]
    velocity = np.column_stack([alpha, drift])
    is_stiff = width * np.abs(eigenvalues(alpha)).max() > 4
    rates = np.where(is_stiff, velocity, alpha @ velocity)
    bend = np.where(is_stiff, width / 2, width**2 / 8) * rungs.largest_flow

    noise = np.zeros((count, len(lenses), 4))
    is_coupled, none = bool(lenses) and alpha.any(), np.zeros(count)
    coupling = none
    # In many dimensions, one call for all the levels would not return for seconds.
    parts = [slice(k, k + 1) for k in range(count)] if len(alpha) > _MOST_DIMENSIONS_AT_ONCE else [slice(None)]
    if is_coupled:
        turned = (rungs.largest_flow[part] @ np.abs(alpha) @ np.abs(sigma) * width[part] ** 1.5 for part in parts)
        coupling = np.concatenate([_coupling(rungs.factor[part], next(turned)) for part in parts])
    for face, lens in enumerate(lenses):
        variance = norm_and_rank(lens @ sigma)[0] ** 2 * rungs.width
        slack, pull = none, lens @ alpha
        if is_coupled:
            sizes = [np.linalg.norm(pull @ rungs.factor[part], axis=(1, 2)) for part in parts]
            slack = 0.5 * rungs.width * np.concatenate(sizes)
        noise[:, face] = np.column_stack([variance, slack, slack, slack + 0.5 * coupling * np.sqrt(variance)])
    return Levels(rungs.growth, rungs.offset, rungs.factor, rungs.rotation, rates, bend, noise)


def _coupling(factor: Floats, turned_noise: Floats) -> Floats:
    """At most 1: how much an innovation can tell about the bridge of the noise that made it."""
    pivots = np.einsum("kii->ki", factor) > 0
    # The innovation is read from the rows that have a pivot.
    square = np.where(pivots[:, :, None], factor, np.eye(factor.shape[1]))
    scale = np.abs(square).max(axis=2, keepdims=True)
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(np.linalg.inv(square / scale)) @ (turned_noise * pivots[:, :, None] / scale)
        return np.fmin(np.linalg.norm(sizes, axis=(1, 2)), 1.0)


@kernel
def split(levels: Levels, level: int, desk: Desk, row: int, n: int) -> None:
    """Fill the children's innovations and the new points, in the rows of `points` from `row` on."""
    d = len(desk.innovations)
    for i in range(d):
        if level == 0:  # A direction that no noise reaches has no innovation.
            fill(desk.innovations[i], 0.0, n)
            if levels.factor[0, i, i] > 0.0:
                copy(desk.innovations[i], desk.inputs[d + i], n)
            continue
        fill(desk.innovations[i], 0.0, 2 * n)
        add_combination(desk.innovations[i], levels.rotation[level - 1, i], desk.inputs, 0, n)
        add_combination(desk.innovations[i][n:], levels.rotation[level - 1, d + i], desk.inputs, 0, n)
    states = desk.points[row : row + d]
    for i in range(d):
        left, new = states[i], states[i][n:]
        fill(new, levels.offset[level, i], n)
        add_combination(new, levels.growth[level, i], states, 0, n)
        add_combination(new, levels.factor[level, i], desk.innovations, 0, n)
        for j in range(n):
            new[j] += left[j]


@kernel
def stray(levels: Levels, level: int, desk: Desk, row: int, count: int) -> None:
    """Fill `bend` and `noise` for the children."""
    d, rate, energy = len(desk.innovations), desk.scratch[0], desk.energy
    fill(energy, 0.0, count)
    for i in range(d):
        innovation = desk.innovations[i]
        fill(desk.bend[i], 0.0, count)
        for j in range(count):
            energy[j] = fma(innovation[j], innovation[j], energy[j])
    for j in range(count):
        energy[j] = math.sqrt(energy[j])
    for k in range(d):
        fill(rate, levels.rates[level, k, d], count)
        add_combination(rate, levels.rates[level, k][:d], desk.points[row : row + d], 0, count)
        for i in range(d):
            weight, bend = levels.bend[level, i, k], desk.bend[i]
            if weight != 0.0:
                for j in range(count):
                    bend[j] = fma(weight, abs(rate[j]), bend[j])
    for face in range(len(desk.noise)):
        terms, margin = levels.noise[level, face], desk.noise[face, MARGIN]
        fill(desk.noise[face, VARIANCE], terms[VARIANCE], count)
        fill(desk.noise[face, SLACK], terms[SLACK], count)
        base, weight = terms[MARGIN], terms[ENERGY]
        for j in range(count):
            margin[j] = fma(weight, energy[j], base)
