"""The cylinder walk as a search: its matrices, and its windows of time."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Ints
from ..._numerics.memory import aligned_zeros
from ..._tables.knots import has_callable, time_after_samples
from ..._tables.table_cache import TableCache, bytes_in
from ..search.batch import TABLES, Batch
from ..search.runaways import MOST_GROWTH_A_STAGE
from ..search.search import Poll
from ..search.task import Task
from .cylinder_arrays import LANES, STRIDE, Coupling, Geometry, Rows, Table
from .face_curves import FIRST_WINDOW, Tabulation
from .process_form import NO_COUPLING, ProcessForm, axes_of, coupling_of, geometry_of, seen_noise, whitening
from .step_shapes import side_deviations
from .window_crossing import Window, cross_window

# In a window; and the same times the curves and components, which keeps a smooth table to some 25 MB.
_MOST_RELAXATIONS = 256
_MOST_RELAXED_VALUES = 2**16
# Of recorded samples in a window, times the curves and components. The first is small, so that a few paths do not
# pay for samples that they never reach. The largest table takes some 20 MB.
_FIRST_RECORDED_VALUES = 2**14
_MOST_RECORDED_VALUES = 2**18
# A call of the kernel takes so many steps, over the components and curves of each: a few milliseconds.
_WORK_A_CALL = 2**19
_PRODUCTS_A_VALUE = 16  # The multiplications of a matrix that cost as much as one component or curve.
_WORK_A_PIECE = 16
# Paths in a batch: enough to hide the last few paths of each cell, and few enough to stay in the cache.
_STATE_VALUES_A_BATCH = 2**18
_BATCH_SIZES = (2**10, 2**16)
_LEAST_WINDOW = 2.0**-10  # As a share of the time so far, for a window that is cut short of a formula's failure.
_EIGHTHS = np.arange(9) / 8


class Crossing(NamedTuple):
    """The arguments of `cross_window`, but for the number of steps."""

    geometry: Geometry
    coupling: Coupling
    table: Table
    window: Window
    batch: Batch
    queue: Ints
    lane_record: np.ndarray
    rows: Rows


class CylinderWalk:
    """Walks inside flat and round faces that may move."""

    method = "bridge"

    def __init__(self, task: Task, form: ProcessForm) -> None:
        self.task = task
        alpha, d = task.coefficients.at(0.0)[0], task.coefficients.dimension
        faces = list(form.faces.values())
        if form.is_coupled:
            (sigma, turns), rank = whitening(alpha, form.shape), d
            has_axes = not len(turns) and len(axes_of(faces, sigma)) > 0
            self.coupling = coupling_of(alpha, sigma, turns, side_deviations(rank), has_axes, task.miss)
        else:
            sigma, rank = seen_noise(faces, form.shape)
            self.coupling = NO_COUPLING
        self.geometry, spreads = geometry_of(
            form.faces, sigma, rank, task.search_miss, is_turning=len(self.coupling.turns) > 0
        )
        self.tabulation = Tabulation(task, form, geometry=self.geometry, coupling=self.coupling, spreads=spreads)
        self.certified = not has_callable(self.tabulation.functions)
        self.values_a_piece = self.tabulation.curve_count + d
        self.batch_size = int(np.clip(_STATE_VALUES_A_BATCH // d, *_BATCH_SIZES))
        products = d * (d + len(faces))
        self._steps_a_call = max(_WORK_A_CALL // (self.values_a_piece + products // _PRODUCTS_A_VALUE), 1)
        self._edges: TableCache[float] = TableCache()
        self._tables: TableCache[Table] = TableCache()

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Move the rows `alive` through one window."""
        crossing = self.crossing(stage, batch, alive)
        if not self.certified:  # A recording ends by itself, but a callable can be tabulated for ever.
            batch.tally[TABLES] += _WORK_A_PIECE * len(crossing.table.frames)
        while not cross_window(*crossing, self._steps_a_call):
            poll()
        return crossing.window.end

    def crossing(self, stage: int, batch: Batch, alive: Ints) -> Crossing:
        """What the kernel needs to move the rows `alive` through one window."""
        start, end = self._edge(stage), self._edge(stage + 1)
        # When nothing depends on time, windows of one length share a table.
        origin = 0.0 if self.tabulation.functions else start
        span = start - origin, end - origin
        lane_record = aligned_zeros((1,), LANES)
        lane_record["waiting"] = len(alive)
        return Crossing(
            geometry=self.geometry,
            coupling=self.coupling,
            table=self._tables.get(span, lambda: self.tabulation.table(*span), bytes_in),
            window=Window(origin=origin, end=end, side=side_deviations(len(self.geometry.normals))),
            batch=batch,
            queue=np.array(alive, np.int64),
            lane_record=lane_record,
            rows=self._empty_rows(),
        )

    def _empty_rows(self) -> Rows:
        (d, noises), rank = self.geometry.sigma.entries.shape, len(self.geometry.normals)
        # A step needs one more normal than there are noises, and two uniforms. Each pair of normals comes with one.
        pairs, faces = max(noises // 2 + 1, 2), len(self.geometry.faces)
        heights: dict[str, int] = {
            "axis": rank,
            "noise": 2 * pairs,
            "uniforms": pairs,
            "gaps": faces,
            "speeds": faces,
            "bends": faces,
        }
        heights["is_confined"] = rank
        rows = Rows(**{name: aligned_zeros((heights.get(name, int(d)), STRIDE)) for name in Rows._fields})
        rows.is_confined[:] = 1.0
        return rows

    def _edge(self, stage: int) -> float:
        return self._edges.get(stage, lambda: self._end_of_window(stage - 1)) if stage else 0.0

    def _end_of_window(self, stage: int) -> float:
        start, horizon = self._edge(stage), self.task.horizon
        values = min(_FIRST_RECORDED_VALUES << stage, _MOST_RECORDED_VALUES)
        recorded = time_after_samples(self.tabulation.functions, start, values // self.values_a_piece + 1)
        length = max(start, 2.0 ** math.ceil(math.log2(FIRST_WINDOW * self.task.time_scale)))
        latest = min(horizon, recorded)
        length = min(length, latest - start)
        most = min(_MOST_RELAXATIONS, _MOST_RELAXED_VALUES / self.values_a_piece)
        if not self.task.coefficients.linear.is_constant:
            most = min(most, MOST_GROWTH_A_STAGE)
        while self._is_too_long(start, length, most):
            length = 2.0 ** (math.ceil(math.log2(length)) - 1)
        return latest if length == latest - start else start + length

    def _is_too_long(self, start: float, length: float, most_relaxations: float) -> bool:
        times = start + length * _EIGHTHS
        try:
            for function in self.tabulation.functions:
                function(times)
        except (ValueError, ArithmeticError):  # A formula may fail at times that no path will see.
            if length < _LEAST_WINDOW * max(start, self.task.time_scale):
                raise
            return True
        return bool(length * self.tabulation.rates(times).max() > most_relaxations)
