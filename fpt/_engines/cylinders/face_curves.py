"""The levels, centres and radii of a problem as polynomials in a clock, over one window of time.

Within a cell, X = gain (x + shift). With no coupling x is a Wiener process in the clock of its own variance. With one,
the gain is 1, the clock is time, and the shift is the response to the part of the drift that changes within the cell.
"""

import math
from itertools import dropwhile
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._advice import advised
from ..._boundaries import Flat, Floats, Ints, Round, TimeFunction, initial_clearance
from ..._errors import BudgetError
from ..._numerics.elementary import EPSILON, HUGE
from ..._numerics.polynomials import chebyshev_transform
from ..._tables import chebyshev
from ..._tables.knots import knots_of
from ..search.task import Task
from .chord_tree import ROUNDING, Pieces, table_of
from .cylinder_arrays import CURVE_DEGREE, Coupling, Geometry, Table
from .process_form import ProcessForm, multiples_of

# A polynomial may miss by this share of the noise over its piece, of its change there, and of _SIZE_SHARE of its size;
# and by _ROUNDINGS times the rounding of its values. The scalar walk is as precise.
_PRECISION = 1e-11
_SIZE_SHARE = 0.1
_ROUNDINGS = 16
# A piece shorter than these shares of the time scale, or of its own time, is taken to be straight.
_LEAST_SHARE_OF_SCALE = 2.0**-44
_LEAST_SHARE_OF_TIME = 2.0**-38
# Stands for an infinite level, in units of noise: no path gets there by the end of time.
_FAR = 1e70
# A piece of CURVE_DEGREE follows the frame of a constant rate to _PRECISION over this many relaxation times.
_PIECE_RELAXATIONS = 0.32
# Every path takes a step in each cell. So a piece shorter than this share of the time that paths have had
# joins its neighbours, in cells of about the second share.
_SHORT_PIECE = 1 / 128
_JOINED_CELL = 1 / 32
# In time scales of the problem: the time that paths count as having had at the start.
FIRST_WINDOW = 8
# A clock that has run fast cannot resolve a stretch on which it runs this many times slower.
_MOST_SLOWING = 1e4
# Beyond this many pieces, a table tries a low degree first.
_MANY_PIECES = 512
_LOW_DEGREES = (4, 6, 8)
_TRIAL_PIECES = 32
_MOST_MISFITS = 0.25  # The share of the pieces that may be cut before the degree is raised.
_MOST_VALUES = 2**25  # In one table, which is 256 MB.
_MOST_ITERATIONS = 60
_SAME_PLACES = 1e-14  # Pieces whose nodes agree this well share one interpolation.


class _Frame(NamedTuple):
    """At the Chebyshev nodes of each piece. Every array but the last two starts with the axes (pieces, nodes)."""

    clock: Floats  # From the start of the piece.
    gain: Floats
    shift: Floats
    firsts: Ints  # The first piece of each cell.
    drifts: Floats  # (cells, d)


class Tabulation:
    """Builds the table of any window of a problem."""

    def __init__(
        self, task: Task, form: ProcessForm, *, geometry: Geometry, coupling: Coupling, spreads: Floats
    ) -> None:
        self._task = task
        self._form = form
        self._geometry = geometry
        self._spreads = spreads
        self._coupling, coefficients = coupling, task.coefficients
        leaves = [leaf for function in coefficients.functions for leaf in function.leaves()] + task.moving
        # One callable often serves many faces, and probing it is the dearest part of a table.
        wholes = [leaf.whole()[0] for leaf in leaves if not leaf.is_constant]
        self.functions = list({id(whole.source): whole for whole in wholes}.values())
        self.curve_count = int(geometry.faces["level_curve"][-1]) + 1
        self._has_still_frame = coupling.is_present and coefficients.is_constant

    def rates(self, times: Floats) -> Floats:
        """How fast the frame changes at each time."""
        if self._coupling.is_present:
            return np.full(times.shape, 0.0 if self._has_still_frame else _PIECE_RELAXATIONS * self._coupling.size)
        return np.abs(self._rate(times))

    def table(self, start: float, end: float) -> Table:
        """Cut the window until polynomials fit on every piece."""
        knots = knots_of(self.functions, start, end)
        rates = self.rates(chebyshev.node_times(knots[:-1], knots[1:], 2, end - start)).max(axis=1)
        parts = np.ceil(rates * np.diff(knots) / _PIECE_RELAXATIONS)
        degrees = [CURVE_DEGREE]
        if len(knots) > _MANY_PIECES:
            trial = knots[len(knots) // 2 :][:_TRIAL_PIECES]
            degrees[:0] = dropwhile(lambda degree: self._fit(trial, degree)[1].mean() > _MOST_MISFITS, _LOW_DEGREES)
        values_a_node, cuts = self.curve_count + self._task.coefficients.dimension, 0
        while np.maximum(parts, 1).sum() * (degrees[0] + 1) * values_a_node <= _MOST_VALUES:
            knots = chebyshev.subdivide(knots, parts)
            pieces, is_misfit = self._fit(knots, degrees[0])
            if not is_misfit.any():
                return table_of(pieces, self._geometry.faces)
            if len(degrees) > 1 and is_misfit.mean() > _MOST_MISFITS:
                degrees, is_misfit = degrees[1:], np.zeros_like(is_misfit)
            # What still fails after two cuts is near a singularity, such as a zero of sigma.
            parts, cuts = 1 + is_misfit * (1 if cuts < 2 else 3), cuts + 1
        raise advised(
            BudgetError,
            f"the coefficients and faces need more than {_MOST_VALUES:,} numbers between t={start:.6g} and "
            f"t={end:.6g}: smooth them.",
            method='Or pass method="bisect".',
        )

    def _fit(self, knots: Floats, degree: int) -> tuple[Pieces, np.ndarray]:
        """Chebyshev series in the clock of each piece, and which pieces must be cut."""
        span = knots[-1] - knots[0]
        widths = np.diff(knots)
        fractions = 0.5 + 0.5 * chebyshev.rule(degree).nodes
        times = chebyshev.node_times(knots[:-1], knots[1:], degree, span)
        frame = self._coupled_frame(knots, times) if self._coupling.is_present else self._scalar_frame(knots, times)
        lengths = frame.clock[:, -1]
        curves, sizes = self._curves(times, frame)
        readings = np.concatenate(
            [(widths[:, None] * fractions)[..., None], frame.gain[..., None], frame.shift], axis=2
        )
        values = np.concatenate([curves, readings], axis=2)
        sizes = np.concatenate([sizes, np.abs(readings).max(axis=1)], axis=1)

        places = frame.clock / lengths[:, None]
        is_near_even = np.abs(places - fractions).max(axis=1) < 0.125
        is_even = is_near_even & (np.diff(places, axis=1).min(axis=1) > 0)
        series = _series(np.where(is_even[:, None], places, fractions), values)
        changes = np.abs(values[:, -1] - values[:, 0]) + np.abs(values[:, degree // 2] - values[:, 0])
        # The functions saw rounded times. Terms that are mere rounding would pass for curvature.
        rounding = ROUNDING * (sizes + changes * (knots[:-1] / widths)[:, None])
        series[:, 2:][np.abs(series[:, 2:]) <= rounding[:, None]] = 0.0
        units = np.concatenate([np.ones(self.curve_count), [0.0, 0.0], np.linalg.norm(self._form.shape, axis=1)])
        allowed = (
            _PRECISION * (np.sqrt(lengths)[:, None] * units + changes + _SIZE_SHARE * sizes) + _ROUNDINGS * rounding
        )
        # By symmetry the last term may vanish. The one before then falls to the next as fast as the series has fallen.
        tails = np.abs(series[:, -1]) + np.abs(series[:, -2]) * _PRECISION ** (1 / degree)
        is_misfit = ~is_even | ~(tails <= allowed).all(axis=1)

        shortest = min(span, self._task.time_scale) * _LEAST_SHARE_OF_SCALE
        is_short = widths <= np.maximum(shortest, _LEAST_SHARE_OF_TIME * knots[:-1])
        series[is_short] = 0.0
        series[is_short, 0] = 0.5 * (values[is_short, -1] + values[is_short, 0])
        series[is_short, 1] = 0.5 * (values[is_short, -1] - values[is_short, 0])
        lasts = np.append(frame.firsts[1:], len(widths)) - 1
        pieces = Pieces(
            knots=knots,
            earliest=np.where(chebyshev.is_sliver(knots[:-1], knots[1:], span), knots[1:], knots[:-1]),
            firsts=frame.firsts,
            ends=_running_sums(lengths, frame.firsts),
            curves=series[:, :, : self.curve_count],
            frames=series[:, :, self.curve_count :],
            gains=frame.gain[lasts, -1],
            shifts=frame.shift[lasts, -1],
            drifts=frame.drifts,
        )
        return pieces, is_misfit & ~is_short

    def _scalar_frame(self, knots: Floats, times: Floats) -> _Frame:
        rate, variance = self._rate(times), self._variance(knots, times)
        widths = np.diff(knots)
        firsts = _cells(knots, self._age(knots), np.abs(rate).max(axis=1), variance.mean(axis=1))
        gain = np.exp(_integral(rate, widths, firsts))
        drift = self._drift(times)
        return _Frame(
            clock=_integral(variance / gain**2, widths, np.arange(len(widths))),
            gain=gain,
            shift=_integral(drift / gain[..., None], widths, firsts),
            firsts=firsts,
            drifts=np.zeros((len(firsts), drift.shape[2])),
        )

    def _coupled_frame(self, knots: Floats, times: Floats) -> _Frame:
        widths = np.diff(knots)
        alpha = self._coupling.alpha.entries
        drift = self._drift(times)
        firsts = _cells(knots, self._age(knots), self.rates(widths) / _PIECE_RELAXATIONS, np.ones(len(widths)))
        counts = np.diff(firsts, append=len(widths))
        drifts = drift[firsts + counts // 2, times.shape[1] // 2]
        shift = term = _integral(drift - np.repeat(drifts, counts, axis=0)[:, None], widths, firsts)
        for _ in range(_MOST_ITERATIONS):  # Picard's. A cell lasts two relaxation times at most.
            if (np.abs(term).max(axis=(0, 1)) <= EPSILON * np.abs(shift).max(axis=(0, 1))).all():
                break
            term = _integral((term.reshape(-1, len(alpha)) @ alpha.T).reshape(term.shape), widths, firsts)
            shift = shift + term
        clock = widths[:, None] * (0.5 + 0.5 * chebyshev.rule(times.shape[1] - 1).nodes)
        return _Frame(clock=clock, gain=np.ones(times.shape), shift=shift, firsts=firsts, drifts=drifts)

    def _age(self, knots: Floats) -> float:
        return max(knots[0], FIRST_WINDOW * self._task.time_scale)

    def _drift(self, times: Floats) -> Floats:
        coefficients = self._task.coefficients
        if coefficients.is_constant:
            return np.broadcast_to(coefficients.at(0.0)[2], (*times.shape, coefficients.dimension))
        return coefficients.drift(times.ravel()).reshape(*times.shape, -1)

    def _rate(self, times: Floats) -> Floats:
        coefficients = self._task.coefficients
        rates = self._multiples(coefficients.linear, np.eye(coefficients.dimension), times)
        return -rates if coefficients.reverting else rates

    def _variance(self, knots: Floats, times: Floats) -> Floats:
        """How fast the clock of the noise runs. Where the noise fades, it runs evenly, and never stops."""
        noise = self._task.coefficients.noise
        task = self._task
        widths = np.diff(knots)
        if noise.is_constant:
            return np.ones(times.shape)
        variance = self._multiples(noise, self._form.shape, times) ** 2
        means = variance @ chebyshev.rule(times.shape[1] - 1).integrate[-1]
        gap = initial_clearance(task.tree, task.coefficients.start)
        length = min(gap / np.linalg.norm(self._form.shape), math.sqrt(abs(means @ widths)) or math.inf, _FAR)
        faint = (_PRECISION * length) ** 2
        is_faint = np.ptp(variance, axis=1) * widths <= faint
        return np.where(is_faint[:, None], means[:, None], variance) + faint / (knots[-1] - knots[0])

    def _multiples(self, function: TimeFunction, shape: Floats, times: Floats) -> Floats:
        """The multiple of `shape` that a matrix coefficient is at each time."""
        if function.is_constant:
            return np.full(times.shape, function.source.flat[0] / shape.flat[0])
        values = function(times.ravel())
        if not function.shape:
            return values.reshape(times.shape)
        if len(function.shape) == 1:
            values, shape = values[:, None], shape.diagonal()[None]
        multiples = multiples_of(shape, values)
        if multiples is None:
            raise advised(
                ValueError,
                f"{function.name} seemed to be one matrix times a function of time, but is not between "
                f"t={times.min():.6g} and t={times.max():.6g}.",
                method='Pass method="bisect".',
            )
        return multiples.reshape(times.shape)

    def _curves(self, times: Floats, frame: _Frame) -> tuple[Floats, Floats]:
        """The curves at the nodes, and the size of the terms that each is made of on each piece."""
        sampled: dict[int, Floats] = {}

        def at_nodes(function: TimeFunction) -> Floats:
            whole, index = function.whole()
            if id(whole.source) not in sampled:
                sampled[id(whole.source)] = chebyshev.sample(whole, times)
            return sampled[id(whole.source)][..., index[0]] if index else sampled[id(whole.source)]

        shape = (self.curve_count, *times.shape)
        given = np.empty(shape)
        moved = np.zeros(shape)
        is_far = np.zeros(shape, bool)
        for index, face in enumerate(self._form.faces.values()):
            _, _, first, last = self._geometry.faces[index]
            weights = self._geometry.weights.entries[index]
            if isinstance(face, Flat):
                level = face.side * at_nodes(face.level)
                given[last] = level / self._spreads[index]
                moved[last] = frame.shift @ weights
                is_far[last] = level >= HUGE
            elif isinstance(face, Round):
                order = np.argsort(face.components)
                components = face.components[order]
                given[first:last] = np.moveaxis(at_nodes(face.center)[..., order] * weights[components], 2, 0)
                moved[first:last] = np.moveaxis(frame.shift[..., components] * weights[components], 2, 0)
                given[last] = at_nodes(face.radius) / self._spreads[index]
        given /= frame.gain
        curves = np.where(is_far, _FAR, np.clip(given - moved, -_FAR, _FAR))
        sizes = np.minimum(np.abs(given) + np.abs(moved), _FAR).max(axis=2)
        return np.moveaxis(curves, 0, 2), sizes.T


def _cells(knots: Floats, age: float, rates: Floats, variances: Floats) -> Ints:
    """The first piece of each cell."""
    widths = np.diff(knots)
    relaxations = rates * widths
    is_long = (widths >= _SHORT_PIECE * age) | (relaxations >= 0.25 * _PIECE_RELAXATIONS)
    marks = (
        np.floor((knots[:-1] - knots[0]) / (_JOINED_CELL * age)),
        np.floor(np.cumsum(relaxations)),
        np.floor(np.log(variances.max() / variances) / math.log(_MOST_SLOWING)),
    )
    is_cut = is_long[1:] | is_long[:-1] | np.diff(marks).any(axis=0)
    return np.flatnonzero(np.append(True, is_cut))


def _running_sums(terms: Floats, firsts: Ints) -> Floats:
    """Sums along the first axis that start afresh with each cell, so that none inherits another's rounding."""
    sums, stops = terms.copy(), np.append(firsts[1:], len(terms))
    for first, stop in zip(firsts[stops > firsts + 1].tolist(), stops[stops > firsts + 1].tolist(), strict=True):
        np.cumsum(terms[first:stop], axis=0, out=sums[first:stop])
    return sums


def _integral(values: Floats, widths: Floats, firsts: Ints) -> Floats:
    """From the start of its cell to each node."""
    local = chebyshev.apply(chebyshev.rule(values.shape[1] - 1).integrate, values)
    local *= widths.reshape(-1, *[1] * (values.ndim - 1))
    if len(firsts) == len(widths):
        return local
    before = np.roll(_running_sums(local[:, -1], firsts), 1, axis=0)
    before[firsts] = 0.0
    return local + before[:, None]


def _series(places: Floats, values: Floats) -> Floats:
    """The Chebyshev series through values at places in [0, 1], piece by piece."""
    degree = places.shape[1] - 1
    if np.abs(places - (0.5 + 0.5 * chebyshev.rule(degree).nodes)).max() <= 4 * EPSILON:
        return chebyshev.series(values)
    if np.abs(places - places[0]).max() <= _SAME_PLACES:
        series = chebyshev.apply(chebyshev_transform(2 * places[0] - 1), values - values[:, :1])
    else:
        series = np.asarray(np.linalg.solve(chebvander(2 * places - 1, degree), values - values[:, :1]), float)
    series[:, 0] += values[:, 0]
    return series
