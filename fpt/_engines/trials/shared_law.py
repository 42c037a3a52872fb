"""The usual work of a fit: the densities of responses that share one law, with nothing to average or interpolate."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..law.solution import NO_PIECES
from .single_law import CLIMB_ATOL, Request, RowLaw, log_floor_under, read_answers, read_solved_densities
from .span_tables import LATEST, SpanTables, tables_of
from .trial_model import PASSAGE_COLUMNS, TrialModel, densities_at

_KEY = "shared"  # In the meshes of a request.
# A horizon is kept while it is at most this many times what is needed, so that the law need not change with it.
_MOST_HORIZON_RATIO = 1.01
# A search needs only the sum over the trials, in which the errors of one law mostly cancel.
_SKETCH_SLACK = 10.0


class _KeptLaw(NamedTuple):
    """The first law on a mesh. Where its `inputs` recur, as when only the non-decision time moves, it serves again."""

    horizon: float
    pieces: np.ndarray
    inputs: bytes | None


def shared_log_densities(model: TrialModel, times: Floats, outcomes: Ints, request: Request) -> Floats | None:
    """With the lapses mixed in. None unless a fit asks for responses alone, of one model with nothing random in it."""
    if request.meshes is None or len(model.numbers) > 1 or not len(times) or np.count_nonzero(outcomes >> 1):
        return None
    if any(function.shape for function in model.moving):
        return None
    *row, drift_sd, start_width, delay, delay_width, lapse, window = model.numbers[0].tolist()
    latest = float(times.max())
    if drift_sd or start_width or delay_width or not delay < latest < LATEST:
        return None
    log_lapse = math.log(0.5 * lapse) - math.log(window) if lapse > 0 else -math.inf
    is_tail_hidden = latest <= window and log_lapse > -request.depth
    is_sketch = request.atol >= CLIMB_ATOL
    atol = request.atol * (_SKETCH_SLACK if is_sketch else 1.0)
    log_floor = log_floor_under(log_lapse if is_tail_hidden else -request.depth, atol)

    kept, horizon = request.meshes.get(_KEY), latest - delay
    if kept is not None and horizon <= kept.horizon <= _MOST_HORIZON_RATIO * horizon:
        horizon = kept.horizon
    tables = tables_of(model, horizon, is_sketch=is_sketch)
    questions = densities_at(times - delay, outcomes)
    inputs = _inputs_of(tables, [*row, horizon, log_floor, atol])
    if kept is not None and inputs is not None and inputs == kept.inputs:
        logs = read_solved_densities(kept.pieces, questions)
    else:
        plan = NO_PIECES if kept is None else kept.pieces
        law = RowLaw(tables, model.numbers[0, :PASSAGE_COLUMNS], atol=atol, plan=plan, closes=False)
        law.solve(log_floor, questions)
        is_whole = is_tail_hidden or law.covered >= horizon
        if kept is None:
            request.meshes[_KEY] = _KeptLaw(horizon=horizon, pieces=law.pieces, inputs=inputs if is_whole else None)
        if is_whole:
            logs = read_solved_densities(law.pieces, questions)
        else:
            logs = read_answers(law, questions, request.atol)[0]
    logs[questions.times <= 0] = -math.inf
    if not lapse:
        return logs
    log_lapses = np.where((times >= 0) & (times <= window), log_lapse, -math.inf)
    return np.logaddexp(logs + np.log1p(-lapse), log_lapses)


def _inputs_of(tables: SpanTables, numbers: list[float]) -> bytes | None:
    """All that decides a law, if one span holds it."""
    if tables.end(0) < tables.horizon:
        return None
    series = [own for own in tables.series(0) if own is not None]
    return b"".join([np.array(numbers).tobytes(), *(own.knots.tobytes() + own.terms.tobytes() for own in series)])
