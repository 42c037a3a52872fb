"""The part of a drift that depends on time alone. Steps take it in exactly, however rough it is."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Sampled, TimeFunction
from ..._numerics.elementary import EPSILON
from ..._processes.diffusions import Diffusion
from ..._tables.knots import varying
from ..._tables.probing import is_described_by
from .lamperti import Coefficients

_ROUNDING = 64 * EPSILON
# Where the drift is tried for a sum: shares of the span of time, and multiples of the scale from x0.
_TRIAL_SHARES = (np.arange(32)[:, None] + 0.7390851332151607) / 32
# A forcing is divided by a sigma(t) that stays within this factor, at these shares of the span.
_MOST_SWING, _DENSE_SHARES = 100.0, np.linspace(0.0, 1.0, 4097)
_TRIAL_DISTANCES = np.array([-0.71, -0.13, 0.09, 0.37])


class Separated(NamedTuple):
    """The coefficients less the forcing, and the recordings at whose samples they may still have kinks."""

    coefficients: Coefficients
    forcing: TimeFunction | None
    recordings: list[TimeFunction]
    noise: TimeFunction | None = None  # If there is a forcing and sigma depends on time.


@dataclass(frozen=True)
class _Forcing:
    """The drift at x0, less what it is at time 0."""

    process: Diffusion

    def __call__(self, t: Any) -> Floats:
        return self.process._drift_at(t, self.process.x0) - self.process._drift_at(0.0, self.process.x0)

    def remainder(self, t: Floats, x: Floats) -> Floats:
        """The rest of the drift. If it does depend on time, somewhere that was not tried, patches follow that."""
        whole, forcing, initial = self.process._drift_at(t, x), self(t), self.process._drift_at(0.0, x)
        with np.errstate(all="ignore"):
            rounding = _ROUNDING * (np.abs(whole).max() + np.abs(forcing).max() + np.abs(initial).max())
            return np.where(np.abs(whole - forcing - initial) <= rounding, initial, whole - forcing)


@dataclass(frozen=True)
class _Unforced:
    """The drift of a process that has said what its forcing is."""

    process: Any

    def __call__(self, t: Floats, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.process._unforced_drift(x) + np.zeros(np.shape(t))


def separated(process: Diffusion, span: float, scale: float) -> Separated:
    """With a sigma that ignores the state, and no end to the domain, take out the forcing if the drift is a sum."""
    recordings = [leaf for leaf in varying(process._inputs) if isinstance(leaf.source, Sampled)]
    whole = Coefficients(
        process._drift_at, process._sigma_at, is_autonomous=not process._uses_time, is_forced=False, x0=process.x0
    )
    unseparated = Separated(coefficients=whole, forcing=None, recordings=recordings)
    noise = _noise_in_time(process)
    if whole.is_autonomous or any(map(math.isfinite, process.domain)) or noise is None:
        return unseparated
    changing_noise = None if noise.is_constant else noise
    noise_recordings = [leaf for leaf in recordings if leaf.source is noise.source]
    recordings = [leaf for leaf in recordings if leaf.source is not noise.source]
    if changing_noise is not None:
        sigmas = noise(span * _DENSE_SHARES)
        if not recordings or not _MOST_SWING * sigmas.min() > sigmas.max():
            return unseparated
    if (declared := getattr(process, "_forcing", None)) is not None:
        coefficients = whole._replace(drift=_Unforced(process), is_autonomous=noise.is_constant, is_forced=True)
        return Separated(coefficients=coefficients, forcing=declared, recordings=noise_recordings, noise=changing_noise)
    forcing = _Forcing(process)
    times, states = span * _TRIAL_SHARES, process.x0 + scale * _TRIAL_DISTANCES
    if not (forcing.remainder(times, states) == process._drift_at(0.0, states)).all():
        return unseparated
    source = _as_recording(forcing, recordings, span) if recordings else forcing
    if source is None:
        return unseparated
    coefficients = whole._replace(drift=forcing.remainder, is_forced=True)
    tabled = TimeFunction.of(source, "drift")
    return Separated(coefficients=coefficients, forcing=tabled, recordings=noise_recordings, noise=changing_noise)


def _noise_in_time(process: Diffusion) -> TimeFunction | None:
    """sigma, if it is known not to depend on the state."""
    if hasattr(process, "_noise"):
        noise: TimeFunction = process._noise
        return noise
    if hasattr(process, "_parameters"):
        noise = process._parameters["sigma"]
        return noise if noise.is_constant or not noise.shape else None
    sigma = getattr(process, "sigma", process._sigma_at)
    return None if callable(sigma) else TimeFunction.of(sigma, "sigma")


def _as_recording(forcing: _Forcing, recordings: list[TimeFunction], span: float) -> Sampled | None:
    """The forcing as samples, if it is constant or linear between those of the recordings that it uses."""
    first, last = max(leaf.source.times[0] for leaf in recordings), min(leaf.source.times[-1] for leaf in recordings)
    times = np.unique(np.concatenate([leaf.source.times for leaf in recordings]))
    is_stepped = all(leaf.source.kind == "step" for leaf in recordings)
    times = times[(times >= first) & (is_stepped | (times <= last))]
    if len(times) < 2:
        return None
    values = forcing(times)
    if not np.isfinite(values).all():
        return None
    # The last value of steps holds for ever, but the forcing may go on changing.
    end = max(span, 2 * times[-1] - times[0]) if is_stepped else times[-1]
    recording = Sampled(times, values, "step" if is_stepped else "linear")
    rounding = _ROUNDING * (np.abs(values).max() + abs(forcing.process._drift_at(0.0, forcing.process.x0)))
    return recording if is_described_by(forcing, recording, end, rounding) else None
