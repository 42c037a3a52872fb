"""The fields of a date, a clock time, or both, as they are written. What they mean is settled in calendar.py."""

import re
from enum import IntEnum
from typing import NamedTuple

MINUTE, HOUR = 60, 3600  # In seconds.
DAY = 24 * HOUR
NANOSECONDS_IN_A_SECOND = 1e9
NO_ZONE = 10**6  # No zone has this offset.


class Form(IntEnum):
    """How the date of a stamp is written."""

    NO_DATE = 0
    KNOWN = 1  # The year comes first, or the month has a name.
    EITHER = 2  # As in 01/02/2024.
    SHORT = 3  # As in 01/02/24.


class Stamp(NamedTuple):
    """Unless the form is KNOWN, `month` and `day` are just the first and the second field."""

    form: int = Form.NO_DATE
    year: int = 0
    month: int = 0
    day: int = 0
    seconds: int = 0  # Since midnight.
    nanoseconds: int = 0
    offset: int = NO_ZONE  # Seconds east of Greenwich.
    is_short_clock: bool = False  # A lone 12:30, which may be hours or minutes.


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
_LONGEST = 64  # Characters. No stamp has more.
_NOON = 12
_DIGITS_OF_NANOSECONDS = 9

_WEEKDAYS = "mon|tue|wed|thu|fri|sat|sun"
_WEEKDAY = rf"(?:(?:{_WEEKDAYS})[a-z]{{0,6}}\.?,? +)?"
_NAME = r"[^\W\d_]{3,10}"
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ZONE = rf"(?: ?(?P<zone>{'|'.join(_ZONE_HOURS)}))?(?: ?(?P<sign>[+-])(?P<east>[01]?\d)(?::?(?P<past>[0-5]\d))?)?"
_FRACTION = r"(?:[.,](?P<fraction>\d{1,18}))?"
_CLOCK = re.compile(
    rf"(?P<hour>\d{{1,6}}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?{_FRACTION}(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_COMPACT_CLOCK = re.compile(rf"(?P<hour>[0-2]\d)(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?{_FRACTION}(?P<half>){_ZONE}")
_DURATION = re.compile(r"(?P<days>\d{1,6}) days?,? (?P<clock>.*:.*:.*)")  # As pandas and Python write one.
# C's ctime, the command date and git write the year after the clock, as in Tue Jan  2 09:30:00 2024.
_CTIME = re.compile(rf"(?P<day>{_WEEKDAY}{_NAME} \d\d?) (?P<clock>\d\d?:.*) (?P<year>\d{{4}})(?P<zone> \S+)?")
_DATES = tuple(
    re.compile(rf"{_WEEKDAY}{date}(?:(?:t|_|,? +)(?P<clock>\d.*)|(?P<only_zone>z))?")
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]|\. )(?P<day>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY_OF_MONTH}\.?[-/ ]?(?P<name>{_NAME})\.?,?[-/ ]?{_YEAR}",
        rf"(?P<name>{_NAME})\.?[-/ ]{_DAY_OF_MONTH}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ](?P<name>{_NAME})[-/ ]{_DAY_OF_MONTH}",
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
# Without the weekday, the year might be the value after a stamp that has none. An offset must not look like a value.
# What clings to the end is taken along, or blanks would cut "2024,1" from a line with commas, and find a number in it.
_SPACED_CTIME = (
    rf"(?:{_WEEKDAYS}) (?:{_ANY_MONTH}) +\d\d? {_SPACED_CLOCK}(?: [+-]\d{{4}}| [a-z]{{3,4}})? (?:19|2[01])\d\d"
    r"(?: (?:[+-]0|\+1)\d[034][05](?=[,;|]|\s+\S))?\S*"
)
WITH_BLANKS = (
    rf"(?i:{_SPACED_CTIME}|"
    rf"(?:{WITH_COMMA}|{_WEEKDAY}\d\d?\.? (?:{_ANY_MONTH})\.? \d{{2,4}}|\d{{1,4}}[-/.]\w{{1,9}}[-/.]\d{{1,4}})"
    rf"(?: {_SPACED_CLOCK})?|(?:\d+ days? )?{_SPACED_CLOCK})"
)


def stamp_in(cell: str) -> Stamp | None:
    """The date or clock time that a cell holds, if any."""
    if len(cell) > _LONGEST:
        return None
    text = " ".join(cell.strip("'").lower().split())
    if clock := _CLOCK.fullmatch(text):
        return _with_clock(Stamp(), clock)
    if (duration := _DURATION.fullmatch(text)) and (clock := _CLOCK.fullmatch(duration["clock"])):
        stamp = _with_clock(Stamp(), clock)
        return stamp and stamp._replace(seconds=stamp.seconds + DAY * int(duration["days"]))
    if ctime := _CTIME.fullmatch(text):
        text = f"{ctime['day']} {ctime['year']} {ctime['clock']}{ctime['zone'] or ''}"
    for pattern in _DATES:
        if (match := pattern.fullmatch(text)) and (stamp := _dated(match.groupdict())):
            return stamp
    return None


def _dated(fields: dict[str, str]) -> Stamp | None:
    form, year = Form.KNOWN, int(fields["year"])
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
    date = Stamp(form=form, year=year, month=month, day=int(fields.get("day", 1)))
    if not (text := fields.get("clock")):
        return date._replace(offset=0) if fields.get("only_zone") else date
    clock = _CLOCK.fullmatch(text) or _COMPACT_CLOCK.fullmatch(text)
    return _with_clock(date, clock) if clock and HOUR * int(clock["hour"]) <= DAY else None


def _with_clock(date: Stamp, clock: re.Match[str]) -> Stamp | None:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > _NOON:
            return None
        hour = hour % _NOON + (_NOON if clock["half"] == "p" else 0)
    seconds = HOUR * hour + MINUTE * int(clock["minute"]) + int(clock["second"] or 0)
    if clock["fraction"] and not clock["second"]:  # A stopwatch's 12:30.5 is minutes and seconds.
        if date.form != Form.NO_DATE:
            return None
        seconds //= MINUTE
    digits = (clock["fraction"] or "")[:_DIGITS_OF_NANOSECONDS]
    return date._replace(
        seconds=seconds,
        nanoseconds=int(digits.ljust(_DIGITS_OF_NANOSECONDS, "0")),
        offset=_offset_of(clock),
        is_short_clock=date.form == Form.NO_DATE and not (clock["second"] or clock["fraction"] or clock["half"]),
    )


def _offset_of(clock: re.Match[str]) -> int:
    if clock["sign"]:
        return (HOUR * int(clock["east"]) + MINUTE * int(clock["past"] or 0)) * (-1 if clock["sign"] == "-" else 1)
    return HOUR * _ZONE_HOURS[clock["zone"]] if clock["zone"] else NO_ZONE


def is_date_alone(stamp: Stamp) -> bool:
    """Whether a stamp is a day, as opposed to a moment in it."""
    return stamp.form != Form.NO_DATE and not stamp.seconds and not stamp.nanoseconds
