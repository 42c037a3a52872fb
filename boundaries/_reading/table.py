"""From a file of any supported form to a table of times and values."""

import codecs
import itertools
from collections.abc import Sequence

from .._values import Floats, brief, integer
from .arrays import MAGIC, read_array
from .columns import Column
from .files import encoding_of, head_of
from .layout import layout_of
from .text import CHUNK, chunks_of, read_rows

MAX_BYTES = 4 * 2**30


def read_table(
    path: str,
    infinite: bool,
    time: Column | None,
    value: Column | Sequence[Column] | None,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    skip: int,
) -> Floats:
    """An array with a row for each sample: its time, and then its values, which may be `infinite`."""
    skip = integer(skip, "skip")
    _check_marks(separator, decimal, encoding)
    head = head_of(path, CHUNK, MAX_BYTES)
    if head.startswith(MAGIC):
        if separator or decimal or encoding or skip:
            raise ValueError("separator, decimal, encoding and skip are for text, but it is a .npy file")
        return read_array(path, time, value, infinite)
    # Bytes that do not decode matter only in a cell that is used, and there they are reported with their line.
    with open(path, encoding=encoding or encoding_of(head), errors="replace") as file:
        chunks = chunks_of(file)
        lines = next(chunks, [])
        while len(lines) <= skip and (more := next(chunks, None)):
            lines += more
        layout = layout_of(lines, skip, time, value, separator, decimal)
        return read_rows(itertools.chain([lines[layout.start :]], chunks), layout, infinite)


def _check_marks(separator: object, decimal: object, encoding: str | None) -> None:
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
