"""Reading the rows of a text: NumPy takes each clean chunk whole, and any other is read a line at a time."""

import math
import re
import warnings
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from .._values import Floats, brief
from .cells import SPACES, cells_of, is_comment, is_missing, is_number, number_in, reads_two_ways
from .columns import column_label
from .layout import Layout
from .order import first_fault, order_fault

CHUNK = 1 << 18
_DATE_OR_CLOCK = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?!\d)|\d+:\d\d")


def chunks_of(file: TextIO) -> Iterator[list[str]]:
    """The lines of a file, some thousands at a time."""
    while text := file.read(CHUNK):
        rest = file.readline(CHUNK)
        if len(rest) == CHUNK:
            raise ValueError(f"it has a line of more than {CHUNK:,} characters: put one sample on each line")
        yield (text + rest).removesuffix("\n").split("\n")


def read_rows(chunks: Iterator[list[str]], layout: Layout, infinite: bool) -> Floats:
    """The chosen columns, the time first. `chunks` start at the first line of data."""
    tables, line, latest = [], layout.start + 1, -math.inf
    for lines in chunks:
        table = _read_at_once(lines, layout)
        if table is None:  # A few blank rows or comments must not make a long file ten times slower.
            blank = f"{layout.separator} \t"
            table = _read_at_once([row for row in lines if row.strip(blank) and not is_comment(row)], layout)
        if table is None or first_fault(table, latest, infinite) is not None:
            table = _read_by_line(lines, line, layout, latest, infinite)
        tables.append(table)
        line += len(lines)
        latest = table[-1, 0] if len(table) else latest
    return np.concatenate(tables)


def _read_at_once(lines: list[str], layout: Layout) -> Floats | None:
    separator = None if layout.separator == SPACES else layout.separator
    if layout.decimal == ",":
        text = "\n".join(lines)
        if separator == ",":
            text, separator = text.replace('","', '";"'), ";"
        if "." in text:
            return None
        lines = text.replace(",", ".").split("\n")
    width = len(layout.names)
    # A field for every column makes NumPy check the length of each row. Those past the header must be empty.
    spare = max(next((line.count(separator) + 1 for line in lines if line), 0) - width, 0) if separator else 0
    if 0 not in layout.columns and any(map(is_comment, lines)):
        return None
    fields = np.dtype([(str(i), "f8" if i in layout.columns else "U1") for i in range(width + spare)])
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of a chunk that is all blank.
            rows = np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    if any((rows[str(i)] != "").any() for i in range(width, width + spare)):
        return None
    # A quote that is never closed swallows the lines below it.
    if len(rows) != len(lines) - lines.count(""):
        return None
    return np.column_stack([rows[str(i)] for i in layout.columns])


def _read_by_line(lines: list[str], first: int, layout: Layout, latest: float, infinite: bool) -> Floats:
    rows, width = [], len(layout.names)
    for number, line in enumerate(lines, first):
        if is_comment(line) or not (cells := cells_of(line, layout.separator)):
            continue
        try:
            row = [_read_cell(cells, i, layout, infinite and i != layout.columns[0]) for i in layout.columns]
            # Between blanks, a gap would move the later cells into the wrong columns.
            if len(cells) > width or (len(cells) < width and layout.separator == SPACES):
                raise ValueError(f"it has {len(cells)} cells, but the table has {width} columns")
            if row[0] <= latest:
                raise ValueError(order_fault(row[0], latest))
        except ValueError as error:
            cause = "it has an unmatched quote: keep each row on one line" if line.count('"') % 2 else error
            raise ValueError(f"line {number}: {cause}") from None
        rows.append(row)
        latest = row[0]
    return np.array(rows).reshape(-1, len(layout.columns))


def _read_cell(cells: list[str], index: int, layout: Layout, infinite: bool) -> float:
    cell = cells[index] if index < len(cells) else ""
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
    if _DATE_OR_CLOCK.match(cell):
        raise ValueError(f"{brief(cell)} in {where} is not a number: convert dates and clock times to the time elapsed")
    raise ValueError(f"{brief(cell)} in {where} is not a number. To leave a line out, start it with #")
