"""The final states that carry the price, toward which paths are steered if they are remote."""

import numpy as np

from .._boundaries import Floats
from .._engines.survival.corridor import Corridor
from .._engines.survival.ways import BEYOND_FLOATS, NEAR, Goal
from ._contracts import nothing
from ._levels import log_ratio
from ._payoffs import payoff_of
from ._setting import Setting

# In standard deviations. A callable is asked about remote spots only if the near ones do not settle the matter.
_PROBES = (np.arange(0.0, 4.5, 0.5), np.arange(0.0, BEYOND_FLOATS, 0.5))
_MOST_PROBED_ASSETS = 64
_MOST_GOALS = 8
_SLACK = 12.0  # A direction is ignored if the logarithm of its part in the price is so far below the largest.


def goals_of(setting: Setting, corridor: Corridor) -> list[Goal]:
    """The states past the strike, those where a callable payoff starts to vary, and those that make up each forward."""
    option, end = setting.option, corridor.knots[-1:]
    goals = list(filter(None, [strike_goal(setting)]))
    if option.payoff not in ("put", "cash", nothing):
        mean, variance = corridor.mean(end)[0, 0], corridor.variance(end)[0, 0]
        goals += [Goal(int(c), 1, mean[c] + variance[c]) for c in np.flatnonzero(variance > 1.0)]
        if callable(option.payoff) and corridor.dimension <= _MOST_PROBED_ASSETS and not corridor.is_noiseless:
            goals += _probed_goals(setting, corridor)
    return goals


def strike_goal(setting: Setting) -> Goal | None:
    """The states in which a call or a put ends in the money."""
    option = setting.option
    if not option.strike:
        return None
    component = int(np.argmax(setting.order == option.asset))
    level = float(log_ratio(np.array(option.strike), setting.spots[option.asset]))
    return Goal(component, 1 if option.payoff == "call" else -1, level)


def final_payoffs(setting: Setting, states: Floats) -> Floats:
    """The payoff in each state of the search, whose components lie along the last axis."""
    spots = np.exp(states.reshape(-1, states.shape[-1]))[:, np.argsort(setting.order)] * setting.spots
    return payoff_of(setting.option, spots, is_scalar=not np.ndim(setting.market.spot)).reshape(states.shape[:-1])


def _probed_goals(setting: Setting, corridor: Corridor) -> list[Goal]:
    """Move each asset up and down, with the others as they would likeliest follow, and see where the payoff changes."""
    end = corridor.knots[-1:]
    mean, covariance = corridor.mean(end)[0, 0], corridor.covariance(end)[0, 0]
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    directions = np.concatenate([-covariance, covariance]) / np.tile(deviations, 2)[:, None]
    for scores in _PROBES:
        try:
            with np.errstate(all="ignore"):
                payoffs = final_payoffs(setting, mean + scores[:, None, None] * directions)
                parts = np.log(np.abs(payoffs - payoffs[0])) - 0.5 * scores[:, None] ** 2
        except Exception:  # It need not be defined where no path goes. Where one does, the error is raised again.
            return []
        best, largest = scores[parts.argmax(axis=0)], parts.max(axis=0)
        if np.isfinite(largest.max()) and best[largest.argmax()] <= NEAR:
            return []
    goals = []
    for ray in np.argsort(-largest)[:_MOST_GOALS]:
        if largest[ray] > largest.max() - _SLACK:
            component, side = int(ray % len(mean)), 1 if ray >= len(mean) else -1
            goals.append(Goal(component, side, mean[component] + side * best[ray] * deviations[component]))
    return goals
