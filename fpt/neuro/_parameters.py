"""The checks on a cell's arguments, any of which may differ from cell to cell."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._boundaries import Floats, Frozen, Sampled, TimeFunction, brief, floats, is_curve
from .._processes.jump_size import JumpSize
from .._tables.knots import samples_between, varying

MOST_CELLS = 10**7
# With more, one step of the search would leave Ctrl-C waiting. A sigma that depends on time makes a step far dearer.
MOST_SYNAPSES, MOST_SYNAPSES_WITH_MOVING_NOISE = 200, 40


class Synapse(Frozen):
    """A current with tau dI = −I dt + sigma √tau_m dW, where tau_m is the `tau` of the cell and W is its own noise.

    Either argument may be an array, with an entry for each cell of a population.

    Parameters
    ----------
    tau : number
        The time constant of the current, in the unit of the cell's own.
    sigma : number, callable or boundaries.Sampled
        On the scale of the cell's own `sigma`, which it becomes as `tau` goes to 0.

    Examples
    --------
    >>> Synapse(tau=0.005, sigma=3.0)
    Synapse(tau=0.005, sigma=3.0)
    """

    tau: Any
    sigma: Any

    def __init__(self, tau: Any, sigma: Any) -> None:
        self._set(tau=constant(tau, "tau", sign="positive"), sigma=strength(sigma, "sigma"))


class PoissonInput(Frozen):
    """Inputs that arrive at the times of a Poisson process, each of which makes V jump.

    They are lost during the refractory period. For many independent synapses of one kind, add up their rates. The
    rate, or a fixed size, may be an array with an entry for each cell of a population.

    Parameters
    ----------
    rate : number
        The mean number of inputs in a unit of time, which is that of the cell's `tau`.
    size : number, SciPy distribution or quantile function
        What an input adds to V. It is negative for inhibition. Random sizes are independent.

    Examples
    --------
    >>> PoissonInput(rate=8000, size=0.1)
    PoissonInput(rate=8000.0, size=0.1)
    """

    rate: Any
    size: Any

    def __init__(self, rate: Any, size: Any) -> None:
        is_fixed = isinstance(size, list | tuple) or (hasattr(size, "__array__") and not callable(size))
        self._set(
            rate=constant(rate, "rate", sign="non-negative"),
            size=constant(size, "size") if is_fixed else JumpSize(size, "size").given,
        )


def listed(parts: Any, name: str, kind: type, example: str) -> tuple[Any, ...] | None:
    """The synapses or the inputs of a cell, or None if it has none."""
    if parts is not None and not (isinstance(parts, list | tuple) and all(isinstance(part, kind) for part in parts)):
        raise TypeError(f"{name} must be a list of {example}, got {brief(parts)}")
    return tuple(parts) if parts else None


def constant(value: Any, name: str, *, sign: str | None = None, infinite: bool = False) -> Any:
    """A float, or an array with an entry for each cell. `sign` is "positive" or "non-negative"."""
    if callable(value):
        raise TypeError(f"{name} cannot depend on time: pass a number, or an array with an entry for each cell")
    array = floats(value, name, infinite=infinite)
    _require_cells(array.shape, name)
    if (sign == "positive" and array.min() <= 0) or (sign == "non-negative" and array.min() < 0):
        raise ValueError(f"{name} must be {sign}, got {array.min()}")
    return array if array.ndim else float(array)


def function_of_time(value: Any, name: str, *, infinite: bool = False) -> Any:
    """A number, callable or `Sampled`, or one of these for each cell."""
    function = TimeFunction.of(value, name, infinite=infinite)
    _require_cells(function.shape, name)
    for leaf in function.leaves():
        if is_curve(leaf.source):
            raise TypeError(f"{leaf.name} must be a number, a callable or boundaries.Sampled, got {brief(leaf.source)}")
    return function.given


def strength(value: Any, name: str) -> Any:
    """A function of time whose constants are not negative."""
    given = function_of_time(value, name)
    for leaf in TimeFunction.of(given, name).leaves():
        if leaf.is_constant:
            constant(leaf.source, leaf.name, sign="non-negative")
    return given


def require_few_synapses(sigma: Any, synapses: Sequence[Synapse]) -> None:
    """Refuse more synapses than a cell may have."""
    if len(synapses) <= MOST_SYNAPSES_WITH_MOVING_NOISE:
        return
    sigmas = [sigma, *(synapse.sigma for synapse in synapses[:MOST_SYNAPSES])]
    if len(synapses) > MOST_SYNAPSES or varying(TimeFunction.of(each, "sigma") for each in sigmas):
        raise ValueError(
            f"a cell has at most {MOST_SYNAPSES} synapses, or {MOST_SYNAPSES_WITH_MOVING_NOISE} if a sigma depends on "
            f"time, got {len(synapses):,}. Merge those that share a tau: the squares of their sigmas add up."
        )


def trace_arguments(jump: Any, name: str, tau: Any, tau_name: str, *, sign: str | None) -> dict[str, Any]:
    """The jump and the time constant of a variable that rises at each spike, by their names."""
    if (jump is None) != (tau is None):
        raise ValueError(f"{name} and {tau_name} go together, but got {name}={brief(jump)} and {tau_name}={brief(tau)}")
    if jump is None:
        return {name: None, tau_name: None}
    return {name: constant(jump, name, sign=sign), tau_name: constant(tau, tau_name, sign="positive")}


def population_size(functions: list[TimeFunction]) -> int | None:
    """The number of cells, or None if every argument is for one cell."""
    sizes = {function.name: function.shape[0] for function in functions if function.shape}
    if len(set(sizes.values())) > 1:
        lengths = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ValueError(f"arrays must have one entry for each cell of the population, but {lengths}")
    return max(sizes.values(), default=None)


def for_cell(function: TimeFunction, cell: int) -> TimeFunction:
    """One cell's part of an argument."""
    if not function.shape:
        return function
    if isinstance(function.source, tuple):
        return function.source[cell]
    return TimeFunction.of(function._entry((cell,)), f"{function.name}[{cell}]", infinite=function.infinite)


def scaled(function: TimeFunction, factor: float) -> TimeFunction:
    """The function times a number, under the same name."""
    return _mapped(function, partial(np.multiply, factor))


def delayed(function: TimeFunction, start: float, end: float) -> TimeFunction:
    """The function from `start` to `end`, on a clock that is 0 at `start`."""
    source = function.source
    if function.is_constant:
        return function
    if isinstance(source, Sampled):
        times = np.concatenate([[start], samples_between(source, start, end), [end]])
        return TimeFunction.of(Sampled(times - start, source(times), source.kind), function.name, infinite=True)
    return replace(function, source=partial(_at_later_time, function, start, end), cancels_until=0.0, single=None)


def _at_later_time(function: TimeFunction, start: float, end: float, t: Floats) -> Floats:
    return function(np.minimum(start + np.atleast_1d(t), end)).reshape(np.shape(t))


def raised(function: TimeFunction, share: float, least: float) -> TimeFunction:
    """The function plus a share of its size, or of `least` where that is larger."""
    return _mapped(function, partial(_add_share, share, least))


def _add_share(share: float, least: float, values: Floats) -> Floats:
    # Unlike a maximum, the hypotenuse puts no kink in a smooth function.
    return values + share * np.hypot(values, least)


def _mapped(function: TimeFunction, change: Callable[[Floats], Floats]) -> TimeFunction:
    source = function.source
    if function.is_constant:
        changed: Any = change(source)
    elif isinstance(source, Sampled):
        changed = source._with_values(change(source.values))
    else:
        changed = _Mapped(function, change)
    return TimeFunction.of(changed, function.name, infinite=function.infinite)


@dataclass(frozen=True)
class _Mapped:
    function: TimeFunction
    change: Callable[[Floats], Floats]

    def __call__(self, t: Floats) -> Floats:
        return self.change(self.function(np.atleast_1d(t)).reshape(np.shape(t)))


def position(index: Any, size: int, what: str) -> int:
    """An index into so many things, which may count from the end."""
    if not -size <= operator.index(index) < size:
        raise IndexError(f"there are {size} {what}, got index {index}")
    return operator.index(index) % size


def _require_cells(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 1 or 0 in shape:
        raise ValueError(f"{name} must be one value, or have one entry for each cell, got shape {shape}")
    if shape and shape[0] > MOST_CELLS:
        raise ValueError(
            f"{name} has {shape[0]:,} entries, but a population has at most {MOST_CELLS:,} cells: split it"
        )
