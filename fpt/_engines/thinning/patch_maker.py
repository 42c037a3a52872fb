"""What becomes of a box: a patch, smaller boxes, or an error. It depends on the box alone, and on no path."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import RUNAWAY
from ..._processes.diffusions import Diffusion
from ..._processes.ends import End, end_of
from ..walks.meeting import ROUNDING
from .boxes import Box, Limit, Split, split_at, split_at_seam, split_in_state, split_in_time, split_wide
from .breakpoints import breakpoint_of
from .faults import explosion, fault_at, moving_kink, no_bessel_form, too_singular
from .lamperti import IN_STATE, IN_TIME, Coefficients, Field, Fit, Misfit, Support, fit_box, keeps_margins
from .logarithm import LogBox, in_logarithm, log_plan, split_in_ratio
from .patch_records import bessel_core, empty_patch, keep_from_anchor, patch_of
from .patches import BESSEL, END, FREE, HELD, LEVEL, NOISY, PASSED, SEAM, WALL
from .series import STATE_NODES, TIME_NODES, by_time, nodes, polynomials_at

# The error that is borne where a smaller cannot be had: from a function that is itself noisy, or beside a singularity.
COARSEST_TOLERANCE = 1e-6
# These are shares of the time scale: a stay in a box that is so brief that it gets the coarsest tolerance, one that
# counts as none, and a span of time in which the coefficients count as constant.
_BRIEF, _NEGLIGIBLE, _SLIVER = 1e-3, 1e-20, 1e-12
# And these of the scale: the width of such a brief box, and that within which a path has reached a fault.
_NARROW, _FAULT_WIDTH = 0.02, 1e-6
# A path explodes if the drift takes it to infinity in this share of the time scale, and so far outweighs the noise.
_EXPLOSION_TIME, _EXPLOSION_PUSH = 1e-6, 1e3
# Floats do not resolve a box below this share of its distance from 0, or below the second number.
_FINEST_SHARE, _FINEST_WIDTH = 1e-11, 1e-140
# Two powers, or two places as a share of a box, count as the same within these.
_SAME_POWER, _SAME_PLACE = 1e-5, 1e-3
_MOST_NOISE = 1e-4  # More is the rounding of a drift that is far larger elsewhere in the box.
_PULSE = 1e-5  # The share of a coefficient by which it may differ from its series at a probe.
_TIME_PROBES = (np.arange(4096) + 0.7390851332151607) / 4096
_NEARBY = (7.0, 9.0)  # A breakpoint is sought again within these multiples of _SAME_PLACE, below and above.
_PROBED_PLACES = np.array([-0.8, 0.1, 0.9])
_SHARES_OF_A_BOX = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
_DOUBLINGS = np.ldexp(1.0, np.arange(64))


class Setting(NamedTuple):
    """A diffusion over a window of time, and the scales by which its boxes are judged."""

    process: Diffusion
    coefficients: Coefficients
    start: float
    end: float
    time_knots: Floats
    state_knots: Floats
    has_moving_levels: tuple[bool, bool]  # Below, and above.
    is_forcing_of_y: bool  # Whether its table has been divided by sigma.
    scale: float
    time_scale: float
    tolerance: float
    miss: float
    most_patches: float  # That `max_work` pays for.


class Made(NamedTuple):
    """A patch for the part of a box that is on one side of a split, or for all of it."""

    patch: Any
    core: Box
    split: Split | None = None


def refine(setting: Setting, box: Box) -> Made | Split | Box:
    """One decision. A `Box` is the same core, to be tried with another support."""
    if box.low >= RUNAWAY or box.high <= -RUNAWAY:
        return Made(empty_patch(HELD), box)
    if box.high > RUNAWAY or box.low < -RUNAWAY:
        return split_at(box, RUNAWAY if box.high > RUNAWAY else -RUNAWAY)
    if logged := _in_logarithm(setting, box):
        return logged
    if known := split_wide(box, setting.process.x0, setting.scale) or _split_at_knots(setting, box):
        return known
    touches = box.low - box.margin <= box.lower.place, box.high + box.margin >= box.upper.place
    ends = [_singular_end(setting, box, side) if touches[side] else None for side in (0, 1)]
    if all(touches):
        return split_in_state(box)
    side = int(touches[1])
    if (end := ends[side]) is not None and (box.high >= end.place if side else box.low <= end.place):
        return _at_singular_end(setting, box, side, end)
    return _away_from_ends(setting, box, side if touches[side] and end is None else None)


def _in_logarithm(setting: Setting, box: Box) -> Made | Split | None:
    """Where sigma is about proportional to x, one patch in log x stands for many in x, and allows longer steps."""
    plan = None if any(setting.has_moving_levels) else log_plan(box, setting.coefficients, setting.state_knots)
    if not isinstance(plan, LogBox):
        return plan
    if known := _split_at_time_knots(setting, box):
        return known
    _refuse_explosion(setting, box)
    logged = setting._replace(coefficients=in_logarithm(setting.coefficients, plan.unit), scale=1.0)
    fit = _fitted(logged, plan.box, plan.support)
    if isinstance(fit, Misfit) and fit.axis == IN_TIME:
        return _cut_time(logged, box, plan.support)
    if isinstance(fit, Misfit) or fit.kind != NOISY:
        return split_in_ratio(box)
    patch = patch_of(fit, plan.support, plan.anchor_kind, setting.tolerance)
    patch["unit"], patch["resolution"] = plan.unit, ROUNDING * abs(plan.unit * plan.support.facing)
    return Made(_charged(setting, patch), box)


def _split_at_knots(setting: Setting, box: Box) -> Split | Box | None:
    low, high = max(box.low - box.margin, box.lower.place), min(box.high + box.margin, box.upper.place)
    knots = _between(setting.state_knots, low, high)
    return split_at_seam(box, float(knots[len(knots) // 2])) if len(knots) else _split_at_time_knots(setting, box)


def _split_at_time_knots(setting: Setting, box: Box) -> Split | None:
    knots = _between(setting.time_knots, box.start, box.end)
    return split_in_time(box, float(knots[len(knots) // 2])) if len(knots) else None


def _between(ascending: Floats, first: float, last: float) -> Floats:
    return ascending[np.searchsorted(ascending, first, "right") : np.searchsorted(ascending, last, "left")]


def _singular_end(setting: Setting, box: Box, side: int) -> End | None:
    """The end of the domain on one side of a box, if the noise vanishes there or the drift is infinite."""
    if not (box.lower, box.upper)[side].is_end:
        return None
    end = end_of(setting.process, side, box.middle_time)
    return None if end.behaviour == "undefined" or math.isnan(end.order) else end


def _away_from_ends(setting: Setting, box: Box, anchored_side: int | None) -> Made | Split | Box:
    low = box.lower.place if anchored_side == 0 else box.low - _margin_toward(box, box.lower, box.low)
    high = box.upper.place if anchored_side == 1 else box.high + _margin_toward(box, box.upper, box.high)
    anchor, facing, kind = 0.5 * (low + high), 0.0, FREE
    if anchored_side is not None:
        limit = (box.lower, box.upper)[anchored_side]
        anchor, facing, kind = limit.place, 1.0 - 2.0 * anchored_side, limit.kind
    support = Support(start=box.start, end=box.end, low=low, high=high, anchor=anchor, facing=facing)
    _refuse_explosion(setting, box)
    fit = _fitted(setting, box, support)
    if isinstance(fit, Fit):
        patch = patch_of(fit, support, kind, setting.tolerance)
        patch["forcing_gain"] = 1.0 if setting.is_forcing_of_y else patch["least_stretch"]
        if not setting.coefficients.is_forced:
            keep_from_anchor(patch, fit)
        if kind == SEAM and anchor not in (box.low, box.high):  # Only a core that touches a seam knows its exact place.
            patch["layer"] = -1.0
        return Made(_charged(setting, patch), box)
    _refuse_moving_kink(setting, support)
    if fit.axis == IN_TIME:
        return _cut_time(setting, box, support)
    stay = _stay_in(setting, box)
    if fit.fault is not None and stay < _NEGLIGIBLE and box.width < _FAULT_WIDTH * setting.scale:
        raise fault_at(setting.process, *fit.fault)
    if _is_unresolved(box) or (stay < _NEGLIGIBLE and box.width < _NEGLIGIBLE * setting.scale):
        if stay < _BRIEF:
            raise too_singular(box.middle_time, box.low) if fit.fault is None else fault_at(setting.process, *fit.fault)
        return Made(empty_patch(HELD), box)
    seam = _seam_in(setting, support) if fit.fault is None else None
    return split_in_state(box) if seam is None else split_at_seam(box, seam)


def _margin_toward(box: Box, limit: Limit, edge: float) -> float:
    is_near_end = limit.is_end and abs(edge - limit.place) < 2.0 * box.margin
    return 0.5 * abs(edge - limit.place) if is_near_end else box.margin


def _at_singular_end(setting: Setting, box: Box, side: int, end: End) -> Made | Split | Box:
    facing, limit = 1.0 - 2.0 * side, (box.lower, box.upper)[side]
    # From here, a path that is bound for the end would come back to the scale of the problem with this probability.
    may_return = end.is_reached and (box.width / setting.scale) ** min(1.0 - end.push, 1.0) > setting.tolerance
    if (_stay_in(setting, box) < _NEGLIGIBLE and not may_return) or _is_unresolved(box):
        kinds = {end_of(setting.process, side, t).kind for t in _times_in(box)}
        return _last_before_end(box, side, end) if len(kinds) == 1 or _is_sliver(setting, box) else split_in_time(box)
    order = round(end.order, 3) if abs(end.order - round(end.order, 3)) < _SAME_POWER else end.order
    if order >= 2.0:
        return split_in_state(box)
    low, high = (box.low - box.margin, end.place) if side else (end.place, box.high + box.margin)
    power = 1.0 - 0.5 * order
    support = Support(start=box.start, end=box.end, low=low, high=high, anchor=end.place, facing=facing, power=power)
    fit = _fitted(setting, box, support)
    if isinstance(fit, Misfit):
        return _cut_time(setting, box, support) if fit.axis == IN_TIME else split_in_state(box)
    # A wall reflects in any positive dimension. A bare end does so from that on in which the drift of x points inward.
    least = 0.0 if limit.kind == WALL else max(2.0 - 1.0 / power, 0.0)
    kind, change = WALL if fit.dimension[0] > least + COARSEST_TOLERANCE else END, 0.0
    if (swing := np.abs(fit.dimension[1:]).sum()) > setting.tolerance:
        dimensions = polynomials_at(nodes(STATE_NODES).places, len(fit.dimension)) @ fit.dimension
        if limit.kind == LEVEL or fit.dimension[0] + swing <= least:
            # A time of arrival needs a constant dimension, so the patch must be too narrow for a step to see it change.
            rate = np.abs(by_time(fit.dimension[:, None])).sum() * 2.0 / (box.end - box.start)
            change = rate * fit.y_range[1] ** 2 / (-2.0 * math.log(setting.miss))
            if change > (COARSEST_TOLERANCE if _is_brief(setting, box) else setting.tolerance):
                return split_in_state(box)
        elif dimensions.min() < least - setting.tolerance:
            return split_in_time(box)
        else:
            kind = WALL
    patch = _charged(setting, patch_of(fit, support, LEVEL if limit.kind == LEVEL else kind, setting.tolerance))
    patch["error"] += change
    edge = end.place + facing * (high - low) * bessel_core(fit) ** (1.0 / power)
    if not box.low < edge < box.high:
        return Made(patch, box)
    split = split_at(box, edge)
    return Made(patch, split.second if side else split.first, split)


def _last_before_end(box: Box, side: int, end: End) -> Made:
    """So near to an end that a path's stay takes no time, or that floats cannot follow it."""
    kind = (box.lower, box.upper)[side].kind
    if (kind == END and end.behaviour == "reflects") or (kind == WALL and end.kind == "regular"):
        raise no_bessel_form(end.place, box.middle_time)
    patch = empty_patch(HELD if end.kind == "natural" else PASSED)
    patch["target"] = end.place
    if end.kind == "entrance":
        patch["target"] = np.nextafter(box.low, -math.inf) if side else box.high
    return Made(patch, box)


def _charged(setting: Setting, patch: Any) -> Any:
    """Steps at an anchor rely on bounds that fail with probability `miss`."""
    if patch["anchor_kind"] >= WALL or patch["kind"] == BESSEL:
        patch["error"] += setting.miss
    return patch


def _fitted(setting: Setting, box: Box, support: Support) -> Fit | Misfit:
    is_sliver = _is_sliver(setting, box)
    with np.errstate(all="ignore"):
        fit = fit_box(setting.coefficients, support, is_frozen=is_sliver)
    if isinstance(fit, Misfit):
        return fit
    allowed = max(setting.tolerance, min(max(fit.blur, fit.noise), COARSEST_TOLERANCE))
    if fit.errors.sum() > allowed and _is_brief(setting, box):
        allowed = max(COARSEST_TOLERANCE, fit.blur, setting.miss)
    if fit.noise > _MOST_NOISE and not _is_unresolved(box):
        return Misfit(axis=IN_STATE)
    if not fit.errors.sum() <= allowed:
        return Misfit(axis=IN_TIME if fit.errors[IN_TIME] > fit.errors[IN_STATE] else IN_STATE)
    if not (is_sliver or setting.coefficients.is_autonomous) and _misses_a_pulse(setting, support):
        return Misfit(axis=IN_TIME)
    return fit if keeps_margins(fit, support, box.low, box.high) else Misfit(axis=IN_TIME)


def _misses_a_pulse(setting: Setting, support: Support) -> bool:
    """Whether the coefficients do something between the nodes, at the many times at which the window is probed."""
    probes = _between(setting.start + (setting.end - setting.start) * _TIME_PROBES, support.start, support.end)
    if len(probes) < TIME_NODES:
        return False
    times, states = np.vstack([support.times(TIME_NODES), probes[:, None]]), support.states(_PROBED_PLACES)
    values = np.hstack([field(times, states) for field in setting.coefficients[:2]])
    if (values == values[:1]).all():
        return False
    places = (2.0 * probes - support.start - support.end) / (support.end - support.start)
    fitted = polynomials_at(places, TIME_NODES) @ (nodes(TIME_NODES).to_series @ values[:TIME_NODES])
    errors, sizes = (
        np.abs(part).reshape(len(part), 2, -1).max(axis=(0, 2)) for part in (fitted - values[TIME_NODES:], values)
    )
    sizes[0] += sizes[1] / math.sqrt(support.end - support.start)
    return not (errors <= _PULSE * sizes).all()


def _cut_time(setting: Setting, box: Box, support: Support) -> Split:
    state = support.states(_PROBED_PLACES[1:2])
    for field in setting.coefficients[:2]:
        at = breakpoint_of(lambda times, field=field: field(times, state), box.start, box.end)  # type: ignore[misc]
        if at is not None:
            return split_in_time(box, at)
    return split_in_time(box)


def _seam_in(setting: Setting, support: Support) -> float | None:
    """A breakpoint in the state that stays where it is."""
    times = support.times(TIME_NODES)
    for field in setting.coefficients[:2]:
        place = _breakpoint_at(field, times[len(times) // 2], support.low, support.high)
        if place is None:
            continue
        width = _SAME_PLACE * (support.high - support.low)
        if len(times) == 1 or _has_breakpoint_near(field, times[len(times) // 4], place, width):
            return place
    return None


def _refuse_moving_kink(setting: Setting, support: Support) -> None:
    """Ever smaller boxes line a breakpoint that moves. Stop once they are too small to line it for the whole window."""
    needed = (setting.end - setting.start) / (support.end - support.start)
    if setting.coefficients.is_autonomous or needed <= setting.most_patches:
        return
    times = support.times(3)
    for name, field in zip(("the drift", "sigma"), setting.coefficients[:2], strict=True):
        early, late = (_breakpoint_at(field, time, support.low, support.high) for time in times[:2])
        if early is not None and late is not None and abs(late - early) > _SAME_PLACE * (support.high - support.low):
            raise moving_kink(name, float(times[0, 0]), early)


def _breakpoint_at(field: Field, time: Floats, low: float, high: float) -> float | None:
    return breakpoint_of(lambda states: field(time, states), low, high)


def _has_breakpoint_near(field: Field, time: Floats, place: float, width: float) -> bool:
    found = _breakpoint_at(field, time, place - _NEARBY[0] * width, place + _NEARBY[1] * width)
    return found is not None and abs(found - place) < width


def _times_in(box: Box) -> list[float]:
    return [box.start] if math.isinf(box.end) else (box.start + (box.end - box.start) * _SHARES_OF_A_BOX).tolist()


def _is_sliver(setting: Setting, box: Box) -> bool:
    return box.end - box.start <= _SLIVER * max(box.start, setting.time_scale)


def _is_brief(setting: Setting, box: Box) -> bool:
    return box.width < _NARROW * setting.scale and _stay_in(setting, box) < _BRIEF


def _is_unresolved(box: Box) -> bool:
    return max(box.width, box.margin) <= max(_FINEST_SHARE * max(abs(box.low), abs(box.high)), _FINEST_WIDTH)


def _stay_in(setting: Setting, box: Box) -> float:
    """About the longest that a path stays in a box, as a share of the time scale."""
    width = max(box.width, box.margin)
    times, states = np.array([[box.middle_time]]), box.low + box.width * _SHARES_OF_A_BOX
    drift, sigma = (field(times, states) for field in setting.coefficients[:2])
    with np.errstate(all="ignore"):
        stays = 1.0 / ((sigma / width) ** 2 + np.abs(drift) / width)
    known = stays[~np.isnan(stays)]
    return float(known.max()) / setting.time_scale if len(known) else math.inf


def _refuse_explosion(setting: Setting, box: Box) -> None:
    """A path in this box is bound for infinity, with nothing in its way, in a time that is not worth counting."""
    side = int(box.low > setting.process.x0)
    if math.isfinite((box.lower, box.upper)[side].place) or setting.has_moving_levels[side]:
        return
    outward, edge = (1.0, box.low) if side else (-1.0, box.high)
    distance = outward * (edge - setting.process.x0)
    if distance <= 0.0:
        return
    times, states = np.array([[box.start]]), edge + outward * distance * (_DOUBLINGS - 1.0)
    drift, sigma = (field(times, states)[0] for field in setting.coefficients[:2])
    with np.errstate(all="ignore"):
        spans, pushes = distance * _DOUBLINGS / (outward * drift), outward * drift[0] * distance / sigma[0] ** 2
    if (spans >= 0.0).all() and spans.sum() < _EXPLOSION_TIME * setting.time_scale and pushes > _EXPLOSION_PUSH:
        raise explosion(edge)
