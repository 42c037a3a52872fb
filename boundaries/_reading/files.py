"""What is settled before a file is parsed: its size, and its encoding."""

import codecs
import os
import stat

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an .xls workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"ABF2": "an Axon binary file",
    b"{\\rtf": "rich text",
}
LEGACY_ENCODING = "cp1252"
_MATLAB_TITLE = 32  # So many bytes hold "MATLAB 5.0 MAT-file".
_MOST_STRAY_ZEROS = 0.01  # The share of the bytes that may be zeros in the wrong half of a pair.


def head_of(path: str, size: int, limit: int) -> bytes:
    """The first `size` bytes of an ordinary file of at most `limit` bytes."""
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is a folder, a pipe or a device, not an ordinary file")
    if status.st_size > limit:
        raise ValueError(f"it has {status.st_size:,} bytes, and the limit is {limit:,}")
    with open(path, "rb") as file:
        return file.read(size)


def encoding_of(head: bytes) -> str:
    """The encoding of a text that starts with these bytes. All legacy code pages agree on digits, so one serves."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for mark, description in _NOT_TEXT.items():
        if head.startswith(mark) and not (mark == b"MATLAB " and b"MAT-file" not in head[:_MATLAB_TITLE]):
            raise ValueError(f"it is {description}: save it as plain text")
    if b"\0" in head:
        # In UTF-16, every other byte of an ASCII text is zero.
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < _MOST_STRAY_ZEROS * len(head):
            return "utf-16-le" if odd > even else "utf-16-be"
        raise ValueError("it is binary, not text")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"
