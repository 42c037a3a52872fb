"""Lines into cells, and cells into numbers."""

import csv
import re
from collections.abc import Iterable

from .stamps import WITH_BLANKS, WITH_COMMA, stamp_in

SPACES = " "  # As a separator, it stands for any run of blanks.

_SPREADSHEET_ERROR = r"#(?:N/A|NV|DIV/0!|[A-Z]+[!?]|#+(?=[,;\t|].*\d))"
_COMMENT = re.compile(rf"\s*\"?(?!{_SPREADSHEET_ERROR})(?:#+|%+|//|```)")
_REMARK = re.compile(r"\s#\*?\s")
_WORDS = re.compile(rf'"[^"]*"|{WITH_BLANKS}(?![^ \t])|[^ \t]+')
_PLAIN_LINE = re.compile(r"[-+.,\deE \t]*")
_DATE_WITH_COMMA = re.compile(rf"(?<![^,]){WITH_COMMA}[^,]*")
_MISSING = re.compile(
    rf"|[-\u2013\u2014]+|\?|\.\.?|n[/.]?[ad]\.?|nan|null|none|#N/A N/A|{_SPREADSHEET_ERROR}", re.IGNORECASE
)
_CURRENCY = re.compile(r"^([+-]?)(?:US)?[$€£¥₹] ?(?=[-\d.])|(?<=\d) ?[$€£¥₹]$")
_QUANTITY = re.compile(r"[^\w]{0,3}\d[\d.,]*+(?:e[+-]?\d+)?(?!st|nd|rd|th) ?[^\s\d]{0,4}", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[^\w]{0,3}\d")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_SPELLINGS = str.maketrans("\u2212\u2013\uff0d\uff0e\u00a0\u202f\u2009\u2019", "---.   '")
_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = {
    ".": re.compile(r"[+-]?(\d++\.?\d*|\.\d+)([eEdD][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+|\d*,\d+)([eEdD][+-]?\d+)?"),
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d+)?")
    for mark, other in _OTHER_MARK.items()
}


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def uncommented(line: str) -> str:
    return _COMMENT.sub("", line, count=1) if is_comment(line) else line


def cells_of(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes, padding, or empty cells at its end."""
    if not line.isascii() or "\x1a" in line:
        line = _INVISIBLE.sub("", line)
    if "#" in line:
        remark = _REMARK.search(line, line.rfind('"') + 1)
        line = line[: remark.start()] if remark else line
    if separator == "," and ", " in line and '"' not in line:
        line = _DATE_WITH_COMMA.sub(r'"\g<0>"', line)
    if separator == SPACES and _PLAIN_LINE.fullmatch(line):
        cells = line.split()
    elif separator == SPACES:
        cells = [word[1:-1] if word[0] == '"' == word[-1] else word for word in _WORDS.findall(line)]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number_in(cell: str, decimal: str) -> float | None:
    """The number that a cell holds, if this is its decimal mark."""
    if not cell.isascii():
        cell = cell.translate(_SPELLINGS)
    cell = cell.strip("'")
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", ".").replace("d", "e").replace("D", "e"))
    if grouped := _GROUPED[decimal].fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    bare, signs = _CURRENCY.subn(r"\1", cell)
    if signs == 1 and not _CURRENCY.search(bare):
        return number_in(bare, decimal)
    return float(cell) if _INFINITE.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def is_percentage(cell: str) -> bool:
    return cell.endswith("%") and is_number(cell[:-1].rstrip())


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date or a clock time that cannot be taken for a number."""
    return not is_number(cell) and stamp_in(cell) is not None


def is_note(cell: str) -> bool:
    """Whether a cell is text, even if it starts with a digit, as opposed to a number with its unit."""
    return is_word(cell) or (any(map(str.isalpha, cell)) and not _QUANTITY.fullmatch(cell) and not is_number(cell))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is a name or a note, as opposed to a number, a damaged number or a gap."""
    return not (is_missing(cell) or _STARTS_AS_NUMBER.match(cell) or is_number(cell) or is_stamp(cell))


def reads_two_ways(cell: str) -> bool:
    """Whether the mark in a cell, as in 1,234, may be a decimal mark or may group thousands."""
    with_point, with_comma = number_in(cell, "."), number_in(cell, ",")
    return with_point is not None and with_comma is not None and with_point != with_comma


def decimal_mark_of(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that reads in one way only."""
    for cell in cells:
        marks = [mark for mark in ".," if number_in(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None
