"""The message for a name that is not known, and the library's messages as a problem file would spell them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import partial

from .._boundaries import brief

_LONGEST_NAME = 100  # The work of comparing names grows with the square of their length.
_LIKENESS_OF_A_SLIP = 0.8  # A name this close to a valid one is taken for a slip, and not for a longer or shorter form.
_SHORTEST_ABBREVIATION = 3

# The library's messages are written for Python.
_PHRASES = {
    "math.inf": "inf",
    "fpt.summarize": "--summary",
    "fpt.first_passage": "`fpt run`",
    "fpt.passage_law": "`fpt law`",
    "interval_law needs": "the law needs",
    'method="law" cannot': "the law cannot",
}
_TOP_KEYS = ("horizon", "method", "rare", "tol", "miss", "max_work", "atol", "rtol")
# `fpt law` takes no method from the file, and its atol is an option.
_LAW_PHRASES = {
    'Pass method="sample"': "Sample it with `fpt run`",
    r"Use spike_trains\(duration\)( and its statistics)?": "Sample it with `fpt run`, for a duration",
    r"Use intervals\(n\), which samples it": "Sample it with `fpt run`",
    r"(?<![-\w])atol\b": "--atol",
}


def unknown(what: str, name: object, valid: Iterable[str]) -> ValueError:
    """An error with the name, and the nearest valid one or, if none is near, all of them."""
    by_spelling = {_plain(choice): choice for choice in valid}
    written = _plain(str(name)[:_LONGEST_NAME])
    nearest = (
        difflib.get_close_matches(written, by_spelling, n=1, cutoff=_LIKENESS_OF_A_SLIP)
        or difflib.get_close_matches(written, filter(partial(_abbreviates, written), by_spelling), n=1, cutoff=0.0)
        or difflib.get_close_matches(written, by_spelling, n=1)
    )
    advice = f"Did you mean {by_spelling[nearest[0]]!r}?" if nearest else f"Use {', '.join(by_spelling.values())}."
    return ValueError(f"unknown {what} {brief(name)}. {advice}")


def _abbreviates(first: str, second: str) -> bool:
    """Whether one name is the start of the other, as expon is of exponential."""
    short, long = sorted((first, second), key=len)
    return len(short) >= _SHORTEST_ABBREVIATION and long.startswith(short)


def for_the_command(message: str, *, is_law: bool) -> str:
    """A message in the words of the command line and of the top of a problem file."""
    if is_law:
        for pattern, phrase in _LAW_PHRASES.items():
            message = re.sub(pattern, phrase, message)
    for in_python, phrase in _PHRASES.items():
        message = message.replace(in_python, phrase)
    return as_keys(message, _TOP_KEYS)


def as_keys(message: str, names: Iterable[str]) -> str:
    """A message with these keyword arguments as a problem file has them."""
    return re.sub(rf"""(?<!\S)({"|".join(names)})=('[^']*'|"[^"]*"|[-\w]+)""", _as_key, message)


def _as_key(argument: re.Match[str]) -> str:
    name, value = argument.groups()
    if value in ("True", "False"):
        value = value.lower()
    elif value.startswith("'") and not set(value) & set('"\\'):
        value = f'"{value[1:-1]}"'
    return f"{name} = {value}"


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().replace("-", "_").replace(" ", "_")
