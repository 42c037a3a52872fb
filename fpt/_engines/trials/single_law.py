"""The law of the decision time for one set of numbers, and the answers that are read from it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._numerics.calls import call_slices
from ..._numerics.elementary import TINY
from ..._processes.models import Wiener, coefficients_of
from ..law.curves import LOG_MASS_BEFORE, LOG_SURVIVAL, evaluate_pieces
from ..law.law_records import FLOOR_REACHED
from ..law.march_state import March
from ..law.reader import Reader
from ..law.solution import NO_PIECES, Solution
from ..law.span_series import Series, constant_series
from ..law.steady_hazard import CALM_PANELS
from .log_quadrature import log_means, smooth_tolerance
from .outcomes import LOWER, NO_RESPONSE, UPPER
from .span_tables import SpanTables
from .trial_model import DRIFT, LOWER_BOUND, PASSAGE_COLUMNS, UPPER_BOUND, Questions

# The e-folds of the tail that are solved: all that a float can show, and all that is worth the time for a logarithm.
FLOAT_DEPTH, LOG_DEPTH = 760.0, 30_000.0
LATEST = 1e250  # Stands for an infinite horizon.
_COARSEST_ATOL = 1e-6
_MOST_SPANS = 64
_WORK_A_TIME = 500
# A difference of two probabilities that is below this share of them has lost too many digits.
_LEAST_DIFFERENCE = 1e-4
_WIENER = coefficients_of(Wiener())


@dataclass
class Request:
    """How closely to answer, and what has come up in doing so."""

    atol: float
    depth: float = math.inf  # An answer below exp(−depth) needs no digits.
    meshes: dict[Any, np.ndarray] | None = None  # Followed where it has an entry, and filled where it has none.
    doubts: dict[str, None] = field(default_factory=dict)


class _Solved(Solution):
    """A law that knows where its bounds have met."""

    tables: SpanTables
    row: Floats

    def is_shut(self, times: Floats) -> np.ndarray:
        model = self.tables.model
        if any(function.shape for function in model.moving):
            return np.zeros(len(times), bool)
        lower, upper = (
            self.row[column] if (function := model.functions[column]) is None else function(times)
            for column in (LOWER_BOUND, UPPER_BOUND)
        )
        return np.broadcast_to((-upper if model.is_mirrored else lower) >= upper, times.shape)


def solve_row(
    tables: SpanTables, row: Floats, *, atol: float, log_floor: float, plan: np.ndarray = NO_PIECES, closes: bool = True
) -> Solution:
    """March to the horizon, or until the survival is below the floor. It is known only if the march `closes`.

    `row` has the numbers of a passage, and then the terms of each function that differs among the trials.
    """
    _, lower, upper, start, sigma, leak = row[:PASSAGE_COLUMNS].tolist()
    functions = _functions_of(tables, 0, row)
    first_terms = functions[-1].terms[0].tolist()
    gap, speed = min(upper - start, start - lower), abs(sum(first_terms[::2]) - sum(first_terms[1::2]) - leak * start)
    time_scale = min(tables.horizon, (gap / sigma) ** 2, gap / max(speed, abs(leak) * gap, TINY))
    march = March(
        replace(_WIENER, start=np.array([start])),
        (lower, upper),
        time_scale=time_scale,
        atol=min(atol, _COARSEST_ATOL),
        plan=plan,
    )
    state, is_steady = march.state, not tables.model.moving and tables.horizon < LATEST
    state["log_floor"] = log_floor
    for span in range(_MOST_SPANS):
        is_last = tables.end(span) >= tables.horizon
        march.load(_functions_of(tables, span, row) if span else functions, tables.end(span))
        outcome = march.run(closes_window=is_last and closes)
        if outcome == FLOOR_REACHED and state["calm_panels"] >= CALM_PANELS and is_steady:
            state["log_floor"] = -math.inf  # The hazard is steady, and the rest takes a few panels.
            outcome = march.run(closes_window=closes)
        if outcome == FLOOR_REACHED or is_last:
            break
    else:
        raise BudgetError(f"some trials are still undecided at t={march.now:.3g}. Ask for an earlier time.")
    log_survival, is_whole = float(state["log_survival"]), march.now >= tables.horizon
    solution = _Solved(
        pieces=march.pieces,
        covered=math.inf if log_survival == -math.inf else march.now,
        log_survival=log_survival,
        log_unaccounted=-math.inf if is_whole else log_survival,
        error=float(state["error"] + math.sqrt(state["squared_error"]) + state["noise"]),
    )
    if not solution.error < 1:
        raise BudgetError("the law of the decision time cannot be solved to any accuracy. Use simulate.")
    solution.tables, solution.row = tables, row
    return solution


def _functions_of(tables: SpanTables, span: int, row: Floats) -> list[Series]:
    """The two levels, alpha, sigma and the drift."""
    drift, _, _, _, sigma, leak = numbers = row[:PASSAGE_COLUMNS].tolist()
    start, cursor, functions = tables.end(span - 1) if span else 0.0, PASSAGE_COLUMNS, []
    for column, own in enumerate(tables.series(span)):
        if own is None:
            functions.append(constant_series(numbers[column], start))
            continue
        terms = own.terms
        if terms.ndim == 3:
            terms = row[cursor : cursor + terms[..., 0].size].reshape(terms.shape[:2])
            cursor += terms.size
        if column == DRIFT and drift:
            terms = np.column_stack([terms[:, 0] + drift, terms[:, 1:]])
        functions.append(own._replace(terms=terms))
    levels = [functions[LOWER_BOUND]._replace(faces=LOWER), functions[UPPER_BOUND]._replace(faces=UPPER)]
    return [*levels, constant_series(-leak, start), constant_series(sigma, start), functions[DRIFT]]


def read_answers(solution: Solution, questions: Questions, atol: float) -> tuple[Floats, list[str]]:
    """The logarithm of each density or probability, and what is doubtful about them."""
    reader, logs, request = Reader(solution, math.inf), np.empty(len(questions.times)), Request(atol)
    is_spread = questions.widths > 0
    kinds = 2 * (questions.outcomes - NO_RESPONSE) + is_spread
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        chosen, outcome = kinds == kind, kind // 2 + NO_RESPONSE
        times = questions.times[chosen]
        if not kind % 2:
            logs[chosen] = _log_at(reader, times, outcome, request)
        elif outcome in (LOWER, UPPER):
            logs[chosen] = _log_spread_density(reader, times, questions.widths[chosen], outcome, request)
        else:
            logs[chosen] = _log_mean(reader, times, questions.widths[chosen], outcome, request)
    return logs, list(request.doubts)


def _log_at(reader: Reader, times: Floats, outcome: int, request: Request) -> Floats:
    if outcome == NO_RESPONSE:
        return _log_survival(reader, times)
    if outcome > UPPER:
        return _log_before(reader.pieces(outcome & 1), times)
    logs, doubts = reader.log_pdf(times, outcome)
    request.doubts.update(dict.fromkeys(doubts))
    return logs


def _log_survival(reader: Reader, times: Floats) -> Floats:
    """Past the floor it falls as the density does. It is then far too small to matter, but stays finite."""
    solution, logs = reader.solution, reader.log_survival(times)
    is_late = times > solution.covered
    if is_late.any():
        densities, _ = reader.log_pdf(np.append(times[is_late], solution.covered), None)
        logs[is_late] = solution.log_survival + np.fmin(densities[:-1] - densities[-1], 0.0)
    return logs


def _log_mean(reader: Reader, times: Floats, widths: Floats, outcome: int, request: Request) -> Floats:
    """The mean over the non-decision time, by quadrature."""
    lengths = np.clip(times + 0.5 * widths, 0.0, widths)
    starts = np.maximum(times - 0.5 * widths, 0.0)

    def log_integrand(owners: Ints, places: Floats) -> Floats:
        nodes = starts[owners, None] + lengths[owners, None] * places
        return _log_at(reader, nodes.ravel(), outcome, request).reshape(places.shape)

    # A jump of a bound makes one in these functions.
    tolerance = math.sqrt(request.atol * smooth_tolerance(request.atol))
    logs = log_means(log_integrand, len(times), tolerance) + np.log(lengths / widths)
    return np.logaddexp(logs, np.log1p(-lengths / widths)) if outcome == NO_RESPONSE else logs


def _log_spread_density(reader: Reader, times: Floats, widths: Floats, face: int, request: Request) -> Floats:
    """The probability of a window over its width, as a difference in whichever tail is the smaller."""
    pieces, ends = reader.pieces(face), np.concatenate([times - 0.5 * widths, times + 0.5 * widths])
    before, after = _log_before(pieces, ends).reshape(2, -1), _log_after(pieces, ends).reshape(2, -1)
    whole, excess = np.where(before[1] <= after[0], before[::-1], after)
    shares = -np.expm1(excess - whole)
    logs = whole + np.log(shares / widths)
    is_unsolved = (times + 0.5 * widths > reader.solution.covered) & (times < math.inf)
    is_lost = is_unsolved | (~(shares > _LEAST_DIFFERENCE) & (whole > -math.inf))
    logs[whole == -math.inf] = -math.inf
    if is_lost.any():
        logs[is_lost] = _log_mean(reader, times[is_lost], widths[is_lost], face, request)
    return logs


def _log_before(pieces: np.ndarray, times: Floats) -> Floats:
    """The logarithm of the mass of some pieces up to each time."""
    parts, firsts = _evaluate(pieces, LOG_MASS_BEFORE, times)
    return np.logaddexp(np.logaddexp.accumulate(np.append(-math.inf, pieces["log_mass"]))[firsts], parts)


def _log_after(pieces: np.ndarray, times: Floats) -> Floats:
    """The same after each time, or 0 before the first piece."""
    pieces = pieces.copy()
    pieces["log_survival"] = np.logaddexp.accumulate(np.append(-math.inf, pieces["log_mass"][::-1]))[-2::-1]
    return _evaluate(pieces, LOG_SURVIVAL, times)[0]


def _evaluate(pieces: np.ndarray, quantity: int, times: Floats) -> tuple[Floats, Ints]:
    values, firsts = np.empty(len(times)), np.empty(len(times), np.int64)
    for part in call_slices(len(times), _WORK_A_TIME):
        evaluate_pieces(pieces, -1, quantity, times[part], values[part], firsts[part])
    return values, firsts
