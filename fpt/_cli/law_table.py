"""A law as arrays, for a file."""

import math

import numpy as np

from .._boundaries import Floats
from .._laws.law import PassageLaw

# About so many times are evenly spaced over the bulk, and as many are evenly spaced in probability.
_POINTS = 500
# The early rise and the tail get ten more times for each factor of ten. With no horizon, the bulk ends at the first.
_TAIL_SHARES = np.logspace(-2, -6, 41)
_LEAST_PROBABILITY = 1e-300  # A face that is less likely has no quantiles.


def law_arrays(law: PassageLaw) -> dict[str, Floats]:
    """The curves, in all and for each face, and the atoms. docs/command-line.md lists them."""
    times, faces = _times_of(law), range(len(law.face_names))
    atom_times, atom_probabilities = law.atoms()
    return {
        "times": times,
        "pdf": law.pdf(times),
        "cdf": law.cdf(times),
        "sf": law.sf(times),
        "face_pdf": np.array([law.pdf(times, face) for face in faces]),
        "face_cdf": np.array([law.cdf(times, face) for face in faces]),
        "atom_times": atom_times,
        "atom_probabilities": atom_probabilities,
    }


def _times_of(law: PassageLaw) -> Floats:
    """From 0 to the horizon, closer together where the passages are dense, and on both sides of each atom."""
    faces = [face for face in range(len(law.face_names)) if law.probability(face) > _LEAST_PROBABILITY]
    even = np.linspace(0, 1, _POINTS // max(len(faces), 1) + 2)[1:-1]
    shares = np.concatenate([1 - _TAIL_SHARES, _TAIL_SHARES, even])
    quantiles = [law.quantile(shares, face) for face in faces]
    end = law.horizon if math.isfinite(law.horizon) else max((times[0] for times in quantiles), default=1.0)
    atoms = law.atoms()[0]
    times = np.concatenate([np.linspace(0, end, _POINTS + 1), *quantiles, atoms, np.nextafter(atoms, 0)])
    return np.unique(times[np.isfinite(times)])
