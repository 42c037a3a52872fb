"""The cells that users name."""

import inspect
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._cell_base import Cell
from ._membrane import Exponential, Quadratic
from ._parameters import PoissonInput, constant


class LIF(Cell):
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
    inputs : list of PoissonInput, optional
        V jumps at each input. `sigma` may then be 0.
    floor : float, optional
        A potential at or below `reset` that reflects V. An input that would take V below it leaves V on it.
        Neither `inputs` nor `floor` goes with filtered noise, adaptation or a jumping threshold.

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


class PIF(Cell):
    """tau dV = drive dt + sigma √tau dW: the perfect integrate-and-fire neuron. It is `LIF` without the leak.

    Here `tau` only scales the drive and the noise. With tau = 1, dV = drive dt + sigma dW.

    Parameters
    ----------
    tau, threshold, reset, drive, sigma, refractory, tau_syn, synapses
        As in `LIF`.
    adaptation, tau_adaptation, threshold_jump, tau_threshold, inputs, floor
        As in `LIF`.

    Examples
    --------
    >>> cell = PIF(tau=1.0, threshold=1, reset=0, drive=4, sigma=0.5)
    >>> round(cell.intervals(100_000, rng=0).mean().value, 2)
    0.25
    """

    _leak = 0.0


class EIF(Cell):
    """The exponential integrate-and-fire neuron, in which V runs away once it is well past `onset`.

    tau dV = (drive − V + sharpness · exp((V − onset) / sharpness)) dt + sigma √tau dW.

    Parameters
    ----------
    tau, reset, drive, sigma, refractory, inputs, floor
        As in `LIF`.
    threshold : number, callable or boundaries.Sampled
        Where the spike is cut off. Far above `onset` it hardly matters, and a constant one may be infinite.
    onset : float
        The potential at which V rises most slowly. With no noise, the cell fires if drive > onset − sharpness.
    sharpness : float
        The width of the spike's onset, in the unit of V. As it goes to 0 the cell becomes a `LIF`.
    **options
        The other options of `LIF` are refused, unless they do nothing.

    Examples
    --------
    >>> cell = EIF(tau=0.02, threshold=-30, reset=-60, drive=-55, sigma=6, refractory=0.002, onset=-50, sharpness=2)
    >>> round(cell.stationary_rate(), 6)
    4.941099
    """

    _leak = 1.0
    _upstroke = Exponential
    onset: Any
    sharpness: Any

    def __init__(
        self,
        tau: ArrayLike,
        threshold: Any,
        reset: ArrayLike,
        drive: Any,
        sigma: Any,
        refractory: ArrayLike = 0.0,
        *,
        onset: ArrayLike,
        sharpness: ArrayLike,
        inputs: Sequence[PoissonInput] | None = None,
        floor: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        _require_known(options, "EIF")
        self._set(onset=constant(onset, "onset"), sharpness=constant(sharpness, "sharpness", sign="positive"))
        super().__init__(tau, threshold, reset, drive, sigma, refractory, inputs=inputs, floor=floor, **options)


class QIF(Cell):
    """tau dV = (drive + V²) dt + sigma √tau dW: the quadratic integrate-and-fire neuron.

    Parameters
    ----------
    tau, reset, drive, sigma, refractory, inputs, floor
        As in `LIF`.
    threshold : number, callable or boundaries.Sampled
        Where the spike is cut off. It must be finite.
    **options
        The other options of `LIF` are refused, unless they do nothing.

    Examples
    --------
    >>> round(QIF(tau=0.01, threshold=10, reset=-10, drive=1, sigma=0.5).stationary_rate(), 6)
    34.072025
    """

    _leak = 0.0
    _upstroke = Quadratic

    def __init__(
        self,
        tau: ArrayLike,
        threshold: Any,
        reset: ArrayLike,
        drive: Any,
        sigma: Any,
        refractory: ArrayLike = 0.0,
        *,
        inputs: Sequence[PoissonInput] | None = None,
        floor: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        _require_known(options, "QIF")
        super().__init__(tau, threshold, reset, drive, sigma, refractory, inputs=inputs, floor=floor, **options)


def _require_known(options: dict[str, Any], kind: str) -> None:
    """Python's own error would name the private base class."""
    if unknown := sorted(options.keys() - inspect.signature(LIF).parameters.keys()):
        raise TypeError(f"{kind}() got an unexpected keyword argument {unknown[0]!r}")
