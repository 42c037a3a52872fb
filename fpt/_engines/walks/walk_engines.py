"""Which problems each walk takes."""

import numpy as np

from ..._boundaries import Flat, Lipschitz, is_curve, is_intersection
from ..._numerics.elementary import EPSILON
from ..search.projections import components_seen, is_skewed
from ..search.search_engine import SearchEngine
from ..search.task import Task
from .scalar_walk import ScalarWalk
from .sweep_walk import scalar_walk_for
from .vector_walks import PlaneWalk, SphereWalk

# A walk on spheres takes more steps in more dimensions. Beyond this many, the bisection is faster.
_MOST_FAST_RANK = 12
_STARTS_INSIDE = "it needs a start strictly inside the region"


class ScalarWalkEngine(SearchEngine):
    """A scalar process, and one level or one on each side."""

    name = "scalar walk"
    methods = ("bridge", "auto")

    def task_refusal(self, task: Task, method: str) -> str | None:
        if task.coefficients.dimension > 1:
            return "it needs a scalar process"
        sides = {face.side * face.normal[0] > 0 for face in task.faces if isinstance(face, Flat)}
        if len(sides) < len(task.faces) or not is_intersection(task.tree):
            return "it needs one level, or one on each side"
        if any(is_curve(function.source) for function in task.moving):
            return "it needs levels that are numbers, callables or recorded data"
        return _STARTS_INSIDE if task.grace else None

    def search(self, task: Task) -> ScalarWalk:
        return scalar_walk_for(task)


class PlaneWalkEngine(SearchEngine):
    """A Wiener process inside an intersection of flat and round faces."""

    name = "plane walk"
    methods = ("bridge", "auto")

    def task_refusal(self, task: Task, method: str) -> str | None:
        if not is_intersection(task.tree) or any(isinstance(face, Lipschitz) for face in task.faces):
            return "it needs an intersection of flat and round faces"
        return _unless_still_wiener(task)

    def search(self, task: Task) -> PlaneWalk:
        return PlaneWalk(task)


class SphereWalkEngine(SearchEngine):
    """A Wiener process inside any region."""

    name = "sphere walk"
    methods = ("bridge", "auto")

    def task_refusal(self, task: Task, method: str) -> str | None:
        if refusal := _unless_still_wiener(task):
            return refusal
        noise = task.coefficients.at(0.0)[1][components_seen(task.faces)]
        # A sphere is as wide as the strongest noise, and so crawls toward a face that little noise crosses.
        if is_skewed(noise) and not all(isinstance(face, Lipschitz) for face in task.faces):
            return "it needs noise that is about as strong in every direction"
        strengths = np.linalg.svd(noise, compute_uv=False)
        if method == "auto" and np.sum(strengths > EPSILON * strengths[0]) > _MOST_FAST_RANK:
            return f"it is slow in more than {_MOST_FAST_RANK} dimensions"
        return None

    def search(self, task: Task) -> SphereWalk:
        return SphereWalk(task)


def _unless_still_wiener(task: Task) -> str | None:
    if not (task.coefficients.is_wiener and task.coefficients.is_constant):
        return "it needs a Wiener process with constant coefficients"
    if task.moving:
        return "it needs levels, centres and radii that stand still"
    return _STARTS_INSIDE if task.grace else None
