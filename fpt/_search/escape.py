"""With no horizon: which paths will, but for a share of `miss`, never leave."""

import math
from typing import cast

import numpy as np

from boundaries import Sampled
from boundaries._faces import Face, Flat, Junction, Lipschitz, Round, Tree
from boundaries._function import TimeFunction
from boundaries._values import Floats

from .._numerics.elementary import HUGE
from .._tables.chebyshev import sample
from .._tables.knots import has_callable, samples_between, varying
from .problem import Problem
from .stages import Shelf

# The future is cut at times that grow from 2^-20 to 2^200 times the present.
_AHEAD = np.concatenate([[0.0], np.exp2(np.arange(-20 * 8, 0) / 8), np.exp2(np.arange(0, 200 * 16) / 16)])


class Escape:
    """Tests a state against each face. For a function of time it relies on probes, and so is an estimate."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.certified = math.isfinite(problem.horizon) or not has_callable(problem.moving)
        self._allowed = (problem.miss - problem.search_miss) / len(problem.faces)
        self._thresholds: Shelf[float] = Shelf()
        self._balls: Shelf[Round | None] = Shelf()
        self._is_plain_wiener = problem.coefficients.is_wiener and problem.coefficients.is_constant

    def is_gone(self, stage: int, time: float, states: Floats) -> np.ndarray:
        """For each state at the end of a stage, whether its path counts as a survivor."""
        # Among many short stages, looking at a few is enough.
        if stage > 512 and stage & (stage - 1):
            return np.zeros(len(states), bool)
        with np.errstate(over="ignore", invalid="ignore"):
            return self._stays_inside(self._problem.tree, time, states) | self._is_at_rest(states)

    def _stays_inside(self, tree: Tree, time: float, states: Floats) -> np.ndarray:
        if not isinstance(tree, Junction):
            return np.full(len(states), self._has_left_behind(tree, time, states))
        stays = np.full(len(states), not tree.union)
        for part in tree.parts:
            if tree.union:
                stays |= self._stays_inside(part, time, states)
            elif stays.any():
                stays &= self._stays_inside(part, time, states)
        if tree.union and self._is_plain_wiener and (ball := self._balls.get(id(tree), lambda: _ball_around(tree))):
            stays |= self._has_left_target(ball, states)
        return stays

    def _has_left_behind(self, face: Face, time: float, states: Floats) -> np.ndarray | bool:
        if isinstance(face, Flat):
            threshold = self._thresholds.get((id(face), time), lambda: self._flat_threshold(face, time))
            return face.side * (states @ face.normal) < threshold
        is_target = isinstance(face, Round) and face.side < 0 and not varying(face.functions())
        return is_target and self._is_plain_wiener and self._has_left_target(cast(Round, face), states)

    def _is_at_rest(self, states: Floats) -> np.ndarray | bool:
        """With no noise, whether each path stays nearer to a stable point than the boundary is."""
        problem, coefficients = self._problem, self._problem.coefficients
        is_still = not problem.moving and not any(isinstance(f, Lipschitz) and f.speed != 0 for f in problem.faces)
        if not (is_still and coefficients.is_constant) or coefficients.noise.source.any():
            return False
        alpha, _, drift = coefficients.at(0.0)
        if not (alpha.any() or drift.any()):
            return True
        if np.linalg.eigvals(alpha).real.max() >= -1e-12 * np.abs(alpha).max():
            return False
        from scipy.linalg import solve_continuous_lyapunov

        # The quadratic form of `energy` never grows along a path.
        rest, energy = np.linalg.solve(alpha, -drift), solve_continuous_lyapunov(alpha.T, -np.eye(len(alpha)))
        reach = np.sqrt(np.sum((states - rest) @ energy * (states - rest), axis=1) / np.linalg.eigvalsh(energy)[0])
        return reach < problem.tree.clearance(np.zeros(1), np.array([rest]))

    def _has_left_target(self, face: Round, states: Floats) -> np.ndarray | bool:
        _, sigma, drift = self._problem.coefficients.at(0.0)
        offsets, radius = (states[:, face.components] - face.center.source) / face.semi_axes, float(face.radius.source)
        sigma, drift = sigma[face.components] / face.semi_axes[:, None], drift[face.components] / face.semi_axes
        if drift.any():  # The target lies behind a plane across the drift.
            direction = drift / np.linalg.norm(drift)
            reach = -math.log(self._allowed) * np.sum((direction @ sigma) ** 2) / (2 * np.linalg.norm(drift))
            return offsets @ direction > radius + reach
        # Where the noise is white, the target lies in a ball, which is met with probability (r / distance)^(k − 2).
        axes, strengths, _ = np.linalg.svd(sigma, full_matrices=False)
        noisy = strengths > 1e-12 * strengths.max()
        along = offsets @ axes[:, noisy]
        out_of_plane = np.linalg.norm(offsets - along @ axes[:, noisy].T, axis=1) > radius + 1e-12 * np.abs(
            offsets
        ).max(1)
        if noisy.sum() <= 2:
            return out_of_plane
        distance = np.linalg.norm(along / strengths[noisy], axis=1)
        return out_of_plane | (distance > radius / strengths[noisy].min() * self._allowed ** (-1 / (noisy.sum() - 2)))

    def _flat_threshold(self, face: Flat, time: float) -> float:
        """The value of side · normal·x below which the face is out of reach for ever, or −inf."""
        normal, coefficients = face.side * face.normal, self._problem.coefficients
        if face.level.is_constant and face.side * face.level.source == math.inf:
            return math.inf
        if np.isnan(_rates_along(normal, coefficients.alpha(np.array([time])))).any():
            return -math.inf
        times = time * (1 + _AHEAD)
        for leaf in varying([face.level, *coefficients.functions]):
            if isinstance(leaf.source, Sampled):
                times = np.union1d(times, samples_between(leaf.source, time, times[-1]))
        times, level, rate, noise, drift = self._probe(face, normal, times)
        widths = np.diff(times)
        if not len(widths) or times[-1] < 16 * time or np.isnan(rate).any():
            return -math.inf
        with np.errstate(all="ignore"):
            # Over the gain exp(∫alpha), the component is x plus a known shift plus a Wiener process in `clock`.
            log_gain = np.concatenate([[0.0], np.cumsum(rate * widths)])
            within = np.abs(log_gain) < 300
            if log_gain[np.argmin(within)] < 0:
                return self._settled_threshold(level, rate, noise, drift)
            log_gain = np.where(np.minimum.accumulate(within), log_gain, np.inf)
            shrink = np.exp(-log_gain)
            shift = np.cumsum(drift * shrink[:-1] * _discounted(rate, widths))
            clock = np.cumsum(noise * shrink[:-1] ** 2 * _discounted(2 * rate, widths))
            # A level holds until the next probe at worst, and the shift moves one way between two.
            barrier = np.minimum.reduce([level[:-1] * shrink[:-1], level[:-1] * shrink[1:], level[1:] * shrink[1:]])
            barrier = np.where(np.minimum(level[:-1], level[1:]) >= HUGE, np.inf, barrier)
            room = barrier - np.maximum(shift, np.concatenate([[0.0], shift[:-1]]))
            room -= np.sqrt(2 * clock * math.log(len(clock) / self._allowed))
            is_falling = room[-1] < room[-17:].max() - 1e-9 * abs(room[-1])
            return -math.inf if is_falling or np.isnan(room).any() else float(room.min())

    @staticmethod
    def _settled_threshold(level: Floats, rate: Floats, noise: Floats, drift: Floats) -> float:
        """A mean-reverting path stays away only if the level outruns its range, or there is no noise."""
        if not (rate < 0).all():
            return -math.inf
        lowest = np.minimum(level[:-1], level[1:])
        ceiling = np.max(drift / -rate)
        spread = np.sqrt(np.max(noise / -rate) / 2)
        # At 40 deviations, no crossing is due in 1e300 relaxation times.
        outruns = spread == 0 or lowest[-1] > ceiling + 1e6 * spread
        floor = lowest.min() - 40 * spread
        return float(floor) if outruns and floor > ceiling else -math.inf

    def _probe(self, face: Flat, normal: Floats, times: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The level at each time and the coefficients between them, as far as the functions can be evaluated."""
        coefficients = self._problem.coefficients
        while True:
            try:
                middles = 0.5 * (times[1:] + times[:-1])
                with np.errstate(over="ignore"):
                    noise = np.sum((normal @ coefficients.sigma(middles)) ** 2, axis=1)
                level = face.side * sample(face.level, times)
                rate = _rates_along(normal, coefficients.alpha(middles))
                return times, level, rate, noise, coefficients.drift(middles) @ normal
            except (ValueError, ArithmeticError):
                # A formula may overflow at times that no path will see. If one does see them, the search raises.
                if len(times) <= 2:
                    raise
                times = times[: max(len(times) * 7 // 8, 2)]


def _rates_along(normal: Floats, alphas: Floats) -> Floats:
    """The rate of normal·x under each matrix, or NaN where it is not a scalar process of its own."""
    rows = normal @ alphas
    rates = rows @ normal / (normal @ normal)
    is_closed = np.abs(rows - rates[:, None] * normal) <= 1e-12 * (np.abs(normal) @ np.abs(alphas))
    return np.where(is_closed.all(axis=1), rates, np.nan)


def _ball_around(union: Junction) -> Round | None:
    """If the union is the outside of a bounded polytope of three or more dimensions, a target that holds that."""
    flats = [part for part in union.parts if isinstance(part, Flat) and part.level.is_constant]
    flats = [flat for flat in flats if np.isfinite(flat.level.source)]
    components = np.flatnonzero(np.any([flat.normal for flat in flats], axis=0))
    if not 3 <= len(components) < len(flats):
        return None
    from scipy.optimize import linprog

    normals = np.array([-flat.side * flat.normal[components] for flat in flats])
    lengths = np.linalg.norm(normals, axis=1)
    offsets = np.array([-flat.side * flat.level.source for flat in flats]) / lengths
    unit, axes = np.abs(offsets).max() or 1.0, np.eye(len(components))
    ends = [linprog(axis, normals / lengths[:, None], offsets / unit, bounds=(None, None)) for axis in (*axes, *-axes)]
    if not all(end.success for end in ends):
        return None
    low, high = unit * np.array([end.fun for end in ends]).reshape(2, -1) * [[1], [-1]]
    radius = np.linalg.norm(high - low) + 1e-3 * unit  # Far more than the solver's tolerance.
    center = TimeFunction.of(0.5 * (low + high), "center")
    return Round(components, center, np.ones(len(components)), TimeFunction.of(radius, "radius"), -1.0)


def _discounted(rate: Floats, widths: Floats) -> Floats:
    """The integral of exp(−rate s) over each width."""
    return np.where(rate == 0, widths, -np.expm1(-rate * widths) / rate)
