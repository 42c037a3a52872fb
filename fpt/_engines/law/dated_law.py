"""The law of a Wiener process whose levels count only at given dates, by Gauss quadrature from one date to the next."""

import math

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.elementary import EPSILON, exp_minus
from ..._numerics.jit import kernel
from ..._numerics.polynomials import gauss_panels
from ..._numerics.vectors import NODE_COUNT
from .gauss_rule import NODES
from .solution import Survivors
from .stopped_law import StoppedLaw

# In standard deviations, of the state and of one step. Beyond it lies a probability of 2e-19.
_REACH = 9.0
_LOST_A_DATE = 1e-18
# Products of a mass and a density: in all, which take some seconds, and for one date, which Ctrl-C must wait for.
MOST_PRODUCTS, _MOST_PRODUCTS_A_DATE = 2**31, 2**26


def dated_law(
    times: Floats, means: Floats, variances: Floats, levels: Floats, *, atol: float, breaks: Floats
) -> StoppedLaw:
    """The law from the free mean and variance at each time, and the levels less that mean, with shape (times, 2).

    The times are positive, and the last is the horizon. The survivors' rule suits functions that are smooth between
    the `breaks`, and grow no faster than the exponential.
    """
    from scipy.special import ndtr

    steps = np.sqrt(np.maximum(np.diff(variances, prepend=0.0), 0.0))
    if not steps.all():
        raise BudgetError("there is no noise between two of the dates")
    lows = np.maximum(levels[:, 0], -_REACH * np.sqrt(variances))
    highs = np.minimum(levels[:, 1], _REACH * np.sqrt(variances) + variances)
    # At a date, the density varies on the scale of the step before, and its integrand on that of the step after too.
    widths = _panel_width(atol) / np.hypot(1.0 / steps, np.append(1.0 / steps[1:], 0.0))
    panels = np.ceil(np.maximum(highs - lows, 0.0) / widths)
    reaches = _REACH * steps + steps**2
    sources = np.append(1.0, len(NODES) * np.minimum(panels[:-1], 1.0 + 2.0 * reaches[1:] / widths[:-1]))
    products = len(NODES) * panels * np.maximum(sources, len(NODES))
    if products.sum() > MOST_PRODUCTS or products.max() > _MOST_PRODUCTS_A_DATE:
        raise BudgetError("the dates are too many, or two of them too close, for quadrature from each to the next")

    places, masses = np.zeros(1), np.ones(1)
    hit_masses = np.zeros(len(times))
    for k, step in enumerate(steps):
        hit_masses[k] = masses @ (ndtr((levels[k, 0] - places) / step) + ndtr((places - levels[k, 1]) / step))
        if not panels[k]:
            hit_masses[k] = min(hit_masses[k], masses.sum())  # The levels may have crossed.
            places = masses = np.empty(0)
            break
        edges = lows[k] + (highs[k] - lows[k]) / panels[k] * np.arange(panels[k] + 1)
        if k == len(steps) - 1:
            edges = np.union1d(edges, np.clip(breaks - means[k], edges[0], edges[-1]))
        targets, weights = gauss_panels(edges, NODE_COUNT)
        firsts, stops = np.searchsorted(targets, places - reaches[k]), np.searchsorted(targets, places + reaches[k])
        densities = np.zeros(len(targets))
        _spread(places / step, masses, firsts, stops, targets / step, densities)
        places, masses = targets, densities * weights / (step * math.sqrt(2.0 * math.pi))
    return StoppedLaw(
        hit_times=times,
        hit_masses=hit_masses,
        survivors=Survivors(places=places + means[-1], masses=masses),
        error=atol + 4 * EPSILON * len(times),
        unsolved=_LOST_A_DATE * len(times),
    )


def _panel_width(atol: float) -> float:
    """In standard deviations. Over ±a of them, Gauss's rule for a normal density errs by less than (a² / 8)ⁿ / n!."""
    return 2.0 * math.sqrt(8.0 * (atol * math.factorial(len(NODES))) ** (1.0 / len(NODES)))


@kernel
def _spread(
    places: Floats, masses: Floats, firsts: np.ndarray, stops: np.ndarray, targets: Floats, out: Floats
) -> None:
    """Add exp(−distance² / 2) times each mass to the targets within its reach."""
    for j in range(len(places)):
        near, sums = targets[firsts[j] : stops[j]], out[firsts[j] : stops[j]]
        place, mass = places[j], masses[j]
        for i in range(len(near)):
            distance = near[i] - place
            sums[i] += mass * exp_minus(0.5 * distance * distance)
