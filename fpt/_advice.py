"""Errors whose remedies can be put in the words of the call that the user made."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

_Error = TypeVar("_Error", bound=Exception)


def advised(kind: type[_Error], cause: str, **remedies: str) -> _Error:
    """An error with a sentence for its cause, and one for each argument of `first_passage` that may help."""
    error = kind(" ".join([cause, *remedies.values()]))
    # An exception takes its attributes along when a worker pickles it.
    vars(error).update(_cause=cause, _remedies=remedies)
    return error


@contextmanager
def advice_for(*shared: str, otherwise: str = "", **reworded: str) -> Iterator[None]:
    """Fit the errors of a search to a call with other arguments than those of `first_passage`.

    The remedies for the arguments in `shared` stay, those in `reworded` are replaced, and the others are left out.
    `otherwise` is the advice if none is left.
    """
    try:
        yield
    except Exception as error:
        known = vars(error)
        if "_remedies" in known:
            kept = [name for name in known["_remedies"] if name in shared or name in reworded]
            known["_remedies"] = {name: reworded.get(name, known["_remedies"][name]) for name in kept}
            advice = " ".join(known["_remedies"].values()) or otherwise
            error.args = (f"{known['_cause']} {advice}".rstrip(),)
        raise
