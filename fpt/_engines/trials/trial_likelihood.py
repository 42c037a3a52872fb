"""The densities and probabilities of outcomes: by the series or by the law, and with the lapses mixed in."""

import numpy as np

from ..._boundaries import Floats, Ints
from .law_family import law_answers
from .outcomes import LOWER, LOWER_BY_THEN, NO_RESPONSE, NO_UPPER, UPPER, UPPER_BY_THEN
from .shared_law import shared_log_densities
from .single_law import Request
from .trial_model import LAPSE, LAPSE_WINDOW, NONDECISION, NONDECISION_WIDTH, Questions, TrialModel
from .wiener_series import log_densities, series_answers


def log_likelihoods(model: TrialModel, rows: Ints, times: Floats, outcomes: Ints, request: Request) -> Floats:
    """The logarithm of each outcome's density or probability. `rows` may be FIRST_ROW, which then serves all."""
    if not model.is_wiener:
        with np.errstate(all="ignore"):
            if (shared := shared_log_densities(model, times, outcomes, request)) is not None:
                return shared
        return _with_lapses(model, rows if len(rows) else np.zeros(len(times), np.int64), times, outcomes, request)
    logs, left = log_densities(model.numbers, rows, times, outcomes, are_responses=True)
    if left:
        rest = np.isnan(logs)
        rows = rows[rest] if len(rows) else np.zeros(left, np.int64)
        logs[rest] = _with_lapses(model, rows, times[rest], outcomes[rest], request)
    return logs


@np.errstate(all="ignore")
def _with_lapses(model: TrialModel, rows: Ints, times: Floats, outcomes: Ints, request: Request) -> Floats:
    if not len(times):
        return np.empty(0)
    numbers = model.numbers
    lapses = numbers[:, LAPSE][rows]
    log_lapses = np.log(lapses * _lapse_likelihoods(times, outcomes, numbers[:, LAPSE_WINDOW][rows]))
    questions = Questions(
        rows=rows,
        times=times - numbers[:, NONDECISION][rows],
        widths=numbers[:, NONDECISION_WIDTH][rows],
        outcomes=np.maximum(outcomes, NO_RESPONSE),
    )
    # No response at one bound is no response at all, or one at the other bound.
    silent = np.flatnonzero(outcomes < NO_RESPONSE)
    if len(silent):
        others = np.where(outcomes[silent] == NO_UPPER, LOWER_BY_THEN, UPPER_BY_THEN)
        pairs = zip(questions, questions.take(silent)._replace(outcomes=others), strict=True)
        questions = Questions._make(map(np.concatenate, pairs))
    if model.is_wiener:
        answers = series_answers(numbers, questions, request.atol)
    else:
        answers = law_answers(model, questions, np.concatenate([log_lapses, log_lapses[silent]]), request)
    logs = answers[: len(times)]
    logs[silent] = np.logaddexp(logs[silent], answers[len(times) :])
    logs = np.logaddexp(logs + np.log1p(-lapses), log_lapses)
    return np.where(outcomes >> 1 == LOWER, logs, np.minimum(logs, 0.0))


def _lapse_likelihoods(times: Floats, outcomes: Ints, windows: Floats) -> Floats:
    """The density or the probability of each outcome in a lapse."""
    densities = 0.5 / windows * ((times >= 0) & (times <= windows))
    if not (outcomes >> 1).any():
        return densities
    shares = np.clip(times / windows, 0.0, 1.0)
    kinds = [outcomes > UPPER, outcomes >= LOWER, outcomes == NO_RESPONSE]
    return np.select(kinds, [0.5 * shares, densities, 1 - shares], 1 - 0.5 * shares)
