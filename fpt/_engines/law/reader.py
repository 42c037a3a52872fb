"""Densities, probabilities, quantiles and moments from a solution, which is extended as far as each needs."""

import math

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.calls import call_slices
from .curves import LOG_MASS_BEFORE, LOG_PDF, LOG_SURVIVAL, evaluate_pieces
from .solution import Solution, starts_of

# No float is as small as this many e-folds.
_LOG_UNDERFLOW = -760.0
# The law is solved until what is left is this share of a face's probability, or of a moment.
_LOG_UNSOLVED_SHARE = math.log(1e-9)
# A moment that still grows when the time is this many times the likeliest is infinite.
_LONGEST_TAIL = 1e60
_WORK_A_TIME = 500
# A faint value is sought in so many ever sharper solutions, and its logarithm in the second number.
_PLAIN_ROUNDS, _MOST_ROUNDS = 2, 8
_SMALL = 1e-5  # A probability above this has its digits in any solution.
_MOST_ITERATIONS = 200
# One more of Newton's steps from this relative error reaches the rounding.
_SETTLED = 1e-11
# The slope of the last logarithm is taken over this share of the last piece.
_SLOPE_SHARE = 1e-3


class Reader:
    """Times are vectors within the horizon, and a face is an index or None. Nothing is checked here."""

    def __init__(self, solution: Solution, horizon: float) -> None:
        self.solution = solution
        self._horizon = horizon

    def finished(self) -> "Reader":
        """One with no solver, after solving all that a float can show."""
        self._cover(np.array([min(self._horizon, np.finfo(float).max)]), _LOG_UNDERFLOW)
        return Reader(self.solution.finished(), self._horizon)

    def pieces(self, face: int | None) -> np.ndarray:
        pieces = self.solution.pieces
        return pieces if face is None else pieces[pieces["face"] == face]

    def pdf(self, times: Floats, face: int | None) -> Floats:
        self._cover(times, _LOG_UNDERFLOW)
        return np.exp(self._sharpened(LOG_PDF, times, face, _PLAIN_ROUNDS)[0])

    def log_pdf(
        self, times: Floats, face: int | None, log_floor: float = -math.inf, rounds: int = _MOST_ROUNDS
    ) -> tuple[Floats, list[str]]:
        """The values, and what is doubtful about them. Below a survival of exp(`log_floor`) they are extrapolated."""
        self._cover(times, log_floor)
        end = self.solution.covered
        values, noisy = self._sharpened(LOG_PDF, times, face, rounds)
        doubts = []
        if noisy:
            doubts.append(f"{noisy:,} of the densities are lost in rounding: logpdf says only that they are tiny.")
        late = np.flatnonzero((times > end) & (times < math.inf) & (values == -math.inf))
        if len(late):
            values[late] = self._extrapolated(times[late], face)
            if np.isfinite(values[late]).any():
                doubts.append(f"logpdf is extrapolated after t={end:.6g}, as a straight line.")
        return values, doubts

    def cdf(self, times: Floats, face: int | None) -> Floats:
        if (times > self.solution.covered).any():
            self._log_mass(face)
        values = _cdf(self.solution.pieces, times, face)
        rows, solution = np.flatnonzero(values < _SMALL), self.solution
        for _ in range(_PLAIN_ROUNDS):
            is_faint, sharper = solution.sharper_at(times[rows], face)
            if sharper is None:
                break
            rows, solution = rows[is_faint & (times[rows] <= sharper.covered)], sharper
            values[rows] = _cdf(solution.pieces, times[rows], face)
        return values

    def log_survival(self, times: Floats) -> Floats:
        solution = self.solution
        if not solution.has_survivors:
            self._cover(times, _LOG_UNDERFLOW)
        is_late = (times > solution.covered) & (not solution.has_survivors)
        values = np.where(is_late, -math.inf, _evaluate(solution.pieces, LOG_SURVIVAL, times, None)[0])
        is_small = (values < math.log(_SMALL)) & ~is_late
        if is_small.any():
            values[is_small] = self._sharpened(LOG_SURVIVAL, times[is_small], None, _PLAIN_ROUNDS)[0]
        # While most paths are left, the CDF has the digits that the survival lacks.
        is_early = values > math.log(0.5)
        values[is_early] = np.log1p(-_cdf(solution.pieces, times[is_early], None))
        return values

    def log_probability(self, face: int | None) -> float:
        """It solves on until even a rare face has its digits."""
        return self._reader_for(face)._log_mass(face)

    def _reader_for(self, face: int | None) -> "Reader":
        """This one or, for a face that is too rare for its solution, that of a sharper one."""
        self._log_mass(face)
        sharper = self.solution.sharper_for(face)
        return self if sharper is None else Reader(sharper, self._horizon)._reader_for(face)

    def _sharpened(self, quantity: int, times: Floats, face: int | None, rounds: int) -> tuple[Floats, int]:
        """The logarithms, each from the first solution in which it is clear, and how many are clear in none."""
        solution, rows = self.solution, np.arange(len(times))
        values, _, noisy = _evaluate(solution.pieces, quantity, times, face)
        for turn in range(rounds):
            is_faint, sharper = solution.sharper_at(times[rows], face)
            is_known = is_faint & (sharper is not None and times[rows] <= sharper.covered)
            noisy = int((is_faint & ~is_known).sum()) + (noisy if turn or sharper is None else 0)
            if sharper is None:
                break
            rows, solution = rows[is_known], sharper
            values[rows] = _evaluate(solution.pieces, quantity, times[rows], face)[0]
            noisy += len(rows) * (solution.error >= 1)
        return values, noisy

    def _log_mass(self, face: int | None) -> float:
        solution = self.solution
        while True:
            pieces = solution.pieces
            log_masses = pieces["log_mass"] if face is None else pieces["log_mass"][pieces["face"] == face]
            log_mass = min(float(np.logaddexp.reduce(log_masses, initial=-math.inf)), 0.0)
            is_known = solution.log_unaccounted <= max(log_mass + _LOG_UNSOLVED_SHARE, _LOG_UNDERFLOW)
            if is_known or solution.has_survivors or not solution.extend():
                return log_mass

    def quantile(self, shares: Floats, face: int | None) -> Floats:
        """Conditional on the face, if there is one. NaN for a time beyond a finite horizon."""
        if face is not None and (reader := self._reader_for(face)) is not self:
            return reader.quantile(shares, face)
        solution, whole = self.solution, math.exp(self._log_mass(face))
        with np.errstate(divide="ignore"):
            log_rests = np.log1p(-shares)
        deepest = log_rests[shares < 1].min(initial=0.0)
        while not solution.has_survivors and solution.log_unaccounted > deepest + math.log(whole or 1.0):
            if not solution.extend():
                break
        # In the upper half the survival has the digits that the CDF lacks.
        is_tail = (shares > 0.5) & (face is None)
        is_late = np.where(is_tail, log_rests < solution.log_survival, (shares > whole) & (face is None))
        is_unknown = is_late & (self._horizon < math.inf) & (math.exp(solution.log_survival) > solution.error)
        is_late |= (shares == 1) & (solution.covered < self._horizon)
        times, pieces = np.where(is_unknown, math.nan, self._horizon), self.pieces(face)
        times[is_tail & ~is_late] = _inverted(pieces, LOG_SURVIVAL, log_rests[is_tail & ~is_late])
        goals = shares[~is_tail & ~is_late] * (1.0 if face is None else whole)
        times[~is_tail & ~is_late] = _inverted(pieces, LOG_MASS_BEFORE, goals)
        return np.minimum(times, self._horizon)

    def moment(self, face: int | None, power: int) -> tuple[float, str | None]:
        """The mean or the variance of the passages, and what it may leave out."""
        reader = self._reader_for(face)
        value, is_whole = reader._moment_of_pieces(face, power)
        if not 0 < value < math.inf:
            return value, None
        found = reader.solution.moment_with_traps(face, power, value)
        if isinstance(found, Solution):
            return Reader(found, self._horizon).moment(face, power)
        if found is None:
            return value, "a few paths that a deep well of the drift holds for ages"
        return found, None if is_whole or found != value else f"the times after {reader.solution.covered:.3g}"

    def _moment_of_pieces(self, face: int | None, power: int) -> tuple[float, bool]:
        """And whether the whole tail is in it."""
        solution, log_mass = self.solution, self._log_mass(face)
        while True:
            times, masses, _ = solution.hits(face, log_unit=log_mass)
            mean = float(masses @ times / masses.sum())
            with np.errstate(over="ignore"):
                value = mean if power == 1 else float(masses @ (times - mean) ** 2 / masses.sum())
            if solution.has_survivors or not 0 < value < math.inf:
                return value, True
            log_rest = solution.log_unaccounted - log_mass + power * math.log(solution.covered) - math.log(value)
            if not log_rest > _LOG_UNSOLVED_SHARE:
                return value, True
            if math.isinf(self._horizon) and solution.covered > _LONGEST_TAIL * times[masses.argmax()]:
                return math.inf, True
            if not solution.extend():
                return value, False

    def _cover(self, times: Floats, log_floor: float) -> None:
        """Solve on to the last finite time, or until the passages have fallen below the floor."""
        solution = self.solution
        if solution.covered >= self._horizon:
            return
        last = times[times < math.inf].max(initial=0.0)
        while solution.covered < last and solution.log_survival > log_floor:
            count = len(solution.pieces)
            if not solution.extend():
                return
            if solution.has_survivors and solution.pieces["log_mass"][count:].max(initial=-math.inf) < log_floor:
                return

    def _extrapolated(self, times: Floats, face: int | None) -> Floats:
        end, pieces = self.solution.covered, self.solution.pieces
        step = _SLOPE_SHARE * min(float(pieces["width"][-1]), end) if len(pieces) else end
        before, last = _evaluate(pieces, LOG_PDF, np.array([end - 2 * step, end - step]), face)[0].tolist()
        if not (math.isfinite(before + last) and step > 0):
            return np.full(len(times), -math.inf)
        line = last + min(last - before, 0.0) / step * (times - end + step)
        return np.where(self.solution.is_shut(times), -math.inf, line)


def log_densities(pieces: np.ndarray, times: Floats, face: int | None) -> Floats:
    """From these pieces alone."""
    return _evaluate(pieces, LOG_PDF, times, face)[0]


def _evaluate(pieces: np.ndarray, quantity: int, times: Floats, face: int | None) -> tuple[Floats, Ints, int]:
    values, firsts = np.empty(len(times)), np.empty(len(times), np.int64)
    noisy = 0
    for part in call_slices(len(times), _WORK_A_TIME):
        noisy += evaluate_pieces(
            pieces, -1 if face is None else face, quantity, times[part], values[part], firsts[part]
        )
    return values, firsts, noisy


def _masses_before(pieces: np.ndarray, face: int | None) -> Floats:
    """The probability of a face before each piece, and after the last."""
    masses, before = np.exp(pieces["log_mass"]), np.zeros(len(pieces) + 1)
    np.cumsum(masses if face is None else masses * (pieces["face"] == face), out=before[1:])
    return before


def _cdf(pieces: np.ndarray, times: Floats, face: int | None) -> Floats:
    log_parts, firsts, _ = _evaluate(pieces, LOG_MASS_BEFORE, times, face)
    return np.minimum(_masses_before(pieces, face)[firsts] + np.exp(log_parts), 1.0)


def _inverted(pieces: np.ndarray, quantity: int, goals: Floats) -> Floats:
    """The first times at which the CDF of these pieces, or the logarithm of the survival, reaches some values."""
    if not len(pieces) or not len(goals):
        return np.zeros(len(goals))
    is_tail = quantity == LOG_SURVIVAL
    reached = -pieces["log_survival"] if is_tail else _masses_before(pieces, None)[1:]
    index = np.minimum(np.searchsorted(reached, -goals if is_tail else goals), len(pieces) - 1)
    low = starts_of(pieces)[index]
    high = low + pieces["width"][index]
    is_end = goals == (-math.inf if is_tail else 0.0)
    times = np.where(is_end, high if is_tail else low, 0.5 * (low + high))
    active = np.flatnonzero(~is_end & (high > low))
    with np.errstate(all="ignore"):
        log_goals = goals if is_tail else np.log(goals)
        for _ in range(_MOST_ITERATIONS):
            if not len(active):
                break
            # Newton's steps on the logarithm, which is nearly straight even in the rise and in the tail.
            now = times[active]
            logs = _evaluate(pieces, quantity, now, None)[0] if is_tail else np.log(_cdf(pieces, now, None))
            excess = (log_goals[active] - logs) if is_tail else (logs - log_goals[active])
            low[active], high[active] = np.where(excess < 0, [now, high[active]], [low[active], now])
            better = now - excess * np.exp(logs - _evaluate(pieces, LOG_PDF, now, None)[0])
            is_inside = (better >= low[active]) & (better <= high[active])
            times[active] = np.where(is_inside, better, 0.5 * (low[active] + high[active]))
            is_settled = (np.abs(times[active] - now) <= 4 * np.spacing(now)) | (is_inside & (abs(excess) < _SETTLED))
            active = active[~is_settled]
    return times
