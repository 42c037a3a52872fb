"""The options of `Sampled.from_file`, checked before the file is opened."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._values import brief, integer, number, positive

Column = int | str

_SECOND = 10**9
_DAY = 86_400 * _SECOND
_SPELLINGS = {
    "ns nanosecond": 1,
    "us µs μs usec microsecond": 10**3,
    "ms msec millisecond": 10**6,
    "s sec second": _SECOND,
    "min minute": 60 * _SECOND,
    "h hr hour": 3600 * _SECOND,
    "d day": _DAY,
    "w week": 7 * _DAY,
    "y yr year": 365 * _DAY,
}
_NANOSECONDS = {name: size for names, size in _SPELLINGS.items() for name in names.split()}


def nanoseconds_in(unit: str) -> int | None:
    """The size of a unit of time, in any usual spelling."""
    name = unit.strip().lower()
    singular = name.removesuffix("s") if len(name) > 2 else name
    return _NANOSECONDS.get(singular)


@dataclass(kw_only=True)
class Request:
    """What the caller has said about a file. With `infinite`, values may be infinite."""

    infinite: bool
    time: Column | None
    value: Column | Sequence[Column] | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    skip: int
    time_unit: str | None
    origin: object
    dayfirst: bool | None
    sample_rate: float | None
    time_scale: float
    scale: float | None

    def __post_init__(self) -> None:
        self.skip = integer(self.skip, "skip")
        self.time_scale = positive(self.time_scale, "time_scale")
        if self.scale is not None:
            self.scale = number(self.scale, "scale")
            if self.scale == 0:
                raise ValueError("scale must not be zero")
        if self.sample_rate is not None:
            self.sample_rate = positive(self.sample_rate, "sample_rate")
            if self.time is not None or self.time_unit is not None:
                raise ValueError(
                    "sample_rate gives the times, in the unit that it is per: leave out time and time_unit"
                )
        if self.time_unit is not None and not (isinstance(self.time_unit, str) and nanoseconds_in(self.time_unit)):
            raise ValueError(
                "time_unit must be 'ns', 'us', 'ms', 's', 'minutes', 'hours', 'days', 'weeks' or 'years', "
                f"got {brief(self.time_unit)}"
            )
        if not isinstance(self.dayfirst, bool | np.bool_ | None):
            raise TypeError(f"dayfirst must be True or False, got {brief(self.dayfirst)}")
        check_marks(self.separator, self.decimal, self.encoding)


def check_marks(separator: str | None, decimal: str | None, encoding: str | None) -> None:
    """Check what is said of how a text is written."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {brief(decimal)}")
    if separator is not None and (
        not isinstance(separator, str) or len(separator) != 1 or separator.isalnum() or separator in '"\r\n.+-'
    ):
        raise ValueError(f"separator must be one character, such as ',' or ' ' for blanks, got {brief(separator)}")
    try:
        codecs.encode("", encoding or "utf-8").decode(encoding or "utf-8")
    except (LookupError, TypeError, AttributeError):
        raise ValueError(f"encoding={brief(encoding)} is not a known text encoding") from None
