"""The one place that chooses among the three kernels with restarts. Each is asked in turn, and says why it refuses."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, is_curve
from ..._processes.coefficients import fastest_rate
from ..._tables.knots import varying
from ..search.task import Task
from .event_log import EventLog, Restart, Until
from .moving_level import flat_face
from .scalar_restarts import run_scalar_walk
from .vector_restarts import root_width, run_bisection, run_component_walk

# A step is no longer than the shortest time constant. Beyond this many to the longest one, bisection is quicker.
_MOST_STIFFNESS_OF_A_WALK = 1024
_LEAST_VARIANCE_OF_A_WALK = 1e-200  # A margin from underflow.


class Kernel(NamedTuple):
    """One way to follow paths through their restarts. A result gives `name` as its `engine`, and `method`."""

    name: str
    method: str
    refusal: Callable[[Task, Restart, Until], str | None]
    run: Callable[[Task, Restart, EventLog, Callable[[], None]], None]


def _scalar_walk_refusal(task: Task, restart: Restart, until: Until) -> str | None:
    if task.coefficients.dimension > 1:
        return "it needs a scalar process"
    if restart.matrix.any():
        return "it needs a restart at a fixed state"
    if math.isinf(until.overrun):
        return "it needs a time at which the paths end"
    return None


def _component_walk_refusal(task: Task, restart: Restart, until: Until) -> str | None:
    coefficients = task.coefficients
    if not (coefficients.linear.is_constant and coefficients.noise.is_constant):
        return "it needs a constant alpha and a constant sigma"
    alpha, sigma, _ = coefficients.at(0.0)
    if sigma[1:].any():
        return "it needs noise in the first component alone"
    if alpha[1:, 0].any() or restart.matrix[:, 0].any():
        return "it needs a first component that feeds no other, and that a restart forgets"
    if alpha[0, 0] > 0:
        return "it needs a first component that does not grow"
    if not np.sum((flat_face(task).normal @ sigma) ** 2) > _LEAST_VARIANCE_OF_A_WALK:
        return "it needs noise across the face"
    if root_width(task) * fastest_rate(alpha) >= _MOST_STIFFNESS_OF_A_WALK:
        return "the time constants are so far apart that bisection is quicker"
    return None


def _bisection_refusal(task: Task, restart: Restart, until: Until) -> str | None:
    return None if task.coefficients.linear.is_constant else "it needs a constant alpha"


SCALAR_WALK = Kernel(
    name="scalar walk with restarts", method="bridge", refusal=_scalar_walk_refusal, run=run_scalar_walk
)
COMPONENT_WALK = Kernel(
    name="component walk with restarts", method="bridge", refusal=_component_walk_refusal, run=run_component_walk
)
BISECTION = Kernel(name="bisection with restarts", method="bisect", refusal=_bisection_refusal, run=run_bisection)
KERNELS = (SCALAR_WALK, COMPONENT_WALK, BISECTION)  # The fastest first.


def choose_kernel(task: Task, restart: Restart, until: Until) -> Kernel:
    """The first kernel that takes the problem."""
    _require_restartable(task, until)
    reasons = []
    for kernel in KERNELS:
        if (reason := kernel.refusal(task, restart, until)) is None:
            return kernel
        reasons.append(f"The {kernel.name} refuses: {reason}.")
    raise ValueError(f"no kernel takes these restarts. {' '.join(reasons)}")


def _require_restartable(task: Task, until: Until) -> None:
    """What all the kernels need."""
    face = task.faces[0]
    if len(task.faces) > 1 or not isinstance(face, Flat) or is_curve(face.level.source):
        raise ValueError("restarts need one flat face, whose level is a number, a callable or Sampled")
    if task.start_face >= 0 or task.grace:
        raise ValueError("a process that starts again must first start strictly inside")
    if depends_on_time(task) and not until.overrun <= task.horizon < math.inf:
        raise ValueError("a problem that depends on time must have a finite horizon, and its paths must end by then")


def depends_on_time(task: Task) -> bool:
    """Whether a coefficient or the level does."""
    return bool(task.moving or varying(task.coefficients.functions))
