"""From the rows of a file to samples in order of time, in the units that were asked for."""

import re
from dataclasses import dataclass

import numpy as np

from .._repeats import first_stray
from .._values import Floats, Ints, brief, number
from .calendar import RowError, elapsed
from .request import Request, nanoseconds_in
from .stamps import Form

_UNIT_IN_HEADING = re.compile(r"[(\[_/, ]\s*([^\W\d_]+)\s*[)\]]?$")


@dataclass(frozen=True, kw_only=True)
class Rows:
    """`times` are numbers, or the fields of a stamp in each row. A holiday's values are NaN."""

    times: np.ndarray
    values: Floats
    places: Ints  # The number of each row's line, or of the row itself in an array.
    place_name: str
    heading: str  # Of the times.
    is_time_known: bool  # Whether more than their position says that they are times.
    is_vector: bool
    precision: float = 0.0


def samples_of(rows: Rows, request: Request) -> tuple[Floats, Floats]:
    """Increasing times, which may repeat, and their values."""
    has_value = np.asarray(~np.isnan(rows.values).any(axis=1))
    if not has_value.any():
        raise ValueError("no row has a value in the chosen column: choose another with value")
    try:
        times, as_written = _times(rows, has_value, request)
        order = _order(as_written, rows)
        if not has_value.all():
            order = order[has_value[order]]
        times, values = times[order], rows.values[order]
        if (stray := first_stray(times, values)) is not None:
            raise RowError(
                order[stray],
                f"the time {as_written[order[stray]]} has three values or more, where a jump has two. If the times "
                "are rounded, pass sample_rate and value instead",
            )
        if _is_two_series(rows, times):
            raise RowError(1, "every date comes twice, as if two series were mixed: keep the rows of one")
    except RowError as error:
        raise ValueError(f"{rows.place_name} {rows.places[error.row]}: {error}") from None
    values = _scaled(values, request.scale or 1.0, "scale")
    return _scaled(times, request.time_scale, "time_scale"), values if rows.is_vector else values[:, 0]


def _times(rows: Rows, has_value: np.ndarray, request: Request) -> tuple[Floats, Floats]:
    """The time since the origin, and the same as an error should quote it."""
    if rows.times.ndim == 2:
        times = elapsed(rows.times, has_value, rows.heading, request)
        return times, times
    times = written = rows.times
    if isinstance(request.origin, str):
        raise ValueError(f"the times are plain numbers, so origin must be one too, got {brief(request.origin)}")
    if request.origin is not None:
        times = times - number(request.origin, "origin")
    if request.time_unit is not None:
        unit = _UNIT_IN_HEADING.search(rows.heading)
        size = nanoseconds_in(unit[1] if unit else rows.heading) if len(rows.heading) > 1 else None
        if size is None:
            raise RowError(
                0,
                f"the time {written[0]} is a plain number, and no heading gives its unit: leave out time_unit, and "
                "convert with a factor, as in time_scale=0.001",
            )
        times = _scaled(times, size / (nanoseconds_in(request.time_unit) or np.nan), "time_unit")
    return times, written


def _order(times: Floats, rows: Rows) -> Ints:
    """The rows from the earliest to the latest: the order of the file, or its reverse."""
    rises, falls = times[1:] > times[:-1], times[1:] < times[:-1]
    order = np.arange(len(times))
    if not falls.any():
        return order
    if not rises.any() and rows.is_time_known:
        return order[::-1]
    is_newest_first = rows.is_time_known and falls.sum() > rises.sum()
    row = np.argmax(rises if is_newest_first else falls) + 1
    is_stamped = rows.times.ndim == 2
    fault = "this one is out of turn" if is_stamped else f"{times[row]} follows {times[row - 1]}"
    advice = ""
    if not rises.any():
        advice = ". If the newest comes first, name the column of times, as in time=0"
    elif times[row] == times[0]:
        advice = ". If a second sweep or run starts here, give each a file of its own"
    elif row == 1 and rows.place_name == "line":
        advice = f". If the line above is a title, pass skip={rows.places[0]}"
    raise RowError(row, f"the times are not sorted: {fault}{advice}")


def _is_two_series(rows: Rows, times: Floats) -> bool:
    """Whether each date has two values that differ."""
    if rows.times.ndim == 1 or rows.times[0, 0] == Form.NO_DATE or len(times) < 4:
        return False
    is_doubled = len(times) == len(rows.values) and np.array_equal(times[::2], times[1::2])
    return is_doubled and bool((rows.values[::2] != rows.values[1::2]).all())


def _scaled(numbers: Floats, factor: float, name: str) -> Floats:
    if factor == 1:
        return numbers
    # No float is 0.001, so 9 ms times it is not 0.009 s. Dividing by 1000 gives that exactly.
    divisor = float(f"{1 / factor:.15g}")
    with np.errstate(over="ignore"):
        scaled = numbers / divisor if divisor.is_integer() and divisor and 1 / divisor == factor else numbers * factor
    if (np.isinf(scaled) & np.isfinite(numbers)).any():
        raise ValueError(f"{name} makes its numbers too large for a float")
    return scaled
