"""Reading the TOML of a problem file."""

import re
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from .._boundaries import LEGACY_ENCODING, brief, encoding_of

VERSION = 1
MAX_BYTES, MAX_NESTING = 16 * 2**20, 32
STANDARD_INPUT = "-"
_LONGEST_QUOTED = 200  # The characters of a line that an error looks at.

_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}", re.MULTILINE)

# What is often typed, and what to type instead.
_SLIPS = (
    ("[“”‘’]", 'Use straight quotes, as in "text".'),
    (r'"[^"]*\\', "Write a path with / or in single quotes."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point, and thousands as 1_000."),
    (r"=\s*(True|False)\b", "Write true and false in lower case."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side."),
    (r"""=\s*[^"'\[{]*[A-Za-z*/]""", "Put a name or a formula in quotes."),
)


def read_document(path: str) -> dict[str, Any]:
    """The keys and tables of a problem file, without its version."""
    with nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is too long: the limit is {MAX_BYTES:,} bytes")
    encoding = encoding_of(data)
    document = _parse(data.decode(encoding, errors="replace"))
    _check_nesting(document, 0)
    if encoding == LEGACY_ENCODING and not repr(document).isascii():  # In comments, the code page does not matter.
        raise ValueError("it has names in a legacy code page, which could be misread: save it as UTF-8")
    version = document.pop("version", VERSION)
    if version not in (VERSION, str(VERSION)) or isinstance(version, bool):
        raise ValueError(f"it has version = {brief(version)}, but this fpt reads version {VERSION}")
    return document


def folder_of(path: str) -> Path:
    """Where the files that it names are. A pipe, as in `fpt run <(...)`, has no folder of its own."""
    return Path(path).parent if Path(path).is_file() else Path()


@contextmanager
def in_document(path: str) -> Iterator[None]:
    """Start each error with the name of the file."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{'standard input' if path == STANDARD_INPUT else path}: {error}") from error


def _parse(text: str) -> dict[str, Any]:
    lines = re.split(r"\r*\n|\r", text.replace("\u00a0", " ").rstrip("\x1a"))
    filled = [i for i, line in enumerate(lines) if line.strip()]
    if len(filled) > 1 and lines[filled[0]].strip() in ("```", "```toml") and lines[filled[-1]].strip() == "```":
        lines[filled[0]] = lines[filled[-1]] = ""  # It was copied from a page, with its code fence.
    # The parser's work grows with the square of the number of dots in a key.
    if _DEEP_KEY.search("\n".join(lines)):
        raise ValueError(f"its tables are nested more than {MAX_NESTING} deep")
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except RecursionError:
        raise ValueError(f"its lists or tables are nested more than {MAX_NESTING} deep") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"\(at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:_LONGEST_QUOTED] if place and int(place[1]) <= len(lines) else ""
        advice = next((advice for pattern, advice in _SLIPS if re.search(pattern, line.partition(" #")[0])), "")
        cause = str(error).replace("Cannot overwrite a value", "a key is given twice")
        raise ValueError(f"not valid TOML: {cause}{f': {brief(line)}' if line else ''}. {advice}".strip()) from None


def _check_nesting(value: object, depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"its lists or tables are nested more than {MAX_NESTING} deep")
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            _check_nesting(part, depth + 1)
