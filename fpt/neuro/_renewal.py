"""Cells that a spike resets entirely, and whose input is constant. Their rates and intervals need no sampling."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, TimeFunction, Upper
from .._engines.law.siegert import renewal_rates
from .._engines.law.solvers import solve_law
from .._laws.law import PassageLaw
from .._problem import Problem, pose
from .._processes.models import GaussMarkov
from .._results.arguments import Face
from .._results.doubts import doubt
from ._equations import Equations, current_names
from ._parameters import position

# In units of time, or of a shorter tau. A longer mean interval leaves floats no range for the tail of its law.
LONGEST_INTERVAL = 1e280
_MOST_LAWS_KEPT = 128  # Each holds the scratch of its solver, which is most of a megabyte.


class RenewalCells(NamedTuple):
    """The arguments, each with an entry for every cell."""

    is_leaky: bool
    tau: Floats
    threshold: Floats
    reset: Floats
    drive: Floats
    sigma: Floats
    refractory: Floats

    def rates(self, cells: slice = slice(None)) -> Floats:
        """The stationary rates of some of the cells."""
        return renewal_rates(
            is_relaxing=self.is_leaky,
            push=self._push(cells),
            gap=self.threshold[cells] - self.reset[cells],
            sigma=self.sigma[cells],
            time_unit=self.tau[cells],
            dead_time=self.refractory[cells],
        )

    def law(self, cell: int, atol: float) -> "IntervalLaw":
        """V is measured from the threshold, so that small gaps keep their digits, and the reset is at −1."""
        tau, rise = float(self.tau[cell]), float(self.threshold[cell] - self.reset[cell])
        if math.isinf(rise):
            process = GaussMarkov(0.0, 0.0, x0=-1.0)
        else:
            sigma, drift = self.sigma[cell] / rise / math.sqrt(tau), self._push(cell) / rise / tau
            process = GaussMarkov(-self.is_leaky / tau, sigma, drift, x0=-1.0)
        longest = LONGEST_INTERVAL * min(tau, 1.0)
        is_remote = self.is_leaky and self.rates(slice(cell, cell + 1))[0] * longest < 1
        problem = pose(process, Upper(0.0), math.inf)
        return _interval_law(problem, longest if is_remote else math.inf, float(self.refractory[cell]), atol)

    def _push(self, cells: slice | int) -> Any:
        """tau dV / dt at the threshold."""
        return self.drive[cells] - self.threshold[cells] if self.is_leaky else self.drive[cells]


class DiffusingCells(NamedTuple):
    """Cells of which some may be nonlinear, or have a floor. `gaussian` serves for the others."""

    cells: Sequence[Equations]
    gaussian: RenewalCells

    @property
    def tau(self) -> Floats:
        return self.gaussian.tau

    def rates(self) -> Floats:
        """The stationary rates."""
        rates = self.gaussian.rates()
        for index, cell in enumerate(self.cells):
            if not cell.is_gaussian:
                with np.errstate(divide="ignore"):
                    log_mean = np.logaddexp(np.log(cell.refractory), math.log(cell.tau) + cell.log_mean_rise)
                rates[index] = math.exp(-log_mean)
        return rates

    def law(self, cell: int, atol: float) -> "IntervalLaw":
        """The law of one of them."""
        own = self.cells[cell]
        if own.is_gaussian or math.isinf(own.spiking_level.source):
            return self.gaussian.law(cell, atol)
        process, region, _ = own.system()
        longest = LONGEST_INTERVAL * min(own.tau, 1.0)
        is_remote = own.log_mean_rise > math.log(longest) - math.log(own.tau)
        return _interval_law(pose(process, region, math.inf), longest if is_remote else math.inf, own.refractory, atol)


def _interval_law(problem: Problem, longest: float, refractory: float, atol: float) -> "IntervalLaw":
    """An interval beyond `longest` counts as never ending."""
    solution = solve_law(replace(problem, horizon=longest), atol, None)
    if solution.error > atol:
        doubt(f"the law's error is about {solution.error:.1g}, above atol={atol:g}. Pass a larger atol.", stacklevel=4)
    law = IntervalLaw._of(solution, problem, atol)
    law._set(refractory=refractory)
    return cast(IntervalLaw, law)


def renewal_cells(
    functions: dict[str, TimeFunction], size: int | None, *, is_leaky: bool, method: str, sampler: str
) -> RenewalCells:
    """From the arguments of a cell by their names. If `method` cannot serve it, the error points to `sampler`."""
    needs = f"{method} needs constant input and white noise, with nothing that outlasts a spike, but"
    for name, function in functions.items():
        if not function.is_constant:
            raise ValueError(f"{needs} {name} depends on time. Use spike_trains(duration) and its statistics.")
    numbers = {name: np.broadcast_to(function.source, size or 1) for name, function in functions.items()}
    traits = {
        "filtered noise": sum(
            (numbers.get(tau, 0) > 0) & (numbers[sigma] > 0) for tau, sigma in current_names(functions)
        ),
        "adaptation": numbers.get("adaptation", 0),
        "a jumping threshold": numbers.get("threshold_jump", 0),
        "Poisson inputs": sum(
            (rates > 0) & (numbers.get(name.replace(".rate", ".size"), 1) != 0)
            for name, rates in numbers.items()
            if name.endswith(".rate")
        ),
    }
    for trait, values in traits.items():
        if np.any(values) and size:
            raise ValueError(f"{needs} cell {np.flatnonzero(values)[0]} has {trait}. Use spike_trains(duration).")
        if np.any(values):
            raise ValueError(f"{needs} the cell has {trait}. Use {sampler}, which samples it.")
    return RenewalCells(is_leaky=is_leaky, **{name: numbers[name] for name in RenewalCells._fields[1:]})


class IntervalLaw(PassageLaw):
    """The law of a cell's interspike interval, the refractory period included. `interval_law` returns one.

    It is a `fpt.PassageLaw` with no horizon. Times are in the unit of `tau`.

    Attributes
    ----------
    error : float
        The estimated absolute error of any probability.
    refractory : float
        No interval is shorter.
    """

    refractory: float

    def __init__(self) -> None:
        raise TypeError("an IntervalLaw comes from the method interval_law of a cell")

    def atoms(self, face: Face = None) -> tuple[Floats, Floats]:
        times, probabilities = super().atoms(face)
        return times + self.refractory, probabilities

    def quantile(self, q: ArrayLike, face: Face = None) -> Any:
        return super().quantile(q, face) + self.refractory

    def mean(self, face: Face = None) -> float:
        return super().mean(face) + self.refractory

    def __repr__(self) -> str:
        return f"IntervalLaw(mean={self.mean():.6g}, refractory={self.refractory:g}, error={self.error:.1g})"

    def _times(self, t: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        times, shape = super()._times(t)
        return times - self.refractory, shape


class IntervalLaws(Frozen):
    """The laws of a population: `laws[j]` is the `IntervalLaw` of cell j, which is solved when it is first needed.

    Each method gives that of every cell's law, with a leading axis of cells.

    Attributes
    ----------
    cells : int
        The size of the population.
    """

    cells: int
    _arguments: RenewalCells | DiffusingCells
    _atol: float
    _solved: dict[int, IntervalLaw]

    def __init__(self) -> None:
        raise TypeError("IntervalLaws come from the method interval_law of a population")

    @classmethod
    def _of(cls, arguments: RenewalCells | DiffusingCells, atol: float) -> "IntervalLaws":
        laws = object.__new__(cls)
        laws._set(cells=len(arguments.tau), _arguments=arguments, _atol=atol, _solved={})
        laws[0]  # A bad `atol` shows at once.
        return laws

    def __len__(self) -> int:
        return self.cells

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[cell] for cell in range(self.cells)[index]]
        cell = position(index, self.cells, "cells")
        law = self._solved.get(cell) or self._arguments.law(cell, self._atol)
        if len(self._solved) < _MOST_LAWS_KEPT:
            self._solved[cell] = law
        return law

    def __iter__(self) -> Iterator[IntervalLaw]:
        return (self[cell] for cell in range(self.cells))

    @property
    def error(self) -> Floats:
        """For each cell, the estimated absolute error of any probability."""
        return np.array([law.error for law in self])

    def pdf(self, t: ArrayLike) -> Floats:
        """The density of the interval.

        Parameters
        ----------
        t : array_like
            Lengths of an interval, in the unit of `tau`.

        Returns
        -------
        ndarray
            For each unit of time.
        """
        return np.array([law.pdf(t) for law in self])

    def logpdf(self, t: ArrayLike) -> Floats:
        """The logarithm of `pdf`, which stays finite where that underflows.

        Parameters
        ----------
        t : array_like
            Lengths of an interval, in the unit of `tau`.

        Returns
        -------
        ndarray
        """
        return np.array([law.logpdf(t) for law in self])

    def cdf(self, t: ArrayLike) -> Floats:
        """The probability that an interval is at most t long.

        Parameters
        ----------
        t : array_like
            Lengths of an interval, in the unit of `tau`.

        Returns
        -------
        ndarray
        """
        return np.array([law.cdf(t) for law in self])

    def sf(self, t: ArrayLike) -> Floats:
        """The probability that an interval is longer than t.

        Parameters
        ----------
        t : array_like
            Lengths of an interval, in the unit of `tau`.

        Returns
        -------
        ndarray
        """
        return np.array([law.sf(t) for law in self])

    def quantile(self, q: ArrayLike) -> Floats:
        """The length that a share of the intervals do not exceed.

        Parameters
        ----------
        q : array_like
            Shares between 0 and 1.

        Returns
        -------
        ndarray
            In the unit of `tau`.
        """
        return np.array([law.quantile(q) for law in self])

    def probability(self) -> Floats:
        """The probability that the cell fires again.

        Returns
        -------
        ndarray
        """
        return np.array([law.probability() for law in self])

    def mean(self) -> Floats:
        """The mean interval. It is infinite if the cell may never fire again.

        Returns
        -------
        ndarray
            In the unit of `tau`.
        """
        return np.array([law.mean() for law in self])

    def variance(self) -> Floats:
        """The variance of the interval.

        Returns
        -------
        ndarray
            In the square of the unit of `tau`.
        """
        return np.array([law.variance() for law in self])
