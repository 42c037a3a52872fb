"""Lamperti's change of variable on one box, from values of the drift and sigma alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON
from .patches import BESSEL, FLOW, NOISY, STATE_TERMS, TIME_TERMS
from .series import (
    STATE_NODES,
    TIME_NODES,
    by_place,
    by_time,
    denoised,
    least_sizes,
    nodes,
    polynomials_at,
    series_of,
    tails,
    values_at,
)

Field = Callable[[Floats, Floats], Floats]

# Noise is left out if it moves a path by less than this share of a box, while the drift carries it across.
_FAINTEST_NOISE = 1e-9
# Or by less than this share, if that changes the time of the crossing by less than `tol`, as late in an upstroke.
_FAINTEST_WHEN_FAST = 1e-2
# Or by less than this share in all the time of the box, as where sigma(t) starts from 0.
_FAINTEST_BRIEF_NOISE = 1e-7
# Within one box, sigma may change by these factors with the time and with the state.
_MOST_CHANGE_IN_TIME, _MOST_CHANGE_IN_STATE = 1.3, 8.0
_NEWTON_STEPS = 12
_EDGE_TIMES = 65  # At which the range of y is taken.
_KEPT_MARGIN = 0.2  # The least share of the support beyond a core that it covers.
_DISTANCE_SQUARED = (1.5, 2.0, 0.5)  # The Chebyshev series of (1 + place)².
_MOST_OVER_BOTTLENECK = 100.0
_LEAST_SPEEDUP = 4.0  # The factor by which the speed varies in a box that is cut for it.
# The error that the rounding of t and x brings into a series, in roundings. Derivatives make it larger.
_BLUR = 256.0
IN_TIME, IN_STATE = range(2)


class Coefficients(NamedTuple):
    """The drift less any forcing, and sigma."""

    drift: Field
    sigma: Field
    is_autonomous: bool
    is_forced: bool
    x0: float
    detail: float = 0.0  # The least length that is known to matter.
    tol: float = 0.0  # Noise is left out where it changes times by less.


class Support(NamedTuple):
    """A box. Its place is (facing · (x − anchor)) ** power at an end where the noise vanishes, and else x − anchor."""

    start: float
    end: float
    low: float
    high: float
    anchor: float
    facing: float
    power: float | None = None

    @property
    def offsets(self) -> tuple[float, float]:
        """The middle of the places, and half of their range."""
        if self.power is None:
            return 0.5 * (self.low + self.high) - self.anchor, 0.5 * (self.high - self.low)
        half = 0.5 * (self.high - self.low) ** self.power
        return half, half

    def states(self, places: Floats) -> Floats:
        """The states at places in [−1, 1]."""
        middle, half = self.offsets
        offsets = middle + half * places
        return self.anchor + (offsets if self.power is None else self.facing * offsets ** (1.0 / self.power))

    def times(self, count: int) -> Floats:
        """The times of the nodes, as a column."""
        if math.isinf(self.end):
            return np.array([[self.start]])
        return (0.5 * (self.start + self.end) + 0.5 * (self.end - self.start) * nodes(count).places)[:, None]


class Misfit(NamedTuple):
    """Why a box has no patch: along which axis to cut it, and a point at which the coefficients are not valid."""

    axis: int
    fault: tuple[float, float] | None = None


class Fit(NamedTuple):
    """Series in the time and the place, and the errors that they have along each, with no units."""

    kind: int
    drift: Floats
    y_range: tuple[float, float]
    errors: Floats
    blur: float  # The error that rounding excuses.
    noise: float  # The error that is not counted in `errors`, since more terms or smaller boxes would not lessen it.
    drift_unit: float  # The change of the drift that counts as an error of 1.
    stretch: Floats  # dy / dplace
    to_y: Floats
    to_x: Floats
    dimension: Floats = np.ones(1)  # A series in the time.


def fit_box(coefficients: Coefficients, support: Support, *, is_frozen: bool) -> Fit | Misfit:
    """The diffusion on a box. If it `is_frozen`, the coefficients are taken at its middle time."""
    times = support.times(1 if is_frozen or coefficients.is_autonomous else TIME_NODES)
    states = support.states(nodes(STATE_NODES).places)[None, :]
    drift, sigma = coefficients.drift(times, states), coefficients.sigma(times, states)
    is_faulty = ~(np.isfinite(drift) & np.isfinite(sigma) & (sigma >= 0.0))
    if not is_faulty.any() and sigma.any():
        is_faulty = sigma == 0.0
    if is_faulty.any():
        row, column = np.argwhere(is_faulty)[0]
        axis = IN_STATE if is_faulty.any(axis=1).all() else IN_TIME
        return Misfit(axis=axis, fault=(float(times[row, 0]), float(states[0, column])))
    if (drift == drift[:1]).all() and (sigma == sigma[:1]).all():
        times, drift, sigma = times[:1], drift[:1], sigma[:1]
    if support.power is None and _is_faint(coefficients, support, drift, float(sigma.max())):
        return _fit_flow(support, drift)
    if support.power is None and _has_a_fast_edge(support, drift, sigma, coefficients.tol):
        return Misfit(axis=IN_STATE)
    return _fit_noisy(coefficients, support, times, drift, sigma)


def keeps_margins(fit: Fit, support: Support, low: float, high: float) -> bool:
    """Whether the range of y reaches beyond a core at all times. As sigma changes, it covers less of the support."""
    if fit.kind != NOISY or len(fit.to_y) == 1:
        return True
    edges = support.anchor + _at_edges(fit.to_x)
    keeps_lower = support.facing > 0 or low - edges[:, 0].max() >= _KEPT_MARGIN * (low - support.low)
    keeps_upper = support.facing < 0 or edges[:, 1].min() - high >= _KEPT_MARGIN * (support.high - high)
    return bool(keeps_lower and keeps_upper)


def _at_edges(series: Floats) -> Floats:
    """The values at the two ends of the places, with a row for each of many times."""
    times, ends = np.linspace(-1.0, 1.0, _EDGE_TIMES), np.array([-1.0, 1.0])
    return polynomials_at(times, len(series)) @ series @ polynomials_at(ends, STATE_NODES).T


def _is_faint(coefficients: Coefficients, support: Support, drift: Floats, sigma: float) -> bool:
    """Whether a box is crossed as if it had no noise."""
    width = support.high - support.low
    length = min(width, max(coefficients.detail, support.low - coefficients.x0, coefficients.x0 - support.high))
    if sigma <= _FAINTEST_BRIEF_NOISE * length / math.sqrt(support.end - support.start):
        return True
    if sigma > _FAINTEST_WHEN_FAST * math.sqrt(np.abs(drift).max()) * math.sqrt(width):  # This spares finding roots.
        return False
    slowest, least_size = least_sizes(series_of(drift))
    return sigma <= max(
        _FAINTEST_NOISE * math.sqrt(least_size / width) * length,
        _faintest_when_fast(drift, min(slowest, float(np.abs(drift).min())), width, coefficients.tol),
    )


def _faintest_when_fast(drift: Floats, speed: float, width: float, tol: float) -> float:
    """Noise changes the time to cross by sigma √(width / speed³), and its mean by about (sigma / speed)²."""
    if not (speed and ((drift > 0.0).all() or (drift < 0.0).all())):
        return 0.0
    root_time = math.sqrt(width) / math.sqrt(speed)
    return speed * min(tol / root_time, math.sqrt(tol), _FAINTEST_WHEN_FAST * root_time)


def _size_of(drift: Floats, series: Floats, floor: float) -> float:
    """What the errors of a drift are measured against: its mean size, unless it is far less in a bottleneck."""
    size = float(np.abs(drift).mean())
    if size > _MOST_OVER_BOTTLENECK * floor:
        size = min(size, _MOST_OVER_BOTTLENECK * least_sizes(series)[1])
    return max(floor + size, np.finfo(float).tiny)


def _has_a_fast_edge(support: Support, drift: Floats, sigma: Floats, tol: float) -> bool:
    """Whether a box is slow in one part, and at an edge so fast that it pays to cut that off and drop its noise."""
    outer, width = STATE_NODES // 3, support.high - support.low
    if np.abs(drift).max() < _LEAST_SPEEDUP * np.abs(drift).min():
        return False
    edges = np.s_[:, :outer], np.s_[:, -outer:]
    return any(
        sigma[edge].max() <= _faintest_when_fast(drift[edge], float(np.abs(drift[edge]).min()), width, tol)
        for edge in edges
    )


def _blur(support: Support, is_moving: bool) -> float:
    in_state = max(abs(support.low), abs(support.high)) / (support.high - support.low)
    in_time = support.end / (support.end - support.start) if is_moving else 0.0
    # Near an end the nodes crowd together, and the function is singular.
    crowding = 1.0 if support.power is None or not support.anchor else STATE_NODES**4
    return _BLUR * EPSILON * (in_state * crowding + in_time)


def _drift_errors(series: Floats) -> Floats:
    """Rounding counts too, since it swamps a bottleneck in a box that is too wide."""
    return tails(series) + np.array([0.0, _BLUR * EPSILON * np.abs(series).sum()])


def _fit_flow(support: Support, drift: Floats) -> Fit:
    (middle, half), (series, noise) = support.offsets, denoised(series_of(drift))
    unit = _size_of(drift, series, half / (support.end - support.start))
    identity = np.array([[middle, half]])
    return Fit(
        kind=FLOW,
        drift=series,
        y_range=(middle - half, middle + half),
        errors=_drift_errors(series) / unit,
        blur=_blur(support, len(drift) > 1),
        noise=noise / unit,
        drift_unit=unit,
        stretch=np.ones((1, 1)),
        to_y=identity,
        to_x=identity,
    )


def _in_place(support: Support, places: Floats, drift: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """The drift and the noise of the place, by Itô's formula."""
    if support.power is None:
        return drift, sigma
    power, offsets = support.power, support.offsets[0] * (1.0 + places)
    distances = offsets ** (1.0 / power)
    slope = power * offsets / distances
    return slope * (support.facing * drift + 0.5 * (power - 1.0) * sigma * (sigma / distances)), slope * sigma


def _fit_noisy(
    coefficients: Coefficients, support: Support, times: Floats, drift: Floats, sigma: Floats
) -> Fit | Misfit:
    (middle, half), grid = support.offsets, nodes(STATE_NODES).places[None, :]
    drift, noise = _in_place(support, grid, drift, sigma)
    if (noise.max(axis=0) > _MOST_CHANGE_IN_TIME * noise.min(axis=0)).any():
        return Misfit(axis=IN_TIME)
    if noise.max() > _MOST_CHANGE_IN_STATE * noise.min():
        return Misfit(axis=IN_STATE)
    stretch, stretch_noise = denoised(series_of(1.0 / (noise[:1] if (noise == noise[:1]).all() else noise)))
    to_y = half * stretch @ nodes(STATE_NODES).integral.T
    to_y[:, 0] -= to_y @ polynomials_at(np.array(-middle / half), STATE_NODES)
    # The range of y that the box covers at all times.
    edges = _at_edges(to_y)
    y_low = 0.0 if support.facing > 0 or support.power is not None else float(edges[:, 0].max())
    y_high = 0.0 if support.facing < 0 and support.power is None else float(edges[:, 1].min())
    y_half = 0.5 * (y_high - y_low)
    ys = y_low + y_half * (1.0 + grid)

    if stretch.shape[0] == 1 and not stretch[:, 1:].any():
        places, b = grid, drift / noise
    else:
        places = _places_at(to_y, half * stretch, ys, grid)
        states = support.states(places)
        drift, noise = _in_place(support, places, coefficients.drift(times, states), coefficients.sigma(times, states))
        polynomials = polynomials_at(places, STATE_NODES)
        b = drift / noise + (0.5 / half) * (values_at(by_place(stretch), polynomials) * noise) * noise
        if len(to_y) > 1:
            b = b + values_at(by_time(to_y), polynomials) * (2.0 / (support.end - support.start))
        if not np.isfinite(b).all():
            return Misfit(axis=IN_STATE)

    # An error in the drift matters by how far it moves a path, against the noise, while the path is in the box.
    reach = min(y_half, math.sqrt(support.end - support.start))
    kind, dimension, singular_error = NOISY, np.ones(1), np.zeros(2)
    if support.power is not None:
        kind, (dimension, b, singular_error) = BESSEL, _without_pole(ys, b)
    unit = _size_of(b, series_of(b), 1.0 / reach)
    (series, drift_noise), to_x = denoised(series_of(b), unit), series_of(middle + half * places)
    map_errors = tails(to_y) / y_half + tails(to_x) / half + tails(stretch) / stretch[0, 0] * (reach / y_half)
    return Fit(
        kind=kind,
        drift=series,
        y_range=(y_low, y_high),
        errors=_drift_errors(series) / unit + map_errors + singular_error,
        blur=_blur(support, len(times) > 1),
        noise=drift_noise / unit + stretch_noise / stretch[0, 0],
        drift_unit=unit,
        stretch=stretch,
        to_y=to_y,
        to_x=to_x,
        dimension=dimension,
    )


def _places_at(to_y: Floats, slope: Floats, ys: Floats, guess: Floats) -> Floats:
    """Where y has these values at each time, by Newton's method."""
    places = np.repeat(guess, len(to_y), axis=0)
    count = int(np.flatnonzero(to_y.any(axis=0)).max()) + 1
    for _ in range(_NEWTON_STEPS):
        polynomials = polynomials_at(places, count)
        change = (values_at(to_y, polynomials) - ys) / values_at(slope, polynomials)
        places = np.clip(places - change, -1.0, 1.0)
        if np.abs(change).max() < math.sqrt(EPSILON):
            break
    return places


def _without_pole(ys: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """Split b into (dimension − 1) / 2y and a rest that is 0 at y = 0. Also, how far it is from having that form."""
    product = series_of(ys * b)
    size = 1.0 + np.abs(product).sum()
    product[:, STATE_TERMS + 2 :], tail = 0.0, np.abs(product[:, STATE_TERMS + 2 :]).sum()
    at_end = polynomials_at(np.array(-1.0), STATE_NODES)
    pole, constant = product @ at_end, by_place(product) @ at_end
    # Dividing the series, not the values, keeps the rounding near the end from being blown up.
    rows = [np.polynomial.chebyshev.chebdiv(row, _DISTANCE_SQUARED)[0] for row in product]
    quotient = np.array([np.pad(row, (0, STATE_NODES - len(row))) for row in rows])
    rule = nodes(STATE_NODES)
    rest = nodes(len(b)).to_values @ quotient @ rule.to_values.T * (1.0 + rule.places) ** 2 / ys
    errors = np.array([np.abs(pole[TIME_TERMS:]).sum(), tail + np.abs(constant).sum() / STATE_TERMS**2]) / size
    return np.append(1.0 + 2.0 * pole[0], 2.0 * pole[1:TIME_TERMS]), rest, errors
