"""With no horizon: which paths will, but for a share of `miss`, never leave."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..._advice import advised
from ..._boundaries import Face, Flat, Floats, Junction, Lipschitz, Round, TimeFunction, Tree, initial_clearance
from ..._errors import BudgetError
from ..._tables.knots import has_callable, varying
from ..._tables.table_cache import TableCache, bytes_in
from .outlook import DEVIATIONS, Outlook, Reach, Relaxation, flat_reach, has_flat_reach
from .task import Task

# After so many stages, only those whose number is a power of two are looked at.
_STAGES_ALL_TESTED = 512
# Noise below this share of the strongest, or an offset below this share of the largest, is rounding.
_NEGLIGIBLE = 1e-12
# Added to a ball around a polytope, as a share of its size: far more than the tolerance of linear programming.
_BALL_MARGIN = 1e-3


class Escape:
    """Tests a state against each face. For a function of time it relies on probes, and so is an estimate."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.certified = math.isfinite(task.horizon) or not has_callable(task.moving)
        self._allowed = (task.miss - task.search_miss) / len(task.faces)
        self._known: TableCache[Any] = TableCache()
        self._is_plain_wiener = task.coefficients.is_wiener and task.coefficients.is_constant

    def is_gone(self, stage: int, time: float, states: Floats) -> np.ndarray:
        """For each state at the end of a stage, whether its path counts as a survivor."""
        if (stage > _STAGES_ALL_TESTED and stage & (stage - 1)) or self._is_hopeless:
            return np.zeros(len(states), bool)
        with np.errstate(over="ignore", invalid="ignore"):
            is_gone, is_remote = self._stays_inside(self._task.tree, time, states) | self._is_at_rest(states)
        if (is_remote & ~is_gone).any():
            raise advised(
                BudgetError,
                f"after t={time:.3g} the boundary is out of reach, at more than {DEVIATIONS:g} stationary deviations: "
                "a path would meet it in the end, but only after some 1e300 relaxation times.",
                horizon="Pass a finite horizon.",
            )
        return is_gone

    @cached_property
    def _is_hopeless(self) -> bool:
        """Whether no test can ever apply, as for an integrated Wiener process."""
        coefficients = self._task.coefficients
        if self._is_plain_wiener or self._task.is_noiseless or not coefficients.linear.is_constant:
            return False
        flats = [face for face in self._task.faces if isinstance(face, Flat)]
        return not any(has_flat_reach(coefficients, face, 0.0) for face in flats) and self._relaxation() is None

    def _stays_inside(self, tree: Tree, time: float, states: Floats) -> np.ndarray:
        """Two rows: whether each path does so for ever, and whether for longer than a float can say."""
        if not isinstance(tree, Junction):
            return np.full((2, len(states)), self._has_left_behind(tree, time, states))
        stays = np.full((2, len(states)), not tree.union)
        for part in tree.parts:
            if tree.union:
                stays |= self._stays_inside(part, time, states)
            elif stays.any():
                stays &= self._stays_inside(part, time, states)
        if tree.union and self._is_plain_wiener and (ball := self._known.get(id(tree), lambda: _ball_around(tree))):
            stays |= self._has_left_obstacle(ball, states)
        return stays

    def _has_left_behind(self, face: Face, time: float, states: Floats) -> np.ndarray | bool:
        coefficients = self._task.coefficients
        if isinstance(face, Flat):
            reach = self._known.get((id(face), time), lambda: flat_reach(coefficients, face, time, self._allowed))
            if reach is not None:
                return _beyond(reach, face.side * (states @ face.normal))
        if self._is_plain_wiener:
            is_obstacle = isinstance(face, Round) and face.side < 0 and not varying(face.functions())
            return is_obstacle and self._has_left_obstacle(cast(Round, face), states)
        if _may_move_unseen(face) or (relaxation := self._relaxation()) is None:
            return False
        faces = self._task.faces
        outlook = self._known.get(
            ("outlook", time), lambda: Outlook(coefficients, relaxation, faces, time=time), bytes_in
        )
        return _beyond(
            self._known.get(("reach", id(face), time), lambda: outlook.reach(face)), outlook.distances(states)
        )

    def _relaxation(self) -> Relaxation | None:
        return cast(Relaxation | None, self._known.get("relaxation", lambda: Relaxation.of(self._task.coefficients)))

    def _is_at_rest(self, states: Floats) -> np.ndarray | bool:
        """With no noise, whether each path stays nearer to a stable point than the boundary is."""
        task, coefficients = self._task, self._task.coefficients
        is_still = not task.moving and not any(map(_may_move_unseen, task.faces))
        if not (is_still and coefficients.is_constant) or coefficients.noise.source.any():
            return False
        alpha, _, drift = coefficients.at(0.0)
        if not (alpha.any() or drift.any()):
            return True
        if (relaxation := self._relaxation()) is None:
            return False
        rest = np.linalg.solve(alpha, -drift)
        reach = relaxation.norm(states - rest) / math.sqrt(relaxation.weakest)
        return reach < initial_clearance(task.tree, np.asarray(rest, float))

    def _has_left_obstacle(self, face: Round, states: Floats) -> np.ndarray | bool:
        _, sigma, drift = self._task.coefficients.at(0.0)
        offsets, radius = (states[:, face.components] - face.center.source) / face.semi_axes, float(face.radius.source)
        sigma, drift = sigma[face.components] / face.semi_axes[:, None], drift[face.components] / face.semi_axes
        if drift.any():  # The obstacle lies behind a plane across the drift.
            direction = drift / np.linalg.norm(drift)
            reach = -math.log(self._allowed) * np.sum((direction @ sigma) ** 2) / (2 * np.linalg.norm(drift))
            return offsets @ direction > radius + reach
        # Where the noise is white, the obstacle lies in a ball, which is met with probability (r / distance)^(k − 2).
        axes, strengths, _ = np.linalg.svd(sigma, full_matrices=False)
        noisy = strengths > _NEGLIGIBLE * strengths.max()
        along = offsets @ axes[:, noisy]
        across = np.linalg.norm(offsets - along @ axes[:, noisy].T, axis=1)
        out_of_plane = across > radius + _NEGLIGIBLE * np.abs(offsets).max(1)
        if noisy.sum() <= 2:
            return out_of_plane
        distance = np.linalg.norm(along / strengths[noisy], axis=1)
        return out_of_plane | (distance > radius / strengths[noisy].min() * self._allowed ** (-1 / (noisy.sum() - 2)))


def _beyond(reach: Reach, measures: Floats) -> np.ndarray:
    is_remote = measures < reach.limit
    return np.array([is_remote & reach.for_good, is_remote])


def _may_move_unseen(face: Face) -> bool:
    return isinstance(face, Lipschitz) and face.speed != 0


def _ball_around(union: Junction) -> Round | None:
    """If the union is the outside of a bounded polytope of three or more dimensions, an obstacle that holds that."""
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
    radius = np.linalg.norm(high - low) + _BALL_MARGIN * unit
    center = TimeFunction.of(0.5 * (low + high), "center")
    return Round(
        components=components,
        center=center,
        semi_axes=np.ones(len(components)),
        radius=TimeFunction.of(radius, "radius"),
        side=-1.0,
    )
