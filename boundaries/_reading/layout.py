"""Working out, from the first lines of a text, how its table is laid out."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from .._values import brief
from .cells import (
    SPACES,
    cells_of,
    decimal_mark_of,
    is_comment,
    is_number,
    is_word,
    reads_two_ways,
    uncommented,
)
from .columns import Column, choose_columns, is_counter_name, time_column

# In order of preference. A comma is last, because in 0,5;1,5 it is a decimal mark.
_SEPARATORS = ("\t", ";", "|", SPACES, ",")
_SAMPLE_ROWS = 200
_RULE = re.compile("[-:]+")

_Row = tuple[int, list[str]]  # The index of a line, and its cells.


@dataclass(frozen=True)
class Layout:
    """The data start at the line of index `start`. `names` has an entry for each column, which may be empty.

    With `may_group`, the mark that is not the decimal one is trusted to group thousands.
    """

    separator: str
    decimal: str
    may_group: bool
    start: int
    names: list[str]
    columns: list[int]


def layout_of(
    lines: list[str],
    skip: int,
    time: Column | None,
    value: Column | Sequence[Column] | None,
    separator: str | None,
    decimal: str | None,
) -> Layout:
    """The layout of a table, of which `lines` are the first."""
    filled = [(i, line) for i, line in enumerate(lines) if i >= skip and line.strip() and not is_comment(line)]
    # Titles are at the top, so the last lines show best what a row looks like.
    last_lines = [line for _, line in filled[-_SAMPLE_ROWS:]]
    separator = separator or _separator_of(last_lines)
    rows = [(i, cells) for i, line in filled if (cells := cells_of(line, separator))]
    body = rows[_first_data_row(rows, separator) :]
    start, sample = body[0][0], [cells for _, cells in body[:_SAMPLE_ROWS]]
    widths = Counter(map(len, sample))
    width = max(widths, key=lambda width: (width > 1, widths[width]))
    names, header = _names(lines, range(skip, start), separator, width, [time, value])
    try:
        columns = choose_columns(names, _candidates(names, sample), time, value)
    except ValueError as error:
        is_split = separator == "," and width > 2 and not any(names) and all(map(_is_whole, chain(*sample)))
        doubt = ". If some of its commas are decimal commas, save it with semicolons instead" if is_split else ""
        raise ValueError(f"line {header + 1}: {error}{doubt}") from None
    mark, may_group = (decimal, True) if decimal else _decimal(body, columns, separator)
    return Layout(separator, mark, may_group, start, names, columns)


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()


def _separator_of(lines: list[str]) -> str:
    best = max(_SEPARATORS, key=lambda candidate: _fitness(lines, candidate))
    if best != SPACES:
        return best
    # Blanks also find the numbers inside a damaged cell or a note. Where tabs give even rows, the blanks are text.
    rows = [cells_of(line, "\t") for line in lines if _numbers_in(cells_of(line, SPACES)) >= 2]
    is_even = len(set(map(len, rows))) == 1 and any(_numbers_in(cells) >= 2 for cells in rows)
    return "\t" if is_even and all(map(all, rows)) else SPACES


def _fitness(lines: list[str], separator: str) -> float:
    """How well a separator turns lines into rows of numbers."""
    total = 0.0
    for line in lines:
        cells = [cell for cell in cells_of(line, separator) if cell]
        count = _numbers_in(cells)
        # Pieces such as "1.5," or "5;1" show that the line was cut in the wrong places.
        damaged = sum(not is_number(cell) and re.search(r"\d[,;|\t]|\d \S", cell) is not None for cell in cells)
        total += (count >= 2) + 0.1 * (count >= 1 and len(cells) >= 2) + 0.01 * (count / max(len(cells), 1) - damaged)
    return total


def _first_data_row(rows: list[_Row], separator: str) -> int:
    """The first row of numbers, or a damaged row just above it, which must not pass for a title."""
    needed = min(max((_numbers_in(cells) for _, cells in rows[-_SAMPLE_ROWS:]), default=0), 2)
    if not needed:
        raise ValueError("it has no rows of numbers")
    model = next(cells for _, cells in reversed(rows) if _numbers_in(cells) >= needed)
    leading = next(i for i, cell in enumerate(model) if is_number(cell))

    def starts_with_word(cells: list[str]) -> bool:
        return any(map(is_word, cells[leading : leading + 1]))

    def is_damaged(index: int) -> bool:
        cells = rows[index][1]
        if not any(map(is_word, cells)):
            is_rule = _RULE.fullmatch("".join(cells))  # Dashes underline a header, or stand for no units.
            return not is_rule and (len(cells) > 1 or is_number(cells[0]))
        if not _numbers_in(cells) or time_column(cells) is not None:
            return False
        if separator != SPACES:
            return len(cells) == len(model) or not starts_with_word(cells)
        below_header = index > 0 and time_column(rows[index - 1][1]) is not None
        if below_header and len(rows[index - 1][1]) >= len(model) and _numbers_in(cells) >= _numbers_in(model):
            return True
        return len(cells) - _numbers_in(cells) == 1 and (below_header or len(cells) > 2 or is_number(cells[0]))

    first = next(i for i, (_, cells) in enumerate(rows) if _numbers_in(cells) >= needed and not starts_with_word(cells))
    while first and is_damaged(first - 1):
        first -= 1
    return first


def _numbers_in(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _names(lines: list[str], above: range, separator: str, width: int, asked: list) -> tuple[list[str], int]:
    """The names of the columns, and the index of their line. Titles, comments and a row of units may surround it."""
    wanted = {name for entry in asked for name in (entry if isinstance(entry, list | tuple) else [entry])}
    headers = []
    for i in reversed(above):
        line = uncommented(lines[i])
        cells = cells_of(line, separator)
        if separator == SPACES and len(cells) != width:
            cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)  # Keep a unit with its name.
        if len(cells) == width - 1 and line.startswith('"') and lines[above.stop].startswith('"'):
            cells = ["", *cells]  # R writes quoted row names, and no name above them.
        if (len(cells) == width or (len(cells) > width and separator != SPACES)) and any(map(is_word, cells)):
            headers.append((cells, i))
    named = [header for header in headers if wanted.intersection(header[0]) or time_column(header[0]) is not None]
    # A title such as "Voltage time" or "Trial 3" is told from a header only by being above one.
    exact = [header for header in headers if len(header[0]) == width]
    return (named or exact or [([""] * width, above.stop)])[0]


def _candidates(names: list[str], sample: list[list[str]]) -> list[int]:
    """The columns that are neither notes, nor unused, nor a count of the rows."""
    columns = [[cells[i] if i < len(cells) else "" for cells in sample] for i in range(len(names))]
    last_filled = max(1, *(i for i, column in enumerate(columns) if any(column)))
    candidates = []
    for i, column in enumerate(columns[: last_filled + 1]):
        filled = [cell for cell in column if cell]
        if not all(map(is_word, filled)) or (not filled and names[i]):
            candidates.append(i)
    counts_rows = any(columns[0] == [str(i + first) for i in range(len(sample))] for first in (0, 1))
    if len(candidates) > 2 and any(names) and is_counter_name(names[0]) and counts_rows:
        return candidates[1:]
    return candidates


def _decimal(body: list[_Row], columns: list[int], separator: str) -> tuple[str, bool]:
    used = [(i, cells[column]) for i, cells in body for column in columns if column < len(cells)]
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


def _points_may_group(body: list[_Row], columns: list[int]) -> bool:
    """Whether a column has cells like 900 and 1.200. No format for decimals pads the one and not the other."""
    for column in columns:
        cells = [row[column] for _, row in body if column < len(row)]
        if any(re.fullmatch(r"-?[1-9]\d+", cell) for cell in cells) and any(re.search(r"\.\d\d0$", c) for c in cells):
            return True
    return False
