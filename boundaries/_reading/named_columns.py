"""A table whose columns are known by name and may hold text or gaps, such as a table of trials."""

import difflib
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._values import Floats, Ints, brief
from .cells import SPACES, cells_of, is_comment, is_missing, is_number, is_word, number_in, reads_two_ways, uncommented
from .columns import columns_named
from .files import encoding_of, head_of
from .layout import decimal_mark
from .outline import SAMPLE_ROWS, SEPARATORS, Row
from .request import check_marks
from .text import CHUNK, chunks_of

MAX_RECORD_BYTES = 2**28
# A quoted cell may run over this many lines, as the text of an instruction does.
_MOST_LINES_A_ROW = 200
_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_RULE = re.compile("[-:=]*")


class Records(NamedTuple):
    """`rows` have the index of their line, and a cell for each of the `names`."""

    names: list[str]
    rows: list[Row]
    separator: str
    decimal: str | None

    @property
    def lines(self) -> Ints:
        """The number of each row's line, from 1."""
        return np.array([index + 1 for index, _ in self.rows], dtype=np.int64)

    def where(self, is_kept: np.ndarray) -> "Records":
        """Some of the rows."""
        return self._replace(rows=list(itertools.compress(self.rows, is_kept)))

    def has(self, name: str) -> bool:
        return bool(columns_named(name, self.names))

    def texts(self, name: str) -> np.ndarray:
        """A column as it is written, with "" for an empty cell."""
        column = self._index(name)
        return np.array([cells[column] for _, cells in self.rows], dtype=object)

    def gaps(self, name: str) -> np.ndarray:
        """Whether each cell of a column is empty, or says that it is missing."""
        return np.array([_is_gap(cell) for cell in self.texts(name)], dtype=bool)

    def holds_numbers(self, name: str) -> bool:
        """Whether a column has more numbers and truth values than words."""
        cells = [cell for cell in self.texts(name) if not _is_gap(cell)]
        return 2 * sum(is_word(cell) and cell.casefold() not in _TRUTHS for cell in cells) <= len(cells)

    def numbers(self, name: str) -> Floats:
        """A column, with NaN where a cell is missing, and with true and false as 1 and 0."""
        cells = self.texts(name)
        mark, may_group = (self.decimal, True) if self.decimal else self._decimal_mark(name)
        values = {cell: _value_of(cell, mark, may_group) for cell in set(cells)}
        for line, cell in zip(self.lines, cells, strict=True):
            if values[cell] is None:
                cause = f"does not have the file's decimal mark, {mark!r}" if is_number(cell) else "is not a number"
                raise ValueError(f"line {line}: {brief(cell)} in column {name!r} {cause}")
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    def _decimal_mark(self, name: str) -> tuple[str, bool]:
        """By the column itself or, if all its cells read in two ways, as times of 1.234 do, by the others."""
        try:
            return decimal_mark(self.rows, [self._index(name)], self.separator)
        except ValueError:
            return decimal_mark(self.rows, [self._index(name), *range(len(self.names))], self.separator)

    def _index(self, name: str) -> int:
        found = columns_named(name, self.names)
        if len(found) != 1:
            raise _no_single_column(name, self.names, len(found))
        return found[0]


def read_records(
    path: str, known: list[str], *, separator: str | None, decimal: str | None, encoding: str | None, skip: int
) -> Records:
    """The rows below the header, which is the first line that has one of the `known` names."""
    check_marks(separator, decimal, encoding)
    head = head_of(path, CHUNK, MAX_RECORD_BYTES)
    with open(path, encoding=encoding or encoding_of(head), errors="replace") as file:
        lines = list(itertools.chain.from_iterable(chunks_of(file)))
    header, separator, names = _header(lines, skip, known, SEPARATORS if separator is None else (separator,))
    rows = [(i, cells) for i, cells in _rows(lines, header + 1, separator) if _is_datum(cells, names)]
    if not rows:
        raise ValueError(f"it has no rows below its header, on line {header + 1}")
    if all(len(cells) == len(names) + 1 for _, cells in rows) and lines[header].startswith('"'):
        names = ["", *names]  # R writes quoted row names, and no name above them.
    for index, cells in rows:
        # Between blanks, a gap would move the later cells into the wrong columns.
        if len(cells) > len(names) or (len(cells) < len(names) and separator == SPACES):
            raise ValueError(f"line {index + 1}: it has {len(cells)} cells, but the table has {len(names)} columns")
        cells += [""] * (len(names) - len(cells))
    return Records(names=names, rows=rows, separator=separator, decimal=decimal)


def _header(lines: list[str], skip: int, known: list[str], separators: tuple[str, ...]) -> tuple[int, str, list[str]]:
    """The index of its line, the separator, and the names."""
    candidates = []
    for index in range(skip, min(skip + SAMPLE_ROWS, len(lines))):
        below = [line for line in lines[index + 1 : index + SAMPLE_ROWS] if line.strip() and not is_comment(line)]
        for separator in separators:
            names = cells_of(uncommented(lines[index]), separator)
            found = sum(bool(columns_named(name, names)) for name in known)
            # A title may have the same words, but not the width of the rows.
            fits = bool(found) and any(len(cells_of(line, separator)) >= len(names) for line in below)
            rank = (found, fits, not is_comment(lines[index]), separator != SPACES and len(names) > 1)
            candidates.append((rank, len(names), -index, separator, names))
    if not any(names for *_, names in candidates):
        raise ValueError("it is empty")
    (found, *_), _, index, separator, names = max(candidates, key=lambda candidate: candidate[:3])
    if not found:
        raise _no_single_column(known[0], names, 0)
    return -index, separator, names


def _rows(lines: list[str], start: int, separator: str) -> Iterator[Row]:
    opens_cell = re.compile(rf'(?:^|{re.escape(separator)})\s*"(?:[^"]|"")*+$')
    index = start
    while index < len(lines):
        first, text = index, lines[index]
        index += 1
        if is_comment(text):
            continue
        while text.count('"') % 2 and opens_cell.search(text):
            if index == len(lines) or index - first == _MOST_LINES_A_ROW:
                raise ValueError(f"line {first + 1}: it has a quote that is never closed")
            text += " " + lines[index]
            index += 1
        yield first, cells_of(text, separator)


def _is_datum(cells: list[str], names: list[str]) -> bool:
    """Not a blank row, a rule, or the header again, as where files were joined."""
    return cells != names and not _RULE.fullmatch("".join(cells))


def _is_gap(cell: str) -> bool:
    return is_missing(cell) or cell == "[]"  # PsychoPy writes an empty list for no response.


def _value_of(cell: str, mark: str, may_group: bool) -> float | None:
    if _is_gap(cell):
        return math.nan
    if not may_group and mark not in cell and reads_two_ways(cell):
        return None
    return _TRUTHS.get(cell.casefold(), number_in(cell, mark))


def _no_single_column(name: str, names: list[str], count: int) -> ValueError:
    if count:
        return ValueError(f"{count} columns are called {name!r}: rename all but one")
    nearest = difflib.get_close_matches(name, names, n=1)
    advice = f"Did you mean {nearest[0]!r}?" if nearest else f"The columns are {brief(names)}."
    return ValueError(f"it has no column {name!r}. {advice}")
