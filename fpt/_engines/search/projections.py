"""How a face sees the state, the noise and their rounding."""

import math

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Round
from ..._numerics.elementary import EPSILON
from ..._numerics.spectra import singular_values

# Noise is skewed if its least variance is below this share of its largest. It only chooses between valid methods.
_SKEWED_SHARE = 0.1
# Among more entries than this, it pays to leave out the zeros.
_FEW_ENTRIES = 16


def projection_of(face: Face, dimension: int) -> Floats:
    """The matrix through which a face sees the state, in the units of its level or radius."""
    if isinstance(face, Flat):
        return face.normal[None]
    rows = np.zeros((len(face.components), dimension))
    rows[np.arange(len(rows)), face.components] = 1 / face.semi_axes if isinstance(face, Round) else 1.0
    return rows


def unit_projection(face: Face, dimension: int) -> Floats:
    """The projection in the units of the face's clearance."""
    if isinstance(face, Flat):
        return face.normal[None] / length_of(face.normal)
    projection = projection_of(face, dimension)
    return projection / np.linalg.norm(projection, axis=1).max()


def components_seen(faces: list[Face]) -> Ints:
    """The components on which any of these faces depends."""
    seen = [np.flatnonzero(face.normal) if isinstance(face, Flat) else face.components for face in faces]
    return np.unique(np.concatenate(seen))


def is_at_infinity(face: Face) -> bool:
    """Whether a face lies at infinity for ever, so that no path can meet it."""
    return isinstance(face, Flat) and face.level.is_constant and bool(face.side * face.level.source == math.inf)


def length_of(array: Floats) -> float:
    """The root of the sum of squares, which neither overflows nor underflows."""
    return math.hypot(*(array.ravel() if array.size <= _FEW_ENTRIES else array[array != 0]).tolist())


def through(projection: Floats, matrix: Floats) -> Floats:
    """projection @ matrix, which for a projection that only picks and scales components needs no sums."""
    if len(projection) == 1 or np.count_nonzero(projection) != len(projection) or not projection.any(axis=1).all():
        return projection @ matrix
    rows, columns = np.nonzero(projection)
    return projection[rows, columns, None] * matrix[columns]


def size_seen(face: Face, states: Floats) -> Floats:
    """For each state, the size of the terms that make up its clearance."""
    if isinstance(face, Flat):
        weights = np.abs(unit_projection(face, states.shape[1])[0])
        return sum((np.abs(states[:, i]) * weights[i] for i in np.flatnonzero(weights)), np.zeros(len(states)))
    return (np.abs(states[:, face.components]) * _scales(face)).max(axis=1)


def rounding_of(face: Face, state: Floats, precision: float = EPSILON) -> float:
    """The clearance that may be nothing but rounding."""
    if not np.count_nonzero(state):
        return 0.0
    if isinstance(face, Flat):
        return 4 * precision * float((np.abs(unit_projection(face, len(state))) @ np.abs(state))[0])
    return 4 * precision * float(size_seen(face, state[None])[0])


def noise_seen(face: Face, sigma: Floats) -> Floats:
    """At least the deviation of the clearance in unit time, for noise matrices of shape (..., d, m)."""
    if isinstance(face, Flat):
        return np.linalg.norm(unit_projection(face, len(face.normal))[0] @ sigma, axis=-1)
    return np.linalg.norm(sigma[..., face.components, :] * _scales(face)[:, None], axis=(-2, -1))


def is_skewed(noise: Floats) -> bool:
    """Whether a noise matrix moves the state in some direction far less than in another."""
    strengths = singular_values(noise)
    weakest = strengths[-1] if len(strengths) == len(noise) else 0.0
    return bool(weakest**2 < _SKEWED_SHARE * strengths[0] ** 2)


def _scales(face: Face) -> Floats:
    return face.semi_axes.min() / face.semi_axes if isinstance(face, Round) else np.ones(1)
