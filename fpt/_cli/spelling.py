"""The message for a name that is not known."""

import difflib
import unicodedata
from collections.abc import Iterable

from .._boundaries import brief

_LONGEST_NAME = 100  # The work of comparing names grows with the square of their length.


def unknown(what: str, name: object, valid: Iterable[str]) -> ValueError:
    """An error with the name, and the nearest valid one or, if none is near, all of them."""
    by_spelling = {_plain(choice): choice for choice in valid}
    nearest = difflib.get_close_matches(_plain(str(name)[:_LONGEST_NAME]), by_spelling, n=1)
    advice = f"Did you mean {by_spelling[nearest[0]]!r}?" if nearest else f"Use {', '.join(by_spelling.values())}."
    return ValueError(f"unknown {what} {brief(name)}. {advice}")


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().replace("-", "_").replace(" ", "_")
