"""The cells and the runs that cannot be simulated, each with its cause."""

import math

import numpy as np

from .._boundaries import Floats, Sampled, TimeFunction
from .._numerics.elementary import RUNAWAY
from .._tables.knots import samples_between
from .._tables.probing import PROBES
from ._equations import Equations
from ._membrane import Exponential, Quadratic

# So many steps are a recording if the longest is below this multiple of the shortest.
_FEWEST_RECORDED, _EVEN_STEPS = 100, 1.5
MOST_TIME_CONSTANTS = 1e12  # In a run of a leaky cell that depends on time, each of which is tabulated.
_FAINTEST_NOISE = 1e-60  # The search multiplies up to four potentials, which must not underflow.
_LARGEST_POTENTIAL = 0.1 * RUNAWAY  # A margin from where a path counts as having run away.


def require_runnable(cell: Equations, duration: float) -> None:
    """Refuse a recording that ends too soon, a threshold that comes down to the reset, and what floats lose."""
    for function in cell.functions:
        function.require(duration)
        _require_steps_to_last(function, duration)
    _require_range(cell, duration)
    _require_compatible(cell)
    times = _telling_times(cell.threshold, duration)
    values = cell.threshold(times)
    if values.min() <= cell.reset:
        first = np.argmax(values <= cell.reset)
        when = "" if cell.threshold.is_constant else f" at t={times[first]:.6g}"
        raise ValueError(
            f"reset must be below threshold, but {cell.label} has reset={cell.reset} and "
            f"threshold={values[first]}{when}"
        )


def _require_compatible(cell: Equations) -> None:
    if cell.is_gaussian:
        return
    if cell.floor > cell.reset:
        raise ValueError(
            f"floor must not be above reset, but {cell.label} has floor={cell.floor} and reset={cell.reset}"
        )
    if cell.lasting_parts:
        causes = {"a nonlinear membrane": cell.upstroke, "Poisson inputs": cell.inputs, "a floor": True}
        cause = next(name for name, part in causes.items() if part)
        raise ValueError(
            f"{cell.label} has both {cause} and {cell.lasting_parts[0]}, which cannot be combined: with {cause}, V "
            "must be the only variable. Leave out one of the two."
        )
    if isinstance(cell.upstroke, Quadratic) and np.isinf(cell.threshold.at(0.0)):
        raise ValueError(
            "the threshold of a QIF must be finite. From a large one, V would take tau / threshold more to reach "
            "infinity: add that to the refractory period."
        )
    if isinstance(cell.upstroke, Exponential) and cell.reset > cell.upstroke.cutoff(-math.inf, 0.0, 0.0):
        raise ValueError(
            f"{cell.label} has reset={cell.reset} so far above onset={cell.upstroke.onset} that it would spike "
            "again at once. Lower the reset."
        )


def _require_range(cell: Equations, duration: float) -> None:
    if cell.is_stationary:
        if cell.leak and cell.drive.source == cell.threshold.source and 0 < cell.noise < _FAINTEST_NOISE:
            raise ValueError(
                f"{cell.label} has its drive at the threshold, and sigma={cell.noise:.3g} is too faint for floats "
                f"to follow: use 0, or at least {_FAINTEST_NOISE:g}"
            )
        return
    if cell.leak and duration > MOST_TIME_CONSTANTS * cell.tau:
        raise ValueError(
            f"a cell that depends on time can run for {MOST_TIME_CONSTANTS:g} times its tau, but {cell.label} has "
            f"tau={cell.tau:g} and duration={duration:g}. Shorten the duration."
        )
    if not cell.drive.is_constant:
        lowest = float(cell.drive(_telling_times(cell.drive, duration)).min())
        if -lowest * (1.0 if cell.leak else duration / cell.tau) > _LARGEST_POTENTIAL:
            raise ValueError(
                f"a drive of {lowest:.3g} can take V below {-_LARGEST_POTENTIAL:g}, where it is no longer "
                "followed: use a milder one, or an infinite threshold to silence the cell"
            )


def _telling_times(function: TimeFunction, duration: float) -> Floats:
    """Times at which a function has its extremes. For a callable they are only probes."""
    if isinstance(function.source, Sampled):
        return np.concatenate([[0.0], samples_between(function.source, 0.0, duration), [duration]])
    return np.zeros(1) if function.is_constant or not duration else np.linspace(0.0, duration, PROBES)


def _require_steps_to_last(function: TimeFunction, duration: float) -> None:
    """The last of a few steps holds for ever. But many even steps are a recording, which ends with its last one."""
    source = function.source
    if not isinstance(source, Sampled) or len(source.times) < _FEWEST_RECORDED or duration <= source.times[-1]:
        return
    steps = np.diff(source.times)
    if steps.max() < _EVEN_STEPS * steps.min() and duration > source.times[-1] + _EVEN_STEPS * steps.max():
        raise ValueError(
            f"{function.name} is sampled up to t={source.times[-1]}, but is needed up to t={duration}. Shorten the "
            f"run, or add a sample at t={duration} to hold the last value."
        )
