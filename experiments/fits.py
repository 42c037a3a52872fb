"""`fpt.fit` on two public data sets, against reference values, and against PyDDM's fit.

It needs a folder with roitman_rts.csv (Roitman and Shadlen 2002, from the repository mwshinn/PyDDM) and cavanagh.csv
(Cavanagh et al. 2011, from the repository hddm-devs/hddm): python -m experiments.bench --data FOLDER fits
"""

import logging
import math
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import fpt
from fpt.decision import DDM

from .measure import Table, duration, times

SEEDS = range(5)
# The most that a fit may be off: in log-likelihood, in standard errors, and in its standard errors.
_ALLOWED = (1e-3, 0.02, 0.03)
_LAPSE = 0.02
_FITS_A_TURN = 8  # PyDDM runs for as long as so many of our fits take, and then we have a turn.


class Case(NamedTuple):
    """A model, and its maximum as an independent program found it."""

    name: str
    model: Callable
    ranges: dict
    estimates: list[float]
    errors: list[float]
    log_likelihood: float


def _plain(k, bound, t0, coh):
    return DDM(k * coh, bound, nondecision=t0, lapse=_LAPSE, lapse_window=2.0)


def _pooled(drift, bound, start, t0):
    return DDM(drift, bound, start, t0, lapse=_LAPSE, lapse_window=5.0)


def _leaky(k, leak, bound, rate, t0, coh):
    return DDM(k * coh, lambda t: bound * np.exp(-rate * t), nondecision=t0, leak=leak, lapse=_LAPSE, lapse_window=2.0)


PLAIN = Case(
    name="plain: 2,611 trials, 6 conditions, 3 parameters",
    model=_plain,
    ranges={"k": (0, 20), "bound": (0.4, 3), "t0": (0, 0.5)},
    estimates=[10.3078812712297, 0.7460208189885307, 0.30790092047606743],
    errors=[0.21974506822387377, 0.009051628894082226, 0.0019495350233606245],
    log_likelihood=-205.4865587434783,
)
POOLED = Case(
    name="pooled: 3,988 trials, 4 parameters",
    model=_pooled,
    ranges={"drift": (-3, 3), "bound": (0.4, 3), "start": (-1, 1), "t0": (0, 1)},
    estimates=[0.3869817349154419, 1.0660395173466652, -0.008409667158840816, 0.3462234556216078],
    errors=[0.020009759588906433, 0.008339805576726186, 0.012924849120756287, 0.004945043942601893],
    log_likelihood=-6142.620536601486,
)
LEAKY = Case(
    name="leaky, with collapsing bounds: 2,611 trials, 6 conditions, 5 parameters",
    model=_leaky,
    ranges={"k": (-20, 20), "leak": (-5, 5), "bound": (0.5, 10), "rate": (0.1, 10), "t0": (0, 0.5)},
    estimates=[10.064609257360866, 2.0271379725043, 1.5248606933716453, 1.878975210257121, 0.2143137293807616],
    errors=[0.41401017869837814, 0.916392477850232, 0.25501689352327794, 0.11792404798133312, 0.019436901662251746],
    log_likelihood=321.876493,
)


def monkey_trials(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "roitman_rts.csv").query("monkey == 1 and 0.1 < rt < 1.65")


def _columns(case: Case, folder: Path) -> dict:
    if case is POOLED:
        trials = pd.read_csv(folder / "cavanagh.csv")
        return {"times": trials.rt, "faces": trials.response}
    trials = monkey_trials(folder)
    return {"times": trials.rt, "faces": trials.correct, "conditions": {"coh": trials.coh}}


def _timed_fit(case: Case, columns: dict, seed: int) -> tuple[fpt.Fit, float]:
    start = time.perf_counter()
    fit = fpt.fit(case.model, case.ranges, **columns, rng=seed, n_jobs=1)
    return fit, time.perf_counter() - start


def timed_fits(case: Case, folder: Path) -> tuple[list[fpt.Fit], float]:
    """A fit from each seed, after one to warm up, and the median of their times."""
    columns = _columns(case, folder)
    _timed_fit(case, columns, len(SEEDS))
    fits, seconds = zip(*(_timed_fit(case, columns, seed) for seed in SEEDS), strict=True)
    return list(fits), statistics.median(seconds)


def _offset(case: Case, estimates: list[float]) -> float:
    return float(np.abs((np.array(estimates) - case.estimates) / case.errors).max())


def _misses(case: Case, fit: fpt.Fit) -> tuple[float, float, float]:
    errors = np.array([estimate.stderr for estimate in fit.parameters.values()])
    return (
        abs(fit.log_likelihood - case.log_likelihood),
        _offset(case, [estimate.value for estimate in fit.parameters.values()]),
        float(np.abs(errors / case.errors - 1).max()),
    )


def _accuracy_row(case: Case, fits: list[fpt.Fit], seconds: float) -> list[str]:
    worst = np.max([_misses(case, fit) for fit in fits], axis=0)
    if not ((worst <= _ALLOWED).all() and all(fit.converged for fit in fits)):
        raise AssertionError(f"{case.name}: the fits are off by {worst}, or have not converged")
    evaluations = f"{statistics.median(fit.evaluations for fit in fits):,.0f}"
    return [case.name, f"{worst[0]:.0e}", f"{worst[1]:.0e}", f"{100 * worst[2]:.2f}%", evaluations, duration(seconds)]


def speed_row(case: Case, fits: list[fpt.Fit], seconds: float, folder: Path, cutoff: float, **parts) -> list[str]:
    """Run PyDDM's fit of a model with these `parts`, and compare. It is stopped after `cutoff` seconds.

    It pauses now and then for one of ours, so that a slow spell of the machine falls on both alike.
    """
    import pyddm

    pyddm.logger.logger.setLevel(logging.ERROR)
    model = pyddm.gddm(**parts, nondecision="t0", mixture_coef=_LAPSE, parameters=case.ranges, conditions=["coh"])
    sample = pyddm.Sample.from_pandas_dataframe(monkey_trials(folder), "rt", choice_column_name="correct")
    columns, turns = _columns(case, folder), []
    best, start = (math.inf, {}), time.perf_counter()

    def their_time() -> float:
        return time.perf_counter() - start - sum(turns)

    class WatchedLoss(pyddm.LossLikelihood):
        def loss(self, model):
            nonlocal best
            value = super().loss(model)
            if value < best[0]:
                best = value, dict(zip(model.get_model_parameter_names(), model.get_model_parameters(), strict=True))
            if their_time() > cutoff:
                raise TimeoutError
            if their_time() > _FITS_A_TURN * seconds * len(turns):
                turns.append(_timed_fit(case, columns, SEEDS[len(turns) % len(SEEDS)])[1])
            return value

    with suppress(TimeoutError):
        model.fit(sample, lossfunction=WatchedLoss, fitparams={"seed": 0}, verbose=False)
    theirs, mean = their_time(), statistics.mean(turns)
    found = {"t0" if name == "nondectime" else name: float(value) for name, value in best[1].items()}
    ours = max(_misses(case, fit)[1] for fit in fits)
    bound = "over " if theirs > cutoff else ""
    offsets = [f"{ours:.0e}", f"{_offset(case, [found[name] for name in case.ranges]):.2f}"]
    return [case.name, duration(mean), bound + duration(theirs), bound + times(theirs / mean), *offsets]


def speed_table(title: str, remark: str, row: list[str]) -> Table:
    return Table(
        title=title,
        method=(
            f"PyDDM runs once, with its default grid and its differential evolution.{remark} fpt's time is the mean of "
            "fits from five seeds, in pauses of that run. It includes the standard errors, and PyDDM gives none. The "
            "errors are the largest distances of an estimate from the exact maximum, in standard errors."
        ),
        columns=["model", "fpt", "PyDDM", "speed-up", "fpt's error", "PyDDM's error"],
        rows=[row],
    )


def tables(folder: Path) -> list[Table]:
    results = [(case, *timed_fits(case, folder)) for case in (PLAIN, POOLED, LEAKY)]
    accuracy = Table(
        title="Fits to real response times",
        method=(
            "The plain and the leaky model are fitted to the first monkey of Roitman and Shadlen (2002), and the "
            "pooled one to all the trials of Cavanagh et al. (2011). Each has a lapse of 2%. The errors are the worst "
            "over five seeds, against maxima that an independent program found. The rest are medians."
        ),
        columns=["model", "log-likelihood", "estimates, in standard errors", "standard errors", "evaluations", "time"],
        rows=[_accuracy_row(*result) for result in results],
    )
    row = speed_row(*results[0], folder, math.inf, drift=lambda k, coh: k * coh, bound=lambda bound: bound)
    return [accuracy, speed_table("A plain fit against PyDDM", "", row)]
