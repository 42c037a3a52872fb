"""What may be observed of a trial at a time, and the reading of choices as people write them."""

import numbers
from typing import Any

import numpy as np

from ..._boundaries import brief

# A response at that very time, which has a density.
LOWER, UPPER = 0, 1
# The rest have probabilities. That response by then:
LOWER_BY_THEN, UPPER_BY_THEN = 2, 3
# No response by then, or none at one bound:
NO_RESPONSE, NO_UPPER, NO_LOWER = -1, -2, -3
FACE_NAMES = ("lower", "upper")

_NAMES = {"lower": -1.0, "upper": 1.0}
_ADVICE = 'Use "upper" and "lower", True and False, 1 and 0, or 1 and -1.'


class ImpossibleModelError(ValueError):
    """The numbers make no model, as when the start is outside the bounds. A search may pass over them."""


def parse_choices(choice: Any) -> np.ndarray:
    """LOWER or UPPER for each choice."""
    if isinstance(choice, np.ma.MaskedArray):
        choice = np.ma.filled(choice.astype(object), np.nan)
    given = np.asarray(choice)
    if given.dtype.kind == "b":
        return given.astype(np.int8)
    if given.dtype.kind in "US" and isinstance(choice, list | tuple):  # NumPy has made text of any numbers.
        given = np.array(choice, dtype=object)
    values = given if given.dtype.kind in "biuf" else _as_numbers(given)
    is_upper = values == 1
    is_zero, is_negative = values == 0, values == -1
    is_known = is_upper | is_zero | is_negative
    if not is_known.all():
        entry = given[~is_known][0]
        cause = "is missing" if _is_missing(entry) else f"is {brief(entry)}, which is no known choice"
        raise ValueError(f"choice{_row_of(~is_known)} {cause}. {_ADVICE}")
    if is_zero.any() and is_negative.any():
        raise ValueError(
            f"choice has both 0{_row_of(is_zero)} and {brief(given[is_negative][0])}{_row_of(is_negative)}, so one of "
            f"them is not the lower choice. {_ADVICE} Trials with no response are censored."
        )
    return np.asarray(is_upper).astype(np.int8)


def _as_numbers(given: np.ndarray) -> np.ndarray:
    """1, 0 or −1 for each entry that is a choice, and some other number for the rest."""
    if given.dtype.kind == "U":
        values = np.select([given == name for name in _NAMES], list(_NAMES.values()), np.nan)
        if not np.isnan(values).any():
            return values
    return np.array([_as_number(entry) for entry in given.ravel().tolist()]).reshape(given.shape)


def _as_number(entry: object) -> float:
    if isinstance(entry, str):
        return _NAMES.get(entry.strip().lower(), np.nan)
    return float(entry) if isinstance(entry, numbers.Real | np.bool_) else np.nan


def _is_missing(entry: Any) -> bool:
    if entry is None or type(entry).__name__ == "NAType":
        return True
    return bool(np.isnan(entry)) if isinstance(entry, float | np.floating) else str(entry) == ""


def _row_of(marks: np.ndarray) -> str:
    return f" in row {', '.join(map(str, np.argwhere(marks)[0]))}" if marks.ndim else ""
