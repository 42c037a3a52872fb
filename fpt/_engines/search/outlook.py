"""The future of a path as seen from one time, on probes that grow geometrically: how near it may come to a face."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Face, Flat, Floats, Sampled, TimeFunction, functions_of
from ..._linear.scalar import carry_moments, decay_integral, solve_recurrence
from ..._numerics.elementary import EPSILON, HUGE
from ..._numerics.spectra import eigenvalues
from ..._processes.coefficients import Coefficients
from ..._tables.chebyshev import sample
from ..._tables.knots import varying, with_samples
from .probes import MOST_VALUES, while_defined
from .projections import is_at_infinity, noise_seen, unit_projection

_PROBES_AN_OCTAVE = 16
# The future is cut at times that grow from 2^-20 to 2^200 times the present.
_AHEAD = np.concatenate(
    [[0.0], np.exp2(np.arange(-20 * 8, 0) / 8), np.exp2(np.arange(0, 200 * _PROBES_AN_OCTAVE) / _PROBES_AN_OCTAVE)]
)
# At so many deviations, no crossing is due in 1e300 relaxation times.
DEVIATIONS = 40.0
# A face leaves a mean-reverting path behind if it ends up so many deviations away, or their number still grows.
_FAR_DEVIATIONS = 1e6
_LEAST_GROWTH = 1.001
# Formulas may overflow, but must be defined up to this multiple of the present.
_LEAST_FORESIGHT = 2.0
# Beyond this many e-folds the square of a gain may overflow or underflow.
_MOST_LOG_GAIN = 300.0
# Shares that are taken for rounding: of a sum over all probes, of a level, and of an entry of alpha.
_SUM_ROUNDING = 1e-9
_LEVEL_ROUNDING = 16 * EPSILON
_RATE_ROUNDING = 1e-12


class Reach(NamedTuple):
    """A face is out of reach of the states whose measure is below `limit`.

    If it is not `for_good`, they do meet it in the end, but later than any time that a float holds.
    """

    limit: float
    for_good: bool = True


IN_REACH = Reach(-math.inf)


def has_flat_reach(coefficients: Coefficients, face: Flat, time: float) -> bool:
    """Whether normal·x is a scalar process of its own at this time, or need not be."""
    return is_at_infinity(face) or not np.isnan(_rates_along(face.normal, coefficients.alpha(np.array([time])))).any()


def flat_reach(coefficients: Coefficients, face: Flat, time: float, share: float) -> Reach | None:
    """The reach of a face in terms of side · normal·x, or None if that is not a scalar process of its own."""
    if not has_flat_reach(coefficients, face, time):
        return None
    if is_at_infinity(face):
        return Reach(math.inf)
    times, level, rate, noise, drift = probe_along(
        coefficients, face, future_times(time, [face.level, *coefficients.functions])
    )
    widths = np.diff(times)
    if not len(widths) or times[-1] < _LEAST_FORESIGHT * time or np.isnan(rate).any():
        return IN_REACH
    with np.errstate(all="ignore"):
        # Over the gain exp(∫alpha), the component is x plus a known shift plus a Wiener process in `clock`.
        log_gain = np.concatenate([[0.0], np.cumsum(rate * widths)])
        is_grown = np.maximum.accumulate(log_gain >= _MOST_LOG_GAIN)
        if log_gain.min() <= -_MOST_LOG_GAIN or (log_gain[is_grown] < _MOST_LOG_GAIN).any():
            return _reverting_reach(level, rate, noise, drift, widths)
        shrink = np.exp(-np.where(is_grown, np.inf, log_gain))
        shift = np.cumsum(drift * shrink[:-1] * decay_integral(rate, widths))
        clock = np.cumsum(noise * shrink[:-1] ** 2 * decay_integral(2 * rate, widths))
        # A level holds until the next probe at worst, and the shift moves one way between two.
        barrier = np.minimum.reduce([level[:-1] * shrink[:-1], level[:-1] * shrink[1:], level[1:] * shrink[1:]])
        barrier = np.where(np.minimum(level[:-1], level[1:]) >= HUGE, np.inf, barrier)
        spare = barrier - np.maximum(shift, np.concatenate([[0.0], shift[:-1]]))
        spare -= np.sqrt(2 * clock * math.log(len(clock) / share))
        is_falling = spare[-1] < spare[-_PROBES_AN_OCTAVE - 1 :].max() - _SUM_ROUNDING * abs(spare[-1])
        return IN_REACH if is_falling or np.isnan(spare).any() else Reach(float(spare.min()))


def _reverting_reach(level: Floats, rate: Floats, noise: Floats, drift: Floats, widths: Floats) -> Reach:
    """A mean-reverting path stays away only if the level outruns its mean, or its noise dies out."""
    gains, means, variances = carry_moments(rate, noise, drift, widths)
    # Between two probes the mean moves one way, and so does the variance.
    lowest, spread = np.minimum(level[:-1], level[1:]), np.sqrt(np.maximum(variances[:-1], variances[1:]))
    lowest = np.where(lowest >= HUGE, np.inf, lowest)
    if not noise.any():  # The path may tend to the level itself.
        lowest = lowest + _LEVEL_ROUNDING * np.abs(lowest)
    limit = math.inf
    for ends in (slice(None, -1), slice(1, None)):
        spare = lowest - means[ends] - DEVIATIONS * spread
        limits = np.where(gains[ends] > 0, spare / gains[ends], np.where(spare >= 0, np.inf, -np.inf))
        if np.isnan(spare).any() or np.isnan(limits).any():
            return IN_REACH
        limit = min(limit, float(limits.min()))
    return Reach(limit, _is_outrun(lowest - means[1:], spread))


class Relaxation:
    """A stable process with a constant alpha, in the norm |y|² = yᵀ E y that its flow shrinks at the rate `decay`."""

    def __init__(self, alpha: Floats) -> None:
        from scipy.linalg import solve_continuous_lyapunov

        self.alpha, energy = alpha, solve_continuous_lyapunov(alpha.T, -np.eye(len(alpha)))
        strengths, axes = np.linalg.eigh(energy)
        self.decay, self.weakest = 0.5 / strengths[-1], strengths[0]
        self.root, self.inverse_root = axes * np.sqrt(strengths), axes / np.sqrt(strengths)

    @classmethod
    def of(cls, coefficients: Coefficients) -> "Relaxation | None":
        """None, unless alpha is constant and stable."""
        alpha = coefficients.at(0.0)[0]
        is_stable = (
            coefficients.linear.is_constant and eigenvalues(alpha).real.max() < -_RATE_ROUNDING * np.abs(alpha).max()
        )
        return cls(alpha) if is_stable else None

    def norm(self, vectors: Floats) -> Floats:
        """The norm of each row."""
        return np.linalg.norm(vectors @ self.root, axis=-1)


class Outlook:
    """From one time on, a stable path stays near the point of rest of the moment, wherever that goes."""

    def __init__(self, coefficients: Coefficients, relaxation: Relaxation, faces: list[Face], time: float) -> None:
        functions = coefficients.functions + functions_of(faces)
        self._relaxation, times = relaxation, future_times(time, functions)
        self._times, drifts, noises = while_defined(lambda times: self._forces(coefficients, times), times)
        self._rests = np.asarray(np.linalg.solve(relaxation.alpha, -drifts.T).T, float)
        self.nbytes = 2 * self._rests.nbytes
        with np.errstate(all="ignore"):
            relaxed, self._moves = relaxation.decay * np.diff(self._times), np.diff(self._rests, axis=0)
            # The lag behind a point of rest that moves evenly is what a relaxation time leaves; one that jumps
            # leaves the whole move.
            has_jumps = any(isinstance(leaf.source, Sampled) for leaf in varying([coefficients.constant]))
            pushes = relaxation.norm(self._moves) * (1.0 if has_jumps else decay_integral(relaxed, 1.0))
            gains, lags = solve_recurrence(np.exp(-relaxed), pushes)
            inflow = np.maximum(noises[:-1], noises[1:]) * decay_integral(2 * relaxed, 1.0)
            variances = solve_recurrence(np.exp(-2 * relaxed), inflow * np.diff(self._times))[1]
        self._gains, self._lags = gains[:-1], np.maximum(lags[:-1], lags[1:])
        self._spreads = np.sqrt(np.maximum(variances[:-1], variances[1:]))

    def _forces(self, coefficients: Coefficients, times: Floats) -> tuple[Floats, Floats, Floats]:
        def variance(sigmas: Floats) -> Floats:
            return np.sum((self._relaxation.root.T @ sigmas) ** 2, axis=(1, 2))

        return times, coefficients.drift(times), _in_parts(coefficients.noise, coefficients.sigma, variance, times)

    def distances(self, states: Floats) -> Floats:
        """The measure of each state: its distance from the point of rest."""
        return self._relaxation.norm(states - self._rests[0])

    def reach(self, face: Face) -> Reach:
        """The reach of a face in terms of `distances`."""
        projection = unit_projection(face, self._rests.shape[1])
        with np.errstate(all="ignore"):
            clearance = while_defined(lambda times: face.clearance(times, self._rests[: len(times)]), self._times)
            count = len(clearance) - 1
            if self._times[count] < _LEAST_FORESIGHT * self._times[0]:
                return IN_REACH
            gaps = np.minimum(clearance[:-1], clearance[1:])
            if not isinstance(face, Flat):  # It may lie between two probes.
                gaps = gaps - 0.5 * np.linalg.norm(self._moves[:count] @ projection.T, axis=1)
            gaps = gaps / np.linalg.norm(projection @ self._relaxation.inverse_root, 2) - self._lags[:count]
            spare, gains = gaps - (DEVIATIONS + 1) * self._spreads[:count], self._gains[:count]
            if not (spare > 0).all():
                return IN_REACH
            return Reach(float((spare / gains).min()), _is_outrun(gaps, self._spreads[:count]))


def _is_outrun(gaps: Floats, spreads: Floats) -> bool:
    """Whether the gap, counted in deviations, ends up huge or is still growing at the last probes."""
    deviations, span = np.where(spreads > 0, gaps / spreads, np.inf), 4 * _PROBES_AN_OCTAVE
    last, earlier = deviations[-span:].min(), deviations[-4 * span : -3 * span].max(initial=0.0)
    return bool(last > _FAR_DEVIATIONS or (earlier > 0 and last > _LEAST_GROWTH * earlier))


def future_times(time: float, functions: list[TimeFunction]) -> Floats:
    """The probes from a time on, with the samples of any recording among them."""
    return with_samples(time * (1 + _AHEAD), functions)


def probe_along(coefficients: Coefficients, face: Flat, times: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The level at each time and the coefficients between them, as far as the functions can be evaluated."""
    normal = face.side * face.normal

    def values(times: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        middles = 0.5 * (times[1:] + times[:-1])
        with np.errstate(over="ignore"):
            noise = _in_parts(coefficients.noise, coefficients.sigma, lambda sigmas: noise_seen(face, sigmas), middles)
            noise = noise**2 * (normal @ normal)
        rate = _in_parts(coefficients.linear, coefficients.alpha, lambda alphas: _rates_along(normal, alphas), middles)
        return times, face.side * sample(face.level, times), rate, noise, coefficients.drift(middles) @ normal

    return while_defined(values, times)


def _in_parts(
    function: TimeFunction, evaluate: Callable[[Floats], Floats], reduce: Callable[[Floats], Floats], times: Floats
) -> Floats:
    """A number for each time, from matrices that are never all held at once."""
    first = evaluate(times[:1])
    if function.is_constant:
        return np.repeat(reduce(first), len(times))
    step = max(MOST_VALUES // first.size, 1)
    return np.concatenate([reduce(evaluate(times[start : start + step])) for start in range(0, len(times), step)])


def _rates_along(normal: Floats, alphas: Floats) -> Floats:
    """The rate of normal·x under each matrix, or NaN where it is not a scalar process of its own."""
    rows = normal @ alphas
    rates = rows @ normal / (normal @ normal)
    is_closed = np.abs(rows - rates[:, None] * normal) <= _RATE_ROUNDING * (np.abs(normal) @ np.abs(alphas))
    return np.where(is_closed.all(axis=1), rates, np.nan)
