"""How a process moves over one block: its new points, and how far it can stray between two of them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from boundaries._values import Floats

from ..._numerics.philox import draw_coefficients
from ..._processes.coefficients import Coefficients
from ..._processes.frame import solve_frame
from ..._tables.chebyshev import powers
from ..._tables.piecewise import bends, evaluate, piecewise, ranges
from ..stages import Shelf, bytes_in
from . import steady, unsteady
from .blocks import DEPTH, Block, Blocks
from .desk import MARGIN, SLACK, VARIANCE, Desk

_EXTRA_RUNGS = 8


class Steady:
    """Constant alpha and sigma. If the drift varies, X = response(t) + Z, and the rows of Z follow those of X."""

    def __init__(self, coefficients: Coefficients, block: Block, levels: steady.Levels) -> None:
        self.levels, self._response = levels, None
        if not coefficients.is_constant:
            frame = solve_frame(coefficients, block.start, block.end)
            self._response = piecewise(frame.knots, powers(frame.response))
        self.nbytes = bytes_in(self._response)

    def split(self, level: int, desk: Desk, times: Floats, n: int) -> None:
        """Fill the new points, from the coefficients on the desk."""
        d = len(desk.innovations)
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

    def __init__(self, coefficients: Coefficients, block: Block, lenses: list[Floats]) -> None:
        frame = solve_frame(coefficients, block.start, block.end)
        f = np.linalg.solve(frame.flow, frame.sigma)
        self._width, self._shape, self._lenses = block.width, f.shape[2:], lenses
        self._affine = piecewise(frame.knots, powers(np.concatenate([frame.flow, frame.response[..., None]], axis=-1)))
        self._sigma = piecewise(frame.knots, powers(frame.sigma))
        f_powers, flow_powers = (powers(values.reshape(*values.shape[:2], -1)) for values in (f, frame.flow))
        factors = np.zeros((2 * len(f), coefficients.dimension, coefficients.dimension))
        self._noise = unsteady.Noise(frame.knots, f_powers, flow_powers, factors)
        unsteady.fill_pyramid(self._noise, unsteady.new_bench(*self._shape))
        # How fast the noise that has built up can move what each face sees.
        strength = np.linalg.norm(_largest(f), axis=1)
        self._feedback = [np.linalg.norm(_largest(lens @ frame.alpha @ frame.flow) @ strength) for lens in lenses]
        self.nbytes = bytes_in((self._affine, self._sigma, self._noise))

    def split(self, level: int, desk: Desk, times: Floats, n: int) -> None:
        """Fill the new points, from the coefficients on the desk."""
        d, order = self._shape[0], np.argsort(desk.places[:n])
        bench, width = unsteady.new_bench(*self._shape), math.ldexp(self._width, -level)
        unsteady.split(self._noise, bench, desk, times, order, width, level == 0)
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
            gram = sum(seen[:, None, j] * seen[None, :, j] for j in range(seen.shape[1]))
            noise[VARIANCE] = width * sum(np.abs(gram)).max(axis=0)
            wobble = np.sqrt(width * sum(sum(_combine(np.abs(lens), change) ** 2)))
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
        self._ladders: Shelf[steady.Levels] = Shelf()

    def __getitem__(self, number: int) -> Motion:
        block = self.blocks[number]
        key = (block.size,) if self._coefficients.is_constant else number
        return self._shelf.get(key, self._builder(block), bytes_in)

    def _builder(self, block: Block) -> Callable[[], Motion]:
        if self._coefficients.is_homogeneous:
            return lambda: Steady(self._coefficients, block, self._levels(block))
        return lambda: Unsteady(self._coefficients, block, self._lenses)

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


# These sums go term by term, so that a path gets the same bits whichever others share its class.
def _combine(matrix: Floats, rows: Floats) -> Floats:
    return np.array([sum((row[j] * rows[j] for j in np.flatnonzero(row)), np.zeros(rows.shape[1:])) for row in matrix])


def _apply_affine(affine: Floats, z: Floats) -> Floats:
    matrix = affine.reshape(len(z), len(z) + 1, -1)
    return sum((matrix[:, j] * z[j] for j in range(len(z))), matrix[:, -1])


def _largest(values: Floats) -> Floats:
    """At least the size of each entry anywhere, from its values at the nodes."""
    return np.abs(powers(values)).sum(axis=1).max(axis=0)
