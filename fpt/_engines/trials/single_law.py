"""The law of the decision time for one set of numbers, and the answers that are read from it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._numerics.calls import call_slices
from ..._numerics.elementary import TINY
from ..._processes.models import Wiener, coefficients_of
from ..law.curves import LOG_MASS_BEFORE, LOG_PDF, LOG_SURVIVAL, evaluate_pieces
from ..law.law_records import FLOOR_REACHED
from ..law.march_state import March
from ..law.reader import Reader
from ..law.solution import NO_PIECES, Solution
from ..law.span_series import Series, constant_series
from ..law.steady_hazard import CALM_PANELS
from .log_quadrature import log_means, rough_tolerance
from .outcomes import LOWER, NO_RESPONSE, UPPER
from .span_tables import LATEST, SpanTables
from .trial_model import DRIFT, LOWER_BOUND, PASSAGE_COLUMNS, START, UPPER_BOUND, Questions

# The e-folds of the tail that are solved: all that a float can show, and all that is worth the time for a logarithm.
FLOAT_DEPTH, LOG_DEPTH = 760.0, 30_000.0
# Survivors this much rarer than a floor, as a share of `atol`, add nothing to it, even if they leave all at once.
_SHARE_OF_FLOOR = 1e-4
CLIMB_ATOL = 1e-5  # What a fit's climbs ask for. Its screen asks for less.
_COARSEST_ATOL = 1e-4
_MOST_SPANS = 64
_DEPTH_A_STAGE = 100.0
_WORK_A_TIME = 500
# A difference of two probabilities that is below this share of them has lost too many digits.
_LEAST_DIFFERENCE = 1e-4
# So has a window that is below this share of its time, by the rounding of its ends.
_NARROWEST_WINDOW = 1e-6
_WIENER = coefficients_of(Wiener())


@dataclass
class Request:
    """How closely to answer, and what has come up in doing so."""

    atol: float
    depth: float = math.inf  # An answer below exp(−depth) needs no digits.
    meshes: dict[Any, Any] | None = None  # Followed where it has an entry, and filled where it has none.
    doubts: dict[str, None] = field(default_factory=dict)


def log_floor_under(log_negligible: float, atol: float) -> float:
    """The survival down to which a law is solved, if an answer far below exp(`log_negligible`) needs no digits."""
    return max(log_negligible, -LOG_DEPTH) + math.log(_SHARE_OF_FLOOR * atol)


class RowLaw(Solution):
    """The law for one `row`: the numbers of a passage, then the terms of each function that differs among the trials.

    Its survival is known to the end only if it `closes`.
    """

    def __init__(self, tables: SpanTables, row: Floats, *, atol: float, plan: np.ndarray, closes: bool) -> None:
        super().__init__(pieces=NO_PIECES, covered=0.0, log_survival=0.0, log_unaccounted=0.0, error=0.0)
        self._tables, self._row = tables, row
        self._closes = closes
        self._span = 0
        _, lower, upper, start, sigma, leak = row[:PASSAGE_COLUMNS].tolist()
        self.sigma = sigma
        functions = _functions_of(tables, 0, row)
        terms = functions[-1].terms[0].tolist()
        gap, speed = min(upper - start, start - lower), abs(sum(terms[::2]) - sum(terms[1::2]) - leak * start)
        self._march = March(
            replace(_WIENER, start=np.array([start])),
            (lower, upper),
            time_scale=min(tables.horizon, (gap / sigma) ** 2, gap / max(speed, abs(leak) * gap, TINY)),
            atol=min(atol, _COARSEST_ATOL),
            plan=plan,
        )
        self._march.load(functions, tables.end(0))

    def solve(self, log_floor: float, questions: Questions) -> None:
        """March to the horizon, unless the survival falls below the floor, or no question needs any more."""
        horizon, state = self._tables.horizon, self._march.state
        is_needed = True
        while is_needed and self.covered < horizon and self.log_survival > log_floor:
            # Bounds that meet have an endless tail. One stage past the last time of interest is enough of it.
            is_needed = not self.covered or self._has_later(questions)
            self._solve_to(max(log_floor, 2 * self.log_survival - _DEPTH_A_STAGE))
            if (
                state["calm_panels"] >= CALM_PANELS
                and not self._tables.model.moving
                and self.covered < horizon < LATEST
            ):
                self._solve_to(-math.inf)  # The hazard is steady, and the rest takes a few panels.
        self.error = float(state["error"] + math.sqrt(state["squared_error"]) + state["noise"])
        if not self.error < 1:
            raise BudgetError("the law of the decision time cannot be solved to any accuracy. Use simulate.")

    def is_shut(self, times: Floats) -> np.ndarray:
        lower, upper = self._bounds_at(times)
        return np.broadcast_to(lower >= upper, times.shape)

    def noise_at_bounds(self, times: Floats) -> list[Floats]:
        """With no leak: the Wiener process of a path that is on the lower bound at these times, and on the upper."""
        flat = times.ravel()
        if self._tables.model.functions[DRIFT] is None:
            carried = self._row[START] + self._row[DRIFT] * flat
        else:
            carried = self._row[START] + _values_at(self._drift_integral, flat)
        return [((bound - carried) / self.sigma).reshape(times.shape) for bound in self._bounds_at(flat)]

    @cached_property
    def _drift_integral(self) -> Series:
        """From time 0, over the first span."""
        drift = _functions_of(self._tables, 0, self._row)[-1]
        terms = chebyshev.chebint(drift.terms, lbnd=-1, axis=1) * (0.5 * np.diff(drift.knots))[:, None]
        terms[1:, 0] += np.cumsum(terms.sum(axis=1))[:-1]
        return drift._replace(terms=terms)

    def _bounds_at(self, times: Floats) -> list[Floats]:
        levels = []
        for column in (LOWER_BOUND, UPPER_BOUND):
            is_mirror = column == LOWER_BOUND and self._tables.model.is_mirrored
            function = self._tables.model.functions[UPPER_BOUND if is_mirror else column]
            if function is None:
                levels.append(self._row[column])
            elif function.shape:
                levels.append(_values_at(_functions_of(self._tables, 0, self._row)[column - LOWER_BOUND], times))
            else:
                levels.append(-function(times) if is_mirror else function(times))
        return levels

    def _has_later(self, questions: Questions) -> bool:
        times = np.concatenate([questions.times - 0.5 * questions.widths, questions.times + 0.5 * questions.widths])
        if (questions.times[questions.outcomes > UPPER] == math.inf).any():
            return True
        later = times[(times > self.covered) & (times < math.inf)]
        return len(later) > 0 and not self.is_shut(later.min(keepdims=True))[0]

    def _solve_to(self, log_floor: float) -> None:
        march, tables = self._march, self._tables
        march.state["log_floor"] = log_floor
        while True:
            is_last = tables.end(self._span) >= tables.horizon
            if march.run(closes_window=is_last and self._closes) == FLOOR_REACHED or is_last:
                break
            self._span += 1
            if self._span == _MOST_SPANS:
                raise BudgetError(f"some trials are still undecided at t={march.now:.3g}. Ask for an earlier time.")
            march.load(_functions_of(tables, self._span, self._row), tables.end(self._span))
        self.pieces, self.log_survival = march.pieces, float(march.state["log_survival"])
        self.covered = math.inf if self.log_survival == -math.inf else march.now
        self.log_unaccounted = -math.inf if self.covered >= tables.horizon else self.log_survival


def _values_at(own: Series, times: Floats) -> Floats:
    pieces = np.clip(np.searchsorted(own.knots, times, "right") - 1, 0, len(own.terms) - 1)
    x = 2 * (times - own.knots[pieces]) / np.diff(own.knots)[pieces] - 1
    return np.asarray(chebyshev.chebval(x, own.terms[pieces].T, tensor=False), np.float64)


def _functions_of(tables: SpanTables, span: int, row: Floats) -> list[Series]:
    """The two levels, alpha, sigma and the drift."""
    drift, _, _, _, sigma, leak = numbers = row[:PASSAGE_COLUMNS].tolist()
    start = tables.end(span - 1) if span else 0.0
    cursor, functions = PASSAGE_COLUMNS, []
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


def read_solved_densities(pieces: np.ndarray, questions: Questions) -> Floats:
    """For responses with a fixed non-decision time, and −inf past what is solved. A fit mostly needs no more."""
    logs = np.empty(len(questions.times))
    for face in (LOWER, UPPER):
        chosen = questions.outcomes == face
        logs[chosen] = _evaluate(pieces, LOG_PDF, questions.times[chosen], face)[0]
    return logs


def read_answers(solution: Solution, questions: Questions, atol: float) -> tuple[Floats, list[str]]:
    """The logarithm of each density or probability, and what is doubtful about them."""
    reader, request = Reader(solution, math.inf), Request(atol)
    logs = np.empty(len(questions.times))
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
    starts, ends = np.maximum(times - 0.5 * widths, 0.0), times + 0.5 * widths
    lengths = np.clip(ends, 0.0, widths)

    def log_integrand(owners: Ints, places: Floats) -> Floats:
        # Rounding must not take a node past the horizon.
        nodes = np.minimum(starts[owners, None] + lengths[owners, None] * places, ends[owners, None])
        return _log_at(reader, nodes.ravel(), outcome, request).reshape(places.shape)

    # A jump of a bound makes one in these functions.
    tolerance = rough_tolerance(request.atol)
    logs = log_means(log_integrand, len(times), tolerance) + np.log(lengths / widths)
    return np.logaddexp(logs, np.log1p(-lengths / widths)) if outcome == NO_RESPONSE else logs


def _log_spread_density(reader: Reader, times: Floats, widths: Floats, face: int, request: Request) -> Floats:
    """The probability of a window over its width, as a difference in whichever tail is the smaller."""
    pieces, ends = reader.pieces(face), np.concatenate([times - 0.5 * widths, times + 0.5 * widths])
    before, after = _log_before(pieces, ends).reshape(2, -1), _log_after(pieces, ends).reshape(2, -1)
    whole, excess = np.where(before[1] <= after[0], before[::-1], after)
    shares = -np.expm1(excess - whole)
    logs = whole + np.log(shares / widths)
    logs[whole == -math.inf] = -math.inf
    earliest = times - 0.5 * widths
    is_late = (earliest >= reader.solution.covered) & (times < math.inf)
    if is_late.any():  # So far out, the density at the start of the window stands for its mean.
        logs[is_late] = _log_at(reader, earliest[is_late], face, request)
    is_narrow = (widths < _NARROWEST_WINDOW * times) & (times < math.inf)
    is_lost = (is_narrow | (~(shares > _LEAST_DIFFERENCE) & (whole > -math.inf))) & ~is_late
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


def _evaluate(pieces: np.ndarray, quantity: int, times: Floats, face: int = -1) -> tuple[Floats, Ints]:
    values, firsts = np.empty(len(times)), np.empty(len(times), np.int64)
    for part in call_slices(len(times), _WORK_A_TIME):
        evaluate_pieces(pieces, face, quantity, times[part], values[part], firsts[part])
    return values, firsts
