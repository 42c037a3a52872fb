"""How closely a run is to solve a problem, and at what most cost."""

from dataclasses import dataclass

from .._boundaries import number, positive

# Even a run of 1e10 paths then overlooks a crossing only once in a hundred.
DEFAULT_MISS = 1e-12
# About a second's work on one path.
DEFAULT_MAX_WORK = 2e7
_LEAST_MISS = 1e-100


@dataclass(frozen=True)
class Accuracy:
    """The arguments of `first_passage` with these names. With no `tol`, the engine takes it from the time scale."""

    tol: float | None = None
    miss: float = DEFAULT_MISS
    max_work: float = DEFAULT_MAX_WORK


def checked_accuracy(tol: float | None, miss: float, max_work: float) -> Accuracy:
    """From a user's arguments."""
    miss = number(miss, "miss")
    if not _LEAST_MISS <= miss < 1:
        raise ValueError(f"miss is a probability, and must be at least {_LEAST_MISS:g} and below 1, got {miss}")
    return Accuracy(
        tol=None if tol is None else positive(tol, "tol"),
        miss=miss,
        max_work=positive(max_work, "max_work", infinite=True),
    )
