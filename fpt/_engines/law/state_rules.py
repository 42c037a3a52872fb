"""Quadrature over a final state: the rule of a normal law, and the places where a given function is not smooth."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.polynomials import gauss_panels
from ..._numerics.vectors import NODE_COUNT
from ..._tables.chebyshev import rule, series
from .solution import Survivors

_PANEL_WIDTH = 1.0  # In standard deviations: narrow enough for full relative precision twenty of them out.
# A function is first looked at in 2¹⁷ places, as many as the sampler's default number of paths.
_FIRST_CELLS, _PROBES_A_CELL = 2**6, 2**11
_DEGREE = 16
_CELL_ERROR = 1e-14  # As a share of the function's mean absolute value.
_MOST_CELLS = 2**14
_MOST_HALVINGS = 46  # Then a cell is as narrow as floats allow.


def normal_rule(mean: float, deviation: float, low: float, high: float, breaks: Floats) -> Survivors:
    """A rule for the part of a normal law between two places, and for functions that are smooth between the breaks."""
    first, last = (low - mean) / deviation, (high - mean) / deviation
    edges = np.linspace(first, last, 1 + math.ceil((last - first) / _PANEL_WIDTH))
    scores, weights = gauss_panels(np.union1d(edges, np.clip((breaks - mean) / deviation, first, last)), NODE_COUNT)
    return Survivors(places=mean + deviation * scores, masses=weights * _normal_density(scores))


def find_breaks(
    function: Callable[[Floats], Floats], mean: float, deviation: float, low: float, high: float
) -> tuple[Floats, float]:
    """Places between which polynomials fit the function, and the mean of what they miss under a normal law.

    A cell is halved until its polynomial fits its own nodes, and the even probes in it, as well as its mass asks.
    """
    count = _FIRST_CELLS * _PROBES_A_CELL
    probe_places = low + (high - low) / count * (np.arange(count) + 0.5)
    probes = function(probe_places)
    size = np.abs(probes) @ _normal_density((probe_places - mean) / deviation) * (high - low) / (count * deviation)
    cells, found = np.arange(_FIRST_CELLS), [np.array([high])]
    missed = 0.0
    for depth in range(_MOST_HALVINGS + 1):
        width = (high - low) / (_FIRST_CELLS << depth)
        starts = low + width * cells
        places = starts[:, None] + width * (0.5 + 0.5 * rule(_DEGREE).nodes)
        terms = series(function(places.ravel()).reshape(places.shape))
        errors = np.abs(terms[:, -4:]).sum(axis=1)
        if inside := _PROBES_A_CELL >> depth:
            fitted = terms @ chebyshev.chebvander((2 * np.arange(inside) + 1) / inside - 1, _DEGREE).T
            errors = np.maximum(errors, np.abs(fitted - probes.reshape(-1, inside)[cells]).max(axis=1))
        errors *= _normal_density((np.clip(mean, starts, starts + width) - mean) / deviation) * width / deviation
        is_done = (errors <= _CELL_ERROR * size) | (depth == _MOST_HALVINGS)
        found.append(starts[is_done])
        missed += float(errors[is_done].sum())
        cells = (2 * cells[~is_done, None] + np.arange(2)).ravel()
        if not len(cells):
            break
        if len(cells) + sum(map(len, found)) > _MOST_CELLS:
            raise BudgetError("the function of the final state is too rough for polynomial pieces to follow")
    return np.unique(np.concatenate(found)), missed


def _normal_density(scores: Floats) -> Floats:
    return np.exp(-0.5 * scores**2) / math.sqrt(2.0 * math.pi)
