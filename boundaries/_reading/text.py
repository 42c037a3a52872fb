"""Reading the rows of a text: NumPy takes each clean chunk whole, and any other is read a line at a time."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

import numpy as np

from .._values import Floats, Ints, brief
from .cells import SPACES, cells_of, is_comment, is_missing, is_number, is_word, number_in, reads_two_ways
from .columns import column_label
from .layout import Layout
from .order import Rows
from .request import Request
from .stamps import Stamp, is_date_alone, stamp_in

CHUNK = 1 << 18
_EXAMPLE_STAMPS = "such as 2024-01-31, 31 Jan 2024 or 09:30:00"


class _Part(NamedTuple):
    """Some rows: their numbers, the time first unless it is a stamp, their stamps, and the numbers of their lines."""

    numbers: Floats
    stamps: Ints
    lines: Ints


def chunks_of(file: TextIO) -> Iterator[list[str]]:
    """The lines of a file, some thousands at a time."""
    while text := file.read(CHUNK):
        rest = file.readline(CHUNK)
        if len(rest) == CHUNK:
            raise ValueError(f"it has a line of more than {CHUNK:,} characters: put one sample on each line")
        yield (text + rest).removesuffix("\n").split("\n")


def read_rows(chunks: Iterator[list[str]], layout: Layout, request: Request) -> Rows:
    """The chosen columns. `chunks` start at the first line of data."""
    parts, blanks = [], [np.empty(0, np.int64)]
    first = layout.start + 1
    for lines in chunks:
        places = np.arange(first, first + len(lines))
        first += len(lines)
        part = _read_at_once(lines, places, layout)
        if part is None:  # A few blank rows or comments must not make a long file ten times slower.
            padding = f'{layout.separator} \t"\x1a'
            is_filled = np.array([bool(line.strip(padding)) for line in lines], dtype=bool)
            kept = [i for i in np.flatnonzero(is_filled).tolist() if not is_comment(lines[i])]
            blanks.append(places[~is_filled])
            lines, places = [lines[i] for i in kept], places[kept]
            part = _read_at_once(lines, places, layout)
        if part is None or not _is_finite(part.numbers, layout, request.infinite):
            part = _read_by_line(lines, places, layout, request.infinite)
        parts.append(part)
    numbers, stamps, places = map(np.concatenate, zip(*parts, strict=True))
    if layout.count not in (None, len(places)):
        raise ValueError(
            f"line {layout.start}: it announces {layout.count:,} samples, but {len(places):,} follow. To read them all "
            f"the same, pass skip={layout.start}"
        )
    if layout.stamps:
        times: np.ndarray = stamps
    elif layout.time is not None:
        times = numbers[:, 0] if layout.clock is None else layout.clock[0] + layout.clock[1] * numbers[:, 0]
    else:
        _refuse_gaps(places, np.concatenate(blanks))
        times = np.arange(len(places)) / (layout.sample_rate or np.nan)
    return Rows(
        times=times,
        values=numbers[:, -len(layout.values) :],
        places=places,
        place_name="line",
        heading="" if layout.time is None else layout.names[layout.time],
        is_time_known=layout.is_time_known,
        is_vector=layout.is_vector,
    )


def _refuse_gaps(places: Ints, blanks: Ints) -> None:
    """With no times, a blank line may be a lost sample, which would shift all the later ones."""
    inner = blanks[blanks < places.max(initial=0)]
    if inner.size and (len(places) < 3 or np.ptp(np.diff(places))):  # Even gaps are just double spacing.
        raise ValueError(f"line {inner[0]}: the sample is missing: fill it in, or remove the line if there was none")


def _is_finite(numbers: Floats, layout: Layout, infinite: bool) -> bool:
    if not infinite:
        return bool(np.isfinite(numbers).all())
    return bool(np.isfinite(numbers[:, : -len(layout.values)]).all()) and not np.isnan(numbers).any()


def _read_at_once(lines: list[str], places: Ints, layout: Layout) -> _Part | None:
    separator = None if layout.separator == SPACES else layout.separator
    if layout.percentages or not all(map(str.strip, lines)) or not lines:
        return None
    if layout.decimal == ",":
        text = "\n".join(lines)
        if separator == ",":
            text, separator = text.replace('","', '";"'), ";"
        if "." in text:
            return None
        lines = text.replace(",", ".").split("\n")
    width, used = len(layout.names), layout.numeric
    # A field for every column makes NumPy check the length of each row. Those past the header must be empty.
    found = lines[0].count(separator) + 1 if separator else width
    if max(*used, *layout.stamps, 0) < found < width:
        width = found
    if 0 not in used and any(map(is_comment, lines)):
        return None
    kinds = dict.fromkeys(used, "f8") | dict.fromkeys(layout.stamps, "O")
    fields = np.dtype([(str(i), kinds.get(i, "U1")) for i in range(max(width, found))])
    try:
        rows = np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    # A quote that is never closed swallows the lines below it.
    if len(rows) != len(lines) or any((rows[str(i)] != "").any() for i in range(width, found)):
        return None
    stamps = [stamp_in(" ".join(cells)) for cells in zip(*(rows[str(i)] for i in layout.stamps), strict=True)]
    if None in stamps:
        return None
    return _Part(np.column_stack([rows[str(i)] for i in used]), _fields_of(stamps), places)


def _fields_of(stamps: list) -> Ints:
    return np.array(stamps, dtype=np.int64).reshape(-1, len(Stamp._fields))


def _read_by_line(lines: list[str], places: Ints, layout: Layout, infinite: bool) -> _Part:
    rows, stamps = [], []
    kept = []  # The numbers of their lines.
    for place, line in zip(places.tolist(), lines, strict=True):
        if is_comment(line) or not (cells := cells_of(line, layout.separator)):
            continue
        if layout.stamps and len(cells) == 1 and is_word(cells[0]):  # A download may end in its source or terms.
            continue
        try:
            padded = cells + [""] * (len(layout.names) - len(cells))
            stamp = _read_stamp(padded, layout) if layout.stamps else None
            if stamp and is_date_alone(stamp) and any(is_missing(padded[i]) for i in layout.values):
                row = [math.nan] * len(layout.values)  # A holiday.
            else:
                row = [_read_cell(padded[i], i, layout, infinite and i != layout.time) for i in layout.numeric]
                _check_width(cells, layout)
        except ValueError as error:
            cause = "it has an unmatched quote: keep each row on one line" if line.count('"') % 2 else error
            raise ValueError(f"line {place}: {cause}") from None
        rows.append(row)
        stamps += [stamp] if stamp else []
        kept.append(place)
    return _Part(np.array(rows).reshape(-1, len(layout.numeric)), _fields_of(stamps), np.array(kept, dtype=np.int64))


def _check_width(cells: list[str], layout: Layout) -> None:
    width, is_spaced = len(layout.names), layout.separator == SPACES
    # A last column of notes may be empty or hold separators. But a number there may be the rest of a decimal.
    is_in_note = layout.ends_in_note and len(cells) >= width - 1
    if is_in_note and (is_spaced or len(cells) < width or not is_number(cells[width - 1])):
        return
    # Between blanks, a gap would move the later cells into the wrong columns.
    if len(cells) > width or (len(cells) < width and is_spaced):
        raise ValueError(f"it has {len(cells)} cells, but the table has {width} columns")


def _read_stamp(cells: list[str], layout: Layout) -> Stamp:
    text = " ".join(cells[i] for i in layout.stamps)
    if (stamp := stamp_in(text)) is not None:
        return stamp
    where = column_label(layout.names, layout.stamps[0])
    if is_missing(text.strip()):
        raise ValueError(f"the cell in {where} is missing: fill it or remove the row")
    raise ValueError(
        f"{brief(text)} in {where} is not a date or a clock time, {_EXAMPLE_STAMPS}. "
        "To leave a line out, start it with #"
    )


def _read_cell(cell: str, index: int, layout: Layout, infinite: bool) -> float:
    if index in layout.percentages and not is_missing(cell):
        if not cell.endswith("%") and number_in(cell, layout.decimal):
            raise ValueError(f"{brief(cell)} in {column_label(layout.names, index)} lacks the % of the cells above")
        cell = cell.removesuffix("%").rstrip()
    value = number_in(cell, layout.decimal)
    doubtful = not layout.may_group and layout.decimal not in cell and reads_two_ways(cell)
    if value is not None and not doubtful and (infinite or math.isfinite(value)):
        return value
    where = column_label(layout.names, index)
    if doubtful:
        raise ValueError(f"{cell!r} in {where} reads in two ways: pass decimal=',' or decimal='.'")
    if value is not None:
        raise ValueError(f"{brief(cell)} in {where} is infinite, which only a value with kind='step' may be")
    if is_missing(cell):
        raise ValueError(f"the cell in {where} is missing{f' ({cell})' if cell else ''}: fill it or remove the row")
    if is_number(cell):
        raise ValueError(f"{brief(cell)} in {where} does not have the file's decimal mark, {layout.decimal!r}")
    if re.match(r"Step Information|Interval=", cell):
        raise ValueError("a second run or block starts here: export each to a file of its own")
    raise ValueError(f"{brief(cell)} in {where} is not a number. To leave a line out, start it with #")
