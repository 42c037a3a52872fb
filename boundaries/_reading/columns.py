"""Which column holds the times, and which the values."""

import numbers
import re
from collections.abc import Sequence

from .._values import brief

Column = int | str
_TIME_NAME = re.compile(r"(times?|timestamp|seconds?|secs?|zeit|temps|tiempo|tempo)(?![^\W_])", re.IGNORECASE)
_TIME_SYMBOL = re.compile(r"t(?![^\W_])")
_COUNTER_NAME = re.compile(r"|unnamed: 0|index|row", re.IGNORECASE)


def time_column(names: Sequence[str]) -> int | None:
    """The column that its name marks as the time, if there is one."""
    for pattern in (_TIME_NAME, _TIME_SYMBOL):
        for matches in (pattern.fullmatch, pattern.match):
            found = [i for i, name in enumerate(names) if matches(name)]
            # Further right, "time_constant" or "t_max" is a value, but "time (s)" is still the time.
            found = [i for i in found if i == 0 or matches == pattern.fullmatch or _has_unit(names[i])]
            if found:
                return found[0]
    return None


def is_counter_name(name: str) -> bool:
    """Whether a column of this name may just count the rows."""
    return _COUNTER_NAME.fullmatch(name) is not None


def choose_columns(
    names: Sequence[str], candidates: Sequence[int], time: Column | None, value: Column | Sequence[Column] | None
) -> list[int]:
    """The time column, and then the value columns. `candidates` are those that may hold numbers."""
    listed = [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
    values = [_index_of(column, names, "value") for column in listed]
    first = time_column(names) if time is None else _index_of(time, names, "time")
    if first is None:
        first = next((i for i in candidates if i not in values), None)
    if value is None:
        values = [i for i in candidates if i != first]
    if first is None or not values:
        raise ValueError("it has one column of numbers, but needs a column of times and a column of values")
    if first in values:
        raise ValueError(f"{column_label(names, first)} cannot hold both the times and the values")
    if value is None and len(values) > 1:
        choices = [names[i] or i for i in values]
        raise ValueError(f"there are several value columns, {brief(choices)}: choose one, as in value={choices[0]!r}")
    return [first, *values]


def column_label(names: Sequence[str], index: int) -> str:
    return f"column {brief(names[index]) if names[index] else index}"


def _has_unit(name: str) -> bool:
    return re.fullmatch(r"[^\W_]+\s*(\(.*\)|\[.*\]|[_/ ]\s*[mµun]?s(ec)?)", name, re.IGNORECASE) is not None


def _index_of(column: object, names: Sequence[str], argument: str) -> int:
    if isinstance(column, str):
        found = [i for i, name in enumerate(names) if name == column]
        found = found or [i for i, name in enumerate(names) if name.casefold() == column.strip().casefold()]
        if len(found) == 1:
            return found[0]
        known = f"the columns are {brief(list(names))}" if any(names) else "the columns have no names, so pass an index"
        raise ValueError(f"{argument}={column!r} names {len(found) or 'no'} columns: {known}")
    if isinstance(column, bool) or not isinstance(column, numbers.Integral):
        raise TypeError(f"{argument} must be the name or the index of a column, got {brief(column)}")
    if not -len(names) <= int(column) < len(names):
        raise ValueError(f"{argument}={column} is out of range: there are {len(names)} columns, counted from 0")
    return int(column) % len(names)
