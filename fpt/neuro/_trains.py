"""Spike trains, their statistics and their exports."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, Ints, brief, floats, integer, number, positive, precision_of
from .._engines.events.event_trains import Trains
from .._numerics.memory import require_memory
from .._results import train_rates, train_statistics
from .._results.estimate import Estimate, StudentLimits
from .._results.train_statistics import Measured, Trials, Wording
from ._parameters import constant, position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BYTES_A_BIN = 96
_LEAST_ROUNDING = 1e-12  # By this share, a window or a bin that was meant to end with the run may miss its end.
_MOST_FREEDOM = 1e9  # Student's law is normal by then.
# The upper end of an interval is taken on a logarithmic scale, but moves by no more than this many factors of e would.
_RATE_SKEW, _VARIANCE_SKEW = 1.0, 2.5
# What the statistics need to know of a cell, as `Trials` names it.
_TRAITS = ("is_stationary", "memory", "latency", "can_linger")


class SpikeTrains(Frozen):
    """A sequence of trains: `trains[i]` is an increasing array of spike times. `spike_trains` returns one.

    In a population, train j · n + k is trial k of cell j, and each statistic has a leading axis of cells.

    Attributes
    ----------
    duration : float
    n : int
        The number of trials of each cell.
    cells : int or None
        The size of the population.
    seed : int
        Pass it as `rng` to get the same trains again.
    law_error : float
        0 if the spikes were sampled exactly. If they were drawn from a computed law, this is the estimated error of any
        probability of the next spike's time, given the last.
    """

    duration: float
    n: int
    cells: int | None
    seed: int
    law_error: float = 0.0
    _times: Floats
    _offsets: Ints
    _sequels: Floats
    _traits: tuple[tuple[Any, ...], ...]  # For each cell, the values of _TRAITS.

    def __init__(self) -> None:
        raise TypeError("SpikeTrains come from the method spike_trains of a cell")

    @classmethod
    def _of(
        cls,
        trains: Trains,
        duration: float,
        n: int,
        cells: int | None,
        seed: int,
        traits: tuple[tuple[Any, ...], ...],
    ) -> "SpikeTrains":
        """The last spike of a train may come after the duration."""
        times, counts, law_error = trains
        late = np.flatnonzero(times > duration)
        sequels = np.full(len(counts), np.inf)
        sequels[np.searchsorted(np.cumsum(counts), late, "right")] = times[late]
        offsets = np.concatenate([[0], np.cumsum(counts - np.isfinite(sequels))])
        public = {"duration": duration, "n": n, "cells": cells, "seed": seed, "law_error": law_error}
        return cls._with(**public, _times=np.delete(times, late), _offsets=offsets, _sequels=sequels, _traits=traits)

    @classmethod
    def _with(cls, **attributes: Any) -> "SpikeTrains":
        trains = object.__new__(cls)
        trains.__setstate__(attributes)
        return trains

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        attributes["_times"].flags.writeable = False
        self._set(**attributes)

    def __len__(self) -> int:
        return len(self._sequels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        i = position(index, len(self), "trains")
        return self._times[self._offsets[i] : self._offsets[i + 1]]

    def __iter__(self) -> Iterator[Floats]:
        return (self[i] for i in range(len(self)))

    @property
    def counts(self) -> Ints:
        """The number of spikes of each train."""
        return np.diff(self._offsets)

    def cell(self, index: int) -> "SpikeTrains":
        """The trials of one cell of a population.

        Parameters
        ----------
        index : int

        Returns
        -------
        SpikeTrains
        """
        j = position(index, self.cells or 1, "cells")
        trials = self._trials(j)
        own = {"_times": trials.times, "_offsets": np.append(0, np.cumsum(trials.counts))}
        return self._with(
            **vars(self) | own | {"cells": None, "_sequels": trials.sequels, "_traits": self._traits[j : j + 1]}
        )

    def rate(self, start: float = 0.0) -> Estimate:
        """The mean firing rate over [start, duration]: the number of spikes over the time.

        Parameters
        ----------
        start : float
            In the unit of `tau`. Pass one to leave out the onset. If no argument of the cell depends on time, the error
            then includes an estimate of how far this mean is from the steady rate. It always includes the offset of
            regular trials, which stay in phase.

        Returns
        -------
        fpt.Estimate
            In spikes for each unit of time.
        """
        start = checked_start(start, self.duration)
        return self._estimate(lambda trials: train_rates.mean_rate(trials, start))

    def cv(self, start: float = 0.0) -> Estimate:
        """The coefficient of variation of the intervals that begin in [start, duration].

        The end of the run does not bias it. If no argument of the cell depends on time, the last interval of each train
        has been followed to its end. Otherwise each interval is weighted by its chance to fit the window.

        Parameters
        ----------
        start : float
            The beginning of the window, in the unit of `tau`. Pass one to leave out the onset.

        Returns
        -------
        fpt.Estimate
        """
        start = checked_start(start, self.duration)
        return self._estimate(lambda trials: train_statistics.cv(trials, start), _VARIANCE_SKEW)

    def fano(self, window: float | None = None, start: float = 0.0) -> Estimate:
        """The variance of the spike count over its mean, in consecutive windows from `start` on.

        The variance is between trials, or for a single train between its windows. The default is one window up to
        `duration`. With a `start`, the error includes how much the factor owes to regular trials staying in phase.

        Parameters
        ----------
        window : float, optional
            The length of each window, in the unit of `tau`.
        start : float
            The beginning of the first, in the unit of `tau`. Pass one to leave out the onset.

        Returns
        -------
        fpt.Estimate
        """
        start = checked_start(start, self.duration)
        length = None if window is None else positive(constant(window, "window"), "window")
        rounding = max(precision_of(window), _LEAST_ROUNDING)
        return self._estimate(lambda trials: train_statistics.fano(trials, length, start, rounding), _VARIANCE_SKEW)

    def psth(self, bins: ArrayLike = 50) -> tuple[Estimate, Floats]:
        """The peristimulus time histogram: the rate in each bin, and the edges of the bins.

        Parameters
        ----------
        bins : int or array_like
            A number of equal bins, or their edges in the unit of `tau`.

        Returns
        -------
        rate : fpt.Estimate
            In spikes for each unit of time and trial.
        edges : ndarray
        """
        if np.ndim(bins) == 0:
            count = integer(bins, "bins", minimum=1)
            require_memory(count * (self.cells or 1), _BYTES_A_BIN, "bins", "Use fewer.")
            edges = np.linspace(0.0, self.duration, count + 1)
        else:
            edges, latest = floats(bins, "bins"), self.duration * (1 + max(precision_of(bins), _LEAST_ROUNDING))
            if edges.ndim > 1 or len(edges) < 2 or (np.diff(edges) <= 0).any() or edges[0] < 0 or edges[-1] > latest:
                raise ValueError(f"bins must increase, and lie from 0 to duration={self.duration}, got {brief(edges)}")
            require_memory(len(edges) * (self.cells or 1), _BYTES_A_BIN, "bins", "Use fewer.")
        return self._estimate(lambda trials: train_statistics.psth(trials, edges)), edges

    def intervals(self, start: float = 0.0) -> Floats:
        """The interspike intervals that begin in [start, duration], train after train.

        If an argument of the cell depends on time, the last one of each train is unknown, and is left out.

        Parameters
        ----------
        start : float
            The beginning of the window, in the unit of `tau`. Pass one to leave out the onset.

        Returns
        -------
        ndarray
            In the unit of `tau`.
        """
        start = checked_start(start, self.duration)
        lengths = np.concatenate(
            [train_statistics.intervals(self._trials(j), start)[0] for j in range(self.cells or 1)]
        )
        return lengths[np.isfinite(lengths)]

    def to_arrays(self) -> tuple[Ints, Floats]:
        """The index of the train and the time of every spike, in order of time.

        These are `i` and `t` of Brian2's SpikeMonitor, or `senders` and `times` of NEST's recorder. Indices start at 0.

        Returns
        -------
        indices, times : ndarray
        """
        order = np.argsort(self._times, kind="stable")
        return np.repeat(np.arange(len(self)), self.counts)[order], self._times[order]

    def to_neo(self, units: Any) -> list[Any]:
        """The trains as objects of Neo. It needs the extra `neo`.

        Parameters
        ----------
        units : str
            The unit in which `tau` was given, such as "s" or "ms".

        Returns
        -------
        list of neo.SpikeTrain
            Each is annotated with its `cell` and its `trial`.
        """
        try:
            import neo
        except ImportError:
            raise ImportError("to_neo needs Neo: pip install 'schauder-fpt[neo]'") from None
        return [
            neo.SpikeTrain(train.copy(), t_stop=self.duration, units=units, cell=i // self.n, trial=i % self.n)
            for i, train in enumerate(self)
        ]

    def plot(self, kind: str = "raster", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the trains. It needs the extra `plot`.

        Parameters
        ----------
        kind : {"raster", "psth"}
        ax : matplotlib.axes.Axes, optional
            By default, new axes.
        **options
            `max_trains` for a raster, and `bins` and `confidence` for a histogram. Others go to matplotlib.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plotting import plot_trains

        return plot_trains(self, kind, ax=ax, **options)

    def _trials(self, cell: int) -> Trials:
        first, stop = cell * self.n, (cell + 1) * self.n
        offsets = self._offsets[first : stop + 1]
        if self.cells is None:
            wording = Wording(source="the cell", events="spikes")
        else:
            advice = " In a population, use .cell(j).cv() on the cells that fire."
            wording = Wording(source=f"cell {cell}", events="spikes", if_too_few=advice)
        return Trials(
            wording=wording,
            times=self._times[offsets[0] : offsets[-1]],
            counts=np.diff(offsets),
            sequels=self._sequels[first:stop],
            duration=self.duration,
            **dict(zip(_TRAITS, self._traits[cell], strict=False)),  # Older pickles have fewer.
        )

    def _estimate(self, measure: Callable[[Trials], Measured], skew: float = _RATE_SKEW) -> Estimate:
        values, errors, freedoms = zip(*map(measure, map(self._trials, range(self.cells or 1))), strict=True)
        value, stderr, freedom = (np.array(parts if self.cells else parts[0]) for parts in (values, errors, freedoms))
        return Estimate(value, stderr, _limits=_SkewedLimits(value=value, stderr=stderr, freedom=freedom, skew=skew))


@dataclass(frozen=True)
class _SkewedLimits:
    """Student's interval for a quantity that is not negative, and whose error is too small when its estimate is."""

    value: Any
    stderr: Any
    freedom: Any
    skew: float = _RATE_SKEW

    def __call__(self, tail: float) -> tuple[Any, Any]:
        from scipy.special import exprel, stdtrit

        reach = -stdtrit(np.clip(self.freedom, 1, _MOST_FREEDOM), tail) * self.stderr
        e_folds = reach / np.maximum(np.maximum(self.value, reach / self.skew), np.finfo(float).tiny)
        return np.maximum(self.value - reach, 0.0), self.value + reach * exprel(e_folds)


class _NonNegative(StudentLimits):
    """Student's interval, cut at 0. Pickled estimates may hold it."""

    def __call__(self, tail: float) -> tuple[Any, Any]:
        low, high = super().__call__(tail)
        return np.maximum(low, 0.0), high


def checked_start(start: Any, duration: float) -> float:
    """The beginning of the window over which a statistic is taken."""
    start = number(constant(start, "start"), "start")
    if not 0 <= start < duration:
        raise ValueError(f"start must be at least 0 and below duration={duration}, got {start}")
    return start
