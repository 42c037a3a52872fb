"""Which column holds the times, and which the values."""

import numbers
import re
from collections.abc import Sequence

from .._values import brief
from .request import Request

_TIME_NAME = re.compile(r"(times?|timestamp|seconds?|secs?|zeit|temps|tiempo|tempo)(?![^\W_])", re.IGNORECASE)
_TIME_SYMBOL = re.compile(r"t(?![^\W_])")
_DATE_NAME = re.compile(r"(\w+[ _])?(date|datetime|datum|fecha)s?|day|period|time[ _]period|yyyymmdd", re.IGNORECASE)
_NOTE_NAME = re.compile(r"(note|comment|remark|annotation|description|label|marker|bemerkung)s?", re.IGNORECASE)
_USUAL_VALUE = re.compile(r"close(/last)?|price|(obs_)?value", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"|unnamed: 0|index|row", re.IGNORECASE)


def time_column(names: Sequence[str]) -> int | None:
    """The column that its name marks as the time, if there is one."""
    for pattern in (_TIME_NAME, _TIME_SYMBOL):
        for matches in (pattern.fullmatch, pattern.match):
            found = [i for i, name in enumerate(names) if matches(name.strip("<>"))]
            # Further right, "time_constant" or "t_max" is a value, but "time (s)" is still the time.
            found = [i for i in found if i == 0 or matches == pattern.fullmatch or _has_unit(names[i])]
            if found:
                return found[0]
    return None


def is_counter_name(name: str) -> bool:
    """Whether a column of this name may just count the rows."""
    return _COUNTER_NAME.fullmatch(name) is not None


def is_date_name(name: str) -> bool:
    return _DATE_NAME.fullmatch(name.strip("<>")) is not None


def is_note_name(name: str) -> bool:
    return _NOTE_NAME.fullmatch(name) is not None


def is_header(names: Sequence[str]) -> bool:
    """Whether some name is that of a column of times or dates."""
    return time_column(names) is not None or any(map(is_date_name, names))


def choose_time(names: Sequence[str], candidates: Sequence[int], dated: Sequence[int], request: Request) -> int | None:
    """The column of times, if any. `candidates` are those that may hold numbers, and `dated` hold dates or clocks."""
    if request.sample_rate is not None:
        return None
    if request.time is not None:
        return _index_of(request.time, names, "time")
    named, values = time_column(names), _listed(names, request)
    # Dates beside two columns of numbers are notes, unless they come first or a unit is asked for.
    leads = bool(dated) and (request.time_unit is not None or len(candidates) < 2 or dated[0] < candidates[0])
    if leads and (named is None or (request.time_unit is not None and named not in dated)):
        return dated[0]
    return named if named is not None else next((i for i in candidates if i not in values), None)


def choose_values(names: Sequence[str], candidates: Sequence[int], times: Sequence[int], request: Request) -> list[int]:
    """The columns of values, beside those that give the `times`."""
    values = [i for i in candidates if i not in times] if request.value is None else _listed(names, request)
    if not values or (not times and request.sample_rate is None):
        raise ValueError(
            "it has one column of numbers, and no times: pass the number of samples in a unit of time, as in "
            "sample_rate=10000"
        )
    if shared := set(times).intersection(values):
        raise ValueError(f"{column_label(names, shared.pop())} cannot hold both the times and the values")
    if request.value is None and not times and time_column(names) in values:
        raise ValueError("it has a column of times: leave out sample_rate, or choose the column to read with value")
    if request.value is None and len(values) > 1:
        choices = [names[i] or i for i in values]
        usual = next((name for name in choices if _USUAL_VALUE.fullmatch(str(name).strip("<>"))), choices[0])
        raise ValueError(f"there are several value columns, {brief(choices)}: choose one, as in value={usual!r}")
    return values


def _listed(names: Sequence[str], request: Request) -> list[int]:
    if request.value is None:
        return []
    listed = request.value if isinstance(request.value, list | tuple) else [request.value]
    return [_index_of(column, names, "value") for column in listed]


def column_label(names: Sequence[str], index: int) -> str:
    return f"column {brief(names[index]) if names[index] else index}"


def _has_unit(name: str) -> bool:
    return re.fullmatch(r"[^\W_]+\s*(\(.*\)|\[.*\]|[_/ ]\s*[mµun]?s(ec)?)", name, re.IGNORECASE) is not None


def _bare(name: str) -> str:
    return re.split(r"[(\[]", name)[0].strip("<> ").casefold()


def columns_named(column: str, names: Sequence[str]) -> list[int]:
    """Those that have this very name or, if none has, this name in another case."""
    found = [i for i, name in enumerate(names) if name == column]
    found = found or [i for i, name in enumerate(names) if name.casefold() == column.strip().casefold()]
    # A name may be given without its unit or its brackets, as in "Trace #1" for "Trace #1 (pA)".
    return found or [i for i, name in enumerate(names) if _bare(name) == column.strip().casefold() != ""]


def _index_of(column: object, names: Sequence[str], argument: str) -> int:
    if isinstance(column, str):
        found = columns_named(column, names)
        if len(found) == 1:
            return found[0]
        known = f"the columns are {brief(list(names))}" if any(names) else "the columns have no names, so pass an index"
        raise ValueError(f"{argument}={column!r} names {len(found) or 'no'} columns: {known}")
    if isinstance(column, bool) or not isinstance(column, numbers.Integral):
        raise TypeError(f"{argument} must be the name or the index of a column, got {brief(column)}")
    if not -len(names) <= int(column) < len(names):
        raise ValueError(f"{argument}={column} is out of range: there are {len(names)} columns, counted from 0")
    return int(column) % len(names)
