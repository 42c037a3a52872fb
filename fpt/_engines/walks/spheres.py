"""The kernel of the walk on moving spheres, which needs nothing of a region but its clearance."""

import math
from typing import NamedTuple

from ..._boundaries import Floats, Ints
from ..._numerics.algebra import add_combination, add_squares, fill
from ..._numerics.elementary import EPSILON, fma, larger, smaller
from ..._numerics.jit import inlined, kernel
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, draw_coefficients, normal_pair_and_uniform, stream_key
from .meeting import sphere_exit, sphere_lifetime, time_out_of_reach

# Coefficients of this block serve as the noise beyond the first two components.
_FURTHER = -1
# Rows of `scratch`.
_SQUARES, _UNIFORM, _ELAPSED, _STRETCH, _ROOT = range(5)
SCRATCH_ROWS = _ROOT + 1
# Margins for the rounding of a user's function, before a change of clearance counts as a contradiction.
_RELATIVE_MARGIN = 1e-9
_MARGIN_IN_ROUNDINGS = 1e4


class Spheres(NamedTuple):
    """The first `rank` columns of sigma are the noise that the region sees."""

    sigma: Floats
    drift: Floats
    rank: int
    spread: float  # The most deviation in unit time in any direction that the region sees.
    speed: float  # Of the drift and of the region, together.
    last_deviations: float  # Of the ball within which a path stays for the rest of a stage, but for a share of miss.
    end: float


class ActivePaths(NamedTuple):
    """A column for each path that is still under way."""

    x: Floats
    time: Floats
    clearance: Floats
    allowance: Floats  # The most that the last step can have changed the clearance.
    path: Ints
    step: Ints
    noise: Floats
    scratch: Floats


@inlined
def _draw(i: int, key: int, path: Ints, step: Ints, first: Floats, second: Floats, uniform: Floats) -> None:
    first[i], second[i], uniform[i] = normal_pair_and_uniform(key, path[i], step[i])


@inlined
def _time_step(i: int, ball: tuple[float, ...], clearance: Floats, time: Floats, scratch: Floats) -> None:
    rank, spread, speed, last_deviations, end = ball
    gap, remaining = clearance[i], end - time[i]
    lifetime = smaller(sphere_lifetime(gap, speed, spread, rank), remaining)
    elapsed, stretch = sphere_exit(lifetime, rank, scratch[_SQUARES, i], scratch[_UNIFORM, i])
    is_last = time_out_of_reach(gap, speed, spread * last_deviations) >= remaining
    elapsed = remaining if is_last else elapsed
    root = math.sqrt(elapsed)
    scratch[_ELAPSED, i] = elapsed
    scratch[_ROOT, i] = root
    scratch[_STRETCH, i] = root if is_last else stretch
    time[i] = end if is_last else time[i] + elapsed


@kernel
def hop(spheres: Spheres, seed_key: int, active: ActivePaths, n: int) -> None:
    """Move each of the first n paths to the surface of the largest moving sphere that its clearance allows."""
    noise, scratch = active.noise, active.scratch
    squares = scratch[_SQUARES]
    elapsed = scratch[_ELAPSED]
    key = stream_key(seed_key, STEPS, 0, 0)
    for_each(_draw, n, (key, active.path, active.step, noise[0], noise[1], scratch[_UNIFORM]))
    draw_coefficients(seed_key, _FURTHER, active.path, active.step, n, noise[2:])
    fill(squares, 0.0, n)
    add_squares(squares, noise[: spheres.rank], n)
    ball = (float(spheres.rank), spheres.spread, spheres.speed, spheres.last_deviations, spheres.end)
    for_each(_time_step, n, (ball, active.clearance, active.time, scratch))
    fill(squares, 0.0, n)
    for j in range(len(noise)):
        row, scale = noise[j], scratch[_STRETCH if j < spheres.rank else _ROOT]
        for i in range(n):
            row[i] *= scale[i]
    add_squares(squares, noise[: spheres.rank], n)
    for i in range(n):
        active.allowance[i] = spheres.spread * math.sqrt(squares[i]) + spheres.speed * elapsed[i]
        active.step[i] += 1
    for k in range(len(active.x)):
        x, drift = active.x[k], spheres.drift[k]
        add_combination(x, spheres.sigma[k], noise, 0, n)
        for i in range(n):
            x[i] = fma(drift, elapsed[i], x[i])


@kernel
def take_clearances(
    spheres: Spheres, active: ActivePaths, clearance: Floats, scale: float, seen: Ints, ended: Ints
) -> int:
    """Take in the new clearances, and list the paths that are on the boundary or at the end.

    Returns their number, or −1 − i if path i contradicts the region's constants.
    """
    n = len(clearance)
    rounding = active.scratch[_ROOT]
    count = 0
    fill(rounding, scale, n)
    for k in seen:
        x = active.x[k]
        for i in range(n):
            rounding[i] = larger(rounding[i], abs(x[i]))
    for i in range(n):
        least = 4.0 * EPSILON * (rounding[i] + spheres.speed * active.time[i])
        allowed = active.allowance[i] * (1 + _RELATIVE_MARGIN) + _MARGIN_IN_ROUNDINGS * least
        if abs(clearance[i] - active.clearance[i]) > allowed:
            return -1 - i
        active.clearance[i] = clearance[i] if clearance[i] > least else 0.0
        if active.clearance[i] == 0.0 or active.time[i] >= spheres.end:
            ended[count] = i
            count += 1
    return count


@kernel
def remove_ended(active: ActivePaths, ended: Ints, n: int) -> None:
    """Fill the columns `ended`, in increasing order, with paths from the back of the first n."""
    for i in ended[::-1]:
        n -= 1
        active.time[i], active.clearance[i] = active.time[n], active.clearance[n]
        active.path[i], active.step[i] = active.path[n], active.step[n]
        for k in range(len(active.x)):
            active.x[k, i] = active.x[k, n]
