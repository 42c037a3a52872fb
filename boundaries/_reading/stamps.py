"""The fields of a date, a clock time, or both, as they are written. What they mean is settled in calendar.py."""

import re
from enum import IntEnum
from typing import NamedTuple


class Form(IntEnum):
    """How the date of a stamp is written."""

    NO_DATE = 0
    KNOWN = 1  # The year comes first, or the month has a name.
    EITHER = 2  # As in 01/02/2024.
    SHORT = 3  # As in 01/02/24.


class Stamp(NamedTuple):
    """Unless the form is KNOWN, `month` and `day` are just the first and the second field."""

    form: int
    year: int
    month: int
    day: int
    seconds: int  # Since midnight.
    nanoseconds: int
    offset: int  # Seconds east of Greenwich, or NO_ZONE.
    is_short_clock: bool  # A lone 12:30, which may be hours or minutes.


NO_ZONE = 10**6

_MONTH_NAMES = (  # English, German, French, Spanish, Italian and Dutch.
    "january januar jänner janvier enero gennaio januari",
    "february februar février fevrier febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"  # June or July.
}
# CST, IST and BST each name several zones, and so are not here.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "jst": 9, "est": -5, "edt": -4, "pst": -8, "pdt": -7}
_CENTURY_PIVOT = 69  # As POSIX has it: 69 is 1969, and 68 is 2068.
_LONGEST = 64

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +)?"
_NAME = r"[^\W\d_]{3,10}"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ZONE = rf"(?: ?(?P<zone>{'|'.join(_ZONE_HOURS)}))?(?: ?(?P<sign>[+-])(?P<east>[01]?\d)(?::?(?P<past>[0-5]\d))?)?"
_FRACTION = r"(?:[.,](?P<fraction>\d{1,18}))?"
_CLOCK = re.compile(
    rf"(?P<hour>\d{{1,6}}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?{_FRACTION}(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_COMPACT_CLOCK = re.compile(rf"(?P<hour>[0-2]\d)(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?{_FRACTION}(?P<half>){_ZONE}")
_DURATION = re.compile(r"(?P<days>\d{1,6}) days?,? (?P<clock>.*:.*:.*)")  # As pandas and Python write one.
_DATES = tuple(
    re.compile(rf"{_WEEKDAY}{date}(?:(?:t|_|,? +)(?P<clock>\d.*)|(?P<only_zone>z))?")
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]|\. )(?P<day>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY}\.?[-/ ]?(?P<name>{_NAME})\.?,?[-/ ]?{_YEAR}",
        rf"(?P<name>{_NAME})\.?[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ](?P<name>{_NAME})[-/ ]{_DAY}",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
    )
) + tuple(
    map(
        re.compile,
        (
            r"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?:[t_ ]?(?P<clock>\d{4}.*|\d\d?:.*))?",
            r"(?P<year>\d{4})(?:-|/|-?m)(?P<month>0[1-9]|1[0-2])",
            r"(?P<month>0?[1-9]|1[0-2])/(?P<year>\d{4})",
            rf"(?P<name>{_NAME})\.?[-/ ]?(?P<year>\d{{4}})",
            rf"(?P<year>\d{{4}})[-/ ]?(?P<name>{_NAME})",
            r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])",
        ),
    )
)

# For cutting a line into cells: the dates and clock times that have blanks or a comma inside.
_ANY_MONTH = "|".join(sorted(_MONTHS, key=len, reverse=True))
_SPACED_CLOCK = rf"\d\d?:\d\d[^\s]*(?: [ap]m\b)?(?: (?:{'|'.join(_ZONE_HOURS)})\b)?"
WITH_COMMA = rf"(?i:{_WEEKDAY}(?:{_ANY_MONTH})\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
WITH_BLANKS = (
    rf"(?i:(?:{WITH_COMMA}|{_WEEKDAY}\d\d?\.? (?:{_ANY_MONTH})\.? \d{{2,4}}|\d{{1,4}}[-/.]\w{{1,9}}[-/.]\d{{1,4}})"
    rf"(?: {_SPACED_CLOCK})?|(?:\d+ days? )?{_SPACED_CLOCK})"
)


def stamp_in(cell: str) -> Stamp | None:
    """The date or clock time that a cell holds, if any."""
    if len(cell) > _LONGEST:
        return None
    text = " ".join(cell.strip("'").lower().split())
    if clock := _CLOCK.fullmatch(text):
        return _with_clock(clock, Form.NO_DATE, 0, 0, 0)
    if (duration := _DURATION.fullmatch(text)) and (clock := _CLOCK.fullmatch(duration["clock"])):
        stamp = _with_clock(clock, Form.NO_DATE, 0, 0, 0)
        return stamp and stamp._replace(seconds=stamp.seconds + 86_400 * int(duration["days"]))
    for pattern in _DATES:
        if (match := pattern.fullmatch(text)) and (stamp := _dated(match.groupdict())):
            return stamp
    return None


def _dated(fields: dict[str, str]) -> Stamp | None:
    form, year, day = Form.KNOWN, int(fields["year"]), int(fields.get("day", 1))
    if "first" in fields:
        form, month = Form.EITHER if len(fields["year"]) == 4 else Form.SHORT, int(fields["first"])
    elif "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    elif "month" in fields:
        month = int(fields["month"])
    elif fields["name"] in _MONTHS:
        month = _MONTHS[fields["name"]]
    else:
        return None
    if len(fields["year"]) == 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    if not (text := fields.get("clock")):
        return Stamp(form, year, month, day, 0, 0, 0 if fields.get("only_zone") else NO_ZONE, is_short_clock=False)
    clock = _CLOCK.fullmatch(text) or _COMPACT_CLOCK.fullmatch(text)
    return _with_clock(clock, form, year, month, day) if clock and int(clock["hour"]) <= 24 else None


def _with_clock(clock: re.Match[str], form: Form, year: int, month: int, day: int) -> Stamp | None:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    if clock["fraction"] and not clock["second"]:  # A stopwatch's 12:30.5 is minutes and seconds.
        if form != Form.NO_DATE:
            return None
        hour, minute, second = 0, hour, minute
    offset = 3600 * _ZONE_HOURS[clock["zone"]] if clock["zone"] else NO_ZONE
    if clock["sign"]:
        offset = (3600 * int(clock["east"]) + 60 * int(clock["past"] or 0)) * (-1 if clock["sign"] == "-" else 1)
    nanoseconds = int(clock["fraction"][:9].ljust(9, "0")) if clock["fraction"] else 0
    is_short = form == Form.NO_DATE and not (clock["second"] or clock["fraction"] or clock["half"])
    return Stamp(form, year, month, day, 3600 * hour + 60 * minute + second, nanoseconds, offset, is_short)


def is_date_alone(stamp: Stamp) -> bool:
    """Whether a stamp is a day, as opposed to a moment in it."""
    return stamp.form != Form.NO_DATE and not stamp.seconds and not stamp.nanoseconds
