"""The drift-diffusion model."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, floats, integer, positive
from .._engines.law.solvers import DEFAULT_ATOL
from .._engines.trials.outcomes import LOWER_BY_THEN, NO_RESPONSE, parse_choices
from .._engines.trials.simulation import simulate_trials
from .._engines.trials.single_law import FLOAT_DEPTH, Request
from .._engines.trials.trial_likelihood import log_likelihoods
from .._engines.trials.trial_model import TrialModel
from .._engines.trials.wiener_series import FIRST_ROW
from .._errors import BudgetError
from .._results.doubts import doubt
from .._results.passages import Passages
from .._sampling.seeds import Rng, seed_of
from ._arguments import model_of

# A search that asks for no more than this has no use for the far tail.
_ROUGH_ATOL, _ROUGH_DEPTH = 1e-6, 100.0


class DDM(Frozen):
    """Evidence that follows dX = (drift − leak X) dt + sigma dW, until it reaches one of two bounds.

    The bound is the choice. The time, plus a non-decision time, is the response time. Any number may be an array, with
    one entry for each trial.

    Parameters
    ----------
    drift : number, array or function of time
        Toward the upper bound. Time counts from the start of the decision. A function may be a callable or
        `boundaries.Sampled`, and may give one value for each trial.
    bound : number, array, function of time, or tuple
        The bounds are at ±bound. A tuple gives them apart, as (lower, upper). They may meet.
    start : number or array
        The evidence at time 0, in the units of the bounds.
    nondecision : number or array
        The mean time that is added to the decision's.
    sigma : number or array
        The strength of the noise.
    leak : number or array
        The rate at which the evidence decays toward 0. If it is negative, the evidence runs away.
    drift_sd : number or array
        The standard deviation of a normal number that each trial adds to the drift.
    start_width, nondecision_width : number or array
        The full widths of uniform ranges about `start` and `nondecision`.
    lapse : number or array
        The share of trials whose response time is uniform from 0 to `lapse_window`, half for each choice.
    lapse_window : number or array, optional
        It is needed if there are lapses.

    Examples
    --------
    >>> model = DDM(drift=1.0, bound=0.8, nondecision=0.3)
    >>> model.pdf([0.5, 1.0], "upper").round(4).tolist()
    [1.4507, 0.4992]
    >>> round(model.cdf(np.inf, "upper"), 6)
    0.832018
    """

    drift: Any
    bound: Any
    start: float | Floats
    nondecision: float | Floats
    sigma: float | Floats
    leak: float | Floats
    drift_sd: float | Floats
    start_width: float | Floats
    nondecision_width: float | Floats
    lapse: float | Floats
    lapse_window: float | Floats | None
    _model: TrialModel
    _trial_count: int | None

    def __init__(
        self,
        drift: Any,
        bound: Any,
        start: ArrayLike = 0.0,
        nondecision: ArrayLike = 0.0,
        *,
        sigma: ArrayLike = 1.0,
        leak: ArrayLike = 0.0,
        drift_sd: ArrayLike = 0.0,
        start_width: ArrayLike = 0.0,
        nondecision_width: ArrayLike = 0.0,
        lapse: ArrayLike = 0.0,
        lapse_window: ArrayLike | None = None,
    ) -> None:
        model, trials, kept = model_of(
            drift, bound, start, sigma, leak, drift_sd, start_width, nondecision, nondecision_width, lapse, lapse_window
        )
        drift, lower, upper, start, sigma, leak, drift_sd, start_width, nondecision, delay_width, lapse, window = kept
        self._set(
            drift=drift,
            bound=(lower, upper) if isinstance(bound, tuple) else upper,
            start=start,
            nondecision=nondecision,
            sigma=sigma,
            leak=leak,
            drift_sd=drift_sd,
            start_width=start_width,
            nondecision_width=delay_width,
            lapse=lapse,
            lapse_window=None if lapse_window is None else window,
            _model=model,
            _trial_count=trials,
        )

    def pdf(self, rt: ArrayLike, choice: ArrayLike) -> Any:
        """The joint density of a response time and a choice. Its integrals for the two choices add up to 1.

        Parameters
        ----------
        rt : array_like
            Response times. They broadcast with `choice` and with the arrays of the model.
        choice : array_like
            "upper" or "lower". True and 1 are upper, and False, 0 and −1 are lower.

        Returns
        -------
        float or ndarray
            It leaves out the trials that a jump of a bound ends, unless the non-decision time has a width.
        """
        return _plain(np.exp(self._logs(rt, parse_choices(choice), FLOAT_DEPTH)))

    def logpdf(self, rt: ArrayLike, choice: ArrayLike) -> Any:
        """The logarithm of `pdf`, which stays finite where that underflows.

        Parameters
        ----------
        rt, choice : array_like
            As for `pdf`.

        Returns
        -------
        float or ndarray
            It is −inf for a response that cannot happen. An `AccuracyWarning` says if a value is in doubt.
        """
        return _plain(self._logs(rt, parse_choices(choice), math.inf))

    def cdf(self, rt: ArrayLike, choice: ArrayLike) -> Any:
        """The probability of making a choice by a time.

        Parameters
        ----------
        rt, choice : array_like
            As for `pdf`. An infinite time gives the probability of the choice.

        Returns
        -------
        float or ndarray
        """
        return _plain(np.exp(self._logs(rt, parse_choices(choice) + LOWER_BY_THEN, FLOAT_DEPTH)))

    def sf(self, rt: ArrayLike) -> Any:
        """The probability of no response by a time, with its digits however small it is.

        Parameters
        ----------
        rt : array_like
            Times, which broadcast with the arrays of the model.

        Returns
        -------
        float or ndarray
        """
        return _plain(np.exp(self._logs(rt, np.array(NO_RESPONSE), FLOAT_DEPTH)))

    def simulate(self, n: int = 1, rng: Rng = None, *, horizon: float = math.inf) -> Passages:
        """Draw responses, with no time step.

        Parameters
        ----------
        n : int
            How many to draw for each trial.
        rng : int or numpy.random.Generator, optional
            None draws fresh entropy. The result records the seed.
        horizon : float
            A deadline. A trial with no response by then has the time `inf` and the face −1.

        Returns
        -------
        Passages
            Its `times` are response times, and its `faces` are 0 for "lower" and 1 for "upper". The draws for one
            trial are together, so ``times.reshape(-1, n)`` has a row for each trial. `states` is the evidence at the
            decision, or at the start for a lapse.

        Raises
        ------
        BudgetError
            If a trial takes too many steps to end.

        Examples
        --------
        >>> DDM(drift=[-5.0, 5.0], bound=2.0).simulate(3, rng=0).faces.tolist()
        [0, 0, 0, 1, 1, 1]
        """
        repeats, horizon = integer(n, "n", minimum=1), positive(horizon, "horizon", infinite=True)
        return simulate_trials(self._model, repeats, seed_of(rng), horizon)

    def _log_likelihoods(
        self, times: Floats, outcomes: np.ndarray, atol: float = DEFAULT_ATOL, meshes: dict | None = None
    ) -> Floats:
        """For a fit: one outcome for each trial, with no checks and no warnings. `meshes` is as in `Request`."""
        rows = FIRST_ROW if self._trial_count in (None, 1) else np.arange(len(times))
        request = Request(atol, _ROUGH_DEPTH if atol >= _ROUGH_ATOL else math.inf, meshes)
        try:
            # As copies they have the one layout that the kernel is compiled for.
            return log_likelihoods(self._model, rows, times.astype(np.float64), outcomes.astype(np.int64), request)
        except BudgetError:
            return np.full(len(times), -math.inf)

    def _logs(self, rt: ArrayLike, outcomes: np.ndarray, depth: float) -> Floats:
        times, trials = floats(rt, "rt", infinite=True), self._trial_count
        shapes = [times.shape, outcomes.shape] + ([] if trials is None else [(trials,)])
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            model = "" if trials is None else f", and the model has {trials:,} trials"
            raise ValueError(
                f"rt has shape {times.shape}, choice has shape {outcomes.shape}{model}. Give one entry for each trial, "
                "or a column such as rt[:, None] for every trial at each time."
            ) from None
        rows = FIRST_ROW if trials is None else _spread(np.arange(trials), shape, np.int64)
        request = Request(DEFAULT_ATOL, depth)
        logs = log_likelihoods(
            self._model, rows, _spread(times, shape, np.float64), _spread(outcomes, shape, np.int64), request
        )
        for message in request.doubts:
            doubt(message, stacklevel=3)
        return logs.reshape(shape)


def _spread(values: np.ndarray, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """A flat copy of some values, broadcast to a shape."""
    spread: np.ndarray = np.empty(shape, dtype)
    spread[...] = values
    return spread.ravel()


def _plain(values: Any) -> Any:
    return values if values.ndim else float(values)
