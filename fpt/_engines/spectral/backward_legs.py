"""Kernels that carry a solution back over legs of a log-normal price, between levels that stand still.

The density of the survivors is normal, times the chance that a bridge misses the levels, which is a sum over images.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import TINY, exp_minus, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine, unsigned
from .backward_projection import Rule, dropped, lifted

# The time from one event to the next. `lower` and `upper` count all through it, and pay `hit`. At its end the price
# falls by `drop`, and then the limits count, and pay `last_hit`. No path ends it below `low` or above `high`.
# Below `floor` the value no longer depends on the start. Its panels are the rows from `first` up to `stop`.
_FIELDS = "mean variance interest lower upper hit drop lower_limit upper_limit last_hit low high floor"
LEG = np.dtype([*((name, np.float64) for name in _FIELDS.split()), ("first", np.int64), ("stop", np.int64)])
Legs = Any  # An array of `LEG`, or one entry of it.

_REACH = 8.0  # Of a density, in standard deviations.
_IMAGE_EXPONENT, _MOST_IMAGES = 36.0, 12  # An image that is smaller by this power of e is left out.
_LEAST_VARIANCE = 1e-14
_PANEL = 4.0  # In standard deviations of a leg, or of the next if that is shorter.
_WIDEST_NEAR_RUIN = 1.5  # In the state after a drop, which is singular in the state before it.
_E_FOLDS_TO_RUIN = 25.0  # A price that is so far below the start, the kinks and the levels is as good as 0.
MOST_POWER = 4.0  # Values may grow like this power of the price.


class Range(NamedTuple):
    """Which paths are followed."""

    least_start: float
    greatest_start: float
    score: float  # In standard deviations of the growth up to any event.
    least_power: float  # Of the price, like which values may grow.
    greatest_power: float


@kernel
def gather_legs(knots: Floats, weights: Floats, within: Legs, legs: Legs) -> int:
    """Join stretches with no event between them, and count the legs. There are none if one has no exact transition.

    `legs` comes with what happens at the end of each stretch. `within` has a row for each: the levels, the hit and the
    rates of the mean, the variance and the interest, at the nodes of a rule in time.
    """
    count, is_open = 0, False
    for k in range(len(legs)):
        first, end = within[k, 0], legs[k]
        is_on = first["lower"] > -math.inf or first["upper"] < math.inf
        count += is_on or not is_open
        leg = legs[count - 1]
        for j in range(len(weights)):
            now, weight = within[k, j], (knots[k + 1] - knots[k]) * weights[j]
            if now["lower"] != first["lower"] or now["upper"] != first["upper"]:
                return 0
            if is_on and (now["mean"] != first["mean"] or now["variance"] != first["variance"]):
                return 0
            if is_on and (now["interest"] != first["interest"] or now["hit"] != first["hit"]):
                return 0
            leg["mean"] += weight * now["mean"]
            leg["variance"] += weight * now["variance"]
            leg["interest"] += weight * now["interest"]
        leg["lower"], leg["upper"] = first["lower"], first["upper"]
        leg["hit"], leg["last_hit"] = first["hit"] * is_on, end["last_hit"]
        leg["lower_limit"], leg["upper_limit"] = end["lower_limit"], end["upper_limit"]
        leg["drop"] = end["drop"]
        is_open = not (is_on or leg["drop"] > 0.0 or leg["lower_limit"] > -math.inf or leg["upper_limit"] < math.inf)
    for k in range(count):
        leg = legs[k]
        is_unbounded = leg["hit"] != 0.0 and leg["interest"] < 0.0  # Then `_steady` may be.
        if is_unbounded or leg["variance"] < _LEAST_VARIANCE or not 0.0 <= _image_count(leg) <= _MOST_IMAGES:
            return 0
    return count


@subroutine
def _image_count(leg: Legs) -> float:
    return float(math.sqrt(0.5 * _IMAGE_EXPONENT * leg["variance"]) / (leg["upper"] - leg["lower"]))


@inlined
def _write_ranges(legs: Legs, followed: Range) -> float:
    """With G the growth since time 0, a price is G times the start less the sum of drop / G. Each G has its bounds.

    It returns the lowest state that is worth telling from a price of 0.
    """
    mean = variance = 0.0
    left, lowest = math.exp(followed.least_start), followed.least_start
    for k in range(len(legs)):
        leg = legs[k]
        mean, variance = mean + leg["mean"], variance + leg["variance"]
        spread = followed.score * math.sqrt(variance)
        least_growth = mean - spread + followed.least_power * variance
        leg["low"] = least_growth + math.log(left) if left > 0.0 else -math.inf
        leg["high"] = followed.greatest_start + mean + spread + followed.greatest_power * variance
        left -= leg["drop"] / larger(math.exp(least_growth), TINY)
        for mark in (leg["lower"], leg["lower_limit"], leg["low"] if followed.least_power else math.inf):
            lowest = smaller(lowest, mark) if mark > -math.inf else lowest
    return lowest


@kernel
def lay_panels(legs: Legs, followed: Range, kinks: Floats, panels: Floats) -> float:
    """Fill in the legs, and write the ends of their panels into the last rows. `kinks` increase.

    It returns about how many pairs of panels are within reach of one another, or infinity if the rows are too few.
    """
    least = smaller(_write_ranges(legs, followed), kinks[0] if len(kinks) else math.inf) - _E_FOLDS_TO_RUIN
    first, kink = len(panels), len(kinks) - 1
    pairs = within_reach = 0.0
    lower, upper = -math.inf, math.inf  # These four are those of the next leg.
    floor, later_width = least, math.inf
    for k in range(len(legs) - 1, -1, -1):
        leg = legs[k]
        deviation, drop = math.sqrt(leg["variance"]), leg["drop"]
        width, reach = _PANEL * smaller(deviation, 1.0), _REACH * deviation + abs(leg["mean"])
        lower_limit, upper_limit = lifted(leg["lower_limit"], drop), lifted(leg["upper_limit"], drop)
        top = smaller(upper_limit, lifted(upper, drop))  # Beyond these two, the values are piecewise constant.
        bottom = smaller(larger(lower_limit, lifted(larger(lower, floor), drop)), top)
        flat = smaller(lower_limit, top) if leg["lower_limit"] > -math.inf else bottom
        floor = larger(smaller(flat, leg["upper"]) - reach, least) if leg["lower"] == -math.inf else -math.inf
        state = high = smaller(leg["high"], leg["upper"])
        low = larger(larger(leg["low"], leg["lower"]), smaller(floor - reach, high - width))
        step = smaller(later_width, _WIDEST_NEAR_RUIN) if drop else later_width
        leg["floor"], leg["stop"] = floor, first
        if not low < high:
            return math.inf
        while state > low:
            if first == 0:
                return math.inf
            while kink >= 0 and lifted(kinks[kink], drop) >= state:
                kink -= 1
            end = larger(state - width, low)
            for cut in (top, bottom, lower_limit, upper_limit, lifted(kinks[kink], drop) if kink >= 0 else low):
                end = larger(end, cut) if cut < state else end
            if bottom < state <= top:
                end = larger(end, lifted(dropped(state, drop) - step, drop))
            first -= 1
            panels[first, 0], panels[first, 1], state = end, state, end
        leg["first"], count = first, leg["stop"] - first
        pairs += count * within_reach
        within_reach, kink = count * smaller(2.0 * reach / (high - low), 1.0), -1
        lower, upper, later_width = leg["lower"], leg["upper"], width
    return pairs


@subroutine
def _steady(leg: Legs, state: float) -> float:
    """What the hit would be worth if the leg lasted for ever."""
    if leg["hit"] == 0.0 or leg["interest"] == 0.0:
        return float(leg["hit"])
    root = math.sqrt(leg["mean"] * leg["mean"] + 2.0 * leg["interest"] * leg["variance"])
    falling, rising = (-leg["mean"] - root) / leg["variance"], (-leg["mean"] + root) / leg["variance"]
    width = leg["upper"] - leg["lower"]
    from_lower, from_upper = math.exp(falling * (state - leg["lower"])), math.exp(rising * (state - leg["upper"]))
    across_up, across_down = math.exp(falling * width), math.exp(-rising * width)
    worth = from_lower * (1.0 - across_down) + from_upper * (1.0 - across_up)
    return float(leg["hit"] * worth / (1.0 - across_up * across_down))


@subroutine
def _add_image(leg: Legs, state: float, gap: float, sign: float, nodes: Floats, densities: Floats) -> None:
    """The density from a start that is moved by −2 · gap, weighted so that the drift does not matter."""
    precision, mean = 0.5 / leg["variance"], leg["mean"]
    slope = 4.0 * precision * gap
    if smaller(slope * (nodes[0] - state + gap), slope * (nodes[len(nodes) - 1] - state + gap)) < _IMAGE_EXPONENT:
        for j in range(unsigned(len(nodes))):
            move = nodes[j] - state
            densities[j] += sign * exp_minus(precision * (move - mean) * (move - mean) + slope * (move + gap))


@inlined
def _write_densities(leg: Legs, state: float, nodes: Floats, densities: Floats) -> None:
    """Of arriving at each node from the state with no touch, but for the factor of a normal density."""
    for j in range(unsigned(len(nodes))):
        densities[j] = 0.0
    _add_image(leg, state, 0.0, 1.0, nodes, densities)
    width = leg["upper"] - leg["lower"]
    for level, outward in ((leg["lower"], -width), (leg["upper"], width)):
        if math.isfinite(level):
            _add_image(leg, state, state - level, -1.0, nodes, densities)
        if math.isfinite(width):
            for k in range(1, 3 + int(_image_count(leg))):
                _add_image(leg, state, k * outward, 1.0, nodes, densities)
                _add_image(leg, state, state - level - k * outward, -1.0, nodes, densities)


@inlined
def _add_products(densities: Floats, weighted: Floats, row: Floats) -> None:
    if len(row) == 1:  # A loop over the columns would cost more than the densities.
        total = 0.0
        for j in range(unsigned(len(weighted))):
            total += densities[j] * weighted[j, 0]
        row[0] += total
        return
    for j in range(unsigned(len(weighted))):
        density = densities[j]
        for column in range(unsigned(len(row))):
            row[column] += density * weighted[j, column]


class Workspace(NamedTuple):
    """Each has a row for each node of the leg that has most."""

    nodes: Floats
    densities: Floats
    weighted: Floats  # (nodes + 1, columns): the values, less `_steady`, times the weights and the discount.


@inlined
def _weigh(leg: Legs, panels: Floats, rule: Rule, values: Floats, work: Workspace) -> int:
    """Write the nodes and the weighted values, and in the last row the value below the floor. It counts the nodes."""
    discount, node = math.exp(-leg["interest"]), 0
    factor = discount / math.sqrt(2.0 * math.pi * leg["variance"])
    for column in range(values.shape[1]):
        work.weighted[len(values), column] = discount * values[0, column]
    for panel in range(leg["first"], leg["stop"]):
        width = panels[panel, 1] - panels[panel, 0]
        for j in range(len(rule[0])):
            work.nodes[node] = panels[panel, 0] + width * rule[0][j]
            steady = _steady(leg, work.nodes[node])
            for column in range(values.shape[1]):
                work.weighted[node, column] = (values[node, column] - steady) * (factor * width * rule[1][j])
            node += 1
    return node


@kernel
def carry_back(
    legs: Legs, panels: Floats, rule: Rule, starts: Floats, is_cut: bool, values: Floats, work: Workspace
) -> None:
    """Turn the first rows of `values` from those at the nodes of the last leg to those at the nodes of the first.

    If there are `starts`, it goes on to those. Unless `is_cut`, the formula is continued past the levels there.
    """
    size = len(rule[0])
    for k in range(len(legs) - 1, -1 if len(starts) else 0, -1):
        leg, before = legs[k], legs[k - 1]
        count = _weigh(leg, panels, rule, values, work)
        reach = _REACH * math.sqrt(leg["variance"]) + MOST_POWER * leg["variance"]
        first, stop, earlier = 0, 0, -math.inf  # The nodes within reach of the state before.
        for i in range(size * (before["stop"] - before["first"]) if k else len(starts)):
            if k:
                panel = panels[before["first"] + i // size]
                state = dropped(panel[0] + (panel[1] - panel[0]) * rule[0][i % size], before["drop"])
            else:
                state = starts[i]
            is_live = is_low = False
            if k and not before["lower_limit"] < state < before["upper_limit"]:
                value = before["last_hit"]
            elif is_cut and not leg["lower"] < state < leg["upper"]:
                value = leg["hit"]
            elif state < leg["floor"]:
                value, is_low = 0.0, True
            else:
                value, is_live = _steady(leg, state), True
            for column in range(values.shape[1]):
                values[i, column] = work.weighted[len(values), column] if is_low else value
            if state < earlier:
                first = stop = 0
            earlier = state
            while first < count and work.nodes[first] < state + leg["mean"] - reach:
                first += 1
            while stop < count and work.nodes[stop] < state + leg["mean"] + reach:
                stop += 1
            if is_live and first < stop:
                _write_densities(leg, state, work.nodes[first:stop], work.densities)
                _add_products(work.densities, work.weighted[first:stop], values[i])
