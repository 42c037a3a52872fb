"""What all cells share: their arguments, and the methods that users call."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, TimeFunction, integer, positive
from .._engines.accuracy import DEFAULT_MAX_WORK
from .._engines.driven.driven_process import Stretches
from .._engines.law.solvers import DEFAULT_ATOL
from .._results.estimate import Estimate
from .._results.passages import Passages
from .._results.train_rates import steady_rate
from .._sampling.seeds import Rng, seed_of
from ._equations import Equations, equations_of
from ._firing import FOR_EVER, fire, sample_intervals
from ._likelihood import IntervalMesh, interval_likelihood
from ._membrane import Upstroke
from ._parameters import (
    PoissonInput,
    Synapse,
    constant,
    function_of_time,
    listed,
    population_size,
    require_few_synapses,
    strength,
    trace_arguments,
)
from ._refusals import require_runnable
from ._renewal import DiffusingCells, IntervalLaws, RenewalCells, renewal_cells
from ._trains import SpikeTrains, checked_start

_MAX_SPIKES = 2e8  # About 5 GB at the peak of a run.
_UNBOUNDED = ("threshold", "floor")


class Cell(Frozen):
    """A cell, or a population of them. `LIF` lists the arguments."""

    _leak: ClassVar[float]
    _upstroke: ClassVar[type[Upstroke] | None] = None
    tau: Any
    threshold: Any
    reset: Any
    drive: Any
    sigma: Any
    refractory: Any
    tau_syn: Any
    synapses: tuple[Synapse, ...] | None
    adaptation: Any
    tau_adaptation: Any
    threshold_jump: Any
    tau_threshold: Any
    inputs: tuple[PoissonInput, ...] | None = None
    floor: Any = None
    _size: int | None

    def __init__(
        self,
        tau: ArrayLike,
        threshold: Any,
        reset: ArrayLike,
        drive: Any,
        sigma: Any,
        refractory: ArrayLike = 0.0,
        tau_syn: ArrayLike | None = None,
        *,
        synapses: Sequence[Synapse] | None = None,
        adaptation: ArrayLike | None = None,
        tau_adaptation: ArrayLike | None = None,
        threshold_jump: ArrayLike | None = None,
        tau_threshold: ArrayLike | None = None,
        inputs: Sequence[PoissonInput] | None = None,
        floor: ArrayLike | None = None,
    ) -> None:
        synapses = listed(synapses, "synapses", Synapse, "Synapse(tau, sigma)")
        inputs = listed(inputs, "inputs", PoissonInput, "PoissonInput(rate, size)")
        require_few_synapses(sigma, synapses or ())
        arguments = {
            "tau": constant(tau, "tau", sign="positive"),
            "threshold": function_of_time(threshold, "threshold", infinite=True),
            "reset": constant(reset, "reset"),
            "drive": function_of_time(drive, "drive"),
            "sigma": strength(sigma, "sigma"),
            "refractory": constant(refractory, "refractory", sign="non-negative"),
            "tau_syn": None if tau_syn is None else constant(tau_syn, "tau_syn", sign="non-negative"),
            **trace_arguments(adaptation, "adaptation", tau_adaptation, "tau_adaptation", sign=None),
            **trace_arguments(threshold_jump, "threshold_jump", tau_threshold, "tau_threshold", sign="non-negative"),
            "floor": None if floor is None else constant(floor, "floor", infinite=True),
        }
        self._set(**arguments, synapses=synapses, inputs=inputs)
        functions = self._functions()
        self._set(_size=population_size(list(functions.values())))
        if self._is_gaussian and all(function.is_constant for function in functions.values()):
            # Only these can be refused, so a long f-I curve need not build the equations of every cell.
            is_doubtful = (self.threshold <= self.reset) | (self.drive == self.threshold)
            doubtful = np.flatnonzero(np.broadcast_to(is_doubtful, self._size or 1)).tolist()
            cells = [equations_of(functions, cell if self._size else None, self._leak) for cell in doubtful]
        else:
            cells = list(self._cells)
        for cell in cells:
            require_runnable(cell, 0.0)

    def _functions(self) -> dict[str, TimeFunction]:
        """Every argument that was given."""
        arguments = {name: value for name, value in vars(self).items() if value is not None and name[0] != "_"}
        arguments = {name: value for name, value in arguments.items() if name not in ("synapses", "inputs")}
        for k, synapse in enumerate(self.synapses or ()):
            arguments |= {f"synapses[{k}].tau": synapse.tau, f"synapses[{k}].sigma": synapse.sigma}
        for k, each in enumerate(self.inputs or ()):
            arguments[f"inputs[{k}].rate"] = each.rate
            if isinstance(each.size, float | np.ndarray):
                arguments[f"inputs[{k}].size"] = each.size
        return {name: TimeFunction.of(value, name, infinite=name in _UNBOUNDED) for name, value in arguments.items()}

    @cached_property
    def _cells(self) -> tuple[Equations, ...]:
        functions, inputs = self._functions(), self.inputs or ()
        return tuple(
            equations_of(functions, cell if self._size else None, self._leak, upstroke=self._upstroke, inputs=inputs)
            for cell in range(self._size or 1)
        )

    @property
    def _is_gaussian(self) -> bool:
        return self._upstroke is None and self.inputs is None and self.floor is None

    @property
    def size(self) -> int | None:
        """The number of cells of a population, or None if no argument is an array."""
        return self._size

    def spike_trains(
        self,
        duration: float,
        n: int = 1,
        rng: Rng = None,
        n_jobs: int | None = None,
        *,
        progress: bool = False,
        max_spikes: float = _MAX_SPIKES,
        method: Literal["auto", "paths"] = "auto",
    ) -> SpikeTrains:
        """Simulate n independent trials of each cell. V starts at `reset`, and the other variables at 0.

        Parameters
        ----------
        duration : float
            In the unit of `tau`.
        n : int
            The number of trials. They share the drive, and differ in their noise.
        rng : int or numpy.random.Generator, optional
            None draws fresh entropy. The result records the seed.
        n_jobs : int, optional
            As in joblib. Trains are shared out among the workers, and do not depend on their number.
        progress : bool
            Show a progress bar.
        max_spikes : float
            The most spikes of all trains together. A run that is heading for far more stops early.
        method : {"auto", "paths"}
            "auto" draws the spikes of `EIF`, `QIF` or a cell with a floor from a computed law where that is faster, and
            `SpikeTrains.law_error` then says so. "paths" always follows the potential itself.

        Returns
        -------
        SpikeTrains

        Raises
        ------
        BudgetError
            If there are too many spikes.
        """
        if method not in ("auto", "paths"):
            raise ValueError(f"method must be 'auto' or 'paths', got {method!r}")
        return self._run(self._cells, self._size, duration, n, rng, n_jobs, progress, max_spikes, method == "auto")

    def intervals(
        self,
        n: int,
        rng: Rng = None,
        n_jobs: int | None = None,
        *,
        progress: bool = False,
        max_work: float = DEFAULT_MAX_WORK,
    ) -> Passages:
        """Sample n independent interspike intervals of the steady state, the refractory period included.

        Filtered noise, adaptation and a jumping threshold carry over from one interval to the next. Each interval then
        comes from a train of its own, late enough for that to have forgotten its start, as a pilot run estimates.
        No argument of the cell may depend on time.

        Parameters
        ----------
        n : int
            The number of intervals.
        rng, n_jobs, progress
            As in `spike_trains`.
        max_work : float
            The most steps that one interval may take.

        Returns
        -------
        fpt.Passages
            Its `times` are the intervals, in the unit of `tau`.

        Raises
        ------
        BudgetError
            If the cell all but never fires, or has no one stationary state.
        """
        max_work = positive(max_work, "max_work", infinite=True)
        return sample_intervals(self._only("intervals"), integer(n, "n", 1), seed_of(rng), n_jobs, progress, max_work)

    def fi_curve(
        self,
        drives: ArrayLike,
        duration: float,
        n: int = 1,
        rng: Rng = None,
        n_jobs: int | None = None,
        *,
        start: float = 0.0,
        progress: bool = False,
        max_spikes: float = _MAX_SPIKES,
    ) -> Estimate:
        """The steady firing rate, with each of `drives` in place of the cell's own drive.

        It is one over the mean of the intervals that begin in [start, duration], so it does not matter that regular
        trials stay in phase. The error includes an estimate of what is left of the onset. If `sigma` or `threshold`
        depends on time there is no steady rate, and this is the mean rate over [start, duration].

        Parameters
        ----------
        drives : array_like
            In the unit of V.
        duration, n, rng, n_jobs, progress, max_spikes
            As in `spike_trains`, for each drive.
        start : float
            Leave out the onset. With adaptation or filtered noise, use several of their time constants.

        Returns
        -------
        fpt.Estimate
            In spikes for each unit of time, with an entry for each drive.

        Examples
        --------
        >>> from fpt.neuro import LIF
        >>> cell = LIF(tau=0.02, threshold=20, reset=10, drive=0, sigma=2, refractory=0.002)
        >>> cell.fi_curve([5, 25, 40], duration=100, start=1, rng=0).value.round().tolist()
        [0.0, 43.0, 99.0]
        """
        cell, function = self._only("fi_curve"), TimeFunction.of(constant(drives, "drives"), "drives")
        start = checked_start(start, _duration(duration))
        cells = [
            dataclasses.replace(cell, drive=drive, label=f"the cell with drive {drive.given}")
            for drive in function.entries()
        ]
        size = len(cells) if function.shape else None
        trains = self._run(cells, size, duration, n, rng, n_jobs, progress, max_spikes)
        return trains._estimate(lambda trials: steady_rate(trials, start))

    def stationary_rate(self) -> Any:
        """The firing rate of a cell with constant input and white noise, by Siegert's formula, with no sampling.

        It keeps about 12 digits, from no noise at all to the rarest firing that a float can hold. For `EIF`, `QIF` or a
        floor, the formula is integrated to about 9.

        Returns
        -------
        float or ndarray
            In spikes for each unit of time, with an entry for each cell of a population.

        Raises
        ------
        ValueError
            If an argument depends on time, or the cell has filtered noise, adaptation, a jumping threshold or Poisson
            inputs.

        Examples
        --------
        >>> from fpt.neuro import LIF
        >>> cells = LIF(tau=0.02, threshold=20, reset=10, drive=[15, 25], sigma=[5, 2], refractory=0.002)
        >>> cells.stationary_rate().round(6).tolist()
        [9.4608, 42.849614]
        """
        rates = self._renewal("stationary_rate", "fi_curve(drives, duration)").rates()
        return rates if self._size else float(rates[0])

    def interval_law(self, atol: float = DEFAULT_ATOL) -> Any:
        """The law of the interspike interval of a cell with constant input and white noise, with no sampling.

        The interval includes the refractory period.

        Parameters
        ----------
        atol : float
            The absolute error allowed in any probability, as in `fpt.passage_law`.

        Returns
        -------
        IntervalLaw or IntervalLaws
            The second for a population.

        Raises
        ------
        ValueError
            As `stationary_rate` does.

        Examples
        --------
        >>> from fpt.neuro import LIF
        >>> law = LIF(tau=0.02, threshold=20, reset=10, drive=15, sigma=5, refractory=0.002).interval_law()
        >>> round(law.variance() ** 0.5 / law.mean(), 8)
        0.81475721
        """
        cells, atol = self._renewal("interval_law", "intervals(n)"), positive(atol, "atol")
        return IntervalLaws._of(cells, atol) if self._size else cells.law(0, atol)

    def _interval_likelihood(
        self,
        starts: Floats,
        ends: Floats,
        is_censored: np.ndarray,
        atol: float,
        mesh: IntervalMesh | None,
        survivals: bool = False,
    ) -> tuple[Floats, Floats | None, IntervalMesh]:
        """What `fpt.fit` calls. Interval i runs from a spike at `starts[i]`."""
        intervals = Stretches(starts=starts, ends=ends, is_censored=is_censored)
        return interval_likelihood(self._cells, intervals, atol, mesh, survivals=survivals)

    def _renewal(self, method: str, sampler: str) -> RenewalCells | DiffusingCells:
        cells = renewal_cells(self._functions(), self._size, is_leaky=bool(self._leak), method=method, sampler=sampler)
        return cells if self._is_gaussian else DiffusingCells(cells=self._cells, gaussian=cells)

    def _only(self, method: str) -> Equations:
        if self._size is not None:
            raise ValueError(f"{method} is for one cell, but this is a population of {self._size}: use spike_trains")
        return self._cells[0]

    @staticmethod
    def _run(
        cells: Sequence[Equations],
        size: int | None,
        duration: float,
        n: int,
        rng: Rng,
        n_jobs: int | None,
        progress: bool,
        max_spikes: float,
        may_use_law: bool = True,
    ) -> SpikeTrains:
        duration, n = _duration(duration), integer(n, "n", minimum=1)
        seed, max_spikes = seed_of(rng), positive(max_spikes, "max_spikes", infinite=True)
        trains = fire(cells, duration, n, seed, n_jobs, progress, max_spikes, may_use_law)
        traits = tuple(_traits(cell) for cell in cells)
        return SpikeTrains._of(trains, duration, n, size, seed, traits)


def _traits(cell: Equations) -> tuple[bool, float, float, bool]:
    """What the statistics need to know of a cell, in the order in which `SpikeTrains` stores it."""
    latency = 0.0 if cell.is_silent(FOR_EVER * cell.tau) else cell.latency
    return cell.is_stationary, cell.relaxation_time, latency, bool(cell.leak and cell.gain)


def _duration(duration: Any) -> float:
    return positive(constant(duration, "duration"), "duration")
