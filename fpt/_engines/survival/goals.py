"""The final states that carry the reward, toward which paths are steered if they are remote."""

import numpy as np

from ..._numerics.elementary import TINY
from .corridor import Corridor
from .reward_problem import Terminal
from .ways import BEYOND_FLOATS, NEAR, Goal

# In standard deviations. A function is asked about remote states only if the near ones do not settle the matter.
_PROBES = (np.arange(0.0, 4.5, 0.5), np.arange(0.0, BEYOND_FLOATS, 0.5))
_MOST_PROBED_COMPONENTS = 64
_MOST_GOALS = 8
_SLACK = 12.0  # A direction is ignored if the logarithm of its part in the reward is so far below the largest.


def goals_of(terminal: Terminal, corridor: Corridor) -> list[Goal]:
    """The support, the states that carry the mean of each exponential, and those where an opaque function varies."""
    goals = [terminal.support] if terminal.support else []
    if not terminal.is_bounded:
        end = corridor.knots[-1:]
        mean, variance = corridor.mean(end)[0, 0], corridor.variance(end)[0, 0]
        goals += [Goal(component=int(c), side=1, level=mean[c] + variance[c]) for c in np.flatnonzero(variance > 1.0)]
    if terminal.is_opaque and corridor.dimension <= _MOST_PROBED_COMPONENTS and not corridor.is_noiseless:
        goals += _probed_goals(terminal, corridor)
    return goals


def _probed_goals(terminal: Terminal, corridor: Corridor) -> list[Goal]:
    """Move each component up and down, with the others as they would likeliest follow, and see what changes."""
    end = corridor.knots[-1:]
    mean, covariance = corridor.mean(end)[0, 0], corridor.covariance(end)[0, 0]
    deviations = np.sqrt(np.maximum(np.diag(covariance), TINY))
    directions = np.concatenate([-covariance, covariance]) / np.tile(deviations, 2)[:, None]
    for scores in _PROBES:
        try:
            with np.errstate(all="ignore"):
                values = terminal.function(mean + scores[:, None, None] * directions)
                parts = np.log(np.abs(values - values[0])) - 0.5 * scores[:, None] ** 2
        except Exception:  # It need not be defined where no path goes. Where one does, the error is raised again.
            return []
        best, largest = scores[parts.argmax(axis=0)], parts.max(axis=0)
        if np.isfinite(largest.max()) and best[largest.argmax()] <= NEAR:
            return []
    goals = []
    for ray in np.argsort(-largest)[:_MOST_GOALS]:
        if largest[ray] > largest.max() - _SLACK:
            component = int(ray % len(mean))
            side = 1 if ray >= len(mean) else -1
            level = mean[component] + side * best[ray] * deviations[component]
            goals.append(Goal(component=component, side=side, level=level))
    return goals
