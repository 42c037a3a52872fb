"""The motion of any scalar diffusion between events: its windows of time, and the calls of the kernel."""

import math
import threading
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._boundaries import Flat, Floats, is_curve, is_intersection
from ..._problem import Problem
from ..._processes.diffusions import as_diffusion
from ..._processes.wrappers import parts_of
from ..._tables.knots import knots_of, time_after_samples, varying
from ..accuracy import Accuracy
from ..jumps.event_block import EventBlock
from ..jumps.motion_between import ESCAPE_SHARE, Motion
from .boxes import Limit
from .faults import long_recording, odd_seam, undefined_end
from .fences import Fences
from .flow_step import STAGES
from .forcing import separated
from .no_return import is_at_rest, point_of_no_return
from .patch_maker import COARSEST_TOLERANCE, Setting
from .patch_tree import PatchTree
from .patches import END, FREE, LEVEL, WALL
from .scales import scales_of
from .time_tables import forcing_between, level_between
from .walk import AT_END, AT_ODD_SEAM, DONE, STOP, UNBUILT, WALKER, Window, walk_paths

# `miss` is also the tolerance of the patches, but no run has the 1e18 paths that could tell a smaller one than this.
FINEST_TOLERANCE = 1e-9
# Shares of the time scale: the default `tol`, that below Hölder exponent ½, where the work grows as a power of 1/tol,
# and how often at most a flow at a wall looks whether it leaves.
_DEFAULT_TOL, _DEFAULT_ROUGH_TOL, _LEAST_SPAN = 1e-8, 1e-5, 1e-6
# Where it costs little, a curve is followed down to this share of `tol`.
_FINEST_FENCE = 1e-3
# The share of the default `tol` by which leaving out the noise may change the time in one patch.
_NOISELESS_SHARE = 0.5
# The first window is the horizon if that is within the first number, and else the second in time scales.
_LONGEST_SINGLE_WINDOW, _FIRST_WINDOW = 1024.0, 64.0
_WINDOW_GROWTH = 4.0
# The most samples in a window: of a forcing or a level, which then stay in the cache, and of any other coefficient.
_SAMPLES_A_WINDOW, _SLABS_A_WINDOW = 2**15, 2**10
_KEPT_WINDOWS = 16
# Where the need for patches can be foreseen, each counts as so many steps of `max_work`. A recording that would take
# more is refused only once there are so many, since paths may leave early.
WORK_A_PATCH, _PATCHES_ON_TRIAL = 2**12, 640


class ThinningMotion(Motion):
    """Patches are fitted when a path first needs them, and kept for later batches."""

    certified = False

    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        parts = self._parts = parts_of(problem.process)
        self._process, self._horizon = as_diffusion(parts.core), problem.horizon
        self._miss = accuracy.miss * (1.0 - ESCAPE_SHARE)
        self._most_patches = accuracy.max_work / WORK_A_PATCH
        self._faces = _tabled_faces(problem)
        self._limits = tuple(self._limit(side, wall) for side, wall in enumerate((parts.lower_wall, parts.upper_wall)))
        self._scale, self._detail, self.time_scale = scales_of(problem, self._process)
        is_rough = any(getattr(function.source, "exponent", 1.0) < 0.5 for function in problem.face_functions)
        self.tol = accuracy.tol or (_DEFAULT_ROUGH_TOL if is_rough else _DEFAULT_TOL) * self.time_scale
        self._first_window = self._horizon
        if self._horizon > _LONGEST_SINGLE_WINDOW:
            self._first_window = min(_FIRST_WINDOW * self.time_scale, self._horizon)
        self._separated = separated(self._process, self._first_window, self._scale)
        functions = [self._separated.forcing, *(face.level for _, face in self._faces if face is not None)]
        self._tabled = varying(function for function in functions if function is not None)
        self._fences = None
        if sum(face is not None for _, face in self._faces) < len(problem.faces):
            self._tabled += varying(problem.face_functions)
            self._fences = Fences(
                problem, self._process, self._scale, finest=self.tol * (1.0 if is_rough else _FINEST_FENCE)
            )
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._window_starts = [0.0]
        self._windows: dict[float, tuple[Window, PatchTree]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_windows")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def window_end(self, time: float) -> float:
        return self._window_span(time)[1]

    def advance(self, block: EventBlock, start: float, poll: Callable[[], None]) -> None:
        span = self._window_span(start)
        window, tree = self._window(*span)
        window = window._replace(slopes=np.empty(STAGES))
        walkers, stops = np.zeros(len(block.rows), WALKER), np.zeros(1, STOP)
        walkers["span"], walkers["fence_until"] = math.inf, -1.0
        pending, stop = np.arange(len(block.rows)), stops[0]
        while len(pending):
            stop["cursor"] = 0
            while (outcome := walk_paths(block, tree.table, window, walkers, pending, stops)) != DONE:
                t, x = float(stop["time"]), float(stop["state"])
                if outcome == UNBUILT:
                    tree.build(int(stop["node"]), t, x)
                    if len(tree) > _PATCHES_ON_TRIAL and self._samples > self._most_patches:
                        raise long_recording(self._samples, 2.0 * WORK_A_PATCH * self._samples)
                elif outcome in (AT_END, AT_ODD_SEAM):
                    raise undefined_end(t, x) if outcome == AT_END else odd_seam(t, x)
                poll()
            if self._fences is None:
                return
            pending = pending[walkers["is_waiting"][pending] != 0]
            if len(pending):
                self._fences.set_for(block, walkers, pending, span)
            poll()

    def is_gone(self, time: float, states: Floats) -> np.ndarray:
        if not self._is_steady:
            return np.zeros(len(states), bool)
        if all(limit.kind != LEVEL for limit in self._limits):  # Only a jump can get to a level beyond an end.
            has_end = any(limit.kind == END for limit in self._limits)
            return np.full(len(states), not (self._parts.jumps and has_end))
        lower, upper = self._points_of_no_return
        is_gone = (states <= lower) | (states >= upper)
        return is_gone if self._parts.has_events else is_gone | is_at_rest(self._process, states, self._scale)

    @cached_property
    def _samples(self) -> int:
        """How many there are before the horizon, of the recordings that need new patches for each."""
        counts = (np.searchsorted(leaf.source.times, self._horizon) for leaf in self._separated.recordings)
        return int(max(counts, default=0))

    @cached_property
    def _points_of_no_return(self) -> list[float]:
        chance = self._miss * ESCAPE_SHARE
        return [
            point_of_no_return(self._process, self._parts, side, self._scale, chance)
            if limit.kind in (FREE, END)
            else (2.0 * side - 1.0) * math.inf
            for side, limit in enumerate(self._limits)
        ]

    @property
    def _is_steady(self) -> bool:
        """Whether nothing depends on time."""
        return self._separated.coefficients.is_autonomous and not self._tabled and self._fences is None

    def _limit(self, side: int, wall: float) -> Limit:
        """Of the level if it is constant, the wall and the end of the domain, the one that a path comes to first."""
        face, outward, end = self._faces[side][1], 2.0 * side - 1.0, self._process.domain[side]
        level = outward * math.inf
        if face is not None and face.level.is_constant:
            level = float(face.level.at(0.0) / face.normal[0])
        place, kind = min([(level, LEVEL), (wall, WALL), (end, END)], key=lambda limit: outward * limit[0])
        return Limit(
            place=place, kind=kind if math.isfinite(place) else FREE, is_end=math.isfinite(end) and place == end
        )

    def _window_span(self, time: float) -> tuple[float, float]:
        if self._is_steady:
            return 0.0, math.inf
        with self._lock:
            starts = self._window_starts
            while starts[-1] <= time and starts[-1] < self._horizon:
                ends = (
                    max(_WINDOW_GROWTH * starts[-1], self._first_window),
                    time_after_samples(self._tabled, starts[-1], _SAMPLES_A_WINDOW),
                    time_after_samples(self._separated.recordings, starts[-1], _SLABS_A_WINDOW),
                )
                starts.append(min(*ends, self._horizon))
            index = min(bisect_right(starts, time), len(starts) - 1)
            return starts[index - 1], starts[index]

    def _window(self, start: float, end: float) -> tuple[Window, PatchTree]:
        with self._lock:
            if start not in self._windows:
                is_shared = self._separated.coefficients.is_autonomous and self._windows
                tree = next(iter(self._windows.values()))[1] if is_shared else self._tree(start, end)
                if len(self._windows) >= _KEPT_WINDOWS:  # Every batch begins with the earliest, so those stay.
                    self._windows.popitem()
                self._windows[start] = self._tables(start, end), tree
            return self._windows[start]

    def _tables(self, start: float, end: float) -> Window:
        lower, upper = (
            level_between(index, face, 2.0 * side - 1.0, start, end) for side, (index, face) in enumerate(self._faces)
        )
        forcing, noise = forcing_between(self._separated.forcing, start, end), self._separated.noise
        return Window(
            forcing=forcing if noise is None else forcing_between(self._separated.forcing, start, end, noise),
            flow_forcing=forcing,
            upper=upper,
            lower=lower,
            has_fences=self._fences is not None,
            log_inverse_miss=-math.log(self._miss),
            least_span=_LEAST_SPAN * self.time_scale,
            slopes=np.empty(0),
        )

    def _tree(self, start: float, end: float) -> PatchTree:
        coefficients, time_knots = self._separated.coefficients, np.zeros(0)
        if coefficients.is_autonomous:
            start, end = 0.0, math.inf
        else:
            declared = getattr(self._process, "_time_knots", time_knots)
            time_knots = np.union1d(knots_of(self._separated.recordings, start, end), declared)
        lower, upper = (self._fences is not None or _is_moving(face) for _, face in self._faces)
        setting = Setting(
            process=self._process,
            coefficients=coefficients._replace(
                tol=_NOISELESS_SHARE * min(self.tol, _DEFAULT_TOL * self.time_scale), detail=self._detail
            ),
            start=start,
            end=end,
            time_knots=time_knots,
            state_knots=np.array(getattr(self._process, "_state_knots", ()), float),
            has_moving_levels=(lower, upper),
            is_forcing_of_y=self._separated.noise is not None,
            scale=self._scale,
            time_scale=self.time_scale,
            tolerance=min(max(self._miss, FINEST_TOLERANCE), COARSEST_TOLERANCE),
            miss=self._miss,
            most_patches=self._most_patches,
        )
        return PatchTree(setting, *self._limits)


def _is_moving(face: Flat | None) -> bool:
    return face is not None and not face.level.is_constant


def _tabled_faces(problem: Problem) -> list[tuple[int, Flat | None]]:
    """For below and for above: the first face that a table can hold, with its index."""
    found: list[tuple[int, Flat | None]] = [(-1, None), (-1, None)]
    if is_intersection(problem.tree):
        for index, face in reversed(list(enumerate(problem.faces))):
            if isinstance(face, Flat) and not is_curve(face.level.source):
                found[int(face.side * face.normal[0] > 0)] = index, face
    return found
