"""Normals by the ziggurat of Marsaglia and Tsang: layers of equal area cover the density, and a point falls in one.

Nearly every point lies under the next layer too, and is taken at the cost of one product.
"""

import math

import numpy as np

from .elementary import unit_fraction
from .jit import inlined

_LAYERS = 1024
# Where the tail starts, for the last layer to end at the top of the density.
TAIL_START = 4.038849846109504


def _layers() -> tuple[np.ndarray, np.ndarray]:
    """Each layer's half-width, and the height of its floor. Layer 0 is widened to stand for the tail too."""
    height = math.exp(-0.5 * TAIL_START**2)
    area = TAIL_START * height + math.sqrt(0.5 * math.pi) * math.erfc(TAIL_START / math.sqrt(2.0))
    widths, floors = [area / height, TAIL_START], [0.0, height]
    while len(widths) < _LAYERS:
        floors.append(floors[-1] + area / widths[-1])
        widths.append(math.sqrt(-2.0 * math.log(floors[-1])))
    return np.array([*widths, 0.0]), np.array([*floors, 1.0])


WIDTHS, FLOORS = _layers()


@inlined
def layer_of(bits: int) -> np.uint64:
    """The low bits of a word pick the layer, and the high 52 the place along it."""
    return np.uint64(bits & (_LAYERS - 1))


@inlined
def fraction_of(bits: int) -> float:
    """A uniform number in (0, 1), from the high bits of a word."""
    return unit_fraction((bits >> 12) & (2**52 - 1))


@inlined
def point_of(bits: int) -> float:
    """The abscissa that a word picks."""
    return (2.0 * fraction_of(bits) - 1.0) * WIDTHS[layer_of(bits)]


@inlined
def is_in_core(bits: int, point: float) -> bool:
    """Whether the point is under the density at any height of its layer."""
    return abs(point) < WIDTHS[layer_of(bits) + np.uint64(1)]


@inlined
def is_in_wedge(bits: int, point: float, height_bits: int) -> bool:
    """Whether the point is under the density at the height that another word picks."""
    floor, ceiling = FLOORS[layer_of(bits)], FLOORS[layer_of(bits) + np.uint64(1)]
    return floor + fraction_of(height_bits) * (ceiling - floor) < math.exp(-0.5 * point * point)


@inlined
def tail_point(bits: int, height_bits: int) -> float:
    """A normal beyond TAIL_START, or 0 if these words are rejected."""
    excess = -math.log(fraction_of(bits)) / TAIL_START
    return TAIL_START + excess if -2.0 * math.log(fraction_of(height_bits)) > excess * excess else 0.0
