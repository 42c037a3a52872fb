"""The mean over a normal drift by the trapezoidal rule, which Girsanov's formula makes converge very fast."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats

# From a node's number, its drift, and the floors below which answers need no digits, to their logarithms.
NodeAnswers = Callable[[int, float, Floats], Floats]

_MOST_NODES = 1000  # On each side.
_USUAL_SCORES = 12.0  # The range of standard scores that a lattice mostly needs.
_LOG_MOST_RISE = 5.0  # No drift is taken to give an answer of more than so many e-folds over 1 / time.


class Drifts(NamedTuple):
    """The normal law of each question's drift, and the noise that they share."""

    means: Floats
    deviations: Floats
    sigma: float


def lattice_step(deviations: Floats, clocks: Floats, rtol: float) -> float:
    """The step of the drift at which the rule's relative error is at most `rtol`. `clocks` are t / sigma²."""
    return math.pi * math.sqrt(2 / math.log1p(2 / rtol) / float((deviations**-2 + clocks).max()))


def lattice_means(
    answers: NodeAnswers, drifts: Drifts, times: Floats, log_floors: Floats, rtol: float
) -> Floats | None:
    """The logarithm of each question's mean. None if that would take too many nodes."""
    means, deviations, sigma = drifts
    log_highest = _LOG_MOST_RISE + np.maximum(-np.log(times), 0.0)
    step, middle = lattice_step(deviations, times / sigma**2, rtol), 0.5 * float(means.min() + means.max())
    if not np.ptp(means) + _USUAL_SCORES * deviations.max() < 0.5 * _MOST_NODES * step:
        return None
    logs, log_peaks = np.full(len(means), -math.inf), np.log(step / (math.sqrt(2 * math.pi) * deviations))

    def add(node: int) -> tuple[Floats, Floats]:
        scores = (middle + node * step - means) / deviations
        log_weights = log_peaks - 0.5 * scores**2
        terms = log_weights + answers(node, middle + node * step, np.maximum(log_floors, logs) - log_weights)
        np.logaddexp(logs, terms, out=logs)
        return terms, np.where(node * scores > 0, log_weights, 0.0)

    central = add(0)[0]
    is_open = (central > -math.inf) | (log_floors > -math.inf)  # What one drift rules out, all do.
    for side in (1, -1):
        earlier = central
        for node in range(side, side * _MOST_NODES, side):
            terms, log_tails = add(node)
            negligible = np.logaddexp(logs, log_floors) + math.log(rtol)
            has_died_out = (terms < negligible) & (terms < earlier)
            if (has_died_out | (log_tails + log_highest < negligible))[is_open].all():
                break
            earlier = terms
        else:
            return None
    return logs
