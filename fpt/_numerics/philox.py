"""Random numbers as a function of (seed, stream, path, node): Philox4x32-10, of Salmon, Moraes, Dror and Shaw."""

import math

import numpy as np

from .._boundaries import Floats, Ints
from .elementary import from_bits, log, point_on_circle, smaller, unit_fraction
from .jit import inlined, kernel, signed, subroutine, unsigned
from .lanes import LANE_GROUP, for_each
from .masks import WINDOW, lowest_bit
from .ziggurat import WIDTHS, fraction_of, is_in_core, is_in_wedge, layer_of, point_of, tail_point, take_points

_WORD = 0xFFFFFFFF
# The constants that define Philox4x32-10.
_ROUNDS = 10
_FIRST_MULTIPLIER, _SECOND_MULTIPLIER = 0xD2511F53, 0xCD9E8D57
_FIRST_KEY_STEP, _SECOND_KEY_STEP = 0x9E3779B9, 0xBB67AE85
# An attempt at a normal fails less than one time in ten, even in the tail, so no draw ever uses these up.
_MOST_ATTEMPTS = 256

# What a stream is used for. No two uses share a key.
COEFFICIENTS, CHOICES, STEPS = range(3)
QUANTILES, RECORDED_TRAINS = 16, 17
EVENTS, EVENT_SOURCES = 40, 41


@inlined
def _product(word: int, multiplier: int) -> int:
    # Unsigned, because it reaches the sign bit, and the compiler takes it that a signed product never does.
    return signed(unsigned(word & _WORD) * unsigned(multiplier))


@inlined
def _round(a: int, b: int, c: int, d: int, key0: int, key1: int) -> tuple[int, int, int, int]:
    first, second = _product(a, _FIRST_MULTIPLIER), _product(c, _SECOND_MULTIPLIER)
    return (second >> 32) ^ b ^ key0, second, (first >> 32) ^ d ^ key1, first


@inlined
def philox(key: int, low: int, high: int) -> tuple[int, int, int, int]:
    """Four random 32-bit words from a 64-bit key and the two 64-bit halves of a counter."""
    # Only the low half of each variable counts. Leaving the rest as it falls saves a mask at every step.
    a, b = low, low >> 32
    c, d = high, high >> 32
    key0, key1 = key & _WORD, key >> 32
    for _ in range(_ROUNDS):
        a, b, c, d = _round(a, b, c, d, key0, key1)
        key0, key1 = key0 + _FIRST_KEY_STEP, key1 + _SECOND_KEY_STEP
    return a & _WORD, b & _WORD, c & _WORD, d & _WORD


@inlined
def stream_key(seed_key: int, use: int, block: int, lane: int) -> int:
    """The key of one stream: a use, a block of time, and a pair of components."""
    a, b, _, _ = philox(seed_key, block, (lane << 8) | use)
    return (a << 32) | b


@inlined
def random_words(key: int, path: int, node: int) -> tuple[int, int]:
    """One block, as two 64-bit words."""
    a, b, c, d = philox(key, path, node)
    return (a << 32) | b, (c << 32) | d


@inlined
def draws_of(first: int, second: int) -> tuple[float, float, float]:
    """Two normals by Box-Muller and a uniform, from all 128 bits: 48 for the radius, 32 the angle, 48 the rest."""
    radius = math.sqrt(-2.0 * log(unit_fraction((((first >> 16) & (2**48 - 1)) << 4) | 8)))
    cosine, sine = point_on_circle((second >> 32) & _WORD)
    return radius * cosine, radius * sine, unit_fraction(((second & _WORD) << 20) | ((first & 0xFFFF) << 4) | 8)


@inlined
def normal_pair_and_uniform(key: int, path: int, node: int) -> tuple[float, float, float]:
    """The draws of one step of a walk."""
    first, second = random_words(key, path, node)
    return draws_of(first, second)


@subroutine
def _choice(seed_key: int, path: int) -> float:
    a, b, _, _ = philox(stream_key(seed_key, CHOICES, 0, 0), path, 0)
    return unit_fraction((a << 20) | (b >> 12))


@subroutine
def _normal(key: int, path: int, node: int, half: int) -> float:
    """The normal of one half of a block. A rejected point takes its further words from neighbouring keys."""
    bits, attempt = random_words(key, path, node)[half], half + 1
    point = 0.0
    for _ in range(_MOST_ATTEMPTS):
        point = point_of(bits)
        if is_in_core(bits, point):
            return point
        more, height = random_words(key ^ attempt, path, node)
        attempt += 2
        if layer_of(bits) == 0:
            far = tail_point(more, height)
            if far:
                return math.copysign(far, point)
        elif is_in_wedge(bits, point, height):
            return point
        else:
            bits = more
    return point


@inlined
def normal_and_uniform(key: int, path: int, node: int) -> tuple[float, float]:
    """For a loop that takes one path at a time, in which the ziggurat is quicker than Box-Muller."""
    first, second = random_words(key, path, node)
    point = point_of(first)
    return (point if is_in_core(first, point) else _normal(key, path, node, signed(0))), fraction_of(second)


@inlined
def _draw_one(i: int, key: int, paths: Ints, nodes: Ints, first: Floats) -> None:
    first[i] = from_bits(random_words(key, paths[i], nodes[i])[0])


@inlined
def _draw_two(i: int, key: int, paths: Ints, nodes: Ints, first: Floats, second: Floats) -> None:
    low, high = random_words(key, paths[i], nodes[i])
    first[i], second[i] = from_bits(low), from_bits(high)


@kernel
def draw_coefficients(seed_key: int, block: int, paths: Ints, nodes: Ints, count: int, out: Floats) -> None:
    """Fill out[component, :count] with the Schauder coefficients at these nodes of these paths.

    Where the arrays have room, the rest of the last group of lanes is overwritten too.
    """
    grouped, key = min(count, min(len(paths), len(nodes), out.shape[1]) & -LANE_GROUP), 0
    for component in range(len(out)):
        row, half = out[component], component & 1
        if half == 0:
            key = stream_key(seed_key, COEFFICIENTS, block, component >> 1)
            if component + 1 < len(out):
                for_each(_draw_two, grouped, (key, paths, nodes, row, out[component + 1]))
            else:
                for_each(_draw_one, grouped, (key, paths, nodes, row))
        for start in range(0, count, WINDOW):
            undrawn = take_points(row, start, WIDTHS) if start < grouped else -1
            undrawn &= (1 << smaller(count - start, WINDOW)) - 1
            while undrawn:
                i = start + lowest_bit(undrawn)
                row[i], undrawn = _normal(key, paths[i], nodes[i], half), undrawn & (undrawn - 1)


@kernel
def draw_choices(seed_key: int, first: int, out: Floats) -> None:
    """A uniform number for each path from `first` on, with which it picks its part of a mixture."""
    for i in range(len(out)):
        out[i] = _choice(seed_key, first + i)


def key_of(seed: int) -> int:
    """The 64-bit key of a seed of any size."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0])
