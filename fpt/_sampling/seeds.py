"""From the `rng` argument to a seed that a result can record."""

import numbers
import secrets
from typing import Any

import numpy as np

from .._boundaries import brief, integer

Rng = int | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | np.random.RandomState | None
_SEEDS = 2**63  # A drawn seed fits a signed 64-bit integer.


def seed_of(rng: Any) -> int:
    """An integer is its own seed. A generator is advanced to give one, and None draws fresh entropy."""
    if rng is None:
        return secrets.randbelow(_SEEDS)
    if isinstance(rng, numbers.Integral):
        return integer(rng, "rng")
    try:
        return int(np.random.default_rng(rng).integers(_SEEDS))
    except (TypeError, ValueError):
        raise TypeError(f"rng must be None, an integer or a numpy.random.Generator, got {brief(rng)}") from None
