"""The result of `fit`."""

import math
import textwrap
from typing import Any

import numpy as np

from .._boundaries import Floats, Frozen, integer
from .._engines.trials.outcomes import NO_RESPONSE
from .._results.estimate import Estimate
from .._sampling.seeds import Rng, seed_of
from .diagnostics import Uncertainty
from .families import Cells
from .likelihood import Likelihood
from .polish import Optimum
from .replication import replicate
from .rescaling import TimeRescaling, rescale
from .study import Study

_WIDTH = 100


class Fit(Frozen):
    """A model fitted by maximum likelihood, from `fpt.fit`. It prints as a table.

    Attributes
    ----------
    parameters : dict of str to Estimate
        The fitted ones, in the order of the ranges. The standard errors come from the Hessian of the log-likelihood.
        One that does not exist, as at the end of a range, is `inf`.
    fixed : dict of str to float
    ranges : dict of str to tuple
    log_likelihood : float
    aic, bic : float
        Akaike's and the Bayesian information criterion. Of two models of the same data, the lower is the better.
    covariance : ndarray
        Of the parameters, in their order.
    converged : bool
    at_limit, unidentified : tuple of str
        The parameters that are at an end of their range, and those that the data do not determine.
    notes : tuple of str
        The warnings that the fit gave.
    n : int
        The number of trials, or of intervals.
    evaluations : int
        How often the likelihood was computed.
    seed : int
        Pass it as `rng` to repeat the search.
    """

    parameters: dict[str, Estimate]
    fixed: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    log_likelihood: float
    aic: float
    bic: float
    covariance: Floats
    converged: bool
    at_limit: tuple[str, ...]
    unidentified: tuple[str, ...]
    notes: tuple[str, ...]
    n: int
    evaluations: int
    seed: int
    _subject: str
    _study: Study

    def __init__(self) -> None:
        raise TypeError("Fit objects come from fpt.fit")

    @classmethod
    def _of(
        cls, likelihood: Likelihood, optimum: Optimum, uncertainty: Uncertainty, study: Study, **attributes: Any
    ) -> "Fit":
        ranges, total = likelihood.ranges, optimum.top.total
        errors = dict(zip(ranges.names, np.sqrt(uncertainty.covariance.diagonal()), strict=True))
        names = np.array(ranges.names)
        uncertainty.covariance.flags.writeable = False
        fit = object.__new__(cls)
        fit._set(
            parameters={name: Estimate(study.parameters[name], error) for name, error in errors.items()},
            fixed=ranges.fixed,
            ranges={name: (float(ranges.lows[k]), float(ranges.highs[k])) for k, name in enumerate(ranges.names)},
            log_likelihood=total,
            aic=2 * len(names) - 2 * total,
            bic=math.log(likelihood.size) * len(names) - 2 * total,
            covariance=uncertainty.covariance,
            converged=optimum.converged,
            at_limit=tuple(names[optimum.is_held].tolist()),
            unidentified=tuple(names[uncertainty.is_unidentified].tolist()),
            n=likelihood.size,
            evaluations=likelihood.evaluations,
            _subject=_subject_of(likelihood),
            _study=study,
            **attributes,
        )
        return fit

    @property
    def correlation(self) -> Floats:
        """That of the parameters, in their order. It is 0 for one with no standard error."""
        errors = np.sqrt(self.covariance.diagonal())
        is_apart = ~np.eye(len(errors), dtype=bool)
        return np.divide(self.covariance, np.outer(errors, errors), out=np.eye(len(errors)), where=is_apart)

    def model(self, **arguments: Any) -> Any:
        """The model at the estimates.

        Parameters
        ----------
        **arguments
            The conditions and the regressors, and any parameter that is to have another value.

        Returns
        -------
        DDM, cell or tuple
            What the fitted function returns.
        """
        return self._study.function(**self._study.parameters | arguments)

    def simulate(self, n: int = 1, rng: Rng = None) -> Any:
        """Draw new data from the fitted model, with the conditions and the regressors of the old.

        Parameters
        ----------
        n : int
            How many new trials or trains to draw for each of the data.
        rng : int or numpy.random.Generator, optional
            None draws fresh entropy.

        Returns
        -------
        Passages or SpikeTrains
            The n trials for the first row, then those for the second, and so on. If the data have one deadline, it
            is the horizon. For a cell, trains in that order, as long as the longest of the data.
        """
        return replicate(self._study, integer(n, "n", minimum=1), seed_of(rng))

    def time_rescaling(self) -> TimeRescaling:
        """Check a cell's fit: whether the intervals are as the model predicts, given the stimulus during each.

        Returns
        -------
        TimeRescaling
        """
        if not isinstance(self._study.family, Cells):
            raise TypeError("time_rescaling is for the fit of a cell. For trials, compare plot() or simulate().")
        return rescale(self._study)

    def plot(self, *, ax: Any = None, **options: Any) -> Any:
        """Draw the data against the model's density, for each condition and choice. It needs the extra `plot`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each condition. By default, those of a new figure.
        **options
            `bins`, the number of bins of the histograms. The others are passed to `Axes.plot`.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            One for each condition.
        """
        from .._plotting import plot_fit

        label = "interval" if isinstance(self._study.family, Cells) else "time"
        return plot_fit(list(self._study.panels()), label, ax=ax, **options)

    def __repr__(self) -> str:
        table = [["parameter", "estimate", "std. error", "95% interval", "range", ""]]
        table += [self._row(name) for name in self.parameters]
        table += [[name, f"{value:g}", "", "", "fixed", ""] for name, value in self.fixed.items()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"Fit to {self._subject}: {'converged' if self.converged else 'NOT CONVERGED'}"]
        for name, *cells, remark in table:
            numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=False))
            lines.append("  ".join(["", name.ljust(widths[0]), *numbers, remark]).rstrip())
        lines.append(f"  log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}")
        lines += [
            textwrap.fill(note, _WIDTH, initial_indent="  note: ", subsequent_indent="    ") for note in self.notes
        ]
        return "\n".join(lines)

    def _row(self, name: str) -> list[str]:
        estimate, span = self.parameters[name], "{:g} to {:g}".format(*self.ranges[name])
        remarks = ["at the end of its range"] * (name in self.at_limit) + ["not identified"] * (
            name in self.unidentified
        )
        if math.isinf(estimate.stderr):
            return [name, f"{estimate.value:.4g}", "none", "", span, ", ".join(remarks)]
        value, error = format(estimate).split(" ± ")
        low, high = (format(Estimate(end, estimate.stderr)).split(" ± ")[0] for end in estimate.interval())
        return [name, value, error, f"{low} to {high}", span, ", ".join(remarks)]


def _subject_of(likelihood: Likelihood) -> str:
    """Such as "2,611 trials in 6 conditions"."""
    conditions = len({block.call.condition for block in likelihood.blocks})
    censored = sum(np.count_nonzero(block.outcomes == NO_RESPONSE) for block in likelihood.blocks)
    subject = f"{likelihood.size:,} {likelihood.family.noun}{'s' * (likelihood.size > 1)}"
    return subject + f" ({censored:,} censored)" * bool(censored) + f" in {conditions:,} conditions" * (conditions > 1)
