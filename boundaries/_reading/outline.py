"""Finding, in the first lines of a text, its separator, its first row of data, and the names of its columns."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from .cells import SPACES, cells_of, is_comment, is_missing, is_number, is_percentage, is_stamp, is_word, uncommented
from .columns import is_header, is_note_name, time_column
from .request import Request

SAMPLE_ROWS = 200
# In order of preference. A comma is last, because in 0,5;1,5 it is a decimal mark.
SEPARATORS = ("\t", ";", "|", SPACES, ",")
_ENDS_IN_DECIMAL = re.compile(r"\d[.,]\d+$")
_RULE = re.compile("[-:]+")
# A line with two numbers counts 1 for a separator. These two only break ties, the first before the second.
_WORTH_OF_ONE_NUMBER, _WORTH_OF_PURITY = 0.1, 0.01

Row = tuple[int, list[str]]  # The index of a line, and its cells.
_Test = Callable[[str], bool]


class Outline(NamedTuple):
    """`names` has an entry for each column, which may be empty. They stand on the line of index `header`."""

    separator: str
    body: list[Row]
    names: list[str]
    header: int


def outline_of(lines: list[str], request: Request) -> Outline:
    """The outline of a table, of which `lines` are the first."""
    filled = filled_lines(lines, request.skip)
    # Titles are at the top, so the last lines show best what a row looks like.
    last_lines = [line for _, line in filled[-SAMPLE_ROWS:]]
    separator = request.separator or _separator_of(last_lines, request)
    rows = [(i, cells) for i, line in filled if (cells := cells_of(line, separator))]
    body = rows[_first_data_row(rows, separator, request) :]
    widths = Counter(len(cells) for _, cells in body[:SAMPLE_ROWS])
    width = max(widths, key=lambda width: (width > 1, widths[width]))
    names, header = _names(lines, range(request.skip, body[0][0]), separator, width, [request.time, request.value])
    return Outline(separator=separator, body=body, names=names, header=header)


def filled_lines(lines: list[str], start: int) -> list[tuple[int, str]]:
    return [(i, line) for i, line in enumerate(lines) if i >= start and line.strip() and not is_comment(line)]


def _is_figure(cell: str) -> bool:
    return is_number(cell) or is_percentage(cell)


def _is_figure_or_stamp(cell: str) -> bool:
    return _is_figure(cell) or is_stamp(cell)


def _separator_of(lines: list[str], request: Request) -> str:
    if request.sample_rate is not None and _is_one_column(lines, request):
        return "\t"
    is_datum = cache(_is_figure_or_stamp)
    best = max(SEPARATORS, key=lambda candidate: _fitness(lines, candidate, is_datum))
    if best != SPACES:
        return best
    # Blanks also find the numbers inside a damaged cell or a note. Where tabs give even rows, the blanks are text.
    rows = [cells_of(line, "\t") for line in lines if sum(map(is_datum, cells_of(line, SPACES))) >= 2]
    is_even = len(set(map(len, rows))) == 1 and any(sum(map(is_datum, cells)) >= 2 for cells in rows)
    return "\t" if is_even and all(map(all, rows)) else SPACES


def _is_one_column(lines: list[str], request: Request) -> bool:
    """Whether the last lines are single numbers. 0,5 is one if the caller, a heading or a whole number says so."""
    cells = [line.strip().strip('"') for line in lines]
    tail = [cell for cell in cells[len(cells) // 2 :] if not is_missing(cell) and not is_word(cell)]
    if not tail or not all(is_number(cell) and " " not in cell for cell in tail):
        return False
    headings = [cell for cell in cells if is_word(cell)]
    has_one_heading = bool(headings) and "," not in headings[-1] and request.value in (None, headings[-1])
    return request.decimal == "," or has_one_heading or any("," not in cell for cell in tail)


def _fitness(lines: list[str], separator: str, is_datum: _Test) -> float:
    """How well a separator turns lines into rows of numbers."""
    total = 0.0
    for line in lines:
        cells = [cell for cell in cells_of(line, separator) if cell]
        count = sum(map(is_datum, cells))
        # Pieces such as "1.5," or "5;1" show that the line was cut in the wrong places.
        damaged = sum(not is_datum(cell) and re.search(r"\d[,;|\t]|\d \S", cell) is not None for cell in cells)
        purity = count / max(len(cells), 1) - damaged
        total += (count >= 2) + _WORTH_OF_ONE_NUMBER * (count >= 1 and len(cells) >= 2) + _WORTH_OF_PURITY * purity
    return total


def _first_data_row(rows: list[Row], separator: str, request: Request) -> int:
    """The first row of numbers, or a damaged row just above it, which must not pass for a title."""
    last_rows = [cells for _, cells in rows[-SAMPLE_ROWS:]]
    later_half = last_rows[len(last_rows) // 2 :]
    # A date in a title is no datum, unless the rows have dates too.
    has_stamps = 2 * sum(any(map(is_stamp, cells)) for cells in later_half) > len(later_half)
    is_datum = _is_figure_or_stamp if has_stamps else _is_figure

    def count(cells: list[str]) -> int:
        return sum(map(is_datum, cells))

    needed = min(max(map(count, last_rows if request.sample_rate is None else later_half), default=0), 2)
    if not needed:
        raise ValueError("it has no rows of numbers")
    model = next(cells for _, cells in reversed(rows) if count(cells) >= needed)
    leading = next(i for i, cell in enumerate(model) if is_datum(cell))

    def starts_with_word(cells: list[str]) -> bool:
        return any(map(is_word, cells[leading : leading + 1]))

    def is_data(cells: list[str]) -> bool:
        return count(cells) >= needed and not starts_with_word(cells)

    def is_damaged(index: int) -> bool:
        cells = rows[index][1]
        if not any(map(is_word, cells)):
            is_rule = _RULE.fullmatch("".join(cells))  # Dashes underline a header, or stand for no units.
            return not is_rule and (len(cells) > 1 or is_datum(cells[0]) or len(model) == 1)
        if len(model) == 1:  # Below a heading, "about 0.5" is a sample, and dropping it would shift the others.
            return index > 0 and _ENDS_IN_DECIMAL.search(" ".join(cells)) is not None
        ends_broken_cell = cells[0].endswith('"')  # It is the rest of a quoted cell of the line above.
        if not count(cells) or (is_header(cells) and not ends_broken_cell):
            return False
        if separator != SPACES:
            return len(cells) == len(model) or not starts_with_word(cells)
        below_header = index > 0 and time_column(rows[index - 1][1]) is not None
        if below_header and len(rows[index - 1][1]) >= len(model) and count(cells) >= count(model):
            return True
        return len(cells) - count(cells) == 1 and (below_header or len(cells) > 2 or is_datum(cells[0]))

    first = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise ValueError("it has no rows of numbers")
    # Among an instrument's settings, a line of numbers of another length than the rows is no row.
    for i in range(first, min(first + SAMPLE_ROWS, len(rows) - 1)):
        cells = rows[i][1]
        if is_data(cells) and count(cells) == count(model):
            break
        if is_header(cells) and not count(cells) and len(cells) >= len(model) and is_data(rows[i + 1][1]):
            return i + 1
    while first and is_damaged(first - 1):
        first -= 1
    return first


def _names(lines: list[str], above: range, separator: str, width: int, asked: list) -> tuple[list[str], int]:
    """The names of the columns, and the index of their line. Titles, comments and a row of units may surround it."""
    wanted = {name for entry in asked for name in (entry if isinstance(entry, list | tuple) else [entry])}
    headers = []
    for i in reversed(above):
        line = uncommented(lines[i])
        cells = cells_of(line, separator)
        is_aligned = separator == "\t" and len(cells) == 1 and "  " in cells[0]  # Blanks in place of the rows' tabs.
        if (separator == SPACES or is_aligned) and len(cells) != width:
            cells = re.findall(r"\S+(?: [(\[][^)\]]{0,99}[)\]])?", line)  # Keep a unit with its name.
        if len(cells) == width - 1 and line.startswith('"') and lines[above.stop].startswith('"'):
            cells = ["", *cells]  # R writes quoted row names, and no name above them.
        ends_in_note = len(cells) > 2 and is_note_name(cells[-1]) and is_header(cells)
        fits = len(cells) == width or (len(cells) > width and separator != SPACES) or ends_in_note
        if fits and any(map(is_word, cells)):
            headers.append((cells, i))
    named = [header for header in headers if wanted.intersection(header[0]) or is_header(header[0])]
    # A title such as "Voltage time" or "Trial 3" is told from a header only by being above one.
    exact = [header for header in headers if len(header[0]) == width]
    distinct = [header for header in exact if len(set(header[0])) == width]  # Not a row of units or tickers.
    return (named or distinct or exact or [([""] * width, above.stop)])[0]
