"""A region as the arrays that the crossing bound reads, and the parts of it that Python evaluates for each class."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from ..._boundaries import (
    Flat,
    Floats,
    Holder,
    Junction,
    Lipschitz,
    Round,
    TimeFunction,
    Tree,
    is_curve,
    is_intersection,
)
from ..._linear.blocks import Block
from ..._numerics.elementary import HUGE, bits_of, from_bits, larger
from ..._numerics.jit import kernel
from ..._numerics.spectra import norm_and_rank
from ..._tables.chebyshev import sample
from ..._tables.piecewise import (
    HIGH_END,
    HIGH_START,
    LOW_END,
    LOW_START,
    Piecewise,
    enclose,
    evaluate,
    piecewise,
    tabulate,
)
from ..._tables.table_cache import bytes_in
from ..search.projections import is_skewed, projection_of
from ..search.speed import contradiction, speed_of
from ..search.task import Task
from .geometry import FACE, FLAT, INTERSECT, LIPSCHITZ, ROUND, UNITE, Geometry
from .risk import assess
from .still_corridor import Corridor
from .workspace import Workspace

# The exponent at which bounds are typically dropped. It only tunes them: they hold for any.
_TYPICAL_EXPONENT = 34.0
# exp(−this) · miss is less than any path's limit for a drop, after any amount of work that can be done.
_SPARE_EXPONENT = 36.0
_SHARPNESSES = np.linspace(0.05, 0.999, 200)  # Those that are tried. Any below 1 is valid.
# Shares of a sphere: a floor that keeps the logarithm finite, and a margin above it.
_LEAST_CAP = 1e-250
_LEAST_USABLE_CAP = 1e-200
# Margins by which a curve may pass its own bounds: beside its value there, and beside its largest value.
_OWN_ROUNDING = 1e-9
_SHARED_ROUNDING = 1e-12
_NEGLIGIBLE_SHARE = 2.0**-10  # Of a width: rounding that can be added to it at no cost worth counting.


class Layout:
    """Which row of a workspace holds what. After the process come the curves, then the Lipschitz faces' clearances."""

    def __init__(self, task: Task, process_rows: int) -> None:
        self.task = task
        count = len(task.faces)
        d = task.coefficients.dimension
        self.curves: list[TimeFunction] = []
        faces, center_curves = np.zeros(count, FACE), np.full((count, d), -1)
        weights, centers = np.zeros((2, count, d))
        self.implicit = {index: face for index, face in enumerate(task.faces) if isinstance(face, Lipschitz)}
        sigma = task.coefficients.at(0.0)[1]
        noises, faces["noise"] = list[Floats](), -1
        for index, face in enumerate(task.faces):
            shape, projection = faces[index], projection_of(face, d)
            weights[index], shape["side"] = projection.sum(axis=0), face.side
            shape["factor"], shape["sharpness"] = _tail(task, projection, sigma, isinstance(face, Flat))
            if isinstance(face, Flat):
                shape["kind"], (shape["level"], shape["curve"]) = FLAT, self._enrol(face.level)
            elif isinstance(face, Round):
                shape["kind"], (shape["level"], shape["curve"]) = ROUND, self._enrol(face.radius)
                for component, entry in zip(face.components, face.center.entries(), strict=True):
                    centers[index, component], center_curves[index, component] = self._enrol(entry)
                if task.coefficients.noise.is_constant and is_skewed(seen := projection @ sigma):
                    shape["noise"] = len(noises)
                    noises.append(np.zeros(sigma.T.shape))
                    noises[-1][:, face.components] = seen.T / norm_and_rank(seen)[0]
            else:
                shape["kind"] = LIPSCHITZ
        self.rows = process_rows + len(self.curves) + len(self.implicit)
        faces["row"][list(self.implicit)] = np.arange(self.rows - len(self.implicit), self.rows)
        program = np.array(_program(task.tree, iter(range(count))))
        self.stack_height = int(np.cumsum(np.where(program >= 0, 1, -1)).max())
        confidence = math.sqrt(2 * (_SPARE_EXPONENT - math.log(task.miss)))
        self.geometry = Geometry(
            program=program,
            faces=faces,
            weights=weights,
            centers=centers,
            center_curves=center_curves,
            noises=np.array(noises).reshape(-1, *sigma.T.shape),
            curve_row=process_rows,
            is_brownian=bool(task.coefficients.is_wiener and task.coefficients.is_homogeneous),
            confidence=confidence,
        )
        self.is_corridor = _is_corridor(task)
        sides = [faces[faces["side"] == side] for side in (-1, 1)]
        self.corridor_curves = [int(side["curve"].max(initial=-1)) for side in sides]  # The lower and the upper, or −1.
        lower, upper = (side["level"][side["curve"] < 0] for side in sides)
        if self.is_corridor and not is_intersection(task.tree):
            lower, upper = _ends_around_start(task, faces["level"])
        lower, upper = float(lower.max(initial=-HUGE)), float(upper.min(initial=HUGE))
        levels = (lower > -HUGE) + (upper < HUGE) + sum(curve >= 0 for curve in self.corridor_curves)
        self.corridor = Corridor(lower=lower, upper=upper, levels=max(levels, 1), confidence=confidence)

    def _enrol(self, function: TimeFunction) -> tuple[float, int]:
        """The value of a constant and −1, or 0 and the index that a curve is given."""
        if function.is_constant:
            return float(np.clip(function.source, -HUGE, HUGE)), -1
        self.curves.append(function)
        return 0.0, len(self.curves) - 1


class BlockRegion:
    """The region over one block."""

    def __init__(self, layout: Layout, block: Block) -> None:
        self._layout, self._block = layout, block
        self.tables = [None if is_curve(f.source) else _table(f, block, layout.task.earliest) for f in layout.curves]
        self.geometry = layout.geometry._replace(faces=layout.geometry.faces.copy())
        for index, face in layout.implicit.items():
            x0 = layout.task.coefficients.start
            self.geometry.faces["level"][index] = speed_of(face, x0, block.start, block.end)
        self.nbytes = bytes_in(self.tables)

    def assess(self, depth: int, workspace: Workspace, times: Floats, n: int, width: float | None = None) -> None:
        """Evaluate the region at the new points of a class, and fill the children's risks.

        `width` is the longest time that a child lasts, if the depth is not one of the block's own.
        """
        new = slice(n if depth else 0, 2 * n)
        self._evaluate_curves(workspace, times, n, new, depth if width is None else 0)
        d = len(workspace.innovations)
        for index, face in self._layout.implicit.items():
            workspace.points[self.geometry.faces["row"][index], new] = face.clearance(
                times[new], workspace.points[:d, new].T
            )
        if width is None:  # The function sees rounded times, which can be further apart than the interval is wide.
            width = math.ldexp(self._block.width, -depth) + 2 * math.ulp(self._block.end)
        index, child = assess(self.geometry, workspace, n, len(times) - n, width)
        if index >= 0:
            ends, name = [child, child + n], self._layout.task.face_names[index]
            raise contradiction(self._layout.implicit[index], name, times[ends], workspace.points[:d, ends].T)

    def values_at_start(self) -> Floats:
        """Each curve at the start of the block."""
        values, start = np.empty((len(self.tables), 1)), np.array([self._block.start])
        for curve, table in enumerate(self.tables):
            if table is None:
                values[curve] = sample(self._layout.curves[curve], start)
            else:
                evaluate(table, start, values[curve : curve + 1], 0)
        return values[:, 0]

    def call_curve(self, curve: int, times: Floats, values: Floats, depth: int) -> tuple[Floats, Floats]:
        """Fill `values` at the new points of a class, for a curve with no table. Returns its bounds on each child."""
        function, n = self._layout.curves[curve], len(times) // (3 if depth else 2)
        values[n : 2 * n] = sample(function, times[n : 2 * n])
        return self._bounds(function, times, values[: len(times)], n, depth)

    def _bounds(
        self, function: TimeFunction, times: Floats, values: Floats, n: int, depth: int
    ) -> tuple[Floats, Floats]:
        """The bounds of a curve on each child. `depth` is 0 unless the children all have the width of that depth."""
        source, width = function.source, math.ldexp(self._block.width, -depth)
        rounding = 2 * math.ulp(self._block.end)
        if not (type(source) is Holder and depth and rounding < _NEGLIGIBLE_SHARE * width):
            return _own_bounds(function, times[:-n], times[n:], values[:-n], values[n:])
        # As `Holder.bounds`, but with one power for the whole class.
        low, high = np.empty((2, len(times) - n))
        most_change = source.constant * (width - rounding) ** source.exponent
        reach = source.constant * (0.5 * (width + rounding)) ** source.exponent
        if _bound_holder(values, n, reach, low, high) > most_change:
            # This raises, unless rounding explains the change.
            _own_bounds(function, times[:-n], times[n:], values[:-n], values[n:])
        return low, high

    def _evaluate_curves(self, workspace: Workspace, times: Floats, n: int, new: slice, depth: int) -> None:
        count = len(times) - n
        for curve, (function, table) in enumerate(zip(self._layout.curves, self.tables, strict=True)):
            row, lines = self.geometry.curve_row + curve, workspace.lines[curve]
            values = workspace.points[row]
            if table is None:
                values[new] = sample(function, times[new])
                low, high = self._bounds(function, times, values[: len(times)], n, depth)
                lines[LOW_START : LOW_END + 1, :count], lines[HIGH_START : HIGH_END + 1, :count] = low, high
            else:
                evaluate(table, times[new], workspace.points[row : row + 1], new.start)
                enclose(table, times, values, n, lines)


@kernel
def _bound_holder(values: Floats, n: int, reach: float, low: Floats, high: Floats) -> float:
    """Fill the bounds of a Hölder curve on each child, and return the largest change over any."""
    ends, largest = values[n:], 0
    for j in range(len(low)):
        middle, change = 0.5 * (values[j] + ends[j]), abs(ends[j] - values[j])
        low[j], high[j] = middle - larger(reach, 0.5 * change), middle + larger(reach, 0.5 * change)
        largest = larger(largest, bits_of(change))  # As integers, whose maximum the compiler may vectorise.
    return from_bits(largest)


def _table(function: TimeFunction, block: Block, earliest: float) -> Piecewise:
    """A level over a block, followed ever more closely down to the time `earliest`."""
    edges = [block.start, *block.early_cuts(earliest).tolist(), block.end]
    if len(edges) == 2:
        return tabulate(function, *edges)
    tables = [tabulate(function, start, end) for start, end in pairwise(edges)]
    knots = np.concatenate([*(table.knots[:-1] for table in tables), [block.end]])
    return piecewise(knots, np.concatenate([table.coefficients for table in tables]))


def _own_bounds(
    function: TimeFunction, start: Floats, end: Floats, at_start: Floats, at_end: Floats
) -> tuple[Floats, Floats]:
    """A curve's own bounds, checked against the values that are known."""
    bounds = function.source.bounds(start.copy(), end.copy(), at_start.copy(), at_end.copy())
    low, high = (np.clip(np.broadcast_to(side, start.shape), -HUGE, HUGE) for side in bounds)
    least, greatest = np.minimum(at_start, at_end), np.maximum(at_start, at_end)
    rounding = _OWN_ROUNDING * (np.abs(at_start) + (greatest - least)) + _SHARED_ROUNDING * np.abs(at_start).max()
    wrong = ~((low <= least + rounding) & (high >= greatest - rounding))
    if wrong.any():
        i = np.argmax(wrong)
        raise ValueError(
            f"{function.name} gives the bounds ({low[i]}, {high[i]}) on [{start[i]}, {end[i]}], but is "
            f"{at_start[i]} and {at_end[i]} at the ends"
        )
    return np.minimum(low, least), np.maximum(high, greatest)


def _is_corridor(task: Task) -> bool:
    """Whether the region is an interval of one dimension, each end of which is constant or follows one curve."""
    flats = [face for face in task.faces if isinstance(face, Flat) and face.normal.tolist() == [1.0]]
    if len(flats) < len(task.faces):
        return False
    if not is_intersection(task.tree):  # A path cannot leave the part that it starts in.
        return not task.moving and not task.grace and task.start_face < 0
    sides = ([face.level.is_constant for face in flats if face.side == side] for side in (-1, 1))
    return all(len(are_constant) == 1 or all(are_constant) for are_constant in sides)


def _ends_around_start(task: Task, levels: Floats) -> tuple[Floats, Floats]:
    """The levels that are not inside a region of one dimension: those below the start, and those above."""
    ends = levels[task.tree.clearance(np.zeros(len(levels)), levels[:, None]) <= 0]
    return ends[ends < task.coefficients.start[0]], ends[ends > task.coefficients.start[0]]


def _program(tree: Tree, indices: Iterator[int]) -> list[int]:
    if not isinstance(tree, Junction):
        return [next(indices)]
    steps = _program(tree.parts[0], indices)
    for part in tree.parts[1:]:
        steps += [*_program(part, indices), UNITE if tree.union else INTERSECT]
    return steps


def _tail(task: Task, projection: Floats, sigma: Floats, is_flat: bool) -> tuple[float, float]:
    """The factor and the sharpness of a face's bound."""
    coefficients = task.coefficients
    if is_flat:
        factor, sharpness = 1.0, 1.0
    elif coefficients.noise.is_constant:
        factor, sharpness = _tube_tail(norm_and_rank(projection @ sigma)[1])
    else:
        factor, sharpness = _tube_tail(min(len(projection), sigma.shape[1]))
    return (factor if coefficients.is_wiener and coefficients.is_homogeneous else 2 * (factor + 1)), sharpness


@cache
def _tube_tail(dimension: int) -> tuple[float, float]:
    """The length of a Brownian bridge meets a line with at most factor · p^sharpness, where one component has p."""
    if dimension <= 1:
        return 2.0, 1.0
    from scipy.special import betainc  # Importing it takes longer than most searches.

    sharpness = _SHARPNESSES
    cap = np.maximum(0.5 * betainc((dimension - 1) / 2, 0.5, 1 - sharpness), _LEAST_CAP)
    best = np.argmin(np.where(cap > _LEAST_USABLE_CAP, (_TYPICAL_EXPONENT - np.log(cap)) / sharpness, np.inf))
    return float(1 / cap[best]), float(sharpness[best])
