"""The Schauder basis of a process on a nested partition."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, Ints, brief, floats, integer
from .._linear.propagator import Propagator, propagator_of
from .._linear.transition import Split
from .._processes.models import GaussMarkov, coefficients_of
from .._tables.tabulated import HORIZON_ROUNDING
from . import matrices
from .chain import TOLERANCE, Chain
from .partition import checked_times, knots_of_partition
from .tree import PartitionTree, knot_order

# Intervals times d², where each interval has a law of its own.
_MOST_ENTRIES = 2**24
# Deeper than this, floats no longer tell dyadic knots apart.
_DEEPEST_ELEMENT = 50


class SchauderBasis(Frozen):
    """X(t) = mean(t) + Σ ψ(n, k, t) ξ(n, k), with independent standard normal coefficients ξ.

    The coefficients come in the order (0, 0), (1, 0), (2, 0), (2, 1), (3, 0), ... The first sets the state at the
    horizon, and each other sets the state at one knot, given the two ends of its support. With a vector `x0`,
    states and coefficients have a last axis of length d. Any leading axes are a batch.

    Parameters
    ----------
    process : GaussMarkov
    horizon : float, default 1.0
        The last time, in the process's unit of time.
    depth : int, default 8
        How many times the intervals are split. There are ``2**depth`` coefficients.
    partition : callable or array, optional
        In place of halving: ``partition(left, right)`` gives the time at which an interval splits. Or give all
        2**depth + 1 knots in order, and leave out `horizon` and `depth`: an interval splits at its middle knot.

    Attributes
    ----------
    times : ndarray, shape (2**depth + 1,)
        The knots.

    Examples
    --------
    >>> import fpt
    >>> basis = SchauderBasis(fpt.Wiener(), horizon=1.0, depth=2)
    >>> basis.construct([1.0, 1.0, 0.0, 0.0])
    array([0. , 0.5, 1. , 1. , 1. ])
    >>> basis.psi(1, 0, [0.25, 0.5, 0.75])
    array([0.25, 0.5 , 0.25])
    """

    process: GaussMarkov
    horizon: float
    depth: int
    times: Floats
    _is_dyadic: bool
    _propagator: Propagator
    _tree: PartitionTree

    def __init__(
        self,
        process: GaussMarkov,
        horizon: float | None = None,
        depth: int | None = None,
        *,
        partition: Callable[[float, float], float] | ArrayLike | None = None,
    ) -> None:
        coefficients = coefficients_of(process)
        is_even = partition is None and coefficients.is_constant
        most_intervals = math.inf if is_even else _MOST_ENTRIES / coefficients.dimension**2
        times = knots_of_partition(horizon, depth, partition, most_intervals)
        times.flags.writeable = False
        horizon = float(times[-1])
        coefficients.require(horizon)
        propagator = propagator_of(coefficients, horizon)
        tree = PartitionTree(propagator, times, is_even)
        self._set(process=process, horizon=horizon, depth=tree.depth, times=times)
        self._set(_is_dyadic=partition is None, _propagator=propagator, _tree=tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.process, self.horizon, self.depth, None if self._is_dyadic else self.times)

    @property
    def order(self) -> Ints:
        """``times[order]`` are the knots in the order of their coefficients."""
        return knot_order(self._tree)

    def support(self, n: int, k: int) -> tuple[float, float, float]:
        """The interval on which an element is not zero, and the knot within it.

        Parameters
        ----------
        n, k : int
            The element's depth, and its number from the left. On the dyadic partition, n may exceed `depth`.

        Returns
        -------
        left, knot, right : float
            Three times. The knot of (0, 0) is its right end.
        """
        n, k = integer(n, "n"), integer(k, "k")
        last = _DEEPEST_ELEMENT if self._is_dyadic else self.depth
        if n > last:
            raise ValueError(f"n must be at most {last} on this partition, got {n}")
        if k >= max(2**n // 2, 1):
            raise ValueError(f"k must be below {max(2**n // 2, 1)} at depth n={n}, got {k}")
        places = np.minimum(2 * k + np.arange(3), 2**n)
        left, knot, right = self.horizon * (places / 2**n) if n > self.depth else self.times[places << self.depth - n]
        return float(left), float(knot), float(right)

    def psi(self, n: int, k: int, t: ArrayLike) -> Floats:
        """The basis function ψ(n, k), which is zero outside its support.

        At its knot it is the Cholesky factor of the covariance of the state there, given the ends of the support.

        Parameters
        ----------
        n, k : int
            The element, as in `support`.
        t : array_like
            Times.

        Returns
        -------
        ndarray
            In units of the state, with shape ``t.shape``, or ``t.shape + (d, d)``.
        """
        left, knot, right = self.support(n, k)
        split = self._split(n, k)
        t, d = floats(t, "t"), self._tree.d
        values = np.zeros((*t.shape, d, d))
        rising, falling = (left < t) & (t <= knot), (knot < t) & (t < right)
        gain = self._propagator.split(*np.broadcast_arrays(left, t[rising], knot)).gain
        values[rising] = gain @ split.rotation[0, :d, d:]
        values[falling] = self._propagator.split(*np.broadcast_arrays(knot, t[falling], right)).pull @ split.spread
        return self._matrices(values)

    def phi(self, n: int, k: int, t: ArrayLike) -> Floats:
        """The orthonormal function φ(n, k), for which ψ′ = alpha ψ + sigma φ. At a jump, it takes the later value.

        Parameters
        ----------
        n, k : int
            The element, as in `support`.
        t : array_like
            Times.

        Returns
        -------
        ndarray
            Per √time, with shape ``t.shape``, or ``t.shape + (m, d)`` for a d×m matrix sigma.
        """
        left, knot, right = self.support(n, k)
        split = self._split(n, k)
        t, d = floats(t, "t"), self._tree.d
        coefficients = self.process._coefficients
        values = np.zeros((*t.shape, coefficients.at(0.0)[1].shape[1], d))
        halves = [(left, knot, split.left), (knot, right, split.right)]
        for side, (start, end, half) in enumerate(halves if n else halves[:1]):
            within = (start <= t) & ((t < end) | ((t == end) & (end == self.horizon)))
            if within.any():
                flow = self._propagator.over(*np.broadcast_arrays(t[within], end)).flow
                seen = half.whitener() @ flow @ coefficients.sigma(t[within])
                values[within] = seen.mT @ split.rotation[0, side * d : (side + 1) * d, d:]
        return self._matrices(values) if values.shape[-2] == 1 else self._vectors(values)

    def delta(self, n: int, k: int) -> tuple[Floats, Floats]:
        """The dual functional δ(n, k), which reads a coefficient from three states.

        Parameters
        ----------
        n, k : int
            The element, as in `support`.

        Returns
        -------
        times, weights : ndarray
            The three times of `support`, and a weight or a d×d matrix for each. Coefficient (n, k) of a path x is the
            sum of ``weights[i] @ (x(times[i]) − mean(times[i]))``.
        """
        return np.array(self.support(n, k)), self._matrices(matrices.dual_weights(self._split(n, k))[0])

    def construct(self, xi: ArrayLike) -> Floats:
        """The path with these coefficients.

        Parameters
        ----------
        xi : array_like, shape (..., 2**depth) or (..., 2**depth, d)

        Returns
        -------
        ndarray
            The states at `times`, the first of which is x0.
        """
        xi, batch = self._read(xi, "xi", self._tree.size)
        return self._shaped(self._tree.construct(xi, self._start), batch)

    def coefficients(self, x: ArrayLike) -> Floats:
        """The coefficients of a path: the inverse of `construct`.

        Parameters
        ----------
        x : array_like, shape (..., 2**depth + 1) or (..., 2**depth + 1, d)
            The states at `times`.

        Returns
        -------
        ndarray
            The coefficients. One that moves nothing, as in a direction that no noise reaches, is zero.
        """
        chain, states, batch = self._observed(x, None)
        chain.require_possible(states, "x")
        return self._shaped(self._tree.coefficients(states), batch)

    def pin(self, xi: ArrayLike, end: ArrayLike) -> Floats:
        """Make a path end at a given state: a bridge, or a loop if that state is x0.

        Parameters
        ----------
        xi : array_like
            Coefficients, as for `construct`.
        end : array_like
            The state at the horizon: one for all paths, or one for each.

        Returns
        -------
        ndarray
            The coefficients, with the first replaced.

        Examples
        --------
        >>> import fpt
        >>> basis = SchauderBasis(fpt.Wiener(), horizon=1.0, depth=1)
        >>> basis.construct(basis.pin([0.3, 1.0], end=2.0))
        array([0. , 1.5, 2. ])
        """
        xi, batch = self._read(xi, "xi", self._tree.size)
        end, d = floats(end, "end"), self._tree.d
        shape = batch if self.process._coefficients.is_scalar else (*batch, d)
        try:
            ends = np.broadcast_to(end, shape).reshape(-1, 1, d)
        except ValueError:
            raise ValueError(f"end must be one state, or have shape {shape}, got shape {end.shape}") from None
        states = np.concatenate(np.broadcast_arrays(self._start, ends), axis=1)
        chain = Chain(self._propagator, self.times[[0, -1]], self._tree.root)
        chain.require_possible(states, "end")
        return self._shaped(np.concatenate([chain.innovations(states), xi[:, 1:]], axis=1), batch)

    def partial_sum(self, xi: ArrayLike, t: ArrayLike) -> Floats:
        """The series up to `depth`, at any times: the mean of X(t), given the knots that `xi` sets.

        Parameters
        ----------
        xi : array_like
            Coefficients, as for `construct`.
        t : array_like
            Times up to the horizon.

        Returns
        -------
        ndarray
            States. The axes of `t` come after those of the batch.
        """
        (xi, batch), t = self._read(xi, "xi", self._tree.size), self._within_horizon(t, "t")
        innovations = np.empty(xi.shape)
        states = self._tree.construct(xi, self._start, innovations)
        return self._shaped(self._chain(None).mean(states, innovations, t.ravel()), batch, t.shape)

    def mean(self, t: ArrayLike) -> Floats:
        """The mean of X(t), to which the series is added.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.

        Returns
        -------
        ndarray
            A state for each time.
        """
        t = self._within_horizon(t, "t")
        means = self._propagator.over(np.zeros(t.size), t.ravel()).expected(self._start[None])
        return self._shaped(means, (), t.shape)

    def interpolate(self, x: ArrayLike, t: ArrayLike, *, times: ArrayLike | None = None) -> Floats:
        """At `t`, the path of least energy through the states `x`. It is the mean of X(t), given those states.

        Parameters
        ----------
        x : array_like
            The states at the knots, or at `times`. The path starts at x0.
        t : array_like
            Times up to the horizon.
        times : array_like, optional
            In place of the knots: any increasing times up to the horizon.

        Returns
        -------
        ndarray
            States. The axes of `t` come after those of the batch.
        """
        (chain, states, batch), t = self._observed(x, times), self._within_horizon(t, "t")
        chain.require_possible(states, "x")
        return self._shaped(chain.mean(states, chain.innovations(states), t.ravel()), batch, t.shape)

    def conditional_covariance(
        self, t: ArrayLike, s: ArrayLike | None = None, *, times: ArrayLike | None = None
    ) -> Floats:
        """The covariance of X(t) with itself, or with X(s), given the states at the knots or at `times`.

        Parameters
        ----------
        t, s : array_like
            Times up to the horizon, which broadcast. By default `s` is `t`.
        times : array_like, optional
            As in `interpolate`. With ``times=[0]`` the result is the covariance of the process.

        Returns
        -------
        ndarray
            In squared units of the state: a number, or a d×d matrix, for each pair of times.
        """
        t = self._within_horizon(t, "t")
        t, s = np.broadcast_arrays(t, t if s is None else self._within_horizon(s, "s"))
        values = self._chain(times).covariance(t.ravel(), s.ravel())
        return self._matrices(values.reshape(t.shape + values.shape[1:]))

    def energy(self, x: ArrayLike, *, times: ArrayLike | None = None) -> Floats:
        """The Dirichlet energy of `interpolate`: the least ``∫|u|² dt`` for which x′ = alpha x + drift + sigma u.

        Parameters
        ----------
        x, times : array_like
            The states and, if they are not at the knots, their times, as in `interpolate`.

        Returns
        -------
        float or ndarray
            For each path. At the knots it is the sum of the squared coefficients. It is `inf` for states that the
            noise cannot bring.
        """
        chain, states, batch = self._observed(x, times)
        return chain.energy(states).reshape(batch)[()]

    def log_density(self, x: ArrayLike, *, times: ArrayLike | None = None) -> Floats:
        """The log-density of the states after time 0, at the knots or at `times`.

        Parameters
        ----------
        x, times : array_like
            The states and, if they are not at the knots, their times, as in `interpolate`.

        Returns
        -------
        float or ndarray
            For each path. Components that the earlier ones fix, for lack of noise, are left out. If they have other
            values, it is −inf.
        """
        chain, states, batch = self._observed(x, times)
        return (-0.5 * chain.energy(states) - chain.log_normalizer()).reshape(batch)[()]

    def psi_matrix(self) -> Any:
        """Ψ, the Cholesky factor of the covariance at ``times[order]``.

        Returns
        -------
        scipy.sparse.csr_array
            Lower triangular. ``Ψ @ xi.ravel()`` is ``(construct(xi) − mean(times))[order].ravel()``.
        """
        return matrices.construction_matrix(self._tree)

    def delta_matrix(self) -> Any:
        """Δ, the inverse of `psi_matrix`. ΔᵀΔ is the inverse covariance.

        Returns
        -------
        scipy.sparse.csr_array
            Lower triangular, with at most three d×d blocks in a row.
        """
        return matrices.coefficient_matrix(self._tree)

    @property
    def _start(self) -> Floats:
        return self.process._coefficients.start

    def _split(self, n: int, k: int) -> Split:
        return self._propagator.split(*np.array(self.support(n, k))[:, None]) if n else self._tree.splits[0]

    def _chain(self, times: ArrayLike | None) -> Chain:
        if times is None:
            return Chain(self._propagator, self.times, self._tree.leaves)
        times = np.union1d(0.0, self._within_horizon(checked_times(times, "times"), "times"))
        return Chain(self._propagator, times, self._propagator.over(times[:-1], times[1:]))

    def _observed(self, x: ArrayLike, times: ArrayLike | None) -> tuple[Chain, Floats, tuple[int, ...]]:
        """The chain through these times, and the states, which then start with x0."""
        chain = self._chain(times)
        states, batch = self._read(x, "x", len(self.times) if times is None else np.size(times))
        if states.shape[1] < len(chain.times):
            states = np.concatenate([np.broadcast_to(self._start, states[:, :1].shape), states], axis=1)
        astray = states[:, 0] != self._start
        if astray.any():
            astray = np.abs(states[:, 0] - self._start) > TOLERANCE * np.abs(states).max(axis=1)
        if astray.any():
            first = self._vectors(states[astray.any(axis=1), 0][0])
            raise ValueError(f"x must start at x0={brief(self.process.x0)}, got {brief(first)}")
        return chain, states, batch

    def _read(self, value: ArrayLike, name: str, count: int) -> tuple[Floats, tuple[int, ...]]:
        """An array of shape (paths, count, d), and the shape of the batch."""
        is_plain = type(value) is np.ndarray and value.dtype == np.float64 and np.isfinite(value).all()
        array = np.asarray(value) if is_plain else floats(value, name)  # The copy would cost as much as the sums.
        tail = (count,) if self.process._coefficients.is_scalar else (count, self._tree.d)
        if array.shape[-len(tail) :] != tail:
            raise ValueError(f"{name} must have shape (..., {', '.join(map(str, tail))}), got {array.shape}")
        batch = array.shape[: -len(tail)]
        return array.reshape(math.prod(batch), count, self._tree.d), batch

    def _within_horizon(self, value: ArrayLike, name: str) -> Floats:
        t = floats(value, name)
        outside = (t < 0) | (t > self.horizon * (1 + HORIZON_ROUNDING))
        if outside.any():
            raise ValueError(f"{name} must lie between 0 and horizon={self.horizon}, got {t[outside][0]}")
        return np.minimum(t, self.horizon)

    def _shaped(self, values: Floats, batch: tuple[int, ...], points: tuple[int, ...] | None = None) -> Floats:
        return self._vectors(values.reshape(*batch, *(values.shape[1:2] if points is None else points), self._tree.d))

    def _vectors(self, values: Floats) -> Floats:
        return values[..., 0][()] if self.process._coefficients.is_scalar else values

    def _matrices(self, values: Floats) -> Floats:
        return values[..., 0, 0][()] if self.process._coefficients.is_scalar else values


def _rebuild(process: GaussMarkov, horizon: float, depth: int, partition: Floats | None) -> SchauderBasis:
    return SchauderBasis(process, horizon, depth, partition=partition)
