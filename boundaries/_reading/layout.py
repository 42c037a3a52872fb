"""Working out, from the first lines of a text, what its columns hold and how their numbers are written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from .._values import brief
from .calendar import NEEDS_UNIT
from .cells import (
    cells_of,
    decimal_mark_of,
    is_missing,
    is_note,
    is_number,
    is_percentage,
    is_stamp,
    reads_two_ways,
)
from .columns import choose_time, choose_values, is_counter_name, is_date_name, is_note_name, time_column
from .instruments import export_of
from .outline import SAMPLE_ROWS, Outline, Row, filled_lines, outline_of
from .request import Request
from .stamps import Form, stamp_in


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The data start at the line of index `start`. `names` has an entry for each column, which may be empty."""

    separator: str
    decimal: str
    may_group: bool  # Whether the mark that is not the decimal one is trusted to group thousands.
    start: int
    names: list[str]
    time: int | None
    stamps: list[int]  # The columns of the date and of the clock, if the times are not numbers.
    values: list[int]
    percentages: set[int]
    ends_in_note: bool
    is_time_known: bool
    is_vector: bool
    sample_rate: float | None
    clock: tuple[float, float] | None  # These two are as in `Export`.
    count: int | None

    @cached_property
    def numeric(self) -> list[int]:
        """The columns to read as numbers."""
        return self.values if self.stamps or self.time is None else [self.time, *self.values]


def layout_of(lines: list[str], request: Request) -> Layout:
    """The layout of a table, of which `lines` are the first."""
    export = None if request.skip else export_of(lines)
    if export is None:
        outline = outline_of(lines, request)
    else:
        rows = [(i, cells_of(line, export.separator)) for i, line in filled_lines(lines, export.start)]
        outline = Outline(separator=export.separator, body=rows, names=export.names, header=max(export.start - 1, 0))
    separator, body, names, _ = outline
    if not body:
        raise ValueError("it has no rows of numbers")
    columns = [[cells[i] if i < len(cells) else "" for _, cells in body[:SAMPLE_ROWS]] for i in range(len(names))]
    dated = [i for i, column in enumerate(columns) if _holds_stamps(column, names[i], i == 0, request)]
    if export is None:
        candidates = _candidates(names, columns, dated, request)
    else:
        candidates = [i for i in export.channels if not _holds_notes(columns[i], names[i])]
    if export and export.rate and request.sample_rate is None:
        request = replace(request, sample_rate=export.rate)
    if export and export.reads_all_channels and request.value is None and request.time is None and len(candidates) > 1:
        request = replace(request, value=candidates)
    time, stamps, values = _choose(outline, columns, candidates, dated, request)
    if time is None and len(names) == 1:
        _require_first_sample(lines, outline)
    percentages = _percentages(body, columns, values, request)
    numeric = values if stamps or time is None else [time, *values]
    mark, may_group = (request.decimal, True) if request.decimal else decimal_mark(body, numeric, separator)
    return Layout(
        separator=separator,
        decimal=mark,
        may_group=may_group,
        start=body[0][0],
        names=names,
        time=time,
        stamps=stamps,
        values=values,
        percentages=percentages,
        ends_in_note=is_note_name(names[-1]) and len(names) - 1 not in numeric,
        is_time_known=bool(stamps) or request.time is not None or time_column(names) is not None,
        is_vector=isinstance(request.value, list | tuple),
        sample_rate=request.sample_rate,
        clock=export.clock if export and time == 0 else None,
        count=export.count if export else None,
    )


def _choose(
    outline: Outline, columns: list[list[str]], candidates: list[int], dated: list[int], request: Request
) -> tuple[int | None, list[int], list[int]]:
    """The column of times, those of its date and clock, and those of the values."""
    names = outline.names
    stamps, faults = [], []
    try:
        time = choose_time(names, candidates, dated, request)
        if request.time is None and time is not None and dated and all(map(_is_compact_clock, columns[time])):
            time = dated[0]
        if time is not None and (time in dated or (request.time_unit and _are_compact_dates(columns[time]))):
            stamps = _date_and_clock(time, dated, names, columns)
            if request.time_unit is None:
                first = " ".join(columns[i][0] for i in stamps)
                faults.append(f"line {outline.body[0][0] + 1}: {brief(first)} is not a number: {NEEDS_UNIT}")
        values = choose_values(names, candidates, stamps or ([] if time is None else [time]), request)
    except ValueError as error:
        faults.append(f"line {outline.header + 1}: {error}{_doubt_about_commas(outline, columns, request)}")
    if faults:
        raise ValueError(". Also, ".join(faults))
    return time, stamps, values


def _require_first_sample(lines: list[str], outline: Outline) -> None:
    """Refuse a blank line between the heading of a lone column and its samples, unless all lines are spaced so."""
    below, starts = outline.header + 1, [index for index, _ in outline.body[:2]]
    if below < starts[0] and not lines[below].strip('" \t') and starts[-1] == starts[0] + 1:
        raise ValueError(
            f"line {below + 1}: the first sample may be missing: fill it in or, if it is not, pass skip={starts[0]}"
        )


def _doubt_about_commas(outline: Outline, columns: list[list[str]], request: Request) -> str:
    is_whole = all(cell.lstrip("+-").isdigit() for cell in chain(*columns))
    if outline.separator != "," or any(outline.names) or not is_whole:
        return ""
    if len(columns) == 2 and request.sample_rate is not None:
        return ". If it is one column with decimal commas, pass decimal=','"
    return ". If some of its commas are decimal commas, save it with semicolons instead" if len(columns) > 2 else ""


def _holds_stamps(column: list[str], name: str, is_first: bool, request: Request) -> bool:
    """Whether a column is one of dates or clock times. 20240131 is a date only by its heading, or by `time_unit`."""
    if 2 * sum(map(is_stamp, column)) >= len(column):
        return True
    is_asked_for = request.time_unit is not None and (is_first or time_column([name]) is not None)
    return (is_date_name(name) or is_asked_for) and _are_compact_dates(column)


def _are_compact_dates(column: list[str]) -> bool:
    return 2 * sum(stamp_in(cell) is not None for cell in column) > len(column)


def _is_compact_clock(cell: str) -> bool:
    return re.fullmatch(r"[0-2]\d[0-5]\d[0-5]\d", cell) is not None


def _date_and_clock(time: int, dated: list[int], names: list[str], columns: list[list[str]]) -> list[int]:
    """The column of times, with its other half if the date and the clock stand apart."""

    def has_date(index: int) -> bool:
        return any(stamp.form != Form.NO_DATE for stamp in map(stamp_in, columns[index]) if stamp)

    def joins(date: int, clock: int) -> bool:
        return _are_compact_dates([f"{day} {hour}" for day, hour in zip(columns[date], columns[clock], strict=True)])

    if not has_date(time):
        return next(([date, time] for date in dated if has_date(date) and joins(date, time)), [time])
    named = time_column(names)  # Only its heading makes a clock of 093000.
    clocks = [i for i in dated if not has_date(i)] + ([] if named in (None, time) else [named])
    return next(([time, clock] for clock in clocks if clock is not None and joins(time, clock)), [time])


def _candidates(names: list[str], columns: list[list[str]], dated: list[int], request: Request) -> list[int]:
    """The columns that are neither notes, nor dates, nor unused, nor a count of the rows."""
    last_filled = max([1, *(i for i, column in enumerate(columns) if any(column))])
    candidates = [i for i, column in enumerate(columns[: last_filled + 1]) if not _holds_notes(column, names[i])]
    candidates = sorted(set(candidates) - set(dated))
    needed = 1 if request.sample_rate is not None or dated else 2
    if len(others := [i for i in candidates if not is_note_name(names[i])]) >= needed:
        candidates = others
    counts_rows = any(columns[0] == [str(i + first) for i in range(len(columns[0]))] for first in (0, 1))
    if len(candidates) > needed and any(names) and is_counter_name(names[0]) and counts_rows:
        return candidates[1:]
    return candidates


def _holds_notes(column: list[str], name: str) -> bool:
    """Whether a column is text. One of 1mV and 2mV is not: passing it over would leave the wrong one to be read."""
    filled = [cell for cell in column if cell]
    if not filled:
        return not name
    written = [cell for cell in filled if not is_missing(cell)]
    if not written or any(is_number(cell) or is_percentage(cell) for cell in written):
        return False
    return any(map(is_note, written)) or 2 * len(filled) < len(column)


def _percentages(body: list[Row], columns: list[list[str]], values: Sequence[int], request: Request) -> set[int]:
    """The columns in which the numbers end in %."""
    found = set()
    for index in values:
        row = next((row for row, cell in enumerate(columns[index]) if not is_missing(cell)), 0)
        if is_percentage(cell := columns[index][row]):
            if request.scale is None:
                raise ValueError(
                    f"line {body[row][0] + 1}: {brief(cell)} is a percentage: pass scale=0.01 for a fraction, or "
                    "scale=1 for the number as it stands"
                )
            found.add(index)
    return found


def decimal_mark(body: list[Row], columns: list[int], separator: str) -> tuple[str, bool]:
    """That of these columns, and whether the other mark is trusted to group thousands."""
    used = [(i, cells[column].rstrip("% ")) for i, cells in body for column in columns if column < len(cells)]
    if mark := decimal_mark_of(cell for _, cell in used):
        # Points stray into files of decimal commas by mistake, so there 1.234 is not trusted to be 1234.
        return mark, mark == "."
    doubtful = [(i, cell) for i, cell in used if reads_two_ways(cell)]
    commas = [(i, cell) for i, cell in doubtful if "," in cell]
    if commas and separator == ";":  # Semicolons are used where the comma is the decimal mark.
        return ",", False
    if commas or (doubtful and (separator == ";" or _points_may_group(body, columns))):
        i, cell = (commas or doubtful)[0]
        raise ValueError(f"line {i + 1}: {brief(cell)} reads in two ways: pass decimal=',' or decimal='.'")
    return ".", False


def _points_may_group(body: list[Row], columns: list[int]) -> bool:
    """Whether a column has cells like 900 and 1.200. No format for decimals pads the one and not the other."""
    for column in columns:
        cells = [row[column] for _, row in body if column < len(row)]
        if any(re.fullmatch(r"-?[1-9]\d+", cell) for cell in cells) and any(re.search(r"\.\d\d0$", c) for c in cells):
            return True
    return False
