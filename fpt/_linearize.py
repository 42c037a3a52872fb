"""Small noise around the orbit of a nonlinear equation, as a Gauss-Markov process."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._boundaries import Floats, TimeFunction, brief, floats, positive
from ._errors import AccuracyWarning, BudgetError
from ._numerics.elementary import EPSILON
from ._numerics.memory import memory_limit
from ._processes.coefficients import Coefficients
from ._processes.models import GaussMarkov
from ._tables import chebyshev
from ._tables.tabulated import Tabulated

_FEWEST_STEPS, _MOST_STEPS, _MOST_PIECES = 256, 50_000, 100_000
_ORBIT_PRECISION, _TABLE_PRECISION, _SLOPE_PRECISION = 1e-11, 1e-9, 1e-9
_MOST_HALVINGS = 24
_JACOBIAN_COPIES = 4  # The values and their errors, and each once more while they are stacked.
# The share of its size by which a jacobian may be off, or a field may jump, with no warning.
_SLOPE_MISMATCH, _LEAST_JUMP = 1e-3, 1e-3

_Field = Callable[[float, Any], ArrayLike]


class Linearized(GaussMarkov):
    """What `linearize` returns. ``orbit(t)`` is the solution without noise, which is also the mean."""

    orbit: Tabulated

    def __init__(self, alpha: Any, sigma: Any, drift: Any, x0: Floats, orbit: Tabulated) -> None:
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
        ``field(t, x)``, called on one time and one state.
    sigma : number, vector (a diagonal) or d×m matrix
        Constant, a function of time as in `GaussMarkov`, or a callable ``sigma(t, x)``.
    x0 : number or vector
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
    equation = _Equation(field, sigma, jacobian, start)
    knots, orbit = equation.orbit(horizon)
    for doubt in filter(None, (equation.jump(knots, orbit), equation.mismatch(knots, orbit))):
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    knots, (states, alpha, drift, *noise) = _tabulate(lambda t: equation.coefficients(t, orbit), knots)
    if not start.ndim:
        states, alpha, drift = states[..., 0], alpha[..., 0, 0], drift[..., 0]
    if equation.sigma is not None:
        values = noise[0].reshape(noise[0].shape[:2] + equation.sigma.shape)
        if values.ndim < 4:  # A constant strength may not be negative.
            values = np.where((values <= 0).all(axis=(0, 1)), np.abs(values), values)
        sigma = _constant_or_table(knots, values)
    # The drift stays a table even if it is constant, so that a longer horizon is refused.
    return Linearized(_constant_or_table(knots, alpha), sigma, Tabulated(knots, drift), start, Tabulated(knots, states))


def _takes_state(sigma: Any) -> bool:
    """Whether it is a function of (t, x), and not a constant or a function of time."""
    if isinstance(sigma, np.ufunc):  # Its next argument is `out`.
        return sigma.nin == 2
    try:
        inspect.signature(sigma).bind(0.0, 0.0)
    except TypeError:
        return False
    except ValueError:  # It has no signature to read.
        pass
    return True


class _StateFunction:
    """A user's function of (t, x)."""

    def __init__(self, function: Any, name: str, start: Floats, shape: tuple[int, ...] | None = None) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function of (t, x), got {brief(function)}")
        self._function, self._name, self._is_scalar = function, name, not start.ndim
        try:
            first = self.at(0.0, start.reshape(-1))
        except TypeError as error:
            raise TypeError(f"{name} must be a function of (t, x), but {name}(0, x0) failed: {error}") from error
        self.shape = floats(first, f"{name}(0, x0)").shape
        if shape is not None and self.shape != shape and not (start.size == 1 == np.size(first)):
            raise ValueError(f"{name} must return shape {shape}, got shape {self.shape}")

    def at(self, t: float, x: Floats) -> Any:
        return self._function(t, x[0] if self._is_scalar else x.copy())

    def __call__(self, times: Floats, states: Floats) -> Floats:
        """The values on the orbit, flattened to one row a time."""
        values = np.array(list(map(self.at, times, states)), dtype=np.float64).reshape(len(times), -1)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise ValueError(f"{self._name} is not finite on the orbit, at t={times[row]}, x={brief(states[row])}")
        return values

    def near(self, times: Floats, states: Floats) -> Floats:
        """The values beside the orbit, with NaN where the function is not defined."""
        values = np.full(states.shape, np.nan)
        for row, (t, x) in enumerate(zip(times, states, strict=True)):
            try:
                values[row] = self.at(t, x)
            except (ValueError, ArithmeticError):
                continue
        return values


class _Equation:
    def __init__(self, field: Any, sigma: Any, jacobian: Any, start: Floats) -> None:
        self._start, d = start.reshape(-1), start.size
        self._field = _StateFunction(field, "field", start, start.shape)
        self._jacobian = None if jacobian is None else _StateFunction(jacobian, "jacobian", start, start.shape * 2)
        self.sigma = _StateFunction(sigma, "sigma", start) if _takes_state(sigma) else None
        if self.sigma is not None:
            first = self.sigma.at(0.0, self._start)
            sigma = TimeFunction.of(lambda t: first, "sigma")
        noise = Coefficients.of(0.0, sigma, 0.0, self._start).at(0.0)[1]
        self._noise, self._sizes = np.linalg.norm(noise, axis=1), np.ones(d)

    def orbit(self, horizon: float) -> tuple[Floats, Any]:
        """The solver's steps and its dense output. A rough first pass finds the size of each component."""
        guess = np.maximum(np.abs(self._start), self._noise * horizon**0.5)
        knots, orbit = self._solve(horizon, 1e-6, 1e-6 * np.where(guess > 0, guess, 1e-6))
        sizes = np.maximum(np.abs(orbit(knots)).max(axis=1), guess)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        # An orbit may pass close to an unstable point and grow again, so small values keep most of their digits.
        return self._solve(horizon, _ORBIT_PRECISION, 1e-3 * _ORBIT_PRECISION * self._sizes)

    def _solve(self, horizon: float, rtol: float, atol: Floats) -> tuple[Floats, Any]:
        from scipy.integrate import DOP853, OdeSolution

        def velocity(t: float, x: Floats) -> Floats:
            return np.reshape(self._field.at(t, x), -1)

        with np.errstate(all="ignore"):
            solver = DOP853(velocity, 0.0, self._start, horizon, horizon / _FEWEST_STEPS, rtol, atol)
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
        left, right, held = knots[:-1], knots[1:], knots[1:]
        before, after = (self._field.near(held, orbit(t).T) for t in (left, right))
        scale = np.maximum(np.nanmax(np.abs(after), axis=0), self._sizes / knots[-1])
        for _ in range(_MOST_HALVINGS):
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
        times = knots[-1] * (np.arange(16) + 0.382) / 16
        states = orbit(times).T
        slopes, error = self._differences(times, states)
        given, units = self._jacobian(times, states).reshape(slopes.shape), self._sizes[:, None] / self._sizes
        allowed = 100 * error + _SLOPE_MISMATCH * (np.abs(given).max(axis=0) + units / knots[-1])
        for row, i, j in np.argwhere(np.abs(given - slopes) > allowed)[:1]:
            return (
                f"jacobian[{i}, {j}] is {given[row, i, j]:.6g} at t={times[row]:.6g}, x={brief(states[row])}, but "
                f"differences of the field give ∂field[{i}] / ∂x[{j}] = {slopes[row, i, j]:.6g}"
            )
        return None

    def coefficients(self, times: Floats, orbit: Any) -> tuple[list[Floats], list[Floats]]:
        """The state, alpha, the drift and any sigma(t, x) at these times, and the errors that they may have."""
        states, d = orbit(times).T, len(self._start)
        if (needed := 8 * _JACOBIAN_COPIES * len(times) * d * d) > memory_limit():
            raise BudgetError(
                f"the Jacobians along the orbit need {needed / 1e9:,.0f} GB: use fewer than {d} components"
            )
        velocity, noise = self._field(times, states), [] if self.sigma is None else [self.sigma(times, states)]
        if self._jacobian is None:
            alpha, error = self._differences(times, states)
            for row in np.flatnonzero(~np.isfinite(alpha).all(axis=(1, 2)))[:1]:
                raise ValueError(
                    f"field is not finite beside the orbit at t={times[row]:.6g}, x={brief(states[row])}, so it "
                    "cannot be differentiated there: pass jacobian"
                )
        else:
            alpha = self._jacobian(times, states).reshape(-1, d, d)
            error = 8 * EPSILON * np.abs(alpha)
        drift = velocity - np.einsum("kij,kj->ki", alpha, states)
        drift_error = np.einsum("kij,kj->ki", error, np.abs(states)) + 8 * EPSILON * np.abs(velocity)
        return [states, alpha, drift, *noise], [np.zeros_like(states), error, drift_error, *map(np.zeros_like, noise)]

    def _differences(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        """The Jacobian and its error. It is NaN where the field is not defined on both sides."""
        slopes, errors = zip(*(self._slopes(times, states, column) for column in range(states.shape[1])), strict=True)
        return np.stack(slopes, axis=2), np.stack(errors, axis=2)

    def _slopes(self, times: Floats, states: Floats, column: int) -> tuple[Floats, Floats]:
        """One column of the Jacobian and its error: central differences, halved and extrapolated until they settle."""
        best, least = np.full(states.shape, np.nan), np.full(states.shape, np.inf)
        rows, step, central = np.arange(len(times)), self._sizes[column] / 256, list[Floats]()
        with np.errstate(all="ignore"):
            for _ in range(_MOST_HALVINGS):
                ahead, behind = states[rows], states[rows]
                ahead[:, column] += step
                behind[:, column] -= step
                high, low = self._field.near(times[rows], ahead), self._field.near(times[rows], behind)
                central = [*central[-2:], (high - low) / (ahead - behind)[:, column, None]]
                step /= 2
                if len(central) < 3:
                    continue
                coarse, fine = ((4 * central[i + 1] - central[i]) / 3 for i in range(2))
                rounding = 4 * EPSILON * (np.abs(high) + np.abs(low) + np.abs(fine * states[rows, column, None])) / step
                error = np.abs(fine - coarse) / 15 + rounding
                is_better = error < least[rows]
                best[rows] = np.where(is_better, fine + (fine - coarse) / 15, best[rows])
                least[rows] = np.where(is_better, error, least[rows])
                # Once the estimate is fair, an error that grows again is rounding inside the field.
                precision = np.where(is_better, _SLOPE_PRECISION, 1e-5)
                unsettled = ~(least[rows] <= precision * np.abs(best[rows]) + 2 * rounding).all(axis=1)
                rows, central = rows[unsettled], [values[unsettled] for values in central]
                if not len(rows):
                    break
        return best, least


def _tabulate(
    function: Callable[[Floats], tuple[list[Floats], list[Floats]]], knots: Floats
) -> tuple[Floats, list[Floats]]:
    """Halve the pieces until polynomials fit. Returns the knots, and each array's values at the nodes."""
    horizon, left, right = knots[-1], knots[:-1], knots[1:]
    starts, tables, sizes = list[Floats](), list[list[Floats]](), list[Floats]()
    while len(left):
        if len(left) + sum(map(len, starts)) > _MOST_PIECES:
            raise BudgetError(f"the Jacobian or sigma is too rough to follow near t={left[0]:.6g}")
        times = chebyshev.node_times(left, right, chebyshev.DEGREE, horizon)
        values, errors = ([a.reshape(times.shape + a.shape[1:]) for a in part] for part in function(times.ravel()))
        sizes = sizes or [np.abs(array).max(axis=(0, 1)) for array in values]
        misfit = np.zeros(len(left), bool)
        for array, error, size in zip(values, errors, sizes, strict=True):
            tail = np.abs(chebyshev.series(array)[:, -2:]).max(axis=1)
            allowed = _TABLE_PRECISION * np.maximum(size, np.abs(array).max(axis=1)) + 4 * error.max(axis=1)
            misfit |= (tail > allowed).reshape(len(left), -1).any(axis=1)
        misfit &= ~chebyshev.is_sliver(left, right, horizon)
        starts.append(left[~misfit])
        tables.append([array[~misfit] for array in values])
        middle = 0.5 * (left + right)[misfit]
        left, right = np.concatenate([left[misfit], middle]), np.concatenate([middle, right[misfit]])
    order = np.argsort(np.concatenate(starts))
    return np.append(np.concatenate(starts)[order], horizon), [
        np.concatenate(a)[order] for a in zip(*tables, strict=True)
    ]


def _constant_or_table(knots: Floats, values: Floats) -> Floats | Tabulated:
    """A constant where that is all there is, since the search is then faster."""
    if (np.ptp(values, axis=(0, 1)) <= 1e-11 * np.abs(values).max(axis=(0, 1))).all():
        return np.median(values, axis=(0, 1))
    return Tabulated(knots, values)
