"""From dates and clock times to the time since an origin."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from .._values import Floats, Ints, brief
from .request import Request, nanoseconds_in
from .stamps import DAY, MINUTE, NANOSECONDS_IN_A_SECOND, NO_ZONE, Form, stamp_in

_MONTHS_IN_A_YEAR = 12
_EPOCH = 1970  # NumPy counts from this year.
_IN_MINUTES = re.compile(r"(?<![:\w])m(m|in)?:s", re.IGNORECASE)  # As in the heading "time (mm:ss)".
NEEDS_UNIT = (
    "to convert dates and clock times, pass a unit, such as time_unit='days', time_unit='years' or time_unit='s'"
)


class Stamps(NamedTuple):
    """The fields of `Stamp` as columns."""

    form: Ints
    year: Ints
    month: Ints
    day: Ints
    seconds: Ints
    nanoseconds: Ints
    offset: Ints
    is_short_clock: Ints


class RowError(ValueError):
    """A fault in the row of this index."""

    def __init__(self, row: int | np.integer, message: str) -> None:
        super().__init__(message)
        self.row = int(row)


def elapsed(fields: Ints, has_value: np.ndarray, heading: str, request: Request) -> Floats:
    """The time of each row since the origin, which by default is the earliest row that has a value."""
    stamps = Stamps._make(fields.T)
    is_dated, has_zone = stamps.form != Form.NO_DATE, stamps.offset != NO_ZONE
    _require_alike(is_dated, "a date")
    _require_alike(has_zone, "a time zone")
    dayfirst, in_minutes = _is_day_first(stamps, request.dayfirst), _IN_MINUTES.search(heading) is not None
    local = _calendar_seconds(stamps, dayfirst) if is_dated[0] else _clock_seconds(stamps, in_minutes)
    offsets = np.where(has_zone, stamps.offset, 0)
    seconds = local - offsets
    if request.origin is None:
        rows = np.flatnonzero(has_value)
        earliest = rows[np.lexsort((stamps.nanoseconds[rows], seconds[rows]))[0]]
        zero, zero_nanoseconds = seconds[earliest], stamps.nanoseconds[earliest]
    else:
        origin = _origin_stamp(request.origin)
        zero, zero_nanoseconds = _local_origin(origin, stamps, local, dayfirst, in_minutes), origin.nanoseconds[0]
        if origin.offset[0] == NO_ZONE:  # It is on the file's own clock.
            zero -= offsets[np.argmin(np.abs(local - zero))]
        elif has_zone[0]:
            zero -= origin.offset[0]
        else:
            raise ValueError("origin has a time zone, but the times in the file have none: give origin without one")
    nanoseconds = NANOSECONDS_IN_A_SECOND * (seconds - zero) + (stamps.nanoseconds - zero_nanoseconds)
    return nanoseconds / float(nanoseconds_in(request.time_unit or "") or np.nan)


def _require_alike(has_it: np.ndarray, what: str) -> None:
    if (has_it != has_it[0]).any():
        here, above = ("lacks", "have") if has_it[0] else ("has", "lack")
        raise RowError(np.argmax(has_it != has_it[0]), f"it {here} {what}, which the rows above {above}")


def _is_day_first(stamps: Stamps, given: bool | None) -> bool | None:
    """The order of day and month, from the caller or from a field above 12. None if no date has a doubtful form."""
    is_doubtful = stamps.form >= Form.EITHER
    if given is not None or not is_doubtful.any():
        return given
    day_leads = is_doubtful & (stamps.month > _MONTHS_IN_A_YEAR)
    month_leads = is_doubtful & (stamps.day > _MONTHS_IN_A_YEAR)
    if day_leads.any() and month_leads.any():
        row = max(np.argmax(day_leads), np.argmax(month_leads))
        raise RowError(row, f"{_written(stamps, row)} has day and month in another order than a date above it")
    # In 21/03/16 the first field may be a year. It is not, if it changes more often than the last.
    may_be_year = (stamps.form == Form.SHORT).any() and len(np.unique(stamps.month)) <= len(np.unique(stamps.year))
    if month_leads.any() or (day_leads.any() and not may_be_year):
        return bool(day_leads.any())
    row = np.argmax(is_doubtful)
    advice = ", or write a leading year in full" if may_be_year else ""
    raise RowError(
        row,
        f"the date {_written(stamps, row)} reads in two ways, and no other settles it: pass dayfirst=True if the day "
        f"comes first, or dayfirst=False if the month does{advice}",
    )


def _written(stamps: Stamps, row: int | np.integer) -> str:
    year, month, day = (field[row] for field in (stamps.year, stamps.month, stamps.day))
    if stamps.form[row] == Form.KNOWN:
        return f"{year:04}-{month:02}-{day:02}"
    return f"{month:02}/{day:02}/{year % 100 if stamps.form[row] == Form.SHORT else year:02}"


def _calendar_seconds(stamps: Stamps, dayfirst: bool | None) -> Ints:
    """Seconds since 1970 on the local clock."""
    is_swapped = (stamps.form >= Form.EITHER) & bool(dayfirst)
    month, day = np.where(is_swapped, stamps.day, stamps.month), np.where(is_swapped, stamps.month, stamps.day)
    months = (_MONTHS_IN_A_YEAR * (stamps.year - _EPOCH) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    is_wrong = (month < 1) | (month > _MONTHS_IN_A_YEAR) | (days.astype("M8[M]") != months)
    if is_wrong.any():
        row = np.argmax(is_wrong)
        reading = f" with dayfirst={bool(dayfirst)}" if stamps.form[row] >= Form.EITHER else ""
        raise RowError(row, f"{_written(stamps, row)} is not a date of the calendar{reading}")
    return days.astype(np.int64) * DAY + stamps.seconds


def _clock_seconds(stamps: Stamps, in_minutes: bool) -> Ints:
    """Seconds since the first midnight. A clock that goes back by half a day or more has passed midnight."""
    is_short = stamps.is_short_clock.astype(bool)
    if in_minutes:
        return np.where(is_short, stamps.seconds // MINUTE, stamps.seconds)
    seconds, is_past_a_day = stamps.seconds, stamps.seconds > DAY
    if (is_short & is_past_a_day).any():
        raise RowError(
            np.argmax(is_short & is_past_a_day),
            "the time is not an hour and a minute of a day. For minutes and seconds, name the column 'time (mm:ss)'",
        )
    if is_past_a_day.any():
        return seconds
    steps = np.diff(seconds + stamps.nanoseconds / NANOSECONDS_IN_A_SECOND)
    forward, backward = steps <= -DAY / 2, steps >= DAY / 2
    is_newest_first = ((steps < 0) & ~forward).any() and ((steps <= 0) | backward).all()
    if forward.any() and backward.any():  # Long steps in both directions are no evidence of either.
        is_newest_first = is_newest_first and np.median(np.abs(steps)) < DAY / 4
    midnights = np.append(0, np.cumsum(-1 * backward if is_newest_first else forward))
    return seconds + DAY * (midnights - midnights.min())


def _origin_stamp(origin: object) -> Stamps:
    if isinstance(origin, np.datetime64):
        origin = str(origin if origin.dtype.name[-3:] == "[D]" else origin.astype(np.result_type(origin, "M8[s]")))
    text = origin.isoformat() if isinstance(origin, datetime.date | datetime.time) else str(origin)
    if (stamp := stamp_in(text)) is None:
        raise ValueError(f"origin must be a date or a clock time, as in origin='2024-01-31', got {brief(origin)}")
    return Stamps._make(np.array([stamp], dtype=np.int64).T)


def _local_origin(origin: Stamps, stamps: Stamps, local: Ints, dayfirst: bool | None, in_minutes: bool) -> int:
    """The origin in the seconds of `local`."""
    is_dated = stamps.form[0] != Form.NO_DATE
    if origin.form[0] != Form.NO_DATE:
        if not is_dated:
            raise ValueError("the file has clock times and no dates, so give origin as one, as in origin='09:30:00'")
        try:
            return int(_calendar_seconds(origin, _is_day_first(origin, dayfirst))[0])
        except RowError as error:
            raise ValueError(f"origin: {error}") from None
    seconds = int(origin.seconds[0]) // (MINUTE if in_minutes and origin.is_short_clock[0] else 1)
    on_first_day = seconds + (int(local.min()) // DAY * DAY if is_dated else 0)
    passes_midnight = is_dated or stamps.seconds.max() < local.max()
    is_next_day = passes_midnight and on_first_day < local.min() and on_first_day + DAY <= local.max()
    return on_first_day + (DAY if is_next_day else 0)
