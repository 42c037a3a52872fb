"""A store for the tables that an engine builds as its paths march forward."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Table = TypeVar("_Table")
# Small beside a laptop's memory, even with one cache for each of several searches.
_MOST_BYTES = 192 * 2**20
_BYTES_AN_OBJECT = 100  # Roughly, beside its data.


class TableCache(Generic[_Table]):
    """Tables that threads share. The earliest, which most paths pass through, stay as far as memory allows."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._kept: dict[Any, _Table] = {}
        self._latest: dict[Any, _Table] = {}
        self._bytes = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return TableCache, ()

    def get(self, key: Any, build: Callable[[], _Table], size: Callable[[_Table], int] = lambda _: 0) -> _Table:
        """The table under `key`, built now if it is not here."""
        with self._lock:
            for tables in (self._kept, self._latest):
                if key in tables:
                    return tables[key]
            table = build()
            self._bytes += size(table)
            if self._bytes <= _MOST_BYTES:
                self._kept[key] = table
            else:
                self._latest = {key: table}
            return table


def bytes_in(tables: Any) -> int:
    """The memory held by the arrays in nested tuples, lists and objects."""
    if isinstance(tables, tuple | list):
        return sum(map(bytes_in, tables))
    return getattr(tables, "nbytes", 0) + _BYTES_AN_OBJECT
