"""From a file of any supported form to its rows."""

import itertools

from .arrays import MAGIC, read_array
from .files import encoding_of, head_of
from .layout import layout_of
from .order import Rows
from .request import Request
from .text import CHUNK, chunks_of, read_rows

MAX_BYTES = 4 * 2**30


def read_table(path: str, request: Request) -> Rows:
    """The chosen columns, as the file has them."""
    head = head_of(path, CHUNK, MAX_BYTES)
    if head.startswith(MAGIC):
        if request.separator or request.decimal or request.encoding or request.skip:
            raise ValueError("separator, decimal, encoding and skip are for text, but it is a .npy file")
        return read_array(path, request)
    # Bytes that do not decode matter only in a cell that is used, and there they are reported with their line.
    with open(path, encoding=request.encoding or encoding_of(head), errors="replace") as file:
        chunks = chunks_of(file)
        lines = next(chunks, [])
        while len(lines) <= request.skip and (more := next(chunks, None)):
            lines += more
        layout = layout_of(lines, request)
        return read_rows(itertools.chain([lines[layout.start :]], chunks), layout, request)
