"""Small noise around the orbit of a nonlinear equation, as a Gauss-Markov process."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._boundaries import Floats, TimeFunction, brief, floats, positive
from ._errors import AccuracyWarning, BudgetError
from ._numerics.elementary import EPSILON
from ._numerics.memory import require_memory
from ._processes.coefficients import Coefficients
from ._processes.models import GaussMarkov
from ._processes.state_function import StateFunction, takes_state
from ._tables.fitting import fit_arrays
from ._tables.tabulated import Tabulated

_FEWEST_STEPS, _MOST_STEPS = 256, 50_000
# The solver's relative errors, in a rough pass and in the final one.
_ROUGH_PRECISION, _ORBIT_PRECISION = 1e-6, 1e-11
# An orbit may pass close to an unstable point and grow again, so values down to this share of their size keep
# their digits.
_SMALL_SHARE = 1e-3
# The rounding of a user's function, as a share of its value: a margin.
_ROUNDING = 8 * EPSILON
# The bytes for each entry of a Jacobian: its value and its error, and each once more while they are stacked.
_BYTES_AN_ENTRY = 32
# The share of its size by which a jacobian may be off, or a field may jump, with no warning.
_SLOPE_MISMATCH, _LEAST_JUMP = 1e-3, 1e-3
# A change of the field is a jump if it outlasts so many halvings of its step.
_JUMP_HALVINGS = 24
# A jacobian is checked at these shares of the horizon, which keep clear of round times, and may be off by this
# multiple of the error of the differences.
_CHECKS, _ERROR_MARGIN = (np.arange(16) + 0.382) / 16, 100
# Where a function is 0/0 at time 0, its cancellation is judged at so many states of the orbit, and at each of them
# moved by this share of its size, since the term that cancels may vanish on the orbit.
_CANCELLATION_STATES, _CANCELLATION_SHIFT = 5, 1 / 256

_Field = Callable[[float, Any], ArrayLike]


class Linearized(GaussMarkov):
    """What `linearize` returns. ``orbit(t)`` is the solution without noise, which is also the mean."""

    orbit: Tabulated

    def __init__(self, alpha: Any, sigma: Any, drift: Any, x0: ArrayLike, orbit: Tabulated) -> None:
        super().__init__(alpha, sigma, drift, x0)
        self._set(orbit=orbit)


def linearize(field: _Field, sigma: Any, x0: ArrayLike, horizon: float, jacobian: _Field | None = None) -> Linearized:
    """The Gauss-Markov process that approximates dY = field(t, Y) dt + sigma(t, Y) dW, to first order in the noise.

    With y the orbit of y′ = field(t, y) from x0, and J the Jacobian along it, the result is
    dX = (field(t, y) + J (X − y)) dt + sigma(t, y) dW. Its state is in the coordinates of Y, so boundaries need no
    change. Y − X is of second order in the noise, for a fixed horizon: the approximation fails for a passage that
    takes the path far from the orbit, such as an escape from a well, and once the phase of a cycle has diffused.

    Parameters
    ----------
    field : callable
        ``field(t, x)``, in units of the state per unit of time. It is called on one time and one state. Where it
        reads 0/0 at an isolated time, its limit is used.
    sigma : number, vector (a diagonal) or d×m matrix
        In units of the state per √time: constant, a function of time as in `GaussMarkov`, or ``sigma(t, x)``.
    x0 : number or vector
        The state at time 0.
    horizon : float
        The process is defined up to this time. A pulse in the field shorter than horizon / 1000 may go unseen.
    jacobian : callable, optional
        ``jacobian(t, x)[i, j]`` is ∂field[i] / ∂x[j]. By default, finite differences.

    Returns
    -------
    GaussMarkov
        With one more attribute: ``orbit(t)``. It holds tables in place of the functions of (t, x).

    Warns
    -----
    AccuracyWarning
        If `jacobian` disagrees with the field, or the orbit crosses a place where the field jumps.

    Examples
    --------
    >>> logistic = linearize(lambda t, x: x * (1 - x), sigma=0.01, x0=0.1, horizon=5.0)
    >>> round(float(logistic.orbit(np.log(9))), 8)
    0.5
    """
    start, horizon = floats(x0, "x0"), positive(horizon, "horizon")
    if start.ndim > 1 or not start.size:
        raise ValueError(f"x0 must be a number or a vector, got shape {start.shape}")
    equation = _Equation(field=field, sigma=sigma, jacobian=jacobian, start=start)
    knots, orbit = equation.orbit(horizon)
    for doubt in filter(None, (equation.jump(knots, orbit), equation.mismatch(knots, orbit))):
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    knots, arrays = fit_arrays(lambda t: equation.coefficients(t, orbit), knots, "the Jacobian or sigma")
    states, alpha, drift, *noise = arrays
    if not start.ndim:
        states, drift = states[..., 0], drift[..., 0]
        alpha = alpha[..., 0, 0]
    if equation.sigma is not None:
        values = noise[0].reshape(noise[0].shape[:2] + equation.sigma.shape)
        if values.ndim < 4:  # A constant strength may not be negative.
            values = np.where((values <= 0).all(axis=(0, 1)), np.abs(values), values)
        sigma = _constant_or_table(knots, values)
    return Linearized(
        alpha=_constant_or_table(knots, alpha),
        sigma=sigma,
        drift=Tabulated(knots, drift),  # A table even if it is constant, so that a longer horizon is refused.
        x0=x0,
        orbit=Tabulated(knots, states),
    )


class _Equation:
    """dY = field dt + sigma dW. `sigma` is None unless the noise depends on the state."""

    def __init__(self, field: Any, sigma: Any, jacobian: Any, start: Floats) -> None:
        self._start, d = start.reshape(-1), start.size
        self._field = StateFunction(field, "field", start, shape=start.shape)
        self._jacobian = None if jacobian is None else StateFunction(jacobian, "jacobian", start, shape=start.shape * 2)
        self.sigma = StateFunction(sigma, "sigma", start) if takes_state(sigma) else None
        if self.sigma is not None:
            first = self.sigma.first
            sigma = TimeFunction.of(lambda t: first, "sigma")
        noise = Coefficients.of(0.0, sigma, 0.0, self._start).at(0.0)[1]
        self._noise, self._sizes = np.linalg.norm(noise, axis=1), np.ones(d)

    def orbit(self, horizon: float) -> tuple[Floats, Any]:
        """The solver's steps and its dense output. A rough first pass finds the size of each component."""
        guess = np.maximum(np.abs(self._start), self._noise * horizon**0.5)
        self._find_cancellation(self._start[None], np.where(guess > 0, guess, 1.0))
        rough = _ROUGH_PRECISION
        knots, orbit = self._solve(horizon, rough, rough * np.where(guess > 0, guess, rough))
        sizes = np.maximum(np.abs(orbit(knots)).max(axis=1), guess)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._find_cancellation(orbit(np.linspace(0.0, horizon, _CANCELLATION_STATES)).T, self._sizes)
        return self._solve(horizon, _ORBIT_PRECISION, _SMALL_SHARE * _ORBIT_PRECISION * self._sizes)

    def _find_cancellation(self, states: Floats, sizes: Floats) -> None:
        for function in filter(None, (self._field, self._jacobian, self.sigma)):
            function.find_cancellation(np.concatenate([states, states + _CANCELLATION_SHIFT * sizes]))

    def _solve(self, horizon: float, rtol: float, atol: Floats) -> tuple[Floats, Any]:
        from scipy.integrate import DOP853, OdeSolution

        def velocity(t: float, x: Floats) -> Floats:
            return self._field.at(t, x).reshape(-1)

        with np.errstate(all="ignore"):
            solver = DOP853(
                velocity,
                t0=0.0,
                y0=self._start,
                t_bound=horizon,
                max_step=horizon / _FEWEST_STEPS,
                rtol=rtol,
                atol=atol,
            )
            knots, pieces = [0.0], list[Any]()
            while solver.status == "running" and len(pieces) < _MOST_STEPS:
                solver.step()
                if solver.status == "failed":
                    raise ValueError(
                        f"the orbit cannot be followed past t={solver.t:.6g}, where x={brief(solver.y)}: it blows "
                        "up, or the field is not finite. Shorten the horizon."
                    )
                knots.append(solver.t)
                pieces.append(solver.dense_output())
        if solver.status == "running":
            raise BudgetError(
                f"{_MOST_STEPS:,} steps followed the orbit only to t={solver.t:.6g}: the field is too stiff or too "
                "rough for this horizon. Shorten it."
            )
        return np.array(knots), OdeSolution(knots, pieces)

    def jump(self, knots: Floats, orbit: Any) -> str | None:
        """Look for a step over which the field, with its time held, changes by as much however short it is made."""
        left, right = knots[:-1], knots[1:]
        held = right
        before, after = (self._field.near(held, orbit(t).T) for t in (left, right))
        scale = np.maximum(np.nanmax(np.abs(after), axis=0), self._sizes / knots[-1])
        for _ in range(_JUMP_HALVINGS):
            middle = 0.5 * (left + right)
            between = self._field.near(held, orbit(middle).T)
            early, late = (np.abs((between - end) / scale).max(axis=1) for end in (before, after))
            left, right = np.where(early > late, [left, middle], [middle, right])
            before, after = np.where((early > late)[:, None], [before, between], [between, after])
            rows = np.maximum(early, late) > _LEAST_JUMP
            if not rows.any():
                return None
            left, right, held, before, after = (array[rows] for array in (left, right, held, before, after))
        return (
            f"the field jumps where the orbit is at t={left[0]:.6g}, x={brief(orbit(left[0]))}. A Jacobian misses what "
            "that does to the noise, so the process is wrong from then on: smooth the jump, or end before it."
        )

    def mismatch(self, knots: Floats, orbit: Any) -> str | None:
        """Compare a given jacobian with differences, at a few times."""
        if self._jacobian is None:
            return None
        times = knots[-1] * _CHECKS
        states = orbit(times).T
        slopes, error = self._field.jacobians(times, states, self._sizes)
        given, units = self._jacobian(times, states).reshape(slopes.shape), self._sizes[:, None] / self._sizes
        allowed = _ERROR_MARGIN * error + _SLOPE_MISMATCH * (np.abs(given).max(axis=0) + units / knots[-1])
        for row, i, j in np.argwhere(np.abs(given - slopes) > allowed)[:1]:
            return (
                f"jacobian[{i}, {j}] is {given[row, i, j]:.6g} at t={times[row]:.6g}, x={brief(states[row])}, but "
                f"differences of the field give ∂field[{i}] / ∂x[{j}] = {slopes[row, i, j]:.6g}"
            )
        return None

    def coefficients(self, times: Floats, orbit: Any) -> tuple[list[Floats], list[Floats]]:
        """The state, alpha, the drift and any sigma(t, x) at these times, and the errors that they may have."""
        states, d = orbit(times).T, len(self._start)
        require_memory(
            len(times), _BYTES_AN_ENTRY * d * d, "Jacobians along the orbit", f"Use fewer than {d} components."
        )
        velocity, noise = self._field(times, states), [] if self.sigma is None else [self.sigma(times, states)]
        if self._jacobian is None:
            alpha, error = self._field.jacobians(times, states, self._sizes)
            for row in np.flatnonzero(~np.isfinite(alpha).all(axis=(1, 2)))[:1]:
                raise ValueError(
                    f"field is not finite beside the orbit at t={times[row]:.6g}, x={brief(states[row])}, so it "
                    "cannot be differentiated there: pass jacobian"
                )
        else:
            alpha = self._jacobian(times, states).reshape(-1, d, d)
            error = _ROUNDING * np.abs(alpha)
        drift = velocity - np.einsum("kij,kj->ki", alpha, states)
        drift_error = np.einsum("kij,kj->ki", error, np.abs(states)) + _ROUNDING * np.abs(velocity)
        return [states, alpha, drift, *noise], [np.zeros_like(states), error, drift_error, *map(np.zeros_like, noise)]


def _constant_or_table(knots: Floats, values: Floats) -> Floats | Tabulated:
    """A constant where that is all there is, since the search is then faster."""
    if (np.ptp(values, axis=(0, 1)) <= _ORBIT_PRECISION * np.abs(values).max(axis=(0, 1))).all():
        return np.median(values, axis=(0, 1))
    return Tabulated(knots, values)
