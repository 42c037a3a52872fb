"""From the series of a fit to the record that a kernel reads, with the bounds that its steps need."""

import math
from typing import Any

import numpy as np

from ..._boundaries import Floats
from ..walks.meeting import ROUNDING
from .lamperti import Fit, Support
from .patches import BESSEL, BOUND_CELLS, END, FLOW, FREE, LEVEL, PATCH, SEAM, WALL
from .series import by_place, by_time, cell_ranges, polynomials_at, powers_of, trimmed

# Terms are dropped that add up to this share of the tolerance.
_TRIMMED_SHARE = 0.05
# A flow is at rest if its speed is below this share of what it is nearby.
_AT_REST = 1e-13
# A step at a wall starts within these shares of the support and of the lengths that b_y and, at a seam, b set.
_LAYER_OF_SUPPORT, _LAYER_OF_SLOPE, _LAYER_OF_DRIFT = 0.06, 0.1, 0.25
# A Bessel patch serves at most this share of the y that it covers. Further out, other steps are longer.
_BESSEL_CORE = 0.42
# Nor does it serve where the size of psi may be more than this, since that costs as much however short the step.
_BESSEL_PSI = 0.4


def empty_patch(kind: int) -> Any:
    """A record with no polynomials and no core."""
    patch = np.zeros(1, PATCH)[0]
    patch["kind"], patch["power"], patch["longest"] = kind, 1.0, math.inf
    return patch


def patch_of(fit: Fit, support: Support, anchor_kind: int, tolerance: float) -> Any:
    """All of the record but its core."""
    patch, allowed = empty_patch(fit.kind), _TRIMMED_SHARE * tolerance
    (x_middle, x_half), (y_low, y_high) = support.offsets, fit.y_range
    y_half = 0.5 * (y_high - y_low)
    t_scale = 2.0 / (support.end - support.start)
    series = {
        "drift": trimmed(fit.drift, allowed * fit.drift_unit),
        "to_y": trimmed(fit.to_y, allowed * y_half),
        "to_x": trimmed(fit.to_x, allowed * x_half),
    }
    if fit.kind == BESSEL:
        series["drift"] = series["drift"].copy()
        series["drift"][:, 0] -= series["drift"] @ polynomials_at(np.array(-1.0), series["drift"].shape[1])
    for name, terms in series.items():
        powers = powers_of(terms)
        patch[name][: powers.shape[0], : powers.shape[1]] = powers
        patch[f"{name}_terms"] = powers.shape

    dimension = trimmed(fit.dimension[:, None], tolerance)
    patch["dimension"][:, : len(dimension)] = powers_of(dimension)
    drift, slope = series["drift"], by_place(series["drift"]) / y_half
    least_bends, most_bends = cell_ranges(by_place(slope))
    within_cells = np.maximum(np.column_stack([most_bends, -least_bends]), 0.0) * (2.0 / BOUND_CELLS)
    least_stretches, most_stretches = cell_ranges(by_place(series["to_y"]) / x_half)
    is_linear = fit.stretch.shape[0] == 1 and not fit.stretch[:, 1:].any()
    fields = {
        "support_low": support.low,
        "support_high": support.high,
        "anchor": support.anchor,
        "anchor_kind": anchor_kind,
        "facing": support.facing,
        "resolution": 0.0 if fit.kind == BESSEL else ROUNDING * max(abs(support.low), abs(support.high)),
        "longest": math.inf if fit.kind == FLOW else (2.0 * y_half) ** 2,
        "error": fit.errors.sum() + fit.noise + 3 * allowed,
        "most_dimension": dimension[0, 0] + _most(dimension[1:]),
        "dimension_terms": len(dimension),
        "power": support.power or 1.0,
        "t_middle": 0.5 * (support.start + support.end) if t_scale else 0.0,
        "t_scale": t_scale,
        "x_middle": x_middle,
        "x_scale": 1.0 / x_half,
        "y_middle": y_low + y_half,
        "y_scale": 1.0 / y_half,
        "y_low": y_low,
        "y_high": y_high,
        "is_linear": is_linear,
        "least_stretch": fit.stretch[0, 0] if is_linear else least_stretches.min(),
        "most_stretch": fit.stretch[0, 0] if is_linear else most_stretches.max(),
        "most_y_t": _most(by_time(series["to_y"])) * t_scale,
        "most_b_ty": _most(by_time(slope)) * t_scale,
        "most_b_tt": _most(by_time(by_time(drift))) * t_scale**2,
        "variations": np.hstack([np.cumsum(within_cells, axis=0) - within_cells, within_cells]),
    }
    for name, value in fields.items():
        patch[name] = value
    patch["layer"] = _layer(patch, _most(drift), _most(slope))
    return patch


def bessel_core(fit: Fit) -> float:
    """The share of its support, from the end on, that a Bessel patch serves."""
    y_high = fit.y_range[1]
    most_psi = _most(by_place(fit.drift)) * y_high
    return math.sqrt(_BESSEL_PSI / most_psi) if most_psi * _BESSEL_CORE**2 > _BESSEL_PSI else _BESSEL_CORE


def keep_from_anchor(patch: Any, fit: Fit) -> None:
    """A flow that only tends to a level or to an end never gets there, whatever the rounding: it gets a wall."""
    if fit.kind != FLOW or patch["anchor_kind"] not in (LEVEL, END):
        return
    outward = -patch["facing"] * (fit.drift @ polynomials_at(np.array(-patch["facing"]), fit.drift.shape[1]))
    if outward[0] + np.abs(outward[1:]).sum() <= (fit.errors.sum() + _AT_REST) * fit.drift_unit:
        edge = "support_low" if patch["facing"] > 0 else "support_high"
        if patch["anchor_kind"] == LEVEL:
            patch[edge] = np.nextafter(patch[edge], patch["facing"] * math.inf)
        patch["anchor_kind"], patch["resolution"] = WALL, 0.0


def _most(series: Floats) -> float:
    return float(np.abs(series).sum())


def _layer(patch: Any, most_drift: float, most_slope: float) -> float:
    if patch["anchor_kind"] == FREE:
        return 0.0
    if patch["kind"] == FLOW or patch["anchor_kind"] not in (WALL, SEAM):
        return float(patch["resolution"] * patch["most_stretch"])
    rates = [patch["y_scale"] / (2.0 * _LAYER_OF_SUPPORT), math.sqrt(most_slope) / _LAYER_OF_SLOPE]
    if patch["anchor_kind"] == SEAM:
        rates.append(most_drift / _LAYER_OF_DRIFT)
    return float(max(1.0 / max(rates), patch["resolution"] * patch["most_stretch"]))
