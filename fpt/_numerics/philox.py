"""Random numbers as a function of (seed, stream, path, node): Philox4x32-10, of Salmon, Moraes, Dror and Shaw."""

import math

import numpy as np

from boundaries._values import Floats, Ints

from .elementary import log, point_on_circle, unit_fraction
from .jit import inlined, kernel
from .lanes import LANE_GROUP, for_each

_WORD = 0xFFFFFFFF

# What a stream is used for. No two uses share a key.
COEFFICIENTS, SETTLEMENTS, STEPS = 0, 1, 2


@inlined
def _round(a: int, b: int, c: int, d: int, key0: int, key1: int) -> tuple[int, int, int, int]:
    first, second = (a & _WORD) * 0xD2511F53, (c & _WORD) * 0xCD9E8D57
    return (second >> 32) ^ b ^ key0, second, (first >> 32) ^ d ^ key1, first


@inlined
def philox(key: int, low: int, high: int) -> tuple[int, int, int, int]:
    """Four random 32-bit words from a 64-bit key and the two 64-bit halves of a counter."""
    # Only the low half of each variable counts. Leaving the rest as it falls saves a mask at every step.
    a, b, c, d = low, low >> 32, high, high >> 32
    key0, key1 = key, key >> 32
    for _ in range(10):
        a, b, c, d = _round(a, b, c, d, key0, key1)
        key0, key1 = key0 + 0x9E3779B9, key1 + 0xBB67AE85
    return a & _WORD, b & _WORD, c & _WORD, d & _WORD


@inlined
def stream_key(seed_key: int, use: int, block: int, lane: int) -> int:
    """The key of one stream: a use, a block of time, and a pair of components."""
    a, b, _, _ = philox(seed_key, block, (lane << 8) | use)
    return (a << 32) | b


@inlined
def normal_pair(key: int, path: int, node: int) -> tuple[float, float]:
    """Two independent standard normals, by Box-Muller. They reach 8.57 deviations."""
    a, b, c, _ = philox(key, path, node)
    radius = math.sqrt(-2.0 * log(unit_fraction((a << 20) | (b >> 12))))
    cosine, sine = point_on_circle(c)
    return radius * cosine, radius * sine


@inlined
def normal_pair_and_uniform(key: int, path: int, node: int) -> tuple[float, float, float]:
    """Two standard normals and a uniform, from all 128 bits: 48 for the radius, 32 for the angle, 48 for the rest."""
    a, b, c, d = philox(key, path, node)
    radius = math.sqrt(-2.0 * log(unit_fraction((a << 20) | ((b >> 16) << 4) | 8)))
    cosine, sine = point_on_circle(c)
    return radius * cosine, radius * sine, unit_fraction((d << 20) | ((b & 0xFFFF) << 4) | 8)


@kernel
def settlement_draw(seed_key: int, block: int, path: int, place: int) -> float:
    """The uniform number that decides an interval on the last level."""
    a, b, _, _ = philox(stream_key(seed_key, SETTLEMENTS, block, 0), path, place)
    return unit_fraction((a << 20) | (b >> 12))


@inlined
def _draw_one(i: int, key: int, paths: Ints, nodes: Ints, first: Floats) -> None:
    first[i] = normal_pair(key, paths[i], nodes[i])[0]


@inlined
def _draw_two(i: int, key: int, paths: Ints, nodes: Ints, first: Floats, second: Floats) -> None:
    first[i], second[i] = normal_pair(key, paths[i], nodes[i])


@kernel
def draw_coefficients(seed_key: int, block: int, paths: Ints, nodes: Ints, count: int, out: Floats) -> None:
    """Fill out[component, :count] with the Schauder coefficients at these nodes of these paths.

    Where the arrays have room, the rest of the last group of lanes is filled too.
    """
    grouped = min(count, min(len(paths), len(nodes), out.shape[1]) & -LANE_GROUP)
    for pair in range((len(out) + 1) // 2):
        key = stream_key(seed_key, COEFFICIENTS, block, pair)
        first, second = out[2 * pair], out[min(2 * pair + 1, len(out) - 1)]
        if 2 * pair + 1 < len(out):
            for_each(_draw_two, grouped, (key, paths, nodes, first, second))
        else:
            for_each(_draw_one, grouped, (key, paths, nodes, first))
        for i in range(grouped, count):
            cosine_part, second[i] = normal_pair(key, paths[i], nodes[i])
            first[i] = cosine_part


def key_of(seed: int) -> int:
    """The 64-bit key of a seed of any size."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0])
