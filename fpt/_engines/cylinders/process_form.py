"""Which processes the cylinder walk takes, and the constant matrices that it makes of them."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Round, Sampled, TimeFunction
from ..._numerics.elementary import EPSILON
from ..._tables.knots import samples_between, varying
from ..search.projections import is_at_infinity, projection_of
from ..search.task import Task
from .banded import banded
from .cylinder_arrays import FACE, FLAT, OBSTACLE, WALL, Coupling, Geometry
from .girsanov import MOST_TURN

# A matrix that is this close to a multiple of another, row by row, counts as one. Tables are no more precise.
_SHAPE_TOLERANCE = 1e-12
_SHAPE_PROBES = 512  # Evenly spaced, and as many again in even ratios from this share of the horizon on.
_EARLIEST_PROBE = 2.0**-24
_RANK_TOLERANCE = 64 * EPSILON  # A margin for rounding.
# With no horizon, a callable is probed up to this many time scales.
_FURTHEST_PROBE = 2.0**20
# Whitening loses as many digits as the correlations' condition number has.
_LEAST_INDEPENDENCE = 1e-4
# The logarithm of the bound on Girsanov's ratio, and the rings of the Poisson clock, that a whole step may come to.
# Tuned on experiments/moving.py.
_RATIO_BUDGET = 0.4
_RING_BUDGET = 0.6
_USUAL_SHARE = 3e-4  # Of `miss`: about what one exception of one step may take.
# In fewer dimensions, it saves no time to leave some components of the noise unconfined.
_FEWEST_AXES = 6


class ProcessForm(NamedTuple):
    """sigma(t) = strength(t) · shape. Unless the problem is coupled, alpha(t) = rate(t) · identity."""

    shape: Floats
    is_coupled: bool
    faces: dict[int, Face]  # By number, without those that lie at infinity for ever.


def form_of(task: Task) -> ProcessForm | str:
    """The form of the process, or the reason why it has none that the walk can use."""
    coefficients = task.coefficients
    alpha, sigma, _ = coefficients.at(0.0)
    identity = np.eye(coefficients.dimension)
    shape = sigma if coefficients.noise.is_constant else _shape_of(coefficients.noise, task)
    if shape is None:
        return "it needs a sigma that is one matrix times a function of time"
    faces = {number: face for number, face in enumerate(task.faces) if not is_at_infinity(face)} or {0: task.faces[0]}
    if not all((projection_of(face, len(alpha)) @ shape).any() for face in faces.values()):
        return "it needs noise across every face"
    if not coefficients.linear.shape or _has_shape(coefficients.linear, identity, task):
        return ProcessForm(shape=shape, is_coupled=False, faces=faces)
    if not coefficients.is_homogeneous:
        return "it needs alpha and sigma to be constant, unless alpha is a multiple of the identity"
    lengths = np.linalg.norm(shape, axis=1, keepdims=True)
    is_full = shape.shape[1] >= len(shape) and lengths.all()
    if not is_full or np.linalg.svd(shape / lengths, compute_uv=False)[-1] < _LEAST_INDEPENDENCE:
        return "it needs noise of full rank, unless alpha is a multiple of the identity"
    return ProcessForm(shape=shape, is_coupled=True, faces=faces)


def multiples_of(shape: Floats, matrices: Floats) -> Floats | None:
    """The multiple of `shape` that each of the matrices is, or None if one is none."""
    row, column = np.unravel_index(np.abs(shape).argmax(), shape.shape)
    multiples = matrices[:, row, column] / shape[row, column]
    errors = np.abs(matrices - multiples[:, None, None] * shape)
    allowed = _SHAPE_TOLERANCE * np.abs(multiples).max() * np.abs(shape).max(axis=1, keepdims=True)
    return multiples if (errors <= allowed).all() else None


def _probed(function: TimeFunction, task: Task) -> Floats:
    """A matrix coefficient at its samples, and at probes for its callables. A diagonal is given as one row."""
    end = min(task.horizon, _FURTHEST_PROBE * task.time_scale)
    times = [np.linspace(0, end, _SHAPE_PROBES), end * np.geomspace(_EARLIEST_PROBE, 1, _SHAPE_PROBES)]
    for leaf in varying([function]):
        if isinstance(leaf.source, Sampled):
            times.append(samples_between(leaf.source, 0.0, task.horizon))
    values = function.source[None] if function.is_constant else function(np.unique(np.concatenate(times)))
    return values if values.ndim == 3 else values[:, None]


def _has_shape(function: TimeFunction, shape: Floats, task: Task) -> bool:
    compared = shape if len(function.shape) == 2 else shape.diagonal()[None]
    return multiples_of(compared, _probed(function, task)) is not None


def _shape_of(noise: TimeFunction, task: Task) -> Floats | None:
    if not noise.shape:
        return np.eye(task.coefficients.dimension)
    values = _probed(noise, task)
    sizes = np.abs(values).max(axis=(1, 2))
    if not sizes.any():
        return None
    shape = values[sizes.argmax()] / sizes.max()
    if multiples_of(shape, values) is None:
        return None
    return shape if len(noise.shape) == 2 else np.diag(shape[0])


def _fewest_columns(noise: Floats) -> Floats:
    """A triangle with the same covariance."""
    return np.asarray(np.linalg.qr(noise.T, mode="r")).T


def seen_noise(faces: list[Face], shape: Floats) -> tuple[Floats, int]:
    """A noise matrix with the same covariance and no needless column, and how many of its first ones the faces see."""
    seen = np.concatenate([projection_of(face, len(shape)) for face in faces]) @ shape
    lengths = np.linalg.norm(seen, axis=1, keepdims=True)
    seen = seen / np.where(lengths > 0, lengths, 1.0)
    is_seen = seen.any(axis=0)
    if shape.shape[1] <= len(shape):
        rank = int(np.linalg.matrix_rank(seen, tol=_RANK_TOLERANCE))
        if rank == is_seen.sum():  # The columns need only be sorted, which keeps a diagonal or a triangle cheap.
            return shape[:, np.argsort(~is_seen, kind="stable")], rank
    _, strengths, turn = np.linalg.svd(np.linalg.qr(seen, mode="r"))
    rank, turned = int(np.sum(strengths > _RANK_TOLERANCE * strengths[0])), shape @ turn.T
    unseen = _fewest_columns(turned[:, rank:]) if rank < turned.shape[1] else turned[:, :0]
    return np.hstack([turned[:, :rank], unseen]), rank


def whitening(alpha: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """A square noise matrix in whose coordinates the antisymmetric part of alpha turns pairs, and their rates."""
    sigma = shape if shape.shape[1] == len(shape) else _fewest_columns(shape)
    whitened = np.linalg.solve(sigma, alpha @ sigma)
    turning, rounding = 0.5 * (whitened - whitened.T), _RANK_TOLERANCE * len(alpha) * np.abs(whitened).max()
    if np.abs(turning).max() <= rounding:
        return sigma, np.empty(0)
    from scipy.linalg import schur

    blocks, basis = schur(turning)
    firsts = np.flatnonzero(np.abs(blocks.diagonal(-1)) > rounding)
    paired = np.column_stack([firsts, firsts + 1]).ravel()
    order = np.concatenate([paired, np.setdiff1d(np.arange(len(alpha)), paired)])
    return sigma @ basis[:, order], np.array(blocks.diagonal(-1)[firsts])


def coupling_of(alpha: Floats, sigma: Floats, turns: Floats, side: float, has_axes: bool, miss: float) -> Coupling:
    """The constants of Girsanov's ratio, for `sigma` and `turns` from `whitening`."""
    whitened = np.linalg.solve(sigma, alpha @ sigma)
    symmetric, turning = 0.5 * (whitened + whitened.T), 0.5 * (whitened - whitened.T)
    forms = np.linalg.eigvalsh(0.5 * (whitened.T @ whitened - turning.T @ turning))
    least_form, most_form = min(float(forms[0]), 0.0), max(float(forms[-1]), 0.0)
    size, half_trace = float(np.linalg.norm(whitened, 2)), 0.5 * float(np.trace(whitened))
    most_growth = max(float(np.linalg.eigvalsh(symmetric)[-1]), 0.0)

    z = math.sqrt(-2 * math.log(_USUAL_SHARE * miss))

    def longest(deviations_squared: float) -> float:
        linear = 0.5 * most_growth * deviations_squared + max(-half_trace, 0.0)
        root = math.sqrt(linear**2 - 4 * least_form * deviations_squared * _RATIO_BUDGET)
        ringing = math.sqrt((most_form - least_form) * deviations_squared / _RING_BUDGET)
        return 1 / max((linear + root) / (2 * _RATIO_BUDGET), ringing, size / MOST_TURN)

    return Coupling(
        is_present=True,
        alpha=banded(alpha),
        to_jerk=banded(np.asarray(np.linalg.solve(sigma, alpha @ alpha), float)),
        symmetric=banded(symmetric),
        turns=turns,
        fastest_turn=float(np.abs(turns).max(initial=0.0)),
        size=size,
        half_trace=half_trace,
        most_growth=most_growth,
        least_form=least_form,
        most_form=most_form,
        longest_hop=longest(side**2),
        longest_cylinder=longest(z**2 + (len(alpha) + z * math.sqrt(2 * len(alpha)) if has_axes else side**2)),
    )


_NOTHING = banded(np.zeros((1, 1)))
NO_COUPLING = Coupling(
    is_present=False,
    alpha=_NOTHING,
    to_jerk=_NOTHING,
    symmetric=_NOTHING,
    turns=np.empty(0),
    fastest_turn=0.0,
    size=0.0,
    half_trace=0.0,
    most_growth=0.0,
    least_form=0.0,
    most_form=0.0,
    longest_hop=math.inf,
    longest_cylinder=math.inf,
)


def axes_of(faces: list[Face], sigma: Floats) -> Ints:
    """The component of the noise that each face sees, if all are flat and see one of many; or else an empty array."""
    normals = [face.normal @ sigma for face in faces if isinstance(face, Flat)]
    has_axes = len(normals) == len(faces) and all(np.count_nonzero(normal) == 1 for normal in normals)
    is_worthwhile = has_axes and sigma.shape[1] >= _FEWEST_AXES
    return np.array([np.abs(normal).argmax() for normal in normals] if is_worthwhile else [], np.int64)


def geometry_of(
    given: dict[int, Face], sigma: Floats, rank: int, miss: float, *, is_turning: bool
) -> tuple[Geometry, Floats]:
    """The faces in units of their noise, and that unit for each: the most deviation that it sees in unit time."""
    count = len(given)
    d = len(sigma)
    seen = sigma[:, :rank]
    faces = np.zeros(count, FACE)
    weights = np.zeros((count, d))
    spreads = np.empty(count)
    curves = 0
    for index, (number, face) in enumerate(given.items()):
        projection = projection_of(face, d)
        if isinstance(face, Round):
            spreads[index] = np.linalg.norm(projection @ seen, 2)
            weights[index] = projection.sum(axis=0) / spreads[index]
            faces[index] = number, (WALL if face.side > 0 else OBSTACLE), curves, curves + len(projection)
        elif isinstance(face, Flat):
            spreads[index] = math.hypot(*(face.normal @ seen))
            weights[index] = face.side * face.normal / spreads[index]
            faces[index] = number, FLAT, curves, curves
        curves = faces["level_curve"][index] + 1
    geometry = Geometry(
        faces=faces,
        weights=banded(weights),
        normals=np.ascontiguousarray((weights @ seen).T * (faces["kind"] == FLAT)),
        sigma=banded(sigma),
        seen_sigma=banded(seen),
        seen_sigma_transposed=banded(seen.T),
        axes=axes_of([] if is_turning else list(given.values()), seen),
        flat_count=int(np.sum(faces["kind"] == FLAT)),
        miss=miss,
    )
    return geometry, spreads
