"""A first-passage problem: a process, a region and a horizon, checked once. It says nothing of how to solve it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ._boundaries import Face, Lower, Region, TimeFunction, Tree, Upper, brief, faces_of, functions_of, positive
from ._processes.process import Process, checked_process
from ._processes.wrappers import Reflected, Resetting, WithJumps, parts_of


@dataclass(frozen=True, eq=False)
class Problem:
    """When, and where, does `process` first leave `region`, if it does by `horizon`?"""

    process: Process
    region: Region
    horizon: float

    @cached_property
    def tree(self) -> Tree:
        """The region in the dimension of the process: its faces, under intersections and unions."""
        return self.region._tree(self.process.dimension)

    @cached_property
    def faces(self) -> list[Face]:
        """In the order of `face_names`."""
        return faces_of(self.tree)

    @property
    def face_names(self) -> tuple[str, ...]:
        return self.region.face_names

    @property
    def face_functions(self) -> list[TimeFunction]:
        """The levels, centres and radii, constant or not."""
        return functions_of(self.faces)


def pose(process: object, boundary: object, horizon: float) -> Problem:
    """Check the three arguments, each alone and against the others."""
    process = _without_idle_wrappers(checked_process(process))
    region = _as_region(boundary, process)
    problem = Problem(process=process, region=region, horizon=positive(horizon, "horizon", infinite=True))
    for function in process._functions + problem.face_functions:
        function.require(problem.horizon)
    return problem


def _without_idle_wrappers(process: Process) -> Process:
    """With a rate of 0, a process is its core, and has the engines and the samples of that."""
    if not isinstance(process, Reflected | WithJumps | Resetting):
        return process
    parts = parts_of(process)
    return process if parts.has_events or parts.has_walls else parts.core


def _as_region(boundary: Any, process: Process) -> Region:
    """A bare number, callable or curve is a barrier on the side of x0 on which it starts."""
    if isinstance(boundary, Region):
        return boundary
    if isinstance(boundary, list | tuple):
        raise TypeError(f"boundary must be a level or a region, got {brief(boundary)}. For two levels, use Between.")
    level = TimeFunction.scalar(boundary, "boundary", infinite=True)
    if process.dimension > 1:
        raise ValueError(
            f"a bare level needs a scalar process, but this one has dimension {process.dimension}: "
            "use boundaries.Upper(level, component=...) or another region"
        )
    return Upper(level) if level.at(0.0) >= process._start[0] else Lower(level)
