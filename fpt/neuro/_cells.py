"""The cells that users name."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from .._boundaries import Frozen, TimeFunction, brief, integer, positive
from .._engines.accuracy import DEFAULT_MAX_WORK
from .._results.estimate import Estimate
from .._results.passages import Passages
from .._results.train_rates import steady_rate
from .._sampling.seeds import Rng, seed_of
from .._tables.knots import varying
from ._equations import Current, Equations, Trace
from ._firing import FOR_EVER, fire, sample_intervals
from ._parameters import Synapse, constant, for_cell, function_of_time, population_size, strength
from ._trains import SpikeTrains, checked_start

_MAX_SPIKES = 2e8  # About 5 GB at the peak of a run.
# With more, one step of the search would leave Ctrl-C waiting. A sigma that depends on time makes a step far dearer.
MOST_SYNAPSES, MOST_SYNAPSES_WITH_MOVING_NOISE = 200, 40


class _Cell(Frozen):
    """What the leaky and the perfect integrator share."""

    _leak: ClassVar[float]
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
    _size: int | None
    _cells: tuple[Equations, ...]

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
    ) -> None:
        if synapses is not None and not (
            isinstance(synapses, list | tuple) and all(isinstance(synapse, Synapse) for synapse in synapses)
        ):
            raise TypeError(f"synapses must be a list of Synapse(tau, sigma), got {brief(synapses)}")
        _require_few_synapses(sigma, synapses or ())
        arguments = {
            "tau": constant(tau, "tau", sign="positive"),
            "threshold": function_of_time(threshold, "threshold", infinite=True),
            "reset": constant(reset, "reset"),
            "drive": function_of_time(drive, "drive"),
            "sigma": strength(sigma, "sigma"),
            "refractory": constant(refractory, "refractory", sign="non-negative"),
            "tau_syn": None if tau_syn is None else constant(tau_syn, "tau_syn", sign="non-negative"),
            **_trace(adaptation, "adaptation", tau_adaptation, "tau_adaptation", sign=None),
            **_trace(threshold_jump, "threshold_jump", tau_threshold, "tau_threshold", sign="non-negative"),
        }
        self._set(**arguments, synapses=tuple(synapses) if synapses else None)
        for k, synapse in enumerate(synapses or ()):
            arguments |= {f"synapses[{k}].tau": synapse.tau, f"synapses[{k}].sigma": synapse.sigma}
        functions = {
            name: TimeFunction.of(value, name, infinite=name == "threshold")
            for name, value in arguments.items()
            if value is not None
        }
        self._set(_size=population_size(list(functions.values())))
        self._set(_cells=tuple(self._equations(functions, cell) for cell in range(self._size or 1)))
        for cell in self._cells:
            cell.require(0.0)

    def _equations(self, functions: dict[str, TimeFunction], cell: int) -> Equations:
        own = {name: for_cell(function, cell) for name, function in functions.items()}
        numbers = {name: float(function.source) for name, function in own.items() if function.is_constant}
        currents = [Current(numbers.get("tau_syn", 0.0), own["sigma"])] + [
            Current(numbers[f"synapses[{k}].tau"], own[f"synapses[{k}].sigma"]) for k in range(len(self.synapses or ()))
        ]
        adaptation, rise = (
            Trace(numbers[jump], numbers[tau]) if numbers.get(jump) else None
            for jump, tau in (("adaptation", "tau_adaptation"), ("threshold_jump", "tau_threshold"))
        )
        return Equations(
            label="the cell" if self._size is None else f"cell {cell}",
            leak=self._leak,
            tau=numbers["tau"],
            threshold=own["threshold"],
            reset=numbers["reset"],
            drive=own["drive"],
            refractory=numbers["refractory"],
            currents=tuple(current for current in currents if not current.sigma.is_constant or current.sigma.source),
            adaptation=adaptation,
            threshold_rise=rise,
        )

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

        Returns
        -------
        SpikeTrains

        Raises
        ------
        BudgetError
            If there are too many spikes.
        """
        return self._run(self._cells, self._size, duration, n, rng, n_jobs, progress, max_spikes)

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
    ) -> SpikeTrains:
        duration, n = _duration(duration), integer(n, "n", minimum=1)
        seed, max_spikes = seed_of(rng), positive(max_spikes, "max_spikes", infinite=True)
        times, counts = fire(cells, duration, n, seed, n_jobs, progress, max_spikes)
        traits = tuple(_traits(cell) for cell in cells)
        return SpikeTrains._of(times, counts, duration, n, size, seed, traits)


class LIF(_Cell):
    """tau dV = (drive − V) dt + sigma √tau dW: the leaky integrate-and-fire neuron.

    When V reaches `threshold` the cell spikes, and V is held at `reset` for the refractory period. With no threshold,
    V would have the deviation sigma / √2: to give that instead, use `from_stationary_deviation`.

    With `tau_syn` the noise is filtered: tau dV = (drive − V + I) dt, and tau_syn dI = −I dt + sigma √tau dW.

    Any argument may be an array with an entry for each cell of a population. All times are in the unit of `tau`, and
    everything else is in the unit of V. Quantities with units are refused.

    Parameters
    ----------
    tau : float
        The time constant of the membrane.
    threshold, drive, sigma : number, callable or boundaries.Sampled
        Each may depend on time.
    reset : float
        Below the threshold at all times.
    refractory : float
        Synaptic currents, adaptation and the threshold keep evolving through it.
    tau_syn : float, optional
        It may equal `tau`. 0 is white noise. An array is a population: for several currents, use `synapses`.
    synapses : list of Synapse, optional
        More filtered currents, each with independent noise, which add to the drive.
    adaptation, tau_adaptation : float, optional
        A current w is subtracted from the drive. It rises by `adaptation` at each spike, and decays in between.
    threshold_jump, tau_threshold : float, optional
        The threshold rises by `threshold_jump` at each spike, and relaxes in between.

    Examples
    --------
    >>> cell = LIF(tau=0.02, threshold=20, reset=10, drive=15, sigma=5, refractory=0.002)
    >>> trains = cell.spike_trains(duration=100, n=1000, rng=0)
    >>> round(trains.rate(start=1).value, 1), round(trains.cv(start=1).value, 1)
    (9.5, 0.8)
    """

    _leak = 1.0

    @classmethod
    def from_stationary_deviation(
        cls,
        tau: ArrayLike,
        threshold: Any,
        reset: ArrayLike,
        drive: Any,
        deviation: ArrayLike,
        refractory: ArrayLike = 0.0,
        tau_syn: ArrayLike | None = None,
        **options: Any,
    ) -> "LIF":
        """The cell whose own noise would give V this standard deviation if there were no threshold.

        That is sigma = deviation √(2 (1 + tau_syn / tau)).

        Parameters
        ----------
        tau, threshold, reset, drive, refractory, tau_syn, **options
            As in `LIF`.
        deviation : float
            In the unit of V.

        Returns
        -------
        LIF

        Examples
        --------
        >>> LIF.from_stationary_deviation(tau=0.02, threshold=20, reset=10, drive=15, deviation=3, tau_syn=0.02).sigma
        6.0
        """
        ratio = 0.0
        if tau_syn is not None:
            ratio = constant(tau_syn, "tau_syn", sign="non-negative") / constant(tau, "tau", sign="positive")
        sigma = constant(deviation, "deviation", sign="non-negative") * (2 * (1 + ratio)) ** 0.5
        return cls(tau, threshold, reset, drive, sigma, refractory, tau_syn, **options)


class PIF(_Cell):
    """tau dV = drive dt + sigma √tau dW: the perfect integrate-and-fire neuron. It is `LIF` without the leak.

    Here `tau` only scales the drive and the noise. With tau = 1, dV = drive dt + sigma dW.

    Parameters
    ----------
    tau, threshold, reset, drive, sigma, refractory, tau_syn, synapses
        As in `LIF`.
    adaptation, tau_adaptation, threshold_jump, tau_threshold
        As in `LIF`.

    Examples
    --------
    >>> cell = PIF(tau=1.0, threshold=1, reset=0, drive=4, sigma=0.5)
    >>> round(cell.intervals(100_000, rng=0).mean().value, 2)
    0.25
    """

    _leak = 0.0


def _traits(cell: Equations) -> tuple[bool, float, float, bool]:
    """What the statistics need to know of a cell, in the order in which `SpikeTrains` stores it."""
    latency = 0.0 if cell.is_silent(FOR_EVER * cell.tau) else cell.latency
    return cell.is_stationary, cell.relaxation_time, latency, bool(cell.leak and cell.gain)


def _require_few_synapses(sigma: Any, synapses: Sequence[Synapse]) -> None:
    if len(synapses) <= MOST_SYNAPSES_WITH_MOVING_NOISE:
        return
    sigmas = [sigma, *(synapse.sigma for synapse in synapses[:MOST_SYNAPSES])]
    if len(synapses) > MOST_SYNAPSES or varying(TimeFunction.of(each, "sigma") for each in sigmas):
        raise ValueError(
            f"a cell has at most {MOST_SYNAPSES} synapses, or {MOST_SYNAPSES_WITH_MOVING_NOISE} if a sigma depends on "
            f"time, got {len(synapses):,}. Merge those that share a tau: the squares of their sigmas add up."
        )


def _duration(duration: Any) -> float:
    return positive(constant(duration, "duration"), "duration")


def _trace(jump: Any, name: str, tau: Any, tau_name: str, *, sign: str | None) -> dict[str, Any]:
    if (jump is None) != (tau is None):
        raise ValueError(f"{name} and {tau_name} go together, but got {name}={brief(jump)} and {tau_name}={brief(tau)}")
    if jump is None:
        return {name: None, tau_name: None}
    return {name: constant(jump, name, sign=sign), tau_name: constant(tau, tau_name, sign="positive")}
