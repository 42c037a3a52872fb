"""How a face sees the state, the noise and their rounding."""

import math

import numpy as np

from boundaries._faces import Face, Flat, Round
from boundaries._values import Floats

from .._numerics.elementary import EPSILON
from .._processes.spectra import singular_values


def lens_of(face: Face, dimension: int) -> Floats:
    """The matrix through which a face sees the state, in the units of its level or radius."""
    if isinstance(face, Flat):
        return face.normal[None]
    rows = np.zeros((len(face.components), dimension))
    rows[np.arange(len(rows)), face.components] = 1 / face.semi_axes if isinstance(face, Round) else 1.0
    return rows


def unit_lens(face: Face, dimension: int) -> Floats:
    """The lens in the units of the face's clearance."""
    if isinstance(face, Flat):
        return face.normal[None] / math.hypot(*face.normal[face.normal != 0].tolist())
    lens = lens_of(face, dimension)
    return lens / np.linalg.norm(lens, axis=1).max()


def through(lens: Floats, matrix: Floats) -> Floats:
    """lens @ matrix, which for a lens that only picks and scales components needs no sums."""
    if len(lens) == 1 or np.count_nonzero(lens) != len(lens) or not lens.any(axis=1).all():
        return lens @ matrix
    rows, columns = np.nonzero(lens)
    return lens[rows, columns, None] * matrix[columns]


def size_seen(face: Face, states: Floats) -> Floats:
    """For each state, the size of the terms that make up its clearance."""
    if isinstance(face, Flat):
        weights = np.abs(unit_lens(face, states.shape[1])[0])
        return sum((np.abs(states[:, i]) * weights[i] for i in np.flatnonzero(weights)), np.zeros(len(states)))
    return (np.abs(states[:, face.components]) * _scales(face)).max(axis=1)


def rounding_of(face: Face, state: Floats, precision: float = EPSILON) -> float:
    """The clearance that may be nothing but rounding."""
    if isinstance(face, Flat):
        return 4 * precision * float((np.abs(unit_lens(face, len(state))) @ np.abs(state))[0])
    return 4 * precision * float(size_seen(face, state[None])[0])


def noise_seen(face: Face, sigma: Floats) -> Floats:
    """At least the deviation of the clearance in unit time, for noise matrices of shape (..., d, m)."""
    if isinstance(face, Flat):
        return np.linalg.norm(unit_lens(face, len(face.normal))[0] @ sigma, axis=-1)
    return np.linalg.norm(sigma[..., face.components, :] * _scales(face)[:, None], axis=(-2, -1))


def is_skewed(noise: Floats) -> bool:
    """Whether a noise matrix moves the state in some direction far less than in another."""
    strengths = singular_values(noise)
    weakest = strengths[-1] if len(strengths) == len(noise) else 0.0
    return bool(weakest**2 < 0.1 * strengths[0] ** 2)


def _scales(face: Face) -> Floats:
    return face.semi_axes.min() / face.semi_axes if isinstance(face, Round) else np.ones(1)
