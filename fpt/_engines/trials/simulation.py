"""Samples of a decision model: what varies at random across trials, the tables of the walk, and the result."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.memory import require_memory
from ..._numerics.philox import draw_coefficients, key_of
from ..._results.passages import Passages
from ..._tables.chebyshev import powers
from ..._tables.knots import has_callable, time_after_samples
from ..accuracy import DEFAULT_MAX_WORK, DEFAULT_MISS
from .outcomes import FACE_NAMES, NO_RESPONSE
from .span_tables import LATEST, first_span, last_recorded, nodal_values, shared_knots
from .trial_model import (
    DRIFT,
    DRIFT_SD,
    LAPSE,
    LAPSE_WINDOW,
    LOWER_BOUND,
    NONDECISION,
    NONDECISION_WIDTH,
    START,
    START_WIDTH,
    UPPER_BOUND,
    TrialModel,
    decision_scales,
)
from .trial_walk import DONE, PATH, STEP, TABLE_ENDED, TERMS, WORK, Walkers, WalkTable, walk_trials

_FIRST_SPAN = 4.0  # In time scales.
_MOST_SAMPLES = 2**14
_TOL = 1e-8  # As a share of the shortest time scale.
_BYTES_A_PATH = 128
# The random numbers of a path beside its steps.
_DRIFT_DRAW, _START_DRAW, _NONDECISION_DRAW, _LAPSE_DRAW, _GUESS_DRAW = range(5)


class _Draws(NamedTuple):
    """Each method gives a number for every path."""

    key: int
    numbers: Floats
    repeats: int

    def column(self, column: int) -> Floats:
        return self.numbers[:, column].repeat(self.repeats)

    def normals(self, draw: int) -> Floats:
        count = len(self.numbers) * self.repeats
        out = np.empty((1, count))
        draw_coefficients(self.key, 0, np.arange(count), np.full(count, draw), count, out)
        return out[0]

    def varied(self, column: int, spread: int, draw: int) -> Floats:
        """A normal drift, or a uniform start or non-decision time."""
        if not self.numbers[:, spread].any():
            return self.column(column)
        normals = self.normals(draw)
        return self.column(column) + self.column(spread) * (normals if column == DRIFT else ndtr(normals) - 0.5)


def simulate_trials(model: TrialModel, repeats: int, seed: int, horizon: float) -> Passages:
    """So many responses for each row, one row after another."""
    count = len(model.numbers) * repeats
    require_memory(count, _BYTES_A_PATH, "simulated trials", "Simulate them in parts, with other seeds.")
    draws = _Draws(key=key_of(seed), numbers=model.numbers, repeats=repeats)
    delays = draws.varied(NONDECISION, NONDECISION_WIDTH, _NONDECISION_DRAW)
    lapsed = np.flatnonzero(
        ndtr(draws.normals(_LAPSE_DRAW)) < draws.column(LAPSE) if model.numbers[:, LAPSE].any() else []
    )
    numbers = model.numbers.copy()
    for column in (LOWER_BOUND, UPPER_BOUND):
        if model.functions[UPPER_BOUND if model.is_mirrored else column] is not None:
            numbers[:, column] = 0.0  # Its curve is all of it.
    walkers = Walkers(
        numbers=numbers,
        drifts=draws.varied(DRIFT, DRIFT_SD, _DRIFT_DRAW),
        deadlines=horizon - delays,
        times=np.zeros(count),
        states=draws.varied(START, START_WIDTH, _START_DRAW),
        faces=np.empty(count, np.int32),
    )
    walkers.deadlines[lapsed] = 0.0
    work = _walk(model, walkers, draws.key, horizon)
    times, faces = walkers.times + delays, walkers.faces
    if len(lapsed):
        guesses = draws.normals(_GUESS_DRAW)[lapsed]
        times[lapsed], faces[lapsed] = 2 * ndtr(-np.abs(guesses)) * draws.column(LAPSE_WINDOW)[lapsed], guesses > 0
    faces[times > horizon] = NO_RESPONSE
    times[faces == NO_RESPONSE] = math.inf
    return Passages._of(
        times=times,
        states=walkers.states,
        faces=faces,
        face_names=FACE_NAMES,
        horizon=horizon,
        tol=_TOL * min(float(decision_scales(model.numbers).min()), horizon),
        miss=DEFAULT_MISS,
        method="bridge",
        engine="walk of trials",
        seed=seed,
        first=0,
        work=work,
        miss_bound=DEFAULT_MISS,
        certified=not has_callable(model.moving),
        settled=0,
    )


def _walk(model: TrialModel, walkers: Walkers, key: int, horizon: float) -> int:
    """Take every path to its end, lengthening the table as they need. Returns the number of steps."""
    curves, count = _curves_of(model)
    table = WalkTable(knots=np.zeros(1), powers=np.empty((0, count, TERMS)), curves=curves, horizon=horizon)
    cursor, scratch = np.zeros(WORK + 1, np.int64), np.empty((3, TERMS))
    outcome = TABLE_ENDED
    while outcome != DONE:
        if cursor[STEP] > DEFAULT_MAX_WORK or (outcome == TABLE_ENDED and table.knots[-1] >= LATEST):
            raise BudgetError(
                f"a trial is still undecided at t={walkers.times[cursor[PATH]]:.3g}, after {cursor[STEP]:,} steps: its "
                "leak is too strong, or its bounds too far. Pass a horizon to simulate."
            )
        if outcome == TABLE_ENDED:
            table = _lengthened(model, table)
        outcome = walk_trials(table, walkers, key, DEFAULT_MISS, cursor, scratch)
    return int(cursor[WORK])


def _sources_of(model: TrialModel) -> list[tuple[int, int, float]]:
    """Each column that depends on time, the column of its function, and the sign."""
    sources = [(column, column, 1.0) for column, function in enumerate(model.functions) if function is not None]
    return sources + [(LOWER_BOUND, UPPER_BOUND, -1.0)] * model.is_mirrored


def _curves_of(model: TrialModel) -> tuple[np.ndarray, int]:
    """The `curves` of a table, and how many there are."""
    curves, count = np.full((len(model.numbers), 3), -1), 0
    for column, source, _ in _sources_of(model):
        size = math.prod(model.functions[source].shape)  # type: ignore[union-attr]
        curves[:, column], count = count + np.arange(size), count + size
    return curves, count


def _lengthened(model: TrialModel, table: WalkTable) -> WalkTable:
    start, moving = float(table.knots[-1]), model.moving
    if not moving:
        return table._replace(knots=np.array([0.0, LATEST]), powers=np.empty((1, 0, TERMS)))
    end = min(
        2 * start or first_span(model, _FIRST_SPAN), table.horizon, time_after_samples(moving, start, _MOST_SAMPLES)
    )
    if start < last_recorded(model):  # It is an error only if a path outlasts the recording.
        end = min(end, last_recorded(model))
    knots = shared_knots(moving, start, end)
    own = {
        column: powers(nodal_values(function, knots)).reshape(len(knots) - 1, TERMS, -1).swapaxes(1, 2)
        for column, function in enumerate(model.functions)
        if function is not None
    }
    added = np.concatenate([sign * own[source] for _, source, sign in _sources_of(model)], axis=1)
    whole = np.ascontiguousarray(np.concatenate([table.powers, added]))
    return table._replace(knots=np.append(table.knots, knots[1:]), powers=whole)
