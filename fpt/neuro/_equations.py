"""One cell as a problem for the search. Its state is V, the currents, the adaptation and the threshold's rise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._boundaries import Floats, HalfSpace, Region, TimeFunction, Upper
from .._engines.accuracy import DEFAULT_MISS
from .._engines.driven.driven_process import DrivenProcess
from .._engines.events.event_log import Restart
from .._engines.law.mean_time import Climb, barrier_ahead, log_mean_time
from .._processes.jump_size import PROBED_SHARES, JumpSize
from .._processes.models import GaussMarkov
from .._processes.process import Process
from .._processes.wrappers import Reflected, WithJumps
from .._tables.knots import has_callable, varying
from ._membrane import Exponential, Membrane, Upstroke
from ._parameters import PoissonInput, for_cell, raised, scaled

# Where the noise may stop, V must pass the threshold by this share of its size. That is above the errors of the tables.
_ROUNDING_MARGIN, _SINGLE_ROUNDING_MARGIN = 2.0**-38, 2.0**-19
# V is measured from the threshold if what decides a spike is below this share of it.
_FINE_DETAIL = 1e-4
# The spread of V is within 2% of its steady value after this many time constants, and its mean then within 2% of that.
_SETTLING_TIME = 4.0
_GAIN_OF_A_SATURATED_CELL = 0.9  # It stands in for a gain of 1 or more, where something else bounds the rate.
# The bound for a silent cell in docs/method.md. A gap is cut off where the bound is still a float.
_SPANS_A_TAU, _TAIL_EXPONENT = 20, 0.9
_WIDEST_GAP = 25.0
# A nonlinear cell is silent behind so many e-folds. Of those, 28 are for `miss`, and the rest for its rate of attempts.
_SILENT_BARRIER = 100.0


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
    # Saved intervals quote the repr of a cell with a memory, which has none of these.
    upstroke: Upstroke | None = field(default=None, repr=False)
    floor: float = field(default=-math.inf, repr=False)
    inputs: tuple[PoissonInput, ...] = field(default=(), repr=False)

    @property
    def is_gaussian(self) -> bool:
        """Whether the state is a Gauss-Markov process between spikes."""
        return self.upstroke is None and self.floor == -math.inf and not self.inputs

    @property
    def lasting_parts(self) -> list[str]:
        """What a spike does not reset, in a user's words."""
        parts = {
            "filtered noise": any(current.tau for current in self.currents),
            "adaptation": self.adaptation,
            "a jumping threshold": self.threshold_rise,
        }
        return [name for name, part in parts.items() if part]

    @property
    def sigma(self) -> TimeFunction:
        """Of a cell with white noise or none."""
        return self.currents[0].sigma if self.currents else TimeFunction.of(0.0, "sigma")

    @property
    def numbers(self) -> tuple[Any, ...]:
        """What tells apart the stationary cells of one population, if they have white noise alone."""
        values = (float(function.source) for function in self.functions)
        return self.tau, self.reset, self.refractory, self.upstroke, self.floor, *values

    def own_drift(self, potentials: Floats) -> Floats:
        """What V itself adds to the drive."""
        return self.upstroke(potentials) if self.upstroke else -self.leak * potentials

    @property
    def spiking_level(self) -> TimeFunction:
        """The threshold, or a lower potential from which the rest of an exponential upstroke takes no time."""
        if not (isinstance(self.upstroke, Exponential) and self.threshold.is_constant):
            return self.threshold
        cutoff = self.upstroke.cutoff(self.reset, float(self.drive.at(0.0)), float(self.sigma.at(0.0)))
        return TimeFunction.of(min(float(self.threshold.source), cutoff), "threshold")

    @property
    def slowest(self) -> float:
        """The potential between the reset and a constant threshold at which `own_drift` is least."""
        level = float(self.spiking_level.source)
        return min(max(self.upstroke.slowest, self.reset), level) if self.upstroke else level

    @property
    def has_one_level(self) -> bool:
        """Whether the cell spikes at a finite potential that does not move."""
        return self.threshold.is_constant and math.isfinite(self.spiking_level.at(0.0))

    def driven_process(self) -> DrivenProcess:
        """Of a cell with one level, and with white noise alone."""
        return DrivenProcess(
            state_drift=self.own_drift,
            drive=self.drive,
            sigma=self.sigma,
            time_unit=self.tau,
            start=self.reset,
            slowest=self.slowest,
            level=float(self.spiking_level.at(0.0)),
            floor=self.floor,
        )

    @cached_property
    def log_mean_rise(self) -> float:
        """Of the time from the reset to a spike, in units of tau, for a stationary cell with white noise or none."""
        return math.inf if math.isinf(self.spiking_level.source) else log_mean_time(self._climb)

    @property
    def _climb(self) -> Climb:
        drive, level = float(self.drive.source), float(self.spiking_level.source)
        return Climb(
            drift=lambda potentials: self.own_drift(potentials) + drive,
            sigma=float(self.sigma.source),
            start=self.reset,
            slowest=self.slowest,
            level=level,
            floor=self.floor,
        )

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

    @property
    def _rise(self) -> float:
        """From the reset to the threshold at time 0."""
        return float(self.threshold.at(0.0)) - self.reset

    @property
    def noise(self) -> float:
        """The sum of the sigmas that are constant."""
        return sum(float(current.sigma.source) for current in self.currents if current.sigma.is_constant)

    @property
    def gain(self) -> float:
        """The charge that a spike brings through negative adaptation, over the charge that it takes."""
        if self.adaptation is None:
            return 0.0
        return max(-self.adaptation.jump, 0.0) * self.adaptation.tau / self.tau / self._rise

    @property
    def relaxation_time(self) -> float:
        """An estimate of the time constant with which the rate settles: the memory, stretched by positive feedback."""
        if self.adaptation is None:
            return self.memory
        gain = self.gain if self.gain < 1 else _GAIN_OF_A_SATURATED_CELL
        return max(self.memory, self.adaptation.tau / (1 - gain))

    @property
    def latency(self) -> float:
        """An estimate of the time after which a cell that has not fired is as likely to as it ever will be."""
        if not (self.is_stationary and self.leak and self.noise):
            return math.inf
        distance = abs(float(self.drive.source) - self.reset) / self.noise
        slowest = max(self.tau, *(current.tau for current in self.currents))
        return _SETTLING_TIME * slowest + self.tau * math.log1p(distance)

    @property
    def highest_rate(self) -> float:
        """A generous rate for a stationary cell, from its balance of charge. It is infinite if it can run away."""
        drive = max(float(self.drive.source) - self.leak * self.reset, 0.0)
        push = drive + self.noise * (1 + self.noise / self._rise)
        rates = [math.inf]
        if self.refractory:
            rates.append(1 / self.refractory)
        if self.gain < 1:
            rates.append(push / (self.tau * self._rise * (1 - self.gain)))
        if self.threshold_rise:
            steepness = self.threshold_rise.jump * self.threshold_rise.tau
            rates.append(self.gain * self._rise / steepness + math.sqrt(push / (self.tau * steepness)))
        return min(rates)

    @property
    def origin(self) -> float:
        """The potential from which the search measures V: the threshold, where rounding near it would matter."""
        if not (self.is_stationary and self.is_gaussian) or math.isinf(self._rise):
            return 0.0
        threshold, detail = float(self.threshold.source), self._rise
        if self.leak:
            detail = min(detail, abs(float(self.drive.source) - threshold) + self.noise)
        return threshold if detail < _FINE_DETAIL * abs(threshold) else 0.0

    def spiking_state(self, rate: float) -> Floats:
        """The state of a stationary cell that is about to spike, and has been firing at this rate."""
        currents = [0.0 for current in self.currents if current.tau]
        traces = [trace.jump * trace.tau * rate for trace in self._traces]
        return self.above_threshold(np.array([0.0, *currents, *traces]))

    def above_threshold(self, states: Floats) -> Floats:
        """These states of a stationary cell, with V so high that it spikes at once."""
        lifted, risen = states.copy(), states[..., -1] if self.threshold_rise else 0.0
        lifted[..., 0] = float(self.threshold.source) - self.origin + self._rise + 2 * risen
        return lifted

    def _barrier(self) -> TimeFunction:
        """The threshold as the search sees it. A potential that only tends to it must not get there by rounding."""
        if self.is_stationary:
            return TimeFunction.of(self.threshold.source - self.origin, "threshold", infinite=True)
        can_tend = self.leak or has_callable(self.functions)
        if self.noise or not can_tend:
            return self.threshold
        is_single = any(function.single and function.single.is_sure for function in (self.threshold, self.drive))
        return raised(self.threshold, _SINGLE_ROUNDING_MARGIN if is_single else _ROUNDING_MARGIN, abs(self.reset))

    def system(self) -> tuple[Process, Region, Restart]:
        """The process, the region below the threshold, and what a spike does. V is measured from `origin`."""
        linear, region, restart = self._linear_system()
        if self.is_gaussian:
            return linear, region, restart
        process: Process = linear
        if self.upstroke:
            process = Membrane(self.upstroke, tau=self.tau, drive=self.drive, sigma=self.sigma, x0=self.reset)
            region = Upper(self.spiking_level)
        if self.is_stationary and not (self.currents or self.inputs):
            return self._clock() if self.upstroke else linear, region, restart
        if self.floor > -math.inf:
            process = Reflected(process, lower=self.floor)
        for each in self.inputs:
            process = WithJumps(process, each.rate, each.size)
        return process, region, restart

    def _clock(self) -> GaussMarkov:
        """With no noise and a constant drive, a steady rise that takes as long gives the same spikes."""
        rise = float(self.spiking_level.source) - self.reset
        return GaussMarkov(0.0, 0.0, rise * math.exp(-self.log_mean_rise) / self.tau, x0=self.reset)

    def _linear_system(self) -> tuple[GaussMarkov, Region, Restart]:
        origin, barrier = self.origin, self._barrier()
        reset = self.reset - origin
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
        drive = TimeFunction.of(self.drive.source - self.leak * origin, "drive") if origin else self.drive
        drive = scaled(drive, 1 / self.tau)
        drift, start = [drive.given if drive.is_constant else drive] + [0.0] * (d - 1), np.eye(d)[0] * reset

        # Nothing depends on V, so it may run on through the refractory period and be reset at its end.
        jumps = [trace.jump * math.exp(-self.refractory / trace.tau) for trace in self._traces]
        offset = np.array([reset, *[0.0] * len(filtered), *jumps])
        restart = Restart(matrix=np.diag([0.0] + [1.0] * (d - 1)), offset=offset, dead_time=self.refractory)
        if d == 1:
            return GaussMarkov(alpha[0, 0], sigma[0][0], drift[0], x0=reset), Upper(barrier), restart
        return GaussMarkov(alpha, sigma, drift, x0=start), HalfSpace(normal, barrier), restart

    def is_silent(self, duration: float) -> bool:
        """Whether the chance of any spike is below `miss`. docs/method.md has the bound, and the estimate."""
        if not self.is_stationary:
            return False
        drive, threshold = float(self.drive.source), float(self.threshold.source)
        noise = self.noise
        if any(JumpSize(each.size, "size").quantile(PROBED_SHARES)[-1] > 0 for each in self.inputs):
            return math.isinf(self.spiking_level.source)
        if self.upstroke or self.floor > -math.inf:
            is_endless = math.isinf(self.spiking_level.source)
            return is_endless or barrier_ahead(self._climb) > _SILENT_BARRIER + math.log1p(duration / self.tau)
        if not noise or threshold == math.inf:
            return threshold == math.inf or drive <= (threshold if self.leak else 0.0)
        gap = threshold - max(self.reset, drive)
        return bool(self.leak) and gap > 0 and self.chance_bound(gap / noise, duration) < DEFAULT_MISS

    def chance_bound(self, scaled_gap: float, duration: float) -> float:
        """At least the chance that the noise ever raises V by `scaled_gap` times the sum of the sigmas."""
        spans = _SPANS_A_TAU * duration / self.tau + 1
        return len(self.currents) * spans * math.exp(-_TAIL_EXPONENT * min(scaled_gap, _WIDEST_GAP) ** 2)


def equations_of(
    functions: dict[str, TimeFunction],
    cell: int | None,
    leak: float,
    *,
    upstroke: type[Upstroke] | None = None,
    inputs: Sequence[PoissonInput] = (),
) -> Equations:
    """From the arguments of a cell by their names. `cell` is its index, if it is one of a population."""
    own = {name: for_cell(function, cell or 0) for name, function in functions.items()}
    numbers = {name: float(function.source) for name, function in own.items() if function.is_constant}
    currents = [Current(numbers.get(tau, 0.0), own[sigma]) for tau, sigma in current_names(functions)]
    adaptation, rise = (
        Trace(numbers[jump], numbers[tau]) if numbers.get(jump) else None
        for jump, tau in (("adaptation", "tau_adaptation"), ("threshold_jump", "tau_threshold"))
    )
    own_inputs = tuple(
        PoissonInput(numbers[f"inputs[{k}].rate"], numbers.get(f"inputs[{k}].size", each.size))
        for k, each in enumerate(inputs)
        if numbers[f"inputs[{k}].rate"] and numbers.get(f"inputs[{k}].size") != 0
    )
    return Equations(
        label="the cell" if cell is None else f"cell {cell}",
        leak=leak,
        tau=numbers["tau"],
        threshold=own["threshold"],
        reset=numbers["reset"],
        drive=own["drive"],
        refractory=numbers["refractory"],
        currents=tuple(current for current in currents if not current.sigma.is_constant or current.sigma.source),
        adaptation=adaptation,
        threshold_rise=rise,
        upstroke=upstroke(*(numbers[each.name] for each in fields(upstroke))) if upstroke else None,
        floor=numbers.get("floor", -math.inf),
        inputs=own_inputs,
    )


def current_names(functions: dict[str, TimeFunction]) -> list[tuple[str, str]]:
    """The names of the time constant and the sigma of each noise. The first has no time constant if it is white."""
    synapses = [name.removesuffix(".tau") for name in functions if name.endswith(".tau")]
    return [("tau_syn", "sigma"), *((f"{synapse}.tau", f"{synapse}.sigma") for synapse in synapses)]
