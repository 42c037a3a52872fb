"""Which problems the cylinder walk can take, and which of those it solves faster than the bisection."""

import math
from dataclasses import dataclass

import numpy as np

from ..._boundaries import Flat, Floats, Lipschitz, Round, Sampled, initial_clearance, is_curve, is_intersection
from ..._errors import BudgetError
from ..._tables.knots import samples_between
from ..search.batch import WORK, new_batch
from ..search.projections import noise_seen, projection_of, size_seen
from ..search.runaways import HARMLESS_GROWTH
from ..search.search_engine import SearchEngine
from ..search.task import Task
from .cylinder_walk import Crossing, CylinderWalk
from .face_curves import FIRST_WINDOW
from .face_gaps import LEAST_LENGTH
from .process_form import ProcessForm, form_of
from .window_crossing import cross_window

# Beyond these, one round of steps or one table grows too large.
_MOST_DIMENSIONS = 256
_MOST_CURVES = 4096
# The e-folds by which a coupled path may grow inside the region. Its steps shorten as it grows.
_MOST_COUPLED_GROWTH = 12.0
_NEGLIGIBLE = 1e-9  # A margin for the rounding of eigenvectors.
# Over a time scale, as a share of the size of the state: a wide margin above the precision of a table.
_FAINT_NOISE = 1e-8
_MOST_QUIET_RELAXATIONS = 12.0
# Coefficients that change are probed at these shares of the horizon, or of so many time scales.
_PROBES = np.linspace(0, 1, 65)
_FORESIGHTS = np.array([2.0**5, 2.0**10, 2.0**20])

# The figures below set only the choice of a method. They come from timings of both on some fifty problems.
# Recorded samples in the first window, times the curves and components. More cost as much as bisecting 10,000 paths.
_MOST_RECORDED_VALUES = 2**21
_PILOT_PATHS = 32
_PILOT_STEPS = 300  # For each path.
_PILOT_WINDOWS = 16
# The midpoints that locate a passage, those that any path costs, and those that take as long as a step.
_MIDPOINTS_A_PASSAGE = 600
_MIDPOINTS_A_PATH = 60
_MIDPOINTS_A_STEP = 2.0
_BISECTED_DEVIATIONS = 5.0  # About how many deviations of its noise over an interval the bisection needs in a gap.


@dataclass(frozen=True)
class CylinderWalkEngine(SearchEngine):
    """A process with a leak, a coupling or changing coefficients, inside flat and round faces that may move."""

    name = "cylinder walk"
    methods = ("bridge", "auto")
    speed_varies_with_tilt = True

    # Only in the copy that `task_offer` returns: the walk that it built in order to answer, perhaps with a table.
    walk: CylinderWalk | None = None

    def task_offer(self, task: Task, method: str) -> "CylinderWalkEngine | str":
        form = _form_or_refusal(task)
        if isinstance(form, str):
            return form
        walk = CylinderWalk(task, form)
        if method == "auto" and not _is_faster_than_bisection(walk):
            return "the bisection is faster"
        return CylinderWalkEngine(walk)

    def task_refusal(self, task: Task, method: str) -> str | None:
        offer = self.task_offer(task, method)
        return offer if isinstance(offer, str) else None

    def search(self, task: Task) -> CylinderWalk:
        if self.walk is not None and self.walk.task is task:
            return self.walk
        form = form_of(task)
        assert isinstance(form, ProcessForm)
        return CylinderWalk(task, form)


def _form_or_refusal(task: Task) -> ProcessForm | str:
    if not is_intersection(task.tree) or any(isinstance(face, Lipschitz) for face in task.faces):
        return "it needs an intersection of flat and round faces"
    if any(is_curve(function.source) for function in task.moving):
        return "it needs levels, centres and radii that are numbers, callables or recorded data"
    if task.grace:
        return "it needs a start strictly inside the region"
    curves = sum(1 + len(face.components) if isinstance(face, Round) else 1 for face in task.faces)
    if task.coefficients.dimension > _MOST_DIMENSIONS or curves > _MOST_CURVES:
        return f"it takes {_MOST_DIMENSIONS} dimensions, and {_MOST_CURVES:,} levels, radii and coordinates of centres"
    try:
        with np.errstate(all="ignore"):
            return _form_if_followed(task)
    except (ValueError, ArithmeticError):  # A formula may fail at times that no path of the bisection will see.
        return "it needs alpha and sigma up to the horizon"


def _form_if_followed(task: Task) -> ProcessForm | str:
    form = form_of(task)
    if isinstance(form, str):
        return form
    if _may_run_away(task, _MOST_COUPLED_GROWTH if form.is_coupled else HARMLESS_GROWTH):
        return "it cannot follow an unstable path that stays inside the region for so long"
    if _may_graze(task, form):
        return "it needs noise that stays well above the rounding of the state"
    return form


def _probe_times(task: Task) -> Floats:
    ends = np.minimum(task.horizon, _FORESIGHTS * task.time_scale)
    return np.unique(np.outer(ends, _PROBES))


def _may_graze(task: Task, form: ProcessForm) -> bool:
    """Whether a path may tend to a face with next to no noise. Only the bisection can look at such a path again."""
    coefficients, times = task.coefficients, _probe_times(task)
    sigmas = coefficients.sigma(times[:1] if coefficients.noise.is_constant else times)
    is_faint = np.zeros(len(sigmas), bool)
    gap = abs(initial_clearance(task.tree, coefficients.start))
    for face in form.faces.values():
        size = size_seen(face, coefficients.start[None])[0] + (gap if math.isfinite(gap) else 0.0)
        is_faint |= noise_seen(face, sigmas) * math.sqrt(task.time_scale) < _FAINT_NOISE * size
    if is_faint.all() or coefficients.is_wiener or not is_faint.any():
        return bool(is_faint.all())
    # Noise that pauses is harmless, unless a path can relax meanwhile.
    relaxations = np.cumsum(np.abs(coefficients.alpha(times)[:, 0, 0]) * np.diff(times, prepend=0.0))
    at_last_noise = np.maximum.accumulate(np.where(is_faint, 0.0, relaxations))
    return bool((relaxations - at_last_noise).max() > _MOST_QUIET_RELAXATIONS)


def _may_run_away(task: Task, most_growth: float) -> bool:
    coefficients, horizon = task.coefficients, task.horizon
    alpha = coefficients.at(0.0)[0]
    if not coefficients.linear.is_constant:  # Then alpha is a multiple of the identity.
        times = _probe_times(task)
        growth = np.cumsum(coefficients.alpha(times)[:, 0, 0] * np.diff(times, prepend=0.0))
        is_unstable = (growth - np.minimum.accumulate(growth)).max() > most_growth
        return bool(is_unstable) and not _closes_off(task, np.eye(len(alpha)))
    least_rate = max(most_growth / horizon, _NEGLIGIBLE * np.abs(alpha).max())
    if np.linalg.eigvals(alpha).real.max() <= least_rate:
        return False
    from scipy.linalg import schur

    _, basis, count = schur(alpha, sort=lambda real, imaginary=0.0: real > least_rate)
    return not _closes_off(task, basis[:, :count])


def _closes_off(task: Task, directions: Floats) -> bool:
    """Whether every ray in the span of these columns leaves the region.

    By Stiemke's lemma it does if the faces' normals span that space, and positive multiples of them add up to 0 there.
    """
    from scipy.optimize import nnls

    normals = [np.zeros((1, len(directions)))]
    for face in task.faces:
        projection = projection_of(face, len(directions))
        if isinstance(face, Flat) and np.isfinite(face.level.at(0.0)):
            normals.append(face.side * projection / np.linalg.norm(projection))
        elif isinstance(face, Round) and face.side > 0:
            normals += [np.sign(projection), -np.sign(projection)]
    seen = np.concatenate(normals) @ directions
    is_spanned = np.linalg.matrix_rank(seen, tol=_NEGLIGIBLE) == directions.shape[1]
    return bool(is_spanned and nnls(seen.T, -seen.sum(axis=0))[1] < _NEGLIGIBLE)


def _is_faster_than_bisection(walk: CylinderWalk) -> bool:
    """Judged from the problem alone, and from a few paths of a fixed seed, so that every run of it chooses alike."""
    task = walk.task
    end = min(task.horizon, FIRST_WINDOW * task.time_scale)
    recordings = [leaf.source for leaf in walk.tabulation.functions if isinstance(leaf.source, Sampled)]
    samples = np.unique(np.concatenate([[], *(samples_between(recording, 0.0, end) for recording in recordings)]))
    if len(samples) * walk.values_a_piece > _MOST_RECORDED_VALUES:
        return False
    if task.coefficients.is_wiener or task.start_face >= 0:
        return True
    try:
        return _pilot_is_quick(walk)
    except (ValueError, ArithmeticError, BudgetError):  # The bisection may not need what failed, or will say so.
        return False


def _pilot_is_quick(walk: CylinderWalk) -> bool:
    """A step lasts a part of a relaxation time at most. The bisection strides on where the faces are far."""
    task, alive = walk.task, np.arange(_PILOT_PATHS)
    batch = new_batch(0, 0, _PILOT_PATHS, task.coefficients.start)
    for stage in range(_PILOT_WINDOWS):
        crossing = walk.crossing(stage, batch, alive)
        is_through = cross_window(*crossing, max(_PILOT_PATHS * _PILOT_STEPS - int(batch.tally[WORK]), 1))
        alive = np.flatnonzero(batch.faces < 0)
        if not is_through or not len(alive) or crossing.window.end >= task.horizon:
            break
    if not len(alive):
        return True
    time = crossing.window.end if is_through else _time_reached(crossing)
    gap = float(np.median(crossing.lane_record["gap"][0, : len(alive)]))
    rate = _intervals_in_unit_time(gap, max(walk.coupling.size, walk.tabulation.rates(np.array([time]))[0]))
    midpoints = _MIDPOINTS_A_PASSAGE * np.mean(batch.faces >= 0) + rate * np.minimum(batch.times, time).mean()
    return bool(_MIDPOINTS_A_STEP * batch.work.mean() < _MIDPOINTS_A_PATH + midpoints)


def _time_reached(crossing: Crossing) -> float:
    """About the time at which the paths of an unfinished crossing stand."""
    lanes, table = crossing.lane_record[0], crossing.table
    edges = table.knots[np.append(np.flatnonzero(table.nodes["start"][: len(table.frames)] == 0), -1)]
    share = lanes["clock"][: lanes["count"]].mean() / table.cells["length"][lanes["cell"]]
    return crossing.window.origin + float(np.interp(lanes["cell"] + share, np.arange(len(edges)), edges))


def _intervals_in_unit_time(gap: float, rate: float) -> float:
    """How finely the bisection must cut at this gap, in units of noise: for its bridge, and for its rest."""
    share = _BISECTED_DEVIATIONS / max(gap, LEAST_LENGTH)
    return share**2 + min((share * rate) ** (2 / 3), share * math.sqrt(rate))
