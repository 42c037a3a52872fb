"""Scrambled Sobol' points, as standard normals."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from .._boundaries import Floats
from .._numerics.elementary import fma, log, polynomial
from .._numerics.jit import inlined, kernel, unsigned
from .._numerics.philox import philox

MOST_POINTS = 2**17
MOST_DIMENSIONS = 64
_TURN_BITS = 7  # A turn spans whole cells of a net of 2^7 points or more. A longer one would only add variance.
_POINTS_A_CHUNK = 2**12
_MULTIPLIERS = (0x6C50B47C, 0x382F1E52, 0x47AFE636)  # Of the hash. They are even, which makes its steps one to one.

# The normal quantile of u is (2u − 1) times a smooth function of √(_OFFSET − log(4u(1 − u))), fitted on this range.
_OFFSET = 4.0
_LEAST_ROOT, _MOST_ROOT = 2.0, 5.06
_DEGREE = 23
_STRETCH = 2.0 / (_MOST_ROOT - _LEAST_ROOT)

_Halves = tuple[tuple[float, ...], tuple[float, ...]]  # The odd and the even terms of a polynomial, highest first.


def sobol_normals(key: int, scramblings: range, points: range, rotated: int, out: Floats) -> None:
    """Fill out[dimension] with the same points of one scrambling after another.

    Each point on its own is a vector of independent normals, and different scramblings are independent. The first
    `rotated` coordinates are also turned by a small random amount, modulo 1. Otherwise every scrambling has the same
    cells, all of them can miss a jump near the edge of one, and their spread says nothing of that error.
    """
    digits = _digits(len(out), max(1 << (points.stop - 1).bit_length(), _POINTS_A_CHUNK))
    _fill_uniforms(key, digits, scramblings.start, points.start, len(points), rotated, out)
    _to_normals(_quantile_coefficients(), np.empty(out.shape[1]), out)


@lru_cache(maxsize=8)
def _digits(dimensions: int, count: int) -> np.ndarray:
    """The plain points as integers whose lowest bit is the first binary digit, shape (dimensions, count)."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False)
    digits = np.empty((dimensions, count), np.uint32)
    for start in range(0, count, _POINTS_A_CHUNK):
        digits[:, start : start + _POINTS_A_CHUNK] = sequence.random(_POINTS_A_CHUNK).T * 2.0**32
    _reverse_all(digits.ravel())
    return digits


@cache
def _quantile_coefficients() -> _Halves:
    from scipy.special import ndtri

    x = chebyshev.chebpts1(_DEGREE + 1)
    product = np.exp(_OFFSET - (_LEAST_ROOT + (x + 1.0) / _STRETCH) ** 2)
    centred = np.sqrt(1.0 - product)
    ratio = -ndtri(0.5 * product / (1.0 + centred)) / centred
    powers = chebyshev.cheb2poly(chebyshev.chebfit(x, ratio, _DEGREE))[::-1].tolist()
    return tuple(powers[0::2]), tuple(powers[1::2])


@inlined
def _reverse(word: np.uint32) -> np.uint32:
    word = np.uint32(((word >> 1) & 0x55555555) | ((word & 0x55555555) << 1))
    word = np.uint32(((word >> 2) & 0x33333333) | ((word & 0x33333333) << 2))
    word = np.uint32(((word >> 4) & 0x0F0F0F0F) | ((word & 0x0F0F0F0F) << 4))
    word = np.uint32(((word >> 8) & 0x00FF00FF) | ((word & 0x00FF00FF) << 8))
    return np.uint32((word >> 16) | (word << 16))


@kernel
def _reverse_all(words: np.ndarray) -> None:
    for i in range(len(words)):
        words[i] = _reverse(words[i])


@inlined
def _scramble(word: np.uint32, a: int, b: int, c: int, d: int) -> np.uint32:
    """A hash that stands in for Owen's nested scrambling.

    Carries run only upward, so each digit is flipped by a function of the digits before it. Every step is one to one,
    and the first adds a uniform word, so the result is exactly uniform.
    """
    word = np.uint32(word + a)
    word = np.uint32(word ^ (word * _MULTIPLIERS[0]))
    word = np.uint32(word * unsigned(b | 1) + unsigned(c))
    word = np.uint32(word ^ (word * _MULTIPLIERS[1]))
    word = np.uint32(word * unsigned(d | 1))
    return np.uint32(word ^ (word * _MULTIPLIERS[2]))


@kernel
def _fill_uniforms(
    key: int, digits: np.ndarray, scrambling: int, first: int, count: int, rotated: int, out: Floats
) -> None:
    """Uniform on (−1, 1)."""
    for dimension in range(len(out)):
        words = digits[dimension][first:]
        for block in range(out.shape[1] // count):
            a, b, c, d = philox(key, scrambling + block, dimension)
            turn = philox(key, scrambling + block, MOST_DIMENSIONS + dimension)[0] >> _TURN_BITS
            turn = 2**31 + (turn - (2**31 >> _TURN_BITS) if dimension < rotated else 0)
            row = out[dimension][block * count :]
            for i in range(count):
                row[i] = (np.int32(_reverse(_scramble(words[i], a, b, c, d)) + turn) + 0.5) * 2.0**-31


@kernel
def _to_normals(coefficients: _Halves, scratch: Floats, out: Floats) -> None:
    for dimension in range(len(out)):
        # Short loops of their own let the processor overlap the long chains of several points.
        row = out[dimension]
        for i in range(len(row)):
            scratch[i] = log((1.0 - row[i]) * (1.0 + row[i]))
        for i in range(len(row)):
            scratch[i] = fma(math.sqrt(_OFFSET - scratch[i]), _STRETCH, -1.0 - _LEAST_ROOT * _STRETCH)
        for i in range(len(row)):
            x = scratch[i]
            row[i] *= fma(x, polynomial(coefficients[0], x * x), polynomial(coefficients[1], x * x))
