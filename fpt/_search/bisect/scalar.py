"""A class served in a few passes, with no copy, for the commonest problem: one dimension, between constant levels.

The points are the same to the bit. The bound fixes its confidence beforehand, which saves a root and a division.
"""

from typing import Any

from ..._numerics.elementary import exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import inlined, subroutine
from ..._numerics.lanes import for_each
from ..._numerics.philox import draw_coefficients
from ..batch import Batch
from .blocks import DEPTH
from .desk import MARGIN, SLACK, VARIANCE, Desk
from .queue import Hunt, Queue, free_from, next_level, pack_row, pop, push, sift
from .risk import OUTSIDE, Geometry
from .steady import ENERGY, Levels
from .triage import GROUP


@inlined
def _constants(levels: Levels, level: int, geometry: Geometry) -> Any:
    turn, noise = levels.rotation[level - 1], levels.noise[level, 0]
    law = (turn[0, 0], turn[0, 1], turn[1, 0], turn[1, 1])
    step = (levels.offset[level, 0], levels.growth[level, 0, 0], levels.factor[level, 0, 0])
    bend = (levels.bend[level, 0, 0] * levels.rates[level, 0, 0], levels.bend[level, 0, 0] * levels.rates[level, 0, 1])
    confidence = geometry.confidence
    margin = (noise[MARGIN] + confidence * noise[SLACK], noise[ENERGY])
    tail = (2.0 / larger(noise[VARIANCE], 1e-290), 0.5 * confidence**2, geometry.faces[0].factor)
    return law, step, bend, margin, tail


@subroutine
def serve_scalar(queue: Queue, hunt: Hunt, batch: Batch, desk: Desk, levels: Levels, geometry: Geometry) -> None:
    """Split the next class where it lies in the queue, and queue its undecided children."""
    level = next_level(queue)
    begin, n = pop(queue)
    paths, places, middles = queue.paths[begin:], queue.places[begin:], desk.nodes
    for_each(_find_middle, n, (places, 1 << (DEPTH - level), middles))
    draw_coefficients(batch.key, hunt.block, paths, middles, n, desk.inputs[1:])
    rows = (queue.reals[0][begin:], queue.reals[1][begin:], queue.reals[2][begin:], desk.inputs[1])
    out = (desk.points[0], desk.scratch[0], desk.scratch[1], desk.scratch[2], desk.scratch[3])
    law, step, bend, margin, tail = _constants(levels, level, geometry)
    for_each(_split_one, n, (law, step, bend, margin, tail, geometry.corridor, rows, out))

    for k in range(sift(hunt, batch, desk, paths, places, out[3], out[4], level, n)):
        i, is_right = desk.crossed[k] >> 1, desk.crossed[k] & 1
        ends = hunt.crossing_states[paths[i] - batch.first]
        ends[0, 0], ends[1, 0] = (out[0][i], rows[1][i]) if is_right else (rows[0][i], out[0][i])

    # The children go before their parents if there is room, so that the same memory serves again and again.
    free = free_from(queue)
    free = free if free + 2 * n + GROUP <= begin else larger(free, begin + n)
    count = pack_row(queue.paths[free:], paths, paths, desk.keep, n)
    pack_row(queue.places[free:], places, middles, desk.keep, n)
    pack_row(queue.reals[0][free:], rows[0], out[0], desk.keep, n)
    pack_row(queue.reals[1][free:], out[0], rows[1], desk.keep, n)
    pack_row(queue.reals[2][free:], out[1], out[2], desk.keep, n)
    push(queue, level, free, count)


@inlined
def _find_middle(i: int, places: Any, width: int, middles: Any) -> None:
    middles[i] = places[i] + width


@inlined
def _split_one(
    i: int, law: Any, step: Any, bend: Any, margin: Any, tail: Any, corridor: Any, rows: Any, out: Any
) -> None:
    left, right, innovation, coefficient = rows[0][i], rows[1][i], rows[2][i], rows[3][i]
    first = fma(law[1], coefficient, law[0] * innovation)
    second = fma(law[3], coefficient, law[2] * innovation)
    middle = fma(step[2], first, fma(step[1], left, step[0])) + left
    out[0][i], out[1][i], out[2][i] = middle, first, second
    out[3][i] = _risk(left, middle, first, bend, margin, tail, corridor)
    out[4][i] = _risk(middle, right, second, bend, margin, tail, corridor)


@inlined
def _risk(start: float, end: float, innovation: float, bend: Any, margin: Any, tail: Any, corridor: Any) -> float:
    (lower, upper), (steepness, most, factor) = corridor, tail
    shift = abs(fma(bend[0], start, bend[1])) + fma(margin[1], abs(innovation), margin[0])
    floor, ceiling = lower + shift, upper - shift
    below = larger(start - floor, 0.0) * larger(end - floor, 0.0)
    above = larger(ceiling - start, 0.0) * larger(ceiling - end, 0.0)
    risk = factor * (
        exp_minus_ceiling(smaller(steepness * below, most)) + exp_minus_ceiling(smaller(steepness * above, most))
    )
    return smaller(risk, 1.0) if (end > lower) & (end < upper) else OUTSIDE
