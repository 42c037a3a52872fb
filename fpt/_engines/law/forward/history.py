"""What a march has found so far: the pieces of the law, the survivors' mass, and the estimate of the error."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ...._boundaries import Floats
from ...._numerics.elementary import TINY
from ...._numerics.polynomials import legendre_powers
from ...._numerics.vectors import NODE_COUNT
from ..law_records import ATOM, PIECE, PLAIN, ROOT
from ..solution import NO_PIECES, point_atom
from .equation import OUTWARD, Limit, Outcome
from .nodal_density import Density, resolutions, state_atoms
from .trial import Frame, Trial
from .verdict import Tolerances, Verdict

# A rule with so many points integrates a flux times the exponential that is taken out of it.
_DECAY_POINTS = 40
# A density is faint if the two resolutions differ by this share of it, or if it is so many e-folds below the floor.
_FAINT_SHARE, _FAINT_DEPTH = 1e-4, 3.0
# Paths that meet a failure are an error if they are more than this share of `atol`.
_MOST_FAILED = 0.1
# Past this share of the tails' e-folds, the paths that were cut off may be those that survive longest.
_MOST_LINGERING = 0.35
_GAP_MARGIN = 2.0  # In such a layer the second resolution is not much worse than the first.
_ROUNDING_A_STEP = 2e-15
_BYTES = np.dtype((np.void, PIECE.itemsize))  # NumPy joins records slowly, field by field.


@cache
def _decay_rule(index: int) -> tuple[Floats, Floats]:
    """Shares of a step, and the matrix from values at its stages to those there, times their weights."""
    rule = resolutions()[index].rule
    nodes, weights = legendre.leggauss(_DECAY_POINTS)
    return 0.5 + 0.5 * nodes, rule.to_series @ legendre.legvander(nodes, rule.count - 1).T * (0.5 * weights)


def _outflows(trial: Trial, index: int, frame: Frame, growth: float) -> list[float]:
    weights = resolutions(frame.is_rooted)[index].rule.weights
    if growth:
        shares, matrix = _decay_rule(index)
        weights = matrix @ np.exp(-growth * frame.length * shares)
    return [frame.length * mean for mean in trial.fluxes.dot(weights).tolist()]


@cache
def _to_powers(is_rooted: bool) -> Floats:
    return resolutions(is_rooted)[0].to_outflow @ legendre_powers(NODE_COUNT)


def _gap_within(trials: list[Trial], frame: Frame) -> float:
    """About the most by which the two resolutions' CDFs differ within a step.

    After a kink, a layer that is too thin for the elements leaves the flux smooth, and is gone by the step's end.
    """
    first, second = (
        trial.fluxes @ own.to_outflow for trial, own in zip(trials, resolutions(frame.is_rooted), strict=True)
    )
    first[:, : second.shape[1]] -= second
    return float(_GAP_MARGIN * frame.length * (np.abs(first) / (2 * np.arange(first.shape[1]) + 1)).sum())


def _lingering(frame: Frame, trial: Trial) -> float:
    """The e-folds by which the survivors fall in the time that a path takes to come back from an open end."""
    span, coefficients = frame.edges[-1] - frame.edges[0], trial.coefficients
    speeds = [
        coefficients.diffusivities[-side, -side] * (abs(coefficients.operator.ratios[-side, -side, -1]) + 1 / span)
        for side in range(2)
        if frame.limits[side] is None
    ]
    return float(
        (trial.fluxes[0, -1] + trial.fluxes[1, -1]) / trial.masses.total * span / min(speeds, default=math.inf)
    )


class History:
    """The density of the march is that of the survivors who still move, over exp(`log_moving`).

    Attributes
    ----------
    resting : ndarray
        The probability of staying for good at each end of the domain.
    is_tail_cut : bool
        Whether the paths that were cut off at an open end may be those that survive longest.
    faint : list of tuple
        For each step: its start, and for each side the logarithm of the least density that has its digits.
    """

    def __init__(self) -> None:
        self.log_moving = 0.0
        self.resting, self._resting_places = np.zeros(2), np.zeros(2)
        self.faint: list[tuple[float, ...]] = [(0.0, math.inf, math.inf)]
        self.is_tail_cut = False
        self._blocks: list[np.ndarray] = [NO_PIECES]
        self._differences = [0.0, 0.0]  # Of the two resolutions, in what has left by each side.
        self._greatest_difference = self._greatest_local_error = self._lost = self._failed = 0.0

    @property
    def pieces(self) -> np.ndarray:
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate([block.view(_BYTES) for block in self._blocks]).view(PIECE)]
        return self._blocks[0]

    @property
    def log_survival(self) -> float:
        resting = self.resting[0] + self.resting[1]
        return min(float(np.logaddexp(self.log_moving, math.log(resting))) if resting > 0 else self.log_moving, 0.0)

    @property
    def error(self) -> float:
        return self._greatest_difference + self._greatest_local_error + self._lost + self._failed

    def lose(self, share: float) -> None:
        """Count a share of the moving survivors as error."""
        self._lost += abs(share) * math.exp(self.log_moving)

    def _compare(self, outflows: list[float], others: list[float]) -> None:
        for side in range(2):
            self._differences[side] += (outflows[side] - others[side]) * math.exp(self.log_moving)
        self._greatest_difference = max(self._greatest_difference, sum(map(abs, self._differences)))

    def _deposit(self, side: int, limit: Limit | None, share: float, atol: float) -> None:
        """Paths that go out at one end, but do not pass a barrier."""
        mass = share * math.exp(self.log_moving)
        if limit is None:
            self._lost += abs(mass)
        elif limit.outcome is Outcome.REST:
            self._lost += abs(mass) * limit.comeback
            self.resting[side], self._resting_places[side] = max(self.resting[side] + mass, 0.0), limit.true_place
        elif limit.outcome is Outcome.FAILURE:
            self._failed += abs(mass)
            if self._failed > _MOST_FAILED * atol:
                raise ValueError(limit.cause)

    def _append(self, pieces: np.ndarray, origin: float, offset: float) -> None:
        pieces["origin"], pieces["offset"], pieces["log_survival"] = origin, offset, self.log_survival
        self._blocks.append(pieces)

    def add_step(
        self,
        clock: tuple[float, float],
        frame: Frame,
        trials: list[Trial],
        growth: float,
        verdict: Verdict,
        tolerances: Tolerances,
    ) -> None:
        """`clock` is the origin and the offset at which the step starts."""
        length, fine, log_before = frame.length, trials[0], self.log_moving
        outflows, others = (_outflows(trial, index, frame, growth) for index, trial in enumerate(trials))
        self._compare(outflows, others)
        local_error = max(sum(verdict.flux_errors), _gap_within(trials, frame) if verdict.is_first else 0.0)
        local_error *= math.exp(log_before)
        self._greatest_local_error = max(self._greatest_local_error, float(local_error))
        left = fine.masses.total * math.exp(-growth * length)
        self.lose(abs(1 - sum(outflows) - left) + _ROUNDING_A_STEP + fine.misfit * sum(outflows))
        sides = []
        for side, limit in enumerate(frame.limits):
            self._deposit(side, limit, outflows[side], tolerances.atol)
            if limit is not None and limit.outcome is Outcome.PASSAGE and outflows[side] > 0:
                sides.append((side, limit.face))
        self.log_moving += math.log(fine.masses.total) - growth * length

        floor = log_before - tolerances.depth - _FAINT_DEPTH - math.log(verdict.flux_time)
        misses = [abs(outflows[side] - others[side]) / (_FAINT_SHARE * length) + TINY for side in range(2)]
        self.is_tail_cut |= _lingering(frame, fine) > _MOST_LINGERING * tolerances.exponent
        if self.is_tail_cut and log_before < -tolerances.depth - _FAINT_DEPTH:
            floor = math.inf
        self.faint.append(
            (frame.start, *(max(math.log(miss) + log_before, floor) - growth * length for miss in misses))
        )
        pieces, curves = np.zeros(len(sides), PIECE), fine.fluxes.dot(_to_powers(frame.is_rooted))
        for piece, (side, face) in zip(pieces, sides, strict=True):
            log_mass, curve = log_before + math.log(outflows[side]), piece["curve"]
            piece["width"], piece["face"], piece["side"], piece["log_mass"] = length, face, side, log_mass
            piece["kind"] = ROOT if frame.is_rooted else PLAIN
            piece["noise"] = 0.5 * verdict.flux_errors[side] / outflows[side] + _ROUNDING_A_STEP
            curve[0, 0], curve[0, 1] = log_mass - 0.5 * growth * length, -0.5 * growth * length
            curve[1] = (0.5 * length / outflows[side]) * curves[side]
        self._append(pieces, *clock)

    def add_steady_step(
        self,
        clock: tuple[float, float],
        length: float,
        limits: tuple[Limit | None, ...],
        hazards: Floats,
        tolerances: Tolerances,
    ) -> None:
        """The survivors keep their shape. `hazards` has a row for each resolution, and a column for each side."""
        rate, log_before = float(hazards[0].sum()), self.log_moving
        decay = rate * length
        share = -math.expm1(-decay) / decay if decay > 0 else 1.0
        self.lose(np.abs(hazards[0] - hazards[1]).sum() * length * share)
        sides = []
        for side, limit in enumerate(limits):
            self._deposit(side, limit, hazards[0, side] * length * share, tolerances.atol)
            if limit is not None and limit.outcome is Outcome.PASSAGE and hazards[0, side] > 0:
                sides.append((side, limit.face))
        self.log_moving -= decay
        is_clear = np.abs(hazards[0] - hazards[1]) < _FAINT_SHARE * hazards[0]
        floor = self.log_moving + math.log(_FAINT_SHARE * tolerances.floor) + math.log(rate or TINY)
        self.faint.append((sum(clock), *np.where(is_clear, -math.inf, floor).tolist()))
        pieces = np.zeros(len(sides), PIECE)
        for piece, (side, face) in zip(pieces, sides, strict=True):
            log_start = log_before + math.log(hazards[0, side]) + math.log(length)
            piece["width"], piece["face"], piece["side"] = length, face, side
            piece["kind"], piece["log_mass"] = PLAIN, log_start + math.log(share)
            piece["curve"][:, 0], piece["curve"][0, 1] = (log_start - math.log(2) - 0.5 * decay, 1.0), -0.5 * decay
        self._append(pieces, *clock)

    def add_jump(
        self, clock: tuple[float, float], side: int, limit: Limit, gone: Density, left: float, atol: float
    ) -> None:
        """A limit has jumped over some paths, and leaves this share of them."""
        shares = np.zeros((2, 2))
        shares[:, side] = [masses.total for masses in gone.masses]
        self._compare(*shares.tolist())
        self._deposit(side, limit, shares[0, side], atol)
        atoms = state_atoms(gone.edges, gone.masses[0].parts, self.log_moving)
        if (in_cells := gone.masses[0].cells.sum()) > 0:
            place = gone.edges[-int(gone.masses[0].cells.argmax())]
            atoms = np.append(atoms, point_atom(place, self.log_moving + math.log(in_cells)))
        self.log_moving += math.log(left) if left > 0 else -math.inf
        if limit.outcome is Outcome.PASSAGE:
            atoms["kind"], atoms["face"], atoms["side"] = ATOM, limit.face, OUTWARD[side] > 0
            self._append(atoms, *clock)

    def survivor_atoms(self, density: Density | None) -> np.ndarray:
        """The law of the state of the survivors, who move with this density or are at rest."""
        points = list(zip(self._resting_places, np.log(self.resting), strict=True))
        atoms = [NO_PIECES]
        if density is not None:
            masses = density.masses[0]
            points += zip(density.edges[[0, -1]], self.log_moving + np.log(np.maximum(masses.cells, 0.0)), strict=True)
            atoms.append(state_atoms(density.edges, masses.parts, self.log_moving))
        return np.concatenate(atoms + [point_atom(*point) for point in points if point[1] > -math.inf], dtype=PIECE)
