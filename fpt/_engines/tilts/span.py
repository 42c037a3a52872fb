"""How far in time the tilts aim, and what may lie beyond."""

import math

import numpy as np

from ..._boundaries import Floats, Lipschitz
from ..search.probes import while_defined
from ..search.task import Task
from .likely_exits import ways_out

# With no horizon, in time scales: the span that must be tabulated, and the span that is, as far as that is cheap.
NEEDED_SCALES, _OPEN_SCALES = 2.0**10, 2.0**80
# An implicit set's function may overflow at the states of far later times.
_IMPLICIT_SCALES = 2.0**12
# A process is steady after this many relaxation times, once it is near its mean. Shorter horizons need no repeats.
_SETTLING, _FEWEST_SETTLINGS = 20.0, 2.0
# Nor is it taken for steady if its fastest rate is more than this multiple of its slowest.
_MOST_STIFFNESS = 32.0
# With no horizon, the functions are tried at so many times, and the table stops so many short of where they fail.
_TRIED_TIMES, _SPARED_TIMES = 512, 8
# Each probe holds a matrix, so one more is skipped for every so many entries, up to this stride.
_ENTRIES_A_SKIP, _MOST_STRIDE = 256, 64
# A way out comes nearer if its distance falls below this share of what it was: a margin.
_NEARER = 0.98
# The multiples of the present at which the future and the recent past are probed.
_AHEAD, _RECENT = 2.0 ** (np.arange(1, 40 * 64) / 64), np.linspace(0.5, 1.0, 4096)


def last_time(task: Task) -> float:
    """The horizon or, with none, a time so late that only a boundary which never comes to rest can matter after it."""
    if math.isfinite(task.horizon):
        return task.horizon
    if any(isinstance(face, Lipschitz) for face in task.faces):
        return _IMPLICIT_SCALES * task.time_scale
    times = task.time_scale * np.geomspace(NEEDED_SCALES, _OPEN_SCALES, _TRIED_TIMES)
    return float(times[max(len(_defined_times(task, times)) - _SPARED_TIMES, 1) - 1])


def _defined_times(task: Task, times: Floats) -> Floats:
    """The first of these times, as far as every function of the task can be evaluated."""

    def checked(times: Floats) -> Floats:
        for function in [*task.coefficients.functions, *task.moving]:
            function(times)
        return times

    try:
        return while_defined(checked, times, fewest=1) if len(times) else times
    except (ValueError, ArithmeticError):
        return times[:0]


def is_unchanging(task: Task) -> bool:
    """Whether neither the equation nor the region depends on time."""
    may_move = any(isinstance(face, Lipschitz) and face.speed != 0 for face in task.faces)
    return task.coefficients.is_constant and not task.moving and not may_move


def settling_time(task: Task) -> float:
    """The time by which a process has forgotten its start, if all is steady from then until far later. Else inf."""
    if not is_unchanging(task) or task.grace or task.start_face >= 0:
        return math.inf
    alpha, sigma, drift = task.coefficients.at(0.0)
    eigenvalues = np.linalg.eigvals(alpha)
    rate = -eigenvalues.real.max()
    if not (sigma.any() and rate * _MOST_STIFFNESS > np.abs(eigenvalues).max()):
        return math.inf
    offset = np.abs(task.coefficients.start + np.linalg.solve(alpha, drift)).max()
    # Equal rates make the flow decay more slowly, by a power of the time.
    relaxations = _SETTLING + 3 * min(len(alpha) - 1, 2) + math.log1p(offset * math.sqrt(rate) / np.abs(sigma).max())
    time = float(relaxations / rate)
    return time if task.horizon > _FEWEST_SETTLINGS * time else math.inf


def comes_nearer(task: Task, time: float) -> np.ndarray:
    """Whether each way out will be nearer, after a time, than it has lately been. It is an estimate, from probes."""
    ways, coefficients = ways_out(task.tree), task.coefficients
    stride = min(1 + coefficients.dimension**2 // _ENTRIES_A_SKIP, _MOST_STRIDE)
    past, later = time * _RECENT[::stride], time * _AHEAD[::stride]
    samples = [getattr(leaf.source, "times", ()) for f in coefficients.functions + task.moving for leaf in f.leaves()]
    samples = [np.asarray(part)[:: 1 + len(part) // len(later)] for part in samples]
    later = np.unique(np.concatenate([later, *samples]))
    later = _defined_times(task, later[(later > time) & (later <= task.horizon)])
    if is_unchanging(task) or not len(later):
        return np.zeros(len(ways), bool)
    times = np.append(past, later)
    # The state about which the process would settle if the coefficients stayed as they are, and its spread there.
    with np.errstate(all="ignore"):
        alpha = coefficients.alpha(times)
        rest = -(np.linalg.pinv(alpha) @ coefficients.drift(times)[:, :, None])[:, :, 0]
        spread = np.abs(coefficients.sigma(times)).max(axis=(1, 2)) / np.sqrt(np.abs(alpha).max(axis=(1, 2)))
        distances = np.array([np.maximum(way.clearance(times, rest), 0.0) / spread for way in ways])
    recent, future = np.split(distances, [len(past)], axis=1)
    return np.fmin.reduce(future, axis=1) < _NEARER * np.fmin.reduce(recent, axis=1)
