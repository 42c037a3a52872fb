"""Midpoints, and how far a path strays between them, when alpha and sigma are constant: one law for each depth."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._linear.halvings import halvings_of
from ..._numerics.algebra import add_combination, copy, fill
from ..._numerics.elementary import fma
from ..._numerics.jit import inlined, kernel
from ..._numerics.lanes import for_each
from ..._numerics.spectra import eigenvalues, norm_and_rank
from .workspace import MARGIN, SLACK, VARIANCE, Workspace

ENERGY = 3  # The column of `DepthLaws.noise` after VARIANCE, MARGIN and SLACK.
# Over more relaxation times than this, the velocity bounds the bend better than the acceleration does.
_STIFF = 4
_MOST_DIMENSIONS_AT_ONCE = 64


class DepthLaws(NamedTuple):
    """The transition over an interval, its split, and the terms of its bound. The first axis is the depth."""

    growth: Floats
    offset: Floats
    factor: Floats
    rotation: Floats
    rates: Floats  # (depths, d, d + 1): the mean path's acceleration, or on a stiff depth its velocity, from (x, 1)
    bend: Floats  # (depths, d, d): turns the sizes of those into how far each component strays from its chord
    noise: Floats  # (depths, faces, 4): VARIANCE, MARGIN, SLACK, and the margin for each unit of energy


def depth_laws(
    alpha: Floats, sigma: Floats, drift: Floats, projections: list[Floats], widest: float, count: int
) -> DepthLaws:
    """The laws and the bounds of `count` depths. docs/method.md derives the bounds."""
    halvings = halvings_of(alpha, sigma, drift, widest, count)
    width = halvings.width[:, None, None]
    velocity = np.column_stack([alpha, drift])
    is_stiff = width * np.abs(eigenvalues(alpha)).max() > _STIFF
    rates = np.where(is_stiff, velocity, alpha @ velocity)
    bend = np.where(is_stiff, width / 2, width**2 / 8) * halvings.largest_flow

    noise = np.zeros((count, len(projections), 4))
    is_coupled, none = bool(projections) and alpha.any(), np.zeros(count)
    coupling = none
    # In many dimensions, one call for all the depths would not return for seconds.
    parts = [slice(k, k + 1) for k in range(count)] if len(alpha) > _MOST_DIMENSIONS_AT_ONCE else [slice(None)]
    if is_coupled:
        turned = (halvings.largest_flow[part] @ np.abs(alpha) @ np.abs(sigma) * width[part] ** 1.5 for part in parts)
        coupling = np.concatenate([_coupling(halvings.factor[part], next(turned)) for part in parts])
    for face, projection in enumerate(projections):
        variance = norm_and_rank(projection @ sigma)[0] ** 2 * halvings.width
        slack, pull = none, projection @ alpha
        if is_coupled:
            sizes = [np.linalg.norm(pull @ halvings.factor[part], axis=(1, 2)) for part in parts]
            slack = 0.5 * halvings.width * np.concatenate(sizes)
        noise[:, face] = np.column_stack([variance, slack, slack, slack + 0.5 * coupling * np.sqrt(variance)])
    return DepthLaws(
        growth=halvings.growth,
        offset=halvings.offset,
        factor=halvings.factor,
        rotation=halvings.rotation,
        rates=rates,
        bend=bend,
        noise=noise,
    )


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
def split(laws: DepthLaws, depth: int, workspace: Workspace, row: int, n: int) -> None:
    """Fill the children's innovations and the new points, in the rows of `points` from `row` on."""
    d = len(workspace.innovations)
    for i in range(d):
        if depth == 0:  # A direction that no noise reaches has no innovation.
            fill(workspace.innovations[i], 0.0, n)
            if laws.factor[0, i, i] > 0.0:
                copy(workspace.innovations[i], workspace.inputs[d + i], n)
            continue
        fill(workspace.innovations[i], 0.0, 2 * n)
        add_combination(workspace.innovations[i], laws.rotation[depth - 1, i], workspace.inputs, 0, n)
        add_combination(workspace.innovations[i][n:], laws.rotation[depth - 1, d + i], workspace.inputs, 0, n)
    states = workspace.points[row : row + d]
    for i in range(d):
        left, new = states[i], states[i][n:]
        fill(new, laws.offset[depth, i], n)
        add_combination(new, laws.growth[depth, i], states, 0, n)
        add_combination(new, laws.factor[depth, i], workspace.innovations, 0, n)
        for j in range(n):
            new[j] += left[j]


@kernel
def stray(laws: DepthLaws, depth: int, workspace: Workspace, row: int, count: int) -> None:
    """Fill `bend` and `noise` for the children."""
    d = len(workspace.innovations)
    rate = workspace.scratch[0]
    energy = workspace.energy
    fill(energy, 0.0, count)
    for i in range(d):
        innovation = workspace.innovations[i]
        fill(workspace.bend[i], 0.0, count)
        for j in range(count):
            energy[j] = fma(innovation[j], innovation[j], energy[j])
    for j in range(count):
        energy[j] = math.sqrt(energy[j])
    for k in range(d):
        fill(rate, laws.rates[depth, k, d], count)
        add_combination(rate, laws.rates[depth, k][:d], workspace.points[row : row + d], 0, count)
        for i in range(d):
            weight, bend = laws.bend[depth, i, k], workspace.bend[i]
            if weight != 0.0:
                for j in range(count):
                    bend[j] = fma(weight, abs(rate[j]), bend[j])
    for face in range(len(workspace.noise)):
        terms = laws.noise[depth, face]
        for_each(
            _fill_noise,
            count,
            (terms[VARIANCE], terms[MARGIN], terms[SLACK], terms[ENERGY], energy, workspace.noise[face]),
        )


@inlined
def _fill_noise(
    j: int, variance: float, margin: float, slack: float, weight: float, energy: Floats, noise: Floats
) -> None:
    noise[VARIANCE, j], noise[SLACK, j] = variance, slack
    noise[MARGIN, j] = fma(weight, energy[j], margin)
