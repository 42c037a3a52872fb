"""How a process moves over one block: its new points, and how far it can stray between two of them."""

import copy
import math
from functools import reduce
from typing import Any

import numpy as np

from ..._advice import advised
from ..._boundaries import Floats
from ..._linear.blocks import DEPTH, Block, Blocks
from ..._linear.frame import Frame, solve_frame
from ..._numerics.lanes import LANE_GROUP
from ..._numerics.memory import require_memory
from ..._numerics.philox import draw_coefficients
from ..._numerics.spectra import eigenvalues
from ..._processes.coefficients import Coefficients
from ..._tables.chebyshev import powers
from ..._tables.piecewise import bends, evaluate, piecewise, ranges
from ..._tables.table_cache import TableCache, bytes_in
from . import steady, unsteady
from .subtrees import Subtrees
from .time_change import TERMS, VARIANCES, TimeChange, split_changing, time_change
from .workspace import MARGIN, SLACK, VARIANCE, Workspace

# A table of laws reaches above the first block by a multiple of so many depths, so that few tables serve all blocks.
_EXTRA_DEPTHS = 8
# The tables of a block hold some 600 d² numbers, and each midpoint of a process whose alpha or sigma changes takes
# about 100 d³ multiplications.
MAX_BISECTED_DIMENSION = 1024
MAX_UNSTEADY_DIMENSION = 256
_MULTIPLICATIONS_A_CALL = 2**27
_BYTES_A_DEPTH_AND_ENTRY = 96
_MULTIPLICATIONS_A_LAW = 50  # Roughly, for each of the d² (d + m).
_MOST_STABLE_GROWTH = 1 + 1e-9  # 1, with a margin for rounding.


class Steady:
    """Constant alpha and sigma. If the drift varies, X = response(t) + Z, and the rows of Z follow those of X."""

    def __init__(self, laws: steady.DepthLaws, frame: Frame | None = None) -> None:
        self.laws, self.response = laws, None
        self.anchor = np.empty(0)  # X − Z at the start of the block, if there is a Z.
        if frame is not None:
            self.response, self.anchor = piecewise(frame.knots, powers(frame.response)), frame.response[0, 0].copy()
        self.nbytes = bytes_in(self.response)

    def split(self, depth: int, workspace: Workspace, times: Floats, n: int) -> None:
        """Fill the new points, from the coefficients on the workspace."""
        d = len(workspace.innovations)
        if depth == 0 and self.response is not None:
            _start_from(self.anchor, workspace, n)
        steady.split(self.laws, depth, workspace, 0 if self.response is None else d, n)
        self.place(workspace, times, slice(n, 2 * n))

    def place(self, workspace: Workspace, times: Floats, points: slice) -> None:
        """Fill X from Z at these points."""
        d = len(workspace.innovations)
        if self.response is not None:
            evaluate(self.response, times[points], workspace.points[:d], points.start)
            workspace.points[:d, points] += workspace.points[d : 2 * d, points]

    def stray(self, depth: int, workspace: Workspace, times: Floats, n: int) -> None:
        """Fill `bend` and `noise`."""
        count = len(times) - n
        steady.stray(self.laws, depth, workspace, 0 if self.response is None else len(workspace.bend), count)
        if self.response is not None:
            workspace.bend[:, :count] += bends(self.response, times, n)


class Unsteady:
    """alpha or sigma depends on time: X = response(t) + flow(t) Z, and the rows of Z follow those of X."""

    def __init__(self, frame: Frame, width: float, projections: list[Floats]) -> None:
        f: Any = np.linalg.solve(frame.flow, frame.sigma)
        self._width, self._shape = width, f.shape[2:]
        self._projections, self.anchor = projections, frame.response[0, 0].copy()
        self._affine = piecewise(frame.knots, powers(np.concatenate([frame.flow, frame.response[..., None]], axis=-1)))
        self._sigma = piecewise(frame.knots, powers(frame.sigma))
        self.change = time_change(self._affine, piecewise(frame.knots, powers(f))) if self._shape[0] == 1 else None
        self._noise = None if self.change else self._noise_of(frame, f)
        # How fast the noise that has built up can move what each face sees.
        strength = np.linalg.norm(_largest(f), axis=1)
        self._feedback = [
            np.linalg.norm(_largest(projection @ frame.alpha @ frame.flow) @ strength) for projection in projections
        ]
        self.nbytes = bytes_in((self._affine, self._sigma, self._noise, self.change))

    @property
    def _laws_a_call(self) -> int:
        d, m = self._shape
        return max(_MULTIPLICATIONS_A_CALL // (_MULTIPLICATIONS_A_LAW * d * d * (d + m)), 1)

    def _noise_of(self, frame: Frame, f: Floats) -> unsteady.Noise:
        f_powers, flow_powers = (powers(values.reshape(*values.shape[:2], -1)) for values in (f, frame.flow))
        factors, scratch = np.zeros((2 * len(f), f.shape[2], f.shape[2])), unsteady.new_scratch(*self._shape)
        noise = unsteady.Noise(knots=frame.knots, f=f_powers, flow=flow_powers, factors=factors)
        for stop in range(len(factors), 1, -self._laws_a_call):
            unsteady.fill_segment_tree(noise, scratch, max(stop - self._laws_a_call, 1), stop)
        return noise

    def narrowed(self, width: float) -> "Unsteady":
        """The same motion, for trees whose roots have this width."""
        narrow = copy.copy(self)
        narrow._width = width
        return narrow

    def split(self, depth: int, workspace: Workspace, times: Floats, n: int) -> None:
        """Fill the new points, from the coefficients on the workspace."""
        if depth == 0:
            _start_from(self.anchor, workspace, n)
        width = math.ldexp(self._width, -depth)
        if self.change is not None:
            _split_scalar(self.change, workspace, times, n, width)
        elif self._noise is not None:
            scratch, order = unsteady.new_scratch(*self._shape), np.argsort(workspace.places[:n])
            for first in range(0, n, self._laws_a_call):
                part = order[first : first + self._laws_a_call]
                unsteady.split(self._noise, scratch, workspace, times, part, n, width, depth == 0)
            self.place(workspace, times, slice(n, 2 * n))

    def place(self, workspace: Workspace, times: Floats, points: slice) -> None:
        """Fill X from Z at these points."""
        d = self._shape[0]
        affine = np.empty((d * (d + 1), points.stop - points.start))
        evaluate(self._affine, times[points], affine, 0)
        workspace.points[:d, points] = _apply_affine(affine, workspace.points[d : 2 * d, points])

    def stray(self, depth: int, workspace: Workspace, times: Floats, n: int) -> None:
        """Fill `bend` and `noise`. docs/method.md derives the bounds."""
        d = self._shape[0]
        count = len(times) - n
        width = math.ldexp(self._width, -depth)
        workspace.bend[:, :count] = _apply_affine(
            bends(self._affine, times, n), np.abs(workspace.points[d : 2 * d, :count])
        )
        sigma = np.empty((math.prod(self._shape), count))
        evaluate(self._sigma, times[:count], sigma, 0)
        sigma, change = sigma.reshape(*self._shape, count), ranges(self._sigma, times, n).reshape(*self._shape, count)
        is_noisy = sigma.any(axis=(0, 1)) | change.any(axis=(0, 1))
        for projection, feedback, noise in zip(
            self._projections, self._feedback, workspace.noise[:, :, :count], strict=True
        ):
            seen = _combine(projection, sigma)
            # The largest row sum of the Gram matrix is at least its largest eigenvalue.
            gram: Any = sum(seen[:, None, j] * seen[None, :, j] for j in range(seen.shape[1]))
            noise[VARIANCE] = width * reduce(np.add, np.abs(gram)).max(axis=0)
            wobble = np.sqrt(width * reduce(np.add, _combine(np.abs(projection), change).reshape(-1, count) ** 2))
            noise[SLACK] = 0.5 * feedback * width**1.5 * is_noisy + wobble
            noise[MARGIN] = (
                noise[SLACK] + 3 * wobble + (noise[SLACK] + 0.5 * np.sqrt(noise[VARIANCE])) * workspace.energy[:count]
            )


Motion = Steady | Unsteady


class Motions:
    """The blocks of a process and its motion over each, with bounds for the faces that have these projections.

    `earliest` is a time so short that the tables must be cut finer to keep their precision down to it.
    """

    def __init__(
        self, coefficients: Coefficients, horizon: float, projections: list[Floats], earliest: float = math.inf
    ) -> None:
        _require_dimension(coefficients)
        self.blocks = Blocks(coefficients, horizon)
        self.rows = coefficients.dimension * (1 if coefficients.is_constant else 2)
        self._coefficients = coefficients
        self._projections = projections
        self._earliest = earliest
        self._motions: TableCache[Any] = TableCache()
        self._anchors = {0: coefficients.start}
        self._law_tables: TableCache[steady.DepthLaws] = TableCache()
        self._deep_tables: TableCache[steady.DepthLaws] = TableCache()

    def __getitem__(self, number: int) -> Motion:
        block = self.blocks[number]
        key = (block.size,) if self._coefficients.is_constant else number
        return self._motions.get(key, lambda: self._build(block), bytes_in)

    def at_depth(self, number: int, root_depth: int) -> Motion:
        """The motion over a block, for trees whose roots lie at this depth."""
        motion, block = self[number], self.blocks[number]
        if not root_depth:
            return motion
        root = block._replace(size=math.ldexp(block.size, -root_depth))
        if isinstance(motion, Unsteady):
            return motion.narrowed(root.width)
        motion = copy.copy(motion)
        motion.laws = self._deep_tables.get(root.width, lambda: self._law_table(root.width, DEPTH + 1), bytes_in)
        return motion

    def _build(self, block: Block) -> Motion:
        coefficients = self._coefficients
        if coefficients.is_constant:
            return Steady(self._laws(block))
        # The response starts from where the path is expected, so that Z, and with it every bound, stays small.
        cuts, anchor = block.early_cuts(self._earliest), self._anchors[block.number]
        frame = solve_frame(coefficients, block.start, block.end, cuts)
        frame = frame._replace(response=frame.mean_from(anchor))
        is_stable = np.abs(eigenvalues(frame.flow[-1, -1])).max() <= _MOST_STABLE_GROWTH
        self._anchors[block.number + 1] = frame.response[-1, -1].copy() if is_stable else anchor
        if coefficients.is_homogeneous:
            return Steady(self._laws(block), frame)
        return Unsteady(frame, block.width, self._projections)

    def _laws(self, block: Block) -> steady.DepthLaws:
        """Blocks of several widths share one table. All tables end at the same width, and so agree at every width."""
        first = self.blocks[0]
        doublings = max(round(math.log2(block.size / first.size)), 0)
        top = -(-doublings // _EXTRA_DEPTHS) * _EXTRA_DEPTHS if block.size >= first.size else 0
        skipped = round(math.log2(first.size / block.size)) + top
        count = max(top, skipped) + DEPTH + 1
        laws = self._law_tables.get((top, count), lambda: self._law_table(first.width * 2**top, count))
        return steady.DepthLaws._make(array[skipped : skipped + DEPTH + 1] for array in laws)

    def _law_table(self, widest: float, count: int) -> steady.DepthLaws:
        alpha, sigma, drift = self._coefficients.at(0.0)
        what = f"depths of the bisection in {len(alpha):,} dimensions"
        remedy = "Leave out the components that do not bear on the boundary."
        require_memory(count, _BYTES_A_DEPTH_AND_ENTRY * alpha.size, what, remedy)
        with np.errstate(over="ignore", invalid="ignore"):  # Widths above the widest block go unused.
            return steady.depth_laws(
                alpha, sigma, drift * self._coefficients.is_constant, self._projections, widest, count
            )


def draw_points(motion: Motion, key: int, block: Block, depth: int, workspace: Workspace, n: int) -> Floats:
    """Draw the new points of a class of n, and return the times of all its points."""
    places, step = workspace.places[:n], 1 << (DEPTH - depth)
    times = block.times(np.concatenate([places + k * step for k in range(3 if depth else 2)]))
    workspace.nodes[:n] = places + step
    draw_coefficients(
        key, block.number, workspace.paths, workspace.nodes, n, workspace.inputs[len(workspace.innovations) :]
    )
    motion.split(depth, workspace, times, n)
    return times


def draw_below(motion: Motion, key: int, trees: Subtrees, depth: int, workspace: Workspace, n: int) -> Floats:
    """As `draw_points`, for subtrees. The ends of their roots are known."""
    rows = workspace.paths[:n]
    places = workspace.places[:n]
    step = 1 << (DEPTH - depth)
    times = np.concatenate([trees.times(rows, places + k * step) for k in range(3 if depth else 2)])
    if depth:
        coefficients = workspace.inputs[len(workspace.innovations) :]
        draw_coefficients(key, trees.block.number, trees.streams(rows), places + step, n, coefficients)
        motion.split(depth, workspace, times, n)
    else:
        roots = trees.roots.select(rows)
        workspace.points[:, :n], workspace.points[:, n : 2 * n] = roots.left, roots.right
        workspace.innovations[:, :n] = roots.innovations
        motion.place(workspace, times, slice(0, n))  # The start of a root may have been moved to the time of its end.
    return times


def _require_dimension(coefficients: Coefficients) -> None:
    most = MAX_BISECTED_DIMENSION if coefficients.is_homogeneous else MAX_UNSTEADY_DIMENSION
    if coefficients.dimension > most:
        raise advised(
            ValueError,
            f"the process has {coefficients.dimension:,} dimensions, but a path can be bisected in at most {most:,}"
            f"{'' if coefficients.is_homogeneous else ' when alpha or sigma depends on time'}. Leave out the "
            "components that do not bear on the boundary.",
            method='A Wiener process in a region that stands still may have more with method="bridge".',
        )


def _start_from(anchor: Floats, workspace: Workspace, n: int) -> None:
    d = len(anchor)
    workspace.points[d : 2 * d, :n] = workspace.points[:d, :n] - anchor[:, None]


def _split_scalar(change: TimeChange, workspace: Workspace, times: Floats, n: int, width: float) -> None:
    """`split_changing`, with the energies that the general bound needs."""
    is_root, size = len(times) == 2 * n, n + LANE_GROUP
    padded, terms = np.zeros((3, size)), np.empty((TERMS, size))
    padded[:2, :n], padded[2, :n] = times[: 2 * n].reshape(2, n), times[-n:]
    if is_root:
        workspace.inputs[0, :n] = 0.0
    split_changing(change, tuple(padded), workspace, n, width, is_root, terms, np.zeros((1, TERMS)))
    deviations = np.sqrt(terms[VARIANCES : VARIANCES + 2, :n]).ravel()
    workspace.energy[: 2 * n] = np.abs(workspace.innovations[0, : 2 * n]) / np.where(deviations, deviations, np.inf)


# These sums go term by term, so that a path gets the same bits whichever others share its class.
def _combine(matrix: Floats, rows: Floats) -> Floats:
    return np.array([sum((row[j] * rows[j] for j in np.flatnonzero(row)), np.zeros(rows.shape[1:])) for row in matrix])


def _apply_affine(affine: Floats, z: Floats) -> Floats:
    matrix = affine.reshape(len(z), len(z) + 1, -1)
    return sum((matrix[:, j] * z[j] for j in range(len(z))), matrix[:, -1])


def _largest(values: Floats) -> Floats:
    """At least the size of each entry anywhere, from its values at the nodes."""
    return np.abs(powers(values)).sum(axis=1).max(axis=0)
