"""The inverse of a law's CDF, as polynomials on rows that share out the unit interval.

A row belongs to one face, or to the survivors. Either its time varies, and the state is on the level, or its time is
fixed and the state varies: in an atom, and at the horizon. This is the numerical inversion of Derflinger, Hörmann and
Leydold, with its error measured in probability.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from .law_records import ATOM, PLAIN
from .solution import log_masses_of, starts_of

DEGREE = 6
GUIDE_SIZE = 2**12
ROW = np.dtype(
    [
        ("start", np.float64),  # Of its share of the unit interval.
        ("stretch", np.float64),  # One over that share.
        ("powers", np.float64, (DEGREE + 1,)),
        ("fixed", np.float64),  # The time of an atom. Otherwise the level, or NaN if that moves.
        ("face", np.int32),
        ("is_atom", np.bool_),
        ("is_upper", np.bool_),
    ],
    align=True,
)
# Chebyshev's points, of which every other is a node and the rest are checks.
_POINTS = 0.5 - 0.5 * np.cos(np.pi * np.arange(2 * DEGREE + 1) / (2 * DEGREE))
# A row that fails is cut in this many. Rounds cost more than rows do.
_PARTS = 4
_MOST_ROUNDS = 30


class QuantileTable(NamedTuple):
    """`guide[k]` is the row that holds k / GUIDE_SIZE."""

    rows: np.ndarray
    guide: Ints


def quantile_table(pieces: np.ndarray, tolerance: float) -> QuantileTable:
    """The table of some pieces whose masses add up to 1, with an error in probability of at most the tolerance."""
    owners = np.flatnonzero(np.exp(pieces["log_mass"]) > 0)
    starts, ends = np.zeros(len(owners)), np.ones(len(owners))
    done = []
    for turn in range(_MOST_ROUNDS):
        masses, powers, errors = _fit(pieces, owners, starts, ends, tolerance)
        is_done = (errors <= tolerance) | (turn == _MOST_ROUNDS - 1)
        done.append((owners[is_done], starts[is_done], masses[is_done], powers[is_done]))
        if is_done.all():
            break
        edges = np.linspace(starts[~is_done], ends[~is_done], _PARTS + 1, axis=1)
        owners = np.repeat(owners[~is_done], _PARTS)
        starts, ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    owners, starts, masses, powers = map(np.concatenate, zip(*done, strict=True))
    order = np.lexsort((starts, owners))
    shares = np.cumsum(masses[order])
    shares = np.append(0.0, shares / shares[-1])
    is_drawn = np.diff(shares) > np.finfo(float).tiny
    owners = owners[order][is_drawn]

    rows = np.zeros(len(owners), ROW)
    rows["start"], rows["stretch"] = shares[:-1][is_drawn], 1 / np.diff(shares)[is_drawn]
    rows["powers"] = powers[order][is_drawn]
    rows["is_atom"], rows["is_upper"] = pieces["kind"][owners] == ATOM, pieces["side"][owners]
    rows["fixed"] = np.where(rows["is_atom"], starts_of(pieces)[owners], np.nan)
    rows["face"] = pieces["face"][owners]
    guide = np.searchsorted(rows["start"], np.arange(GUIDE_SIZE + 1) / GUIDE_SIZE, "right") - 1
    return QuantileTable(rows=rows, guide=np.maximum(guide, 0))


def _fit(
    pieces: np.ndarray, owners: Ints, starts: Floats, ends: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """For a part of each of some pieces: its mass, its time or state in powers of the share of that, and the error."""
    kinds = pieces["kind"][owners, None]
    is_atom = kinds == ATOM
    origins = np.where(is_atom, pieces["place"][owners, None], starts_of(pieces)[owners, None])
    lengths = np.where(is_atom, pieces["extent"][owners, None], pieces["width"][owners, None])
    fractions = starts[:, None] + (ends - starts)[:, None] * _POINTS
    places = np.where(is_atom | (kinds == PLAIN), fractions, fractions**2)
    between = np.repeat(owners, 2 * DEGREE), fractions[:, :-1].ravel(), fractions[:, 1:].ravel()
    with np.errstate(all="ignore"):
        steps = np.exp(log_masses_of(pieces, *between)).reshape(len(owners), -1)
        masses = np.where(lengths[:, 0] > 0, steps.sum(axis=1), np.exp(pieces["log_mass"][owners]))
        shares = np.column_stack([np.zeros(len(owners)), np.cumsum(steps, axis=1) / masses[:, None]])
        moves = places - places[:, :1]
        powers = _interpolated(shares[:, ::2], moves[:, ::2])
        misses = np.polynomial.polynomial.polyval(shares[:, 1::2], powers.T[..., None], tensor=False) - moves[:, 1::2]
        densities = (steps[:, ::2] + steps[:, 1::2]) / np.diff(moves[:, ::2])
        errors = np.abs(misses * densities).max(axis=1)
    # A straight line is off by less than the whole mass.
    is_straight = ~(errors <= tolerance) | (lengths[:, 0] == 0) | (masses <= tolerance)
    powers[is_straight] = 0.0
    powers[is_straight, 1] = moves[is_straight, -1]
    powers *= lengths
    powers[:, 0] = (origins + lengths * places[:, :1])[:, 0]
    return masses, powers, np.where(is_straight, masses * (lengths[:, 0] > 0), errors)


def _interpolated(x: Floats, y: Floats) -> Floats:
    """The powers of the polynomial through each row of points, by way of Newton's differences."""
    terms = y.copy()
    for k in range(1, DEGREE + 1):
        terms[:, k:] = np.diff(terms[:, k - 1 :]) / (x[:, k:] - x[:, :-k])
    for k in range(DEGREE - 1, -1, -1):
        for j in range(k, DEGREE):
            terms[:, j] -= x[:, k] * terms[:, j + 1]
    return terms
