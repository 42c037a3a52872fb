"""Walls, jumps and resets around a scalar process."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._boundaries import Floats, TimeFunction, brief, non_negative, number
from .diffusions import Diffusion
from .jump_size import JumpSize
from .models import GaussMarkov
from .process import Process, checked_process


class _Wrapper(Process):
    process: Process

    def _wrap(self, process: Process) -> None:
        if checked_process(process).dimension != 1:
            raise ValueError(f"{type(self).__name__} needs a scalar process, got one of dimension {process.dimension}")
        self._set(process=process)

    @property
    def x0(self) -> float:
        """The state at time 0."""
        return float(self._start[0])

    @property
    def _start(self) -> Floats:
        return self.process._start

    @property
    def _is_scalar(self) -> bool:
        return self.process._is_scalar

    @property
    def _functions(self) -> list[TimeFunction]:
        return self.process._functions

    @property
    def _numbers(self) -> Floats:
        """What tells this wrapper from another of its kind."""
        raise NotImplementedError

    def _probes(self, times: Floats) -> dict[str, Floats]:
        inner = self.process._probes(times)
        name = f"the arguments of {type(self).__name__}"
        return inner | {name: np.append(inner.get(name, []), self._numbers)}


class Reflected(_Wrapper):
    """A scalar process that is turned back at once by a wall, or by two.

    Parameters
    ----------
    process : Process
        With one dimension.
    lower, upper : float, optional
        The places of the walls, in units of the state. x0 lies between them, or on one.

    Examples
    --------
    >>> import fpt
    >>> Reflected(fpt.Wiener(drift=0.5, x0=0.25), lower=0.0)
    Reflected(process=Wiener(drift=0.5, sigma=1.0, x0=0.25), lower=0.0)
    """

    lower: float | None
    upper: float | None

    def __init__(self, process: Process, lower: float | None = None, upper: float | None = None) -> None:
        self._wrap(process)
        if lower is None and upper is None:
            raise ValueError("Reflected needs a wall: pass lower, upper or both")
        if callable(lower) or callable(upper):
            raise TypeError("a wall must be a number, since it cannot move. Measure the state from the wall instead.")
        self._set(
            lower=None if lower is None else number(lower, "lower", infinite=True),
            upper=None if upper is None else number(upper, "upper", infinite=True),
        )
        parts = parts_of(self)
        if parts.lower_wall >= parts.upper_wall:
            raise ValueError(f"the lower wall must be below the upper, got {parts.lower_wall} and {parts.upper_wall}")
        if not parts.lower_wall <= self.x0 <= parts.upper_wall:
            raise ValueError(f"x0={self.x0} is beyond a wall: they are at {parts.lower_wall} and {parts.upper_wall}")
        _require_reachable_resets(parts)

    @property
    def _numbers(self) -> Floats:
        return np.array(
            [-math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper]
        )


class WithJumps(_Wrapper):
    """A scalar process to which a random amount is added at the times of a Poisson process.

    The drift is not compensated. A jump across the barrier is a passage, whose state shows the overshoot.
    A jump across a wall of `Reflected` ends on the wall. For several sources of jumps, wrap the process again.

    Parameters
    ----------
    process : Process
        With one dimension. It moves the path between jumps.
    rate : float
        The mean number of jumps in a unit of time.
    size : number, SciPy distribution or quantile function
        What a jump adds, in units of the state. Sizes are independent. A distribution may be continuous or discrete,
        and of either of SciPy's styles. A quantile function takes an array of probabilities, and never decreases.

    Examples
    --------
    An insurer with exponential claims, whose negatives have the quantile function log:

    >>> import fpt
    >>> surplus = WithJumps(fpt.Wiener(drift=1.5, sigma=0.0, x0=3.0), rate=1.0, size=np.log)
    >>> round(fpt.first_passage(surplus, 0.0, math.inf, n=20_000, rng=0).probability().value, 1)
    0.2
    """

    rate: float
    size: Any
    _size: JumpSize

    def __init__(self, process: Process, rate: float, size: Any) -> None:
        self._wrap(process)
        law = JumpSize(size, "size")
        self._set(rate=_checked_rate(rate), size=law.given, _size=law)

    @property
    def _numbers(self) -> Floats:
        return np.append(self.rate, self._size.signature())


class Resetting(_Wrapper):
    """A scalar process that is put back to one state at the times of a Poisson process.

    Parameters
    ----------
    process : Process
        With one dimension. It moves the path between resets, which do not reset its clock.
    rate : float
        The mean number of resets in a unit of time.
    to : float, optional
        The state after a reset. It is x0 by default. A reset across the barrier is a passage.

    Examples
    --------
    >>> import fpt
    >>> Resetting(fpt.Wiener(), rate=1.0).to
    0.0
    """

    rate: float
    to: float

    def __init__(self, process: Process, rate: float, to: float | None = None) -> None:
        self._wrap(process)
        self._set(rate=_checked_rate(rate), to=self.x0 if to is None else number(to, "to"))
        _require_reachable_resets(parts_of(self))

    @property
    def _numbers(self) -> Floats:
        return np.array([self.rate, self.to])


class Parts(NamedTuple):
    """A process taken apart. A missing wall is infinite, and jumps and resets of rate 0 are left out."""

    core: GaussMarkov | Diffusion
    lower_wall: float
    upper_wall: float
    jumps: tuple[WithJumps, ...]
    resets: tuple[Resetting, ...]

    @property
    def has_walls(self) -> bool:
        return math.isfinite(self.lower_wall) or math.isfinite(self.upper_wall)

    @property
    def has_events(self) -> bool:
        return bool(self.jumps or self.resets)

    @property
    def rate(self) -> float:
        """Of all jumps and resets together."""
        return sum(jump.rate for jump in self.jumps) + sum(reset.rate for reset in self.resets)


def _checked_rate(rate: object) -> float:
    if callable(rate):
        raise TypeError(f"rate must be a number, since events come at a constant rate, got {brief(rate)}")
    return non_negative(rate, "rate")


def _require_reachable_resets(parts: Parts) -> None:
    """A reset has no meaning if it leads to where the process cannot be."""
    low, high = parts.core.domain if isinstance(parts.core, Diffusion) else (-math.inf, math.inf)
    for reset in parts.resets:
        if not parts.lower_wall <= reset.to <= parts.upper_wall:
            raise ValueError(
                f"a reset to {reset.to} is beyond a wall, where the process cannot be: "
                f"pass a `to` from {parts.lower_wall} to {parts.upper_wall}"
            )
        if not low <= reset.to <= high:
            raise ValueError(f"a reset to {reset.to} is outside the domain of the process: pass a `to` in {low, high}")


def parts_of(process: Process) -> Parts:
    """The core of a process, and all that is wrapped around it, in any order."""
    wrappers = []
    while isinstance(process, _Wrapper):
        wrappers.append(process)
        process = process.process
    if not isinstance(process, GaussMarkov | Diffusion):
        raise TypeError(f"a {type(process).__name__} is neither a Gauss-Markov process nor a diffusion")
    walls = [wrapper._numbers.tolist() for wrapper in wrappers if isinstance(wrapper, Reflected)]
    return Parts(
        core=process,
        lower_wall=max((lower for lower, _ in walls), default=-math.inf),
        upper_wall=min((upper for _, upper in walls), default=math.inf),
        jumps=tuple(wrapper for wrapper in wrappers if isinstance(wrapper, WithJumps) and wrapper.rate > 0),
        resets=tuple(wrapper for wrapper in wrappers if isinstance(wrapper, Resetting) and wrapper.rate > 0),
    )
