"""The time-rescaling check of a cell's fit."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._boundaries import Floats
from .._engines.trials.outcomes import NO_RESPONSE
from .families import FINE_ATOL
from .study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class TimeRescaling:
    """The intervals on the model's own clock, from `Fit.time_rescaling`.

    If the model is right, the probability that it gives to a shorter interval than each one seen is uniform, and
    independent of the others.

    Attributes
    ----------
    uniforms : ndarray
        Those probabilities, in order of time within each train.
    statistic, pvalue : float
        Of Kolmogorov and Smirnov's test that they are uniform. The test is lenient, since the parameters were fitted
        to the same intervals: a small `pvalue` rejects the model, and a large one does not prove it.
    correlation : float
        Between each and the next. Beyond 2 / √n it shows a memory that the model lacks, such as adaptation.
    """

    uniforms: Floats = field(repr=False)
    statistic: float
    pvalue: float
    correlation: float

    def plot(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the sorted `uniforms` against their ranks, in the test's 95% band. It needs the extra `plot`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, new axes.
        **options
            Passed to `Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plotting import plot_rescaling

        return plot_rescaling(self.uniforms, ax=ax, **options)


def rescale(study: Study) -> TimeRescaling:
    from scipy.stats import kstest

    hazards, is_open = [], []
    for block in study.blocks:
        is_open.append(block.outcomes == NO_RESPONSE)
        cell = study.model(block.call)
        hazards.append(-cell._interval_likelihood(block.starts, block.ends, is_open[-1], FINE_ATOL, None, True)[1])
    # On that clock the spikes are a Poisson process, so an open interval goes on in the first of the next train.
    is_closed = ~np.concatenate(is_open)
    owners = np.cumsum(is_closed) - is_closed
    uniforms = -np.expm1(-np.bincount(owners, np.concatenate(hazards))[: is_closed.sum()])
    test = kstest(uniforms, "uniform")
    centred = uniforms - uniforms.mean()
    correlation = float(centred[1:] @ centred[:-1]) / max(float(centred @ centred), math.ulp(0.0))
    return TimeRescaling(
        uniforms=uniforms, statistic=float(test.statistic), pvalue=float(test.pvalue), correlation=correlation
    )
