"""While nothing depends on time, the survivors settle on one shape, and from then on the law is exponential."""

import math

import numpy as np

from ..._numerics.jit import deferred
from ..._numerics.vectors import filled, load
from .gauss_rule import NODES, log_sum, store_curve
from .law_records import ABSENT_LEVEL, ALPHA, FUNCTION_COUNT, LOWER, PLAIN, SIGMA, UPPER, Record
from .survivors import close_window, new_piece

# The hazard is steady once it has stayed the same over this many panels, each of this many settling times.
CALM_PANELS = 2
_LEAST_SETTLING = 0.3
_SHARE_OF_ATOL = 0.2
_ROUNDING = 1e-13
# With no passages to tell by, a start at any distance is forgotten after this many relaxation times.
_FORGETTING = 800.0
# The first exponential panel takes the survivors down by this many e-folds.
_FIRST_DECAY = 32.0


@deferred
def _constant_alpha(state: Record) -> float:
    return -state.constants[ALPHA] if state.is_reverting else state.constants[ALPHA]


@deferred
def _settling_rate(state: Record) -> float:
    """At most the gap between the two slowest decay rates of the survivors, or 0 if they may not settle."""
    for function in range(FUNCTION_COUNT):
        if math.isnan(state.constants[function]):
            return 0.0
    rate = max(-_constant_alpha(state), 0.0)
    if max(abs(state.level[LOWER]), abs(state.level[UPPER])) < ABSENT_LEVEL:
        rate = max(
            rate, 3.0 * 0.5 * (math.pi * state.constants[SIGMA] / (state.level[UPPER] - state.level[LOWER])) ** 2
        )
    return rate


@deferred
def watch_hazard(state: Record, width: float, log_masses: tuple[float, float]) -> None:
    """Compare each level's hazard over the panel that starts at the present with that over the one before."""
    rate = _settling_rate(state)
    if rate == 0.0:
        return
    share = math.exp(log_sum(log_masses[0], log_masses[1]) - state.log_survival)
    # The mean of the survival over the panel is that of an exponential.
    correction = math.log(-math.log1p(-share) / share) if 0.0 < share < 1.0 else 0.0
    settling = min(rate * width, 1.0)
    is_calm = share < 1.0
    for side in range(2):
        log_hazard = log_masses[side] - state.log_survival - math.log(width) + correction
        allowed = _SHARE_OF_ATOL * state.atol * settling + _ROUNDING * abs(log_hazard)
        is_calm &= (
            log_hazard == state.log_hazard[side] or abs(log_hazard - state.log_hazard[side]) <= allowed < math.inf
        )
        state.log_hazard[side] = log_hazard
    if max(log_masses[0], log_masses[1]) == -math.inf:
        is_calm = -_constant_alpha(state) * (state.origin + state.offset - state.still_since) > _FORGETTING
    if not is_calm:
        state.calm_panels = 0
    elif settling >= _LEAST_SETTLING:
        state.calm_panels += 1


@deferred
def steady_step(state: Record, cells: np.ndarray, pieces: np.ndarray, remaining: float) -> float:
    """Take one exponential panel, in a window that is new, and return its width."""
    log_rate = log_sum(state.log_hazard[LOWER], state.log_hazard[UPPER])
    width = min(remaining, max(_FIRST_DECAY, -state.log_survival) * math.exp(-log_rate))
    decay = math.exp(log_rate + math.log(width))
    for side in range(2):
        if state.log_hazard[side] > -math.inf:
            piece = new_piece(state, pieces, side, width, PLAIN)
            log_start = state.log_survival + state.log_hazard[side] + math.log(width)
            piece.log_mass = log_start + (math.log(-math.expm1(-decay) / decay) if decay > 0.0 else 0.0)
            store_curve(piece.curve, log_start - math.log(2.0) - 0.5 * decay * (1.0 + load(NODES)), filled(1.0))
            piece.curve[0, 2:] = 0.0
    for index in range(state.cell_count):
        cell = cells[index]
        cell.top -= decay
        cell.log_mass -= decay
        cell.curve[0, 0] -= decay
        for i in range(len(cell.envelope)):
            cell.envelope[i] -= decay
    state.error += _SHARE_OF_ATOL * state.atol * math.exp(state.log_survival) * min(decay, 0.5)
    close_window(state, pieces, state.log_survival - decay)
    return width
