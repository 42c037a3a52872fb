"""How a process moves over one block: its new points, and how far it can stray between two of them."""

import math
from functools import reduce
from typing import Any

import numpy as np

from boundaries._values import Floats

from ..._numerics.philox import draw_coefficients
from ..._processes.coefficients import Coefficients
from ..._processes.frame import Frame, solve_frame
from ..._tables.chebyshev import powers
from ..._tables.piecewise import bends, evaluate, piecewise, ranges
from ..stages import Shelf, bytes_in
from . import steady, unsteady
from .blocks import DEPTH, Block, Blocks
from .desk import MARGIN, SLACK, VARIANCE, Desk

_EXTRA_RUNGS = 8


class Steady:
    """Constant alpha and sigma. If the drift varies, X = response(t) + Z, and the rows of Z follow those of X."""

    def __init__(self, levels: steady.Levels, frame: Frame | None = None) -> None:
        self.levels, self._response = levels, None
        if frame is not None:
            self._response, self._anchor = piecewise(frame.knots, powers(frame.response)), frame.response[0, 0].copy()
        self.nbytes = bytes_in(self._response)

    def split(self, level: int, desk: Desk, times: Floats, n: int) -> None:
        """Fill the new points, from the coefficients on the desk."""
        d = len(desk.innovations)
        if level == 0 and self._response is not None:
            _start_from(self._anchor, desk, n)
        steady.split(self.levels, level, desk, 0 if self._response is None else d, n)
        if self._response is not None:
            evaluate(self._response, times[n : 2 * n], desk.points[:d], n)
            desk.points[:d, n : 2 * n] += desk.points[d : 2 * d, n : 2 * n]

    def stray(self, level: int, desk: Desk, times: Floats, n: int) -> None:
        """Fill `bend` and `noise`."""
        count = len(times) - n
        steady.stray(self.levels, level, desk, 0 if self._response is None else len(desk.bend), count)
        if self._response is not None:
            desk.bend[:, :count] += bends(self._response, times, n)


class Unsteady:
    """alpha or sigma depends on time: X = response(t) + flow(t) Z, and the rows of Z follow those of X."""

    def __init__(self, frame: Frame, width: float, lenses: list[Floats]) -> None:
        f: Any = np.linalg.solve(frame.flow, frame.sigma)
        self._width, self._shape, self._lenses, self._anchor = width, f.shape[2:], lenses, frame.response[0, 0].copy()
        self._affine = piecewise(frame.knots, powers(np.concatenate([frame.flow, frame.response[..., None]], axis=-1)))
        self._sigma = piecewise(frame.knots, powers(frame.sigma))
        f_powers, flow_powers = (powers(values.reshape(*values.shape[:2], -1)) for values in (f, frame.flow))
        factors = np.zeros((2 * len(f), f.shape[2], f.shape[2]))
        self._noise = unsteady.Noise(frame.knots, f_powers, flow_powers, factors)
        unsteady.fill_pyramid(self._noise, unsteady.new_bench(*self._shape))
        # How fast the noise that has built up can move what each face sees.
        strength = np.linalg.norm(_largest(f), axis=1)
        self._feedback = [np.linalg.norm(_largest(lens @ frame.alpha @ frame.flow) @ strength) for lens in lenses]
        self.nbytes = bytes_in((self._affine, self._sigma, self._noise))

    def split(self, level: int, desk: Desk, times: Floats, n: int) -> None:
        """Fill the new points, from the coefficients on the desk."""
        d = self._shape[0]
        if level == 0:
            _start_from(self._anchor, desk, n)
        bench, width = unsteady.new_bench(*self._shape), math.ldexp(self._width, -level)
        if d == 1 and level:
            unsteady.split_scalar(self._noise, bench, desk, times, n, width)
        else:
            unsteady.split(self._noise, bench, desk, times, np.argsort(desk.places[:n]), width, level == 0)
        affine = np.empty((d * (d + 1), n))
        evaluate(self._affine, times[n : 2 * n], affine, 0)
        desk.points[:d, n : 2 * n] = _apply_affine(affine, desk.points[d : 2 * d, n : 2 * n])

    def stray(self, level: int, desk: Desk, times: Floats, n: int) -> None:
        """Fill `bend` and `noise`. docs/method.md derives the bounds."""
        d, count, width = self._shape[0], len(times) - n, math.ldexp(self._width, -level)
        desk.bend[:, :count] = _apply_affine(bends(self._affine, times, n), np.abs(desk.points[d : 2 * d, :count]))
        sigma = np.empty((math.prod(self._shape), count))
        evaluate(self._sigma, times[:count], sigma, 0)
        sigma, change = sigma.reshape(*self._shape, count), ranges(self._sigma, times, n).reshape(*self._shape, count)
        for lens, feedback, noise in zip(self._lenses, self._feedback, desk.noise[:, :, :count], strict=True):
            seen = _combine(lens, sigma)
            # The largest row sum of the Gram matrix is at least its largest eigenvalue.
            gram: Any = sum(seen[:, None, j] * seen[None, :, j] for j in range(seen.shape[1]))
            noise[VARIANCE] = width * reduce(np.add, np.abs(gram)).max(axis=0)
            wobble = np.sqrt(width * reduce(np.add, _combine(np.abs(lens), change).reshape(-1, count) ** 2))
            noise[SLACK] = 0.5 * feedback * width**1.5 + wobble
            noise[MARGIN] = (
                noise[SLACK] + 3 * wobble + (noise[SLACK] + 0.5 * np.sqrt(noise[VARIANCE])) * desk.energy[:count]
            )


Motion = Steady | Unsteady


class Motions:
    """The blocks of a process and its motion over each, with bounds for the faces that have these lenses."""

    def __init__(self, coefficients: Coefficients, horizon: float, lenses: list[Floats]) -> None:
        self.blocks = Blocks(coefficients, horizon)
        self.rows = coefficients.dimension * (1 if coefficients.is_constant else 2)
        self._coefficients, self._lenses = coefficients, lenses
        self._shelf: Shelf[Any] = Shelf()
        self._anchors = {0: coefficients.start}
        self._ladders: Shelf[steady.Levels] = Shelf()

    def __getitem__(self, number: int) -> Motion:
        block = self.blocks[number]
        key = (block.size,) if self._coefficients.is_constant else number
        return self._shelf.get(key, lambda: self._build(block), bytes_in)

    def _build(self, block: Block) -> Motion:
        coefficients = self._coefficients
        if coefficients.is_constant:
            return Steady(self._levels(block))
        # The response starts from where the path is expected, so that Z, and with it every bound, stays small.
        frame, anchor = solve_frame(coefficients, block.start, block.end), self._anchors[block.number]
        frame = frame._replace(response=frame.response + frame.flow @ anchor)
        is_stable = np.abs(np.linalg.eigvals(frame.flow[-1, -1])).max() <= 1 + 1e-9
        self._anchors[block.number + 1] = frame.response[-1, -1].copy() if is_stable else anchor
        if coefficients.is_homogeneous:
            return Steady(self._levels(block), frame)
        return Unsteady(frame, block.width, self._lenses)

    def _levels(self, block: Block) -> steady.Levels:
        """Blocks of several widths share one ladder. Every ladder has the same foot, and so the same rungs."""
        alpha, sigma, drift = self._coefficients.at(0.0)
        drift = drift * self._coefficients.is_constant
        first = self.blocks[0]
        doublings = max(round(math.log2(block.size / first.size)), 0)
        top = -(-doublings // _EXTRA_RUNGS) * _EXTRA_RUNGS if block.size >= first.size else 0
        skipped = round(math.log2(first.size / block.size)) + top
        count = max(top, skipped) + DEPTH + 1
        with np.errstate(over="ignore", invalid="ignore"):  # Rungs above the widest block go unused.
            levels = self._ladders.get(
                (top, count), lambda: steady.levels_of(alpha, sigma, drift, self._lenses, first.width * 2**top, count)
            )
        return steady.Levels(*(array[skipped : skipped + DEPTH + 1] for array in levels))


def draw_points(motion: Motion, key: int, block: Block, level: int, desk: Desk, n: int) -> Floats:
    """Draw the new points of a class of n, and return the times of all its points."""
    places, step = desk.places[:n], 1 << (DEPTH - level)
    times = block.times(np.concatenate([places + k * step for k in range(3 if level else 2)]))
    desk.nodes[:n] = places + step
    draw_coefficients(key, block.number, desk.paths, desk.nodes, n, desk.inputs[len(desk.innovations) :])
    motion.split(level, desk, times, n)
    return times


def _start_from(anchor: Floats, desk: Desk, n: int) -> None:
    d = len(anchor)
    desk.points[d : 2 * d, :n] = desk.points[:d, :n] - anchor[:, None]


# These sums go term by term, so that a path gets the same bits whichever others share its class.
def _combine(matrix: Floats, rows: Floats) -> Floats:
    return np.array([sum((row[j] * rows[j] for j in np.flatnonzero(row)), np.zeros(rows.shape[1:])) for row in matrix])


def _apply_affine(affine: Floats, z: Floats) -> Floats:
    matrix = affine.reshape(len(z), len(z) + 1, -1)
    return sum((matrix[:, j] * z[j] for j in range(len(z))), matrix[:, -1])


def _largest(values: Floats) -> Floats:
    """At least the size of each entry anywhere, from its values at the nodes."""
    return np.abs(powers(values)).sum(axis=1).max(axis=0)
