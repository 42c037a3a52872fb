"""Densities and probabilities under a constant drift between flat bounds, from the series of the density."""

from collections.abc import Callable

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.calls import WORK_A_CALL, call_slices
from ..._numerics.elementary import EPSILON, TINY
from .log_quadrature import log_means, smooth_tolerance
from .outcomes import LOWER, NO_RESPONSE, UPPER
from .trial_model import (
    DRIFT,
    DRIFT_SD,
    LOWER_BOUND,
    NONDECISION_WIDTH,
    SIGMA,
    START,
    START_WIDTH,
    UPPER_BOUND,
    Questions,
)
from .wiener_density import LANES, fill_log_densities
from .window_table import window_masses

_WORK_A_DENSITY = 256
# In units of the squared distance between the bounds. Over so long a time the density falls by 39 e-folds or more.
_LONGEST_STRETCH = 8.0
_RTOL_FOR_ATOL = 0.03
_FEWEST_FOR_A_TABLE = 24
# A table starts where the density is this many e-folds down, unless that is before this share of a window.
_FIRST_DEPTH, _EARLIEST_TABLE = 60.0, 1e-8
FIRST_ROW = np.empty(0, np.int64)  # In place of rows: the first serves all.

# The weight of a decision time, as a function of the share of the non-decision times that it comes after.
_Weight = Callable[[Floats], Floats]


def log_densities(
    numbers: Floats, rows: Ints, times: Floats, outcomes: Ints, *, are_responses: bool
) -> tuple[Floats, int]:
    """What `fill_log_densities` fills in, and what it returns."""
    logs, scratch = np.empty(len(times)), np.zeros(1, LANES)
    if len(times) * _WORK_A_DENSITY <= WORK_A_CALL:  # A fit comes here thousands of times.
        return logs, fill_log_densities(numbers, rows, times, outcomes, are_responses, scratch, logs)
    left = 0
    for part in call_slices(len(times), _WORK_A_DENSITY):
        left += fill_log_densities(numbers, rows[part], times[part], outcomes[part], are_responses, scratch, logs[part])
    return logs, left


def series_answers(numbers: Floats, questions: Questions, atol: float) -> Floats:
    """The logarithm of each density or probability."""
    logs, tolerance = np.full(len(questions.times), np.nan), smooth_tolerance(_RTOL_FOR_ATOL * atol)
    is_density = (questions.outcomes == LOWER) | (questions.outcomes == UPPER)
    if len(numbers) == 1 and numbers[0, NONDECISION_WIDTH] > 0:
        for face in (LOWER, UPPER):
            chosen = (questions.outcomes == face) & np.isfinite(questions.times)
            if np.count_nonzero(chosen) >= _FEWEST_FOR_A_TABLE:
                logs[chosen] = _tabulated_log_pdf(numbers, questions.times[chosen], face, atol)
    for answer, chosen in (
        (_log_pdf, is_density & np.isnan(logs)),
        (_log_cdf, questions.outcomes > UPPER),
        (_log_sf, questions.outcomes == NO_RESPONSE),
    ):
        if chosen.any():
            logs[chosen] = answer(numbers, questions.take(chosen), tolerance)
    return logs


def _tabulated_log_pdf(numbers: Floats, times: Floats, face: int, rtol: float) -> Floats:
    """For trials that share their parameters. It is NaN where the table is too coarse."""
    row, width = numbers[0], numbers[0, NONDECISION_WIDTH]
    gap = abs(row[UPPER_BOUND if face == UPPER else LOWER_BOUND] - row[START]) - 0.5 * row[START_WIDTH]
    # Until then no likely drift covers half the gap, and the noise hardly ever covers it.
    speed = abs(row[DRIFT]) + np.sqrt(2 * _FIRST_DEPTH) * row[DRIFT_SD]
    first = gap / max(2 * _FIRST_DEPTH * row[SIGMA] ** 2 / gap, 2 * speed)
    if not first > _EARLIEST_TABLE * width:
        return np.full(len(times), np.nan)

    def log_density(nodes: Floats) -> Floats:
        return log_densities(numbers, FIRST_ROW, nodes, np.full(len(nodes), face), are_responses=False)[0]

    starts, ends = times - 0.5 * width, times + 0.5 * width
    masses, errors = window_masses(log_density, first, starts, ends)
    errors += EPSILON * masses * np.abs(ends) / width + TINY  # The ends of a narrow window are rounded.
    return np.where(ends > 0, np.where(errors < rtol * masses, np.log(masses / width), np.nan), -np.inf)


def _log_pdf(numbers: Floats, questions: Questions, tolerance: float) -> Floats:
    logs, is_sharp = _log_window(numbers, questions, tolerance) - np.log(questions.widths), questions.widths == 0
    if is_sharp.any():
        sharp = questions.take(is_sharp)
        logs[is_sharp] = log_densities(numbers, sharp.rows, sharp.times, sharp.outcomes, are_responses=False)[0]
    return logs


def _log_cdf(numbers: Floats, questions: Questions, tolerance: float) -> Floats:
    densities = questions._replace(outcomes=questions.outcomes & 1)
    surely = questions.times - 0.5 * questions.widths
    before = _log_integrals(numbers, densities, np.zeros(len(surely)), surely, tolerance)
    return np.logaddexp(before, _log_window(numbers, densities, tolerance, lambda share: 1 - share))


def _log_sf(numbers: Floats, questions: Questions, tolerance: float) -> Floats:
    # Censored trials mostly share their deadline. NumPy sorts complex numbers far faster than pairs.
    keys = np.column_stack([questions.rows, questions.times]).view(np.complex128).ravel()
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    both = questions.take(np.tile(firsts, 2))._replace(outcomes=np.repeat([LOWER, UPPER], len(firsts)))
    surely = np.maximum(both.times + 0.5 * both.widths, 0.0)
    after = _log_integrals(numbers, both, surely, np.full(len(surely), np.inf), tolerance)
    logs = np.logaddexp(after, _log_window(numbers, both, tolerance, lambda share: share))
    return np.where(surely[: len(firsts)] > 0, np.logaddexp(*logs.reshape(2, -1)), 0.0)[owners]


def _log_window(numbers: Floats, questions: Questions, tolerance: float, weight: _Weight | None = None) -> Floats:
    """The integral over the decision times that some non-decision time makes into the response time."""
    times, widths = questions.times, questions.widths
    starts, lengths = np.maximum(times - 0.5 * widths, 0.0), np.minimum(times + 0.5 * widths, widths)
    return _log_integrals(numbers, questions, starts, lengths, tolerance, weight)


def _log_integrals(
    numbers: Floats,
    questions: Questions,
    starts: Floats,
    lengths: Floats,
    tolerance: float,
    weight: _Weight | None = None,
) -> Floats:
    """Integrals of the density over time. The variable is √t, since a start on a bound makes the density 1 / √t."""
    logs, wanted = np.full(len(starts), -np.inf), (lengths > 0) & (starts < np.inf)
    if not wanted.any():
        return logs
    own = questions.take(wanted)
    starts, lengths = starts[wanted], lengths[wanted]
    skipped = own.widths - lengths  # The part of a window that lies before time 0.
    squared_widths = ((numbers[:, UPPER_BOUND] - numbers[:, LOWER_BOUND]) / numbers[:, SIGMA]) ** 2
    lengths = np.minimum(lengths, _LONGEST_STRETCH * squared_widths[own.rows])
    roots = np.sqrt(starts)
    spans = lengths / (np.sqrt(starts + lengths) + roots)

    def log_integrand(owners: Ints, places: Floats) -> Floats:
        rise, root = spans[owners, None] * places, roots[owners, None]
        count = places.shape[1]
        elapsed, factor = rise * (2 * root + rise), root + rise
        if weight is not None:
            factor *= weight(np.minimum((skipped[owners, None] + elapsed) / own.widths[owners, None], 1.0))
        rows, outcomes = own.rows[owners].repeat(count), own.outcomes[owners].repeat(count)
        values, _ = log_densities(
            numbers, rows, (starts[owners, None] + elapsed).ravel(), outcomes, are_responses=False
        )
        return values.reshape(places.shape) + np.log(factor)

    logs[wanted] = log_means(log_integrand, len(starts), tolerance) + np.log(2 * spans)
    return logs
