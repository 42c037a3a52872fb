"""The passage of a solution through an event, from one mesh to another."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import TINY, larger, smaller
from ..._numerics.jit import kernel, subroutine
from ..._numerics.polynomials import gauss_rule
from .lobatto import element

Rule = tuple[Floats, Floats]  # The nodes and the weights on (0, 1).
EXTRA_NODES = 3  # A Gauss rule has so many more than the degree of the polynomials that it integrates against.


class Piecewise(NamedTuple):
    """A polynomial on each element, which is constant beyond the ends."""

    edges: Floats
    parts: Floats  # (elements, nodes, columns)

    def at(self, states: Floats, order: int = 0) -> Floats:
        """A row for each state: the values or a derivative."""
        shape, parts = element(self.parts.shape[1] - 1), self.parts
        for _ in range(order):
            parts = shape.derivative @ (parts - parts[:, :1]) * (2.0 / np.diff(self.edges))[:, None, None]
        values, work = np.empty((len(states), parts.shape[2])), np.empty((2, max(parts.shape[1:])))
        _evaluate(Piecewise(edges=self.edges, parts=parts), _table(shape.degree), _NO_EVENT, states, values, work)
        return values * ((states >= self.edges[0]) & (states <= self.edges[-1]))[:, None] if order else values


class Event(NamedTuple):
    """The price falls by `drop`. If the state is then on a limit or beyond it, the value is `hit`."""

    drop: float
    lower_limit: float
    upper_limit: float
    hit: float


_NO_EVENT = Event(drop=0.0, lower_limit=-math.inf, upper_limit=math.inf, hit=0.0)


def projected(later: Piecewise, event: Event, edges: Floats, importances: Floats) -> Floats:
    """Values at the nodes of a mesh just before an event, from the solution just after it.

    The integral against each node's polynomial is exact, whatever kinks and cuts there are. So a mesh need not
    resolve them, but only what they have spread to by the next event. `importances` has a row for each element, and
    weighs the two elements that share a node. The values at the two ends are those of the function.
    """
    degree, columns = importances.shape[1] - 1, later.parts.shape[2]
    values = np.zeros((len(importances) * degree + 1, columns))
    later_degree = later.parts.shape[1] - 1
    work = np.empty((2, max(degree + 1, later_degree + 1, columns)))
    rule = gauss_rule(degree + EXTRA_NODES)
    _project(later, _table(later_degree), event, edges, _table(degree), importances, rule, values, work)
    return values


@cache
def _table(degree: int) -> Floats:
    """Lobatto's nodes and weights on (0, 1), and the weights of the barycentric formula."""
    shape = element(degree)
    return np.array(
        [0.5 + 0.5 * shape.nodes, 0.5 * shape.weights, np.sqrt(shape.weights) * (-1.0) ** np.arange(degree + 1)]
    )


@subroutine
def dropped(state: float, drop: float) -> float:
    """The state after a drop. A price that it takes to 0 is left tiny."""
    return math.log(larger(math.exp(state) - drop, TINY)) if drop else state


@subroutine
def lifted(state: float, drop: float) -> float:
    """The state that a drop takes to this one."""
    return math.log(math.exp(state) + drop) if drop else state


@subroutine
def _write_basis(table: Floats, share: float, terms: Floats) -> float:
    """The polynomial of each node at a point, but for the factor that is returned."""
    total = 0.0
    for j in range(table.shape[1]):
        gap = share - table[0, j]
        terms[j] = table[2, j] / (gap if gap else TINY)
        total += terms[j]
    return 1.0 / total


@subroutine
def _write_values(later: Piecewise, table: Floats, event: Event, state: float, owner: int, work: Floats) -> int:
    """Put the values just before the event into work[0]. The search for its element goes up from `owner`."""
    state, edges, found = dropped(state, event.drop), later.edges, work[0]
    is_hit = not event.lower_limit < state < event.upper_limit
    for column in range(later.parts.shape[2]):
        found[column] = event.hit if is_hit else 0.0
    if not is_hit:
        while owner + 2 < len(edges) and edges[owner + 1] <= state:
            owner += 1
        share = smaller(larger((state - edges[owner]) / (edges[owner + 1] - edges[owner]), 0.0), 1.0)
        factor = _write_basis(table, share, work[1])
        for j in range(table.shape[1]):
            term, row = factor * work[1, j], later.parts[owner, j]
            for column in range(len(row)):
                found[column] += term * row[column]
    return owner


@kernel
def _evaluate(function: Piecewise, table: Floats, event: Event, states: Floats, values: Floats, work: Floats) -> None:
    for i in range(len(states)):
        _write_values(function, table, event, states[i], 0, work)
        for column in range(values.shape[1]):
            values[i, column] = work[0, column]


@kernel
def _project(
    later: Piecewise,
    later_table: Floats,
    event: Event,
    edges: Floats,
    table: Floats,
    importances: Floats,
    rule: Rule,
    values: Floats,
    work: Floats,
) -> None:
    degree, count, columns = table.shape[1] - 1, len(edges) - 1, values.shape[1]
    lower, upper = lifted(event.lower_limit, event.drop), lifted(event.upper_limit, event.drop)
    kink, owner, shared = 0, 0, 0.0
    for e in range(count):
        start, width = edges[e], edges[e + 1] - edges[e]
        while start < edges[e + 1]:
            while kink < len(later.edges) and lifted(later.edges[kink], event.drop) <= start:
                kink += 1
            end = edges[e + 1]
            for cut in (lower, upper, lifted(later.edges[kink], event.drop) if kink < len(later.edges) else end):
                end = smaller(end, cut) if cut > start else end
            for k in range(len(rule[0])):
                state = start + (end - start) * rule[0][k]
                owner = _write_values(later, later_table, event, state, owner, work)
                mass = (end - start) * rule[1][k] * _write_basis(table, (state - edges[e]) / width, work[1])
                for j in range(degree + 1):
                    term, row = mass * work[1, j] * importances[e, j], values[e * degree + j]
                    for column in range(columns):
                        row[column] += term * work[0, column]
            start = end
        for j in range(degree):
            mass = width * table[1, j] * importances[e, j] + (0.0 if j else shared)
            for column in range(columns):
                values[e * degree + j, column] /= mass
        shared = width * table[1, degree] * importances[e, degree]
    for side in range(2):
        _write_values(later, later_table, event, edges[side * count], 0, work)
        for column in range(columns):
            values[side * count * degree, column] = work[0, column]
