"""What a solver of laws hands to `PassageLaw`: pieces of the density in order of time, and more of them on demand."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._boundaries import Floats, Ints
from ..._numerics.calls import call_slices
from .curves import log_part_masses
from .gauss_rule import FRACTIONS, NODES, WEIGHTS
from .law_records import ATOM, PIECE, PLAIN, STEEP

NO_PIECES = np.empty(0, PIECE)
# One Gauss rule integrates a curve whose envelope spans this many e-folds, times a smooth function.
_E_FOLDS_A_RULE = 6.0
_MOST_RULES = 512
# Parts this many e-folds below the heaviest add nothing to an expectation, even of a fast-growing function.
_DEEPEST_PART = 100.0
_WORK_A_MASS = 1000
_POWERS_AT_NODES = np.vander(NODES, increasing=True).T


class Hits(NamedTuple):
    """A quadrature rule for the passages: E[g(T, face); T ≤ horizon] is the sum of masses · g(times, faces)."""

    times: Floats
    masses: Floats
    faces: Ints


class Survivors(NamedTuple):
    """A quadrature rule for the paths that never left: E[g(X); T > horizon] is the sum of masses · g(places)."""

    places: Floats
    masses: Floats


class Mesh(NamedTuple):
    """The spans and the panels of a solution, for a nearby problem to follow."""

    span_ends: tuple[float, ...] = ()
    pieces: np.ndarray = NO_PIECES


class Solution:
    """A law as far as it has been solved. This class can go no further: a solver subclasses it.

    Attributes
    ----------
    pieces : array of PIECE
    covered : float
        The time up to which the pieces are the whole law.
    log_survival : float
        At that time.
    log_unaccounted : float
        At least the probability of leaving between then and the horizon.
    error : float
        The estimated absolute error of a probability.
    """

    def __init__(
        self, *, pieces: np.ndarray, covered: float, log_survival: float, log_unaccounted: float, error: float
    ) -> None:
        self.pieces = pieces
        self.covered = covered
        self.log_survival = log_survival
        self.log_unaccounted = log_unaccounted
        self.error = error

    @property
    def has_survivors(self) -> bool:
        """Whether some paths are known to outlast the horizon."""
        return self.log_unaccounted < self.log_survival

    @property
    def mesh(self) -> Mesh:
        """That of what has been solved so far."""
        return Mesh(pieces=self.pieces)

    def extend(self) -> bool:
        """Solve some more, and say whether that was possible. What is already solved does not change."""
        return False

    @property
    def levels(self) -> tuple[Callable[[Floats], Floats], ...]:
        """The lower and the upper level as functions of time, if they are known."""
        return ()

    def is_shut(self, times: Floats) -> np.ndarray:
        """Whether the region is known to be empty at each time."""
        return self.levels[0](times) >= self.levels[1](times) if self.levels else np.zeros(len(times), bool)

    def sharper_at(self, times: Floats, face: int | None) -> tuple[np.ndarray, "Solution | None"]:
        """Which of some times have a density too faint to have its digits here, and a solution to ask instead, if any.

        One whose error is 1 is only a guess.
        """
        return np.zeros(len(times), bool), None

    def sharper_for(self, face: int | None) -> "Solution | None":
        """A solution to ask instead, if the probability of a face is too faint to have its digits here."""
        return None

    def moment_with_traps(self, face: int | None, power: int, value: float) -> "float | Solution | None":
        """A mean or a variance whose `value` is from these pieces, with the paths that were too few to follow.

        Or a solution to ask instead, or None if those paths may matter and cannot be counted.
        """
        return value

    def finished(self) -> "Solution":
        """What is solved so far, without the solver and its problem."""
        return Solution(
            pieces=self.pieces,
            covered=self.covered,
            log_survival=self.log_survival,
            log_unaccounted=self.log_unaccounted,
            error=self.error,
        )

    def hits(self, face: int | None = None, *, longest: float = math.inf, log_unit: float = 0.0) -> Hits:
        """A rule for smooth functions of the time. No Gauss rule of it spans more than `longest`.

        The masses are in units of exp(`log_unit`).
        """
        pieces = self.pieces if face is None else self.pieces[self.pieces["face"] == face]
        pieces = pieces[pieces["log_mass"] > pieces["log_mass"].max(initial=-math.inf) - _DEEPEST_PART]
        atoms, pieces = pieces[pieces["kind"] == ATOM], pieces[pieces["kind"] != ATOM]
        is_plain, is_steep = pieces["kind"] == PLAIN, pieces["kind"] == STEEP
        least_parts = np.where(is_plain, 1, 2) * pieces["width"] / longest
        # The mass of a steep piece lies at its very end.
        steepness = np.abs(pieces["curve"][:, 0].sum(axis=1))
        starts = np.where(is_steep, np.sqrt(steepness / (steepness + _DEEPEST_PART)), 0.0)
        least_parts = np.where(is_steep, np.maximum(least_parts, _DEEPEST_PART / _E_FOLDS_A_RULE), least_parts)
        owners, fractions, masses = _rule_over(pieces["curve"], starts, np.ones(len(pieces)), least_parts, is_steep)
        masses *= np.exp(pieces["log_mass"] - log_unit)[owners]
        elapsed = pieces["width"][owners] * np.where(is_plain[owners], fractions, fractions**2)
        return Hits(
            times=np.append(pieces["origin"][owners] + (pieces["offset"][owners] + elapsed), starts_of(atoms)),
            masses=np.append(masses, np.exp(atoms["log_mass"] - log_unit)),
            faces=np.append(pieces["face"][owners], atoms["face"]),
        )

    def survivors(self, breaks: ArrayLike = ()) -> Survivors:
        """A rule for functions of the state at the horizon that are smooth between the `breaks`."""
        return rule_over_states(self.survivor_atoms(), np.asarray(breaks, dtype=np.float64))

    def survivor_atoms(self) -> np.ndarray:
        """The law of the state at the horizon or, with none, where the survivors were last seen."""
        if self.log_survival > -math.inf:
            raise ValueError("this law no longer has its survivors: solve the problem again")
        return NO_PIECES


def point_atom(place: float, log_mass: float) -> np.ndarray:
    """One piece, for paths that are all at one place at time 0."""
    atom = np.zeros(1, PIECE)
    atom[["kind", "place", "log_mass"]] = ATOM, place, log_mass
    return atom


def log_masses_of(pieces: np.ndarray, owners: Ints, starts: Floats, ends: Floats) -> Floats:
    """The integral of the curves of some pieces, each between two values of u = (1 + x) / 2."""
    out = np.empty(len(owners))
    for part in call_slices(len(owners), _WORK_A_MASS):
        log_part_masses(pieces, owners[part], starts[part], ends[part], out[part])
    return out


def rule_over_states(atoms: np.ndarray, breaks: Floats) -> Survivors:
    """A rule for functions of the state, under the law that these atoms make up."""
    points, atoms = atoms[atoms["extent"] == 0], atoms[atoms["extent"] > 0]
    cuts = np.clip((np.sort(breaks.ravel()) - atoms["place"][:, None]) / atoms["extent"][:, None], 0, 1)
    edges = np.column_stack([np.zeros(len(atoms)), cuts, np.ones(len(atoms))])
    which, part = np.nonzero(np.diff(edges))
    starts, ends = edges[which, part], edges[which, part + 1]
    masses, atoms = np.exp(log_masses_of(atoms, np.array(which), starts, ends)), atoms[which]
    owners, fractions, shares = _rule_over(
        atoms["curve"], starts, ends, np.ones(len(atoms)), np.zeros(len(atoms), bool)
    )
    return Survivors(
        places=np.append(atoms["place"][owners] + atoms["extent"][owners] * fractions, points["place"]),
        masses=np.append(shares * masses[owners], np.exp(points["log_mass"])),
    )


def starts_of(pieces: np.ndarray) -> Floats:
    """The time at which each piece starts."""
    return pieces["origin"] + pieces["offset"]


def _rule_over(
    curves: Floats, starts: Floats, ends: Floats, least_parts: Floats, is_steep: np.ndarray
) -> tuple[Ints, Floats, Floats]:
    """Gauss points on a part of each curve: their curve, their u = (1 + x) / 2, and their shares of the part's mass."""
    spans = np.where(is_steep, 0.0, np.ptp(curves[:, 0] @ _POWERS_AT_NODES, axis=1))
    parts = np.ceil(np.clip(np.maximum(spans / _E_FOLDS_A_RULE, least_parts), 1, _MOST_RULES)).astype(np.int64)
    owners = np.repeat(np.arange(len(curves)), parts)
    ranks = np.arange(len(owners)) - (np.cumsum(parts) - parts)[owners]
    fractions = starts[owners, None] + (ranks[:, None] + FRACTIONS) * ((ends - starts) / parts)[owners, None]
    powers = curves.transpose(2, 1, 0)[:, :, owners, None]
    exponents, factors = np.polynomial.polynomial.polyval(2 * fractions - 1, powers, tensor=False)
    squares = np.where(is_steep[owners, None], fractions**2, 1.0)
    exponents = exponents / squares
    tops = np.full(len(curves), -np.inf)
    np.maximum.at(tops, owners, exponents.max(axis=1))
    masses = np.exp(exponents - tops[owners, None]) * factors / squares * WEIGHTS
    totals = np.bincount(owners, masses.sum(axis=1), len(curves))
    masses /= np.where(totals > 0, totals, np.inf)[owners, None]
    return np.repeat(owners, len(NODES)), fractions.ravel(), masses.ravel()
