"""The density and the survival at the end of each stretch, on meshes that are refined until two of them agree."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints, Sampled
from .driven_process import DrivenProcess, Stretches
from .driven_scales import Scales, damping_of, edges_of, scales_of
from .galerkin import LANES, elements_on, propagate, work_of
from .graded_steps import Grading, Steps, moments_of, steps_of


class _Resolution(NamedTuple):
    """The degree in space and the number of polynomials in time, and sizes as shares of the first guess."""

    degree: int
    stages: int
    width: float
    step: float
    grading: Grading


# Each is finer in every way than the one before, or else their difference would not show its error.
_RESOLUTIONS = (
    _Resolution(degree=3, stages=3, width=1.0, step=1.0, grading=Grading(growth=1.5, least_share=0.3)),
    _Resolution(degree=4, stages=3, width=1.0, step=0.5, grading=Grading(growth=0.8, least_share=0.2)),
    _Resolution(degree=5, stages=3, width=1.0, step=0.25, grading=Grading(growth=0.5, least_share=0.1)),
    _Resolution(degree=5, stages=4, width=0.7, step=0.18, grading=Grading(growth=0.5, least_share=0.03)),
    _Resolution(degree=6, stages=4, width=0.6, step=0.09, grading=Grading(growth=0.4, least_share=0.01)),
    _Resolution(degree=6, stages=4, width=0.4, step=0.045, grading=Grading(growth=0.3, least_share=0.003)),
    _Resolution(degree=6, stages=4, width=0.25, step=0.02, grading=Grading(growth=0.2, least_share=0.001)),
)
# A logarithm is settled once two meshes agree to the first. The coarser serves for differences from the second on.
SETTLED, _GOOD_FOR_DIFFERENCES = 1e-3, 5e-3
# A refinement gains about the first factor. A difference that fell by more than the second may be chance.
_USUAL_GAIN, _MOST_GAIN = 5.0, 50.0
_FEWEST_STEPS = 6
# On the coarsest mesh, and in proportion on the finer ones. They bound the work where there is hardly any noise.
_MOST_ELEMENTS, _MOST_TYPICAL_STEPS, _MOST_STEPS = 48, 100, 2000
# A refinement is not made if it takes more multiplications than this, and than so many passes on the coarsest mesh.
_MOST_WORK, _MOST_PASSES = 1e10, 150
# A mesh is kept until a scale of the problem has changed by this factor.
_MOST_CHANGE = 1.3
_LOG_OF_A_FAILURE = -1e4
# With constant input, so many lengths are solved, which reach beyond those that are wanted by this factor.
_STEADY_LENGTHS, _MARGIN = 2 * LANES, 1.01


class _Group(NamedTuple):
    """Stretches with one resolution. The edges are 0 at the start and 1 at the level."""

    rows: Ints
    resolution: _Resolution
    edges: Floats
    damping: Floats
    start: int
    has_floor: bool
    steps: Steps


class DrivenMesh(NamedTuple):
    """What a nearby problem follows, so that the results are smooth in the parameters.

    `offsets` are what finer meshes added to the logarithms of the density and of the survival. `errors` are estimates
    for the logarithm that each stretch contributes, and are 0 if the mesh was not refined.
    """

    groups: tuple[_Group, ...]
    offsets: Floats
    errors: Floats
    is_refined: bool
    sizes: Floats


def driven_likelihood(
    process: DrivenProcess, stretches: Stretches, mesh: DrivenMesh | None, *, refine: bool, rival_work: Floats
) -> tuple[Floats, DrivenMesh]:
    """Two rows, with the logarithms of the density and of the survival at each end, and the mesh that gave them.

    Refinement stops where it would cost more than `rival_work`: the multiplications that another method takes for each.
    """
    scales, count = scales_of(process, stretches), len(stretches.ends)
    if mesh is not None and mesh.is_refined >= refine and _still_fits(mesh, process, stretches, scales):
        logs = mesh.offsets.copy()
        for group in mesh.groups:
            logs[:, group.rows] += _solve(process, stretches, group)
        return logs, mesh
    coarsest = _group_of(process, stretches, scales, np.arange(count), _RESOLUTIONS[0])
    logs = _solve(process, stretches, coarsest)
    mesh = DrivenMesh(
        groups=(coarsest,),
        offsets=np.zeros((2, count)),
        errors=np.zeros(count),
        is_refined=False,
        sizes=_sizes(process, scales),
    )
    return _refined(process, stretches, scales, logs, mesh, rival_work) if refine else (logs, mesh)


def rough_steady_likelihood(
    process: DrivenProcess, lengths: Floats, mesh: DrivenMesh | None
) -> tuple[Floats, DrivenMesh]:
    """The same on the coarsest mesh, if nothing depends on time. It interpolates between a few lengths."""
    from scipy.interpolate import PchipInterpolator

    grid = np.geomspace(lengths.min() / _MARGIN, lengths.max() * _MARGIN, _STEADY_LENGTHS)
    stretches = Stretches(starts=-grid, ends=np.zeros(len(grid)), is_censored=np.zeros(len(grid), bool))
    logs, mesh = driven_likelihood(process, stretches, mesh, refine=False, rival_work=np.full(len(grid), math.inf))
    # This interpolant has no overshoot, so a value that is lost in the far rise raises no other.
    return PchipInterpolator(np.log(grid), logs, axis=1)(np.log(lengths)), mesh


def _refined(
    process: DrivenProcess, stretches: Stretches, scales: Scales, logs: Floats, mesh: DrivenMesh, rival_work: Floats
) -> tuple[Floats, DrivenMesh]:
    count, allowed = len(stretches.ends), max(_MOST_WORK, _MOST_PASSES * _work(mesh.groups[0]))
    rows = np.arange(count)
    changes, errors = np.zeros(count), np.zeros(count)
    # For each stretch: the resolution that will serve for differences, and what it gave.
    levels, kept = np.zeros(count, np.int64), logs.copy()
    for level, resolution in enumerate(_RESOLUTIONS[1:], 1):
        group = _group_of(process, stretches, scales, rows, resolution)
        if (level > 1 and _work(group) > allowed) or (level > 2 and _work(group) > rival_work[rows].sum()):
            break
        finer = _solve(process, stretches, group)
        in_density, in_survival = np.abs(finer - logs[:, rows])
        change = np.where(stretches.is_censored[rows], in_survival, in_density)
        estimate = np.maximum(change, changes[rows] / _MOST_GAIN)
        moves = (levels[rows] == level - 1) & ((estimate > _GOOD_FOR_DIFFERENCES) | (level == 1))
        levels[rows[moves]], kept[:, rows[moves]] = level, finer[:, moves]
        logs[:, rows], changes[rows], errors[rows] = finer, change, estimate
        if level > 1:
            rows = rows[np.maximum(estimate, np.median(change)) > SETTLED]
        if not len(rows):
            break
    groups = tuple(
        _group_of(process, stretches, scales, np.flatnonzero(levels == level), _RESOLUTIONS[level])
        for level in np.unique(levels)
    )
    errors = np.where(errors > SETTLED, errors, errors / _USUAL_GAIN)
    return logs, mesh._replace(groups=groups, offsets=logs - kept, errors=errors, is_refined=True)


def _group_of(
    process: DrivenProcess, stretches: Stretches, scales: Scales, rows: Ints, resolution: _Resolution
) -> _Group:
    edges, start = edges_of(scales, process.start, resolution.width, _MOST_ELEMENTS / resolution.width)
    lengths = stretches.ends - stretches.starts
    step = max(scales.step * process.time_unit, float(np.median(lengths)) / _MOST_TYPICAL_STEPS)
    longest = resolution.step * np.clip(step, lengths[rows] / _MOST_STEPS, lengths[rows] / _FEWEST_STEPS)
    recordings = [own.source.times for own in (process.drive, process.sigma) if isinstance(own.source, Sampled)]
    knots = np.union1d(*recordings) if len(recordings) > 1 else np.concatenate([[], *recordings])
    return _Group(
        rows=rows,
        resolution=resolution,
        edges=(edges - process.start) / (process.level - process.start),
        damping=damping_of(scales, edges, resolution.degree),
        start=start,
        has_floor=edges[0] == process.floor,
        steps=steps_of(stretches.part(rows), longest, resolution.grading, knots),
    )


def _solve(process: DrivenProcess, stretches: Stretches, group: _Group) -> Floats:
    edges = process.start + (process.level - process.start) * group.edges
    if group.start and group.has_floor:
        shares = group.edges[: group.start] / group.edges[0]
        edges[: group.start] = process.start + (process.floor - process.start) * shares
    steps = group.steps._replace(starts=group.steps.starts.copy())
    steps.starts[_firsts(steps)] = stretches.starts[group.rows]
    count, unit = 2 * group.resolution.stages - 1, process.time_unit
    log_flux, log_survival = propagate(
        elements_on(edges, group.start, process.state_drift, group.resolution.degree, group.damping),
        steps.counts,
        lengths=(steps.ends - steps.starts) / unit,
        drives=moments_of(process.drive, steps, count) / unit,
        diffusions=moments_of(process.sigma, steps, count, is_squared=True) * (0.5 / unit),
    )
    # A mesh that is far too coarse may gain mass, which must not pass for a good fit.
    logs = np.array([log_flux - math.log(unit), log_survival]) - 2 * np.maximum(log_survival, 0.0)
    return np.where(np.isfinite(logs), logs, _LOG_OF_A_FAILURE)


def _firsts(steps: Steps) -> Ints:
    return np.cumsum(steps.counts) - steps.counts


def _work(group: _Group) -> int:
    steps = LANES * int(np.sort(group.steps.counts)[::-LANES].sum())
    return steps * work_of(len(group.edges), group.resolution.degree, group.resolution.stages)


def _sizes(process: DrivenProcess, scales: Scales) -> Floats:
    depth = (process.start - scales.places[0]) / (process.level - process.start)
    return np.array([scales.step * process.time_unit, scales.ranks[-1], depth])


def _still_fits(mesh: DrivenMesh, process: DrivenProcess, stretches: Stretches, scales: Scales) -> bool:
    sizes = _sizes(process, scales)
    if len(mesh.errors) != len(stretches.ends) or mesh.groups[0].has_floor != (scales.places[0] == process.floor):
        return False
    if ((sizes > _MOST_CHANGE * mesh.sizes) | (mesh.sizes > _MOST_CHANGE * sizes)).any():
        return False
    for group in mesh.groups:
        firsts = _firsts(group.steps)
        starts, ends = group.steps.starts[firsts], group.steps.ends[firsts]
        if (np.abs(stretches.starts[group.rows] - starts) > 0.5 * (ends - starts)).any():
            return False
    return True
