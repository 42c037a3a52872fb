"""One cell as a problem for the search. Its state is V, the currents, the adaptation and the threshold's rise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundaries import HalfSpace, Region, Sampled, Upper
from boundaries._function import TimeFunction

from .._processes.models import GaussMarkov
from .._search.problem import DEFAULT_MISS
from .._search.restart.ledger import Restart
from .._tables.knots import samples_between, varying
from .._tables.probing import PROBES
from ._parameters import scaled

_FEWEST_RECORDED = 100


@dataclass(frozen=True)
class Current:
    """Noise that reaches V through a filter with this time constant, or directly if that is 0."""

    tau: float
    sigma: TimeFunction


@dataclass(frozen=True)
class Trace:
    """A variable that rises by `jump` at each spike, and decays with time constant `tau`."""

    jump: float
    tau: float


@dataclass(frozen=True)
class Equations:
    """`leak` is 1, or 0 for the perfect integrator. `label` names the cell in a message."""

    label: str
    leak: float
    tau: float
    threshold: TimeFunction
    reset: float
    drive: TimeFunction
    refractory: float
    currents: tuple[Current, ...]
    adaptation: Trace | None
    threshold_rise: Trace | None

    @property
    def functions(self) -> list[TimeFunction]:
        return [self.threshold, self.drive, *(current.sigma for current in self.currents)]

    @property
    def is_stationary(self) -> bool:
        """Whether no argument depends on time."""
        return not varying(self.functions)

    @property
    def memory(self) -> float:
        """The longest time constant of what a spike does not reset."""
        return max([0.0, *(current.tau for current in self.currents), *(trace.tau for trace in self._traces)])

    @property
    def _traces(self) -> list[Trace]:
        return [trace for trace in (self.adaptation, self.threshold_rise) if trace is not None]

    def system(self) -> tuple[GaussMarkov, Region, Restart]:
        """The process, the region below the threshold, and what a spike does."""
        filtered = [current for current in self.currents if current.tau]
        taus = [current.tau for current in filtered] + [trace.tau for trace in self._traces]
        d = 1 + len(taus)
        alpha, normal = -np.diag([self.leak / self.tau, *(1 / tau for tau in taus)]), np.eye(d)[0]
        alpha[0, 1 : 1 + len(filtered)] = 1 / self.tau
        if self.adaptation:
            alpha[0, 1 + len(filtered)] = -1 / self.tau
        if self.threshold_rise:
            normal[-1] = -1.0

        sigma: list[list[Any]] = [[0.0] * max(len(self.currents), 1) for _ in range(d)]
        rows = iter(range(1, d))
        for channel, current in enumerate(self.currents):
            size = scaled(current.sigma, math.sqrt(self.tau) / (current.tau or self.tau))
            sigma[next(rows) if current.tau else 0][channel] = size if not size.is_constant else size.given
        drive = scaled(self.drive, 1 / self.tau)
        drift, start = [drive.given if drive.is_constant else drive] + [0.0] * (d - 1), np.eye(d)[0] * self.reset

        # Nothing depends on V, so it may run on through the refractory period and be reset at its end.
        jumps = [trace.jump * math.exp(-self.refractory / trace.tau) for trace in self._traces]
        offset = np.array([self.reset, *[0.0] * len(filtered), *jumps])
        restart = Restart(np.diag([0.0] + [1.0] * (d - 1)), offset, self.refractory)
        if d == 1:
            return GaussMarkov(alpha[0, 0], sigma[0][0], drift[0], self.reset), Upper(self.threshold), restart
        return GaussMarkov(alpha, sigma, drift, start), HalfSpace(normal, self.threshold), restart

    def require(self, duration: float) -> None:
        """Refuse a recording that ends too soon, and a threshold that comes down to the reset."""
        for function in self.functions:
            function.require(duration)
            _require_steps_to_last(function, duration)
        times, source = np.zeros(1), self.threshold.source
        if isinstance(source, Sampled):
            times = np.concatenate([[0.0], samples_between(source, 0.0, duration), [duration]])
        elif not self.threshold.is_constant:
            times = np.linspace(0.0, duration, PROBES)
        values = self.threshold(times)
        if values.min() <= self.reset:
            first = np.argmax(values <= self.reset)
            when = "" if self.threshold.is_constant else f" at t={times[first]:.6g}"
            raise ValueError(
                f"reset must be below threshold, but {self.label} has reset={self.reset} and "
                f"threshold={values[first]}{when}"
            )

    def is_silent(self, duration: float) -> bool:
        """Whether the chance of any spike is provably below `miss`. docs/method.md derives the bound."""
        if not self.is_stationary:
            return False
        drive, threshold = float(self.drive.source), float(self.threshold.source)
        noise = sum(float(current.sigma.source) for current in self.currents)
        if not noise or threshold == math.inf:
            return threshold == math.inf or drive <= (threshold if self.leak else 0.0)
        gap = threshold - max(self.reset, drive)
        return bool(self.leak) and gap > 0 and self.chance_bound(gap / noise, duration) < DEFAULT_MISS

    def chance_bound(self, scaled_gap: float, duration: float) -> float:
        """At least the chance that the noise ever raises V by `scaled_gap` times the sum of the sigmas."""
        spans = 20 * duration / self.tau + 1
        return len(self.currents) * spans * math.exp(-0.9 * min(scaled_gap, 25.0) ** 2)


def _require_steps_to_last(function: TimeFunction, duration: float) -> None:
    """The last of a few steps holds for ever. But many even steps are a recording, which ends with its last one."""
    source = function.source
    if not isinstance(source, Sampled) or len(source.times) < _FEWEST_RECORDED or duration <= source.times[-1]:
        return
    steps = np.diff(source.times)
    if steps.max() < 1.5 * steps.min() and duration > source.times[-1] + 1.5 * steps.max():
        raise ValueError(
            f"{function.name} is sampled up to t={source.times[-1]}, but is needed up to t={duration}. Shorten the "
            f"run, or add a sample at t={duration} to hold the last value."
        )
