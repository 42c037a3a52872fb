"""Reading a table from a .npy file."""

import tokenize
from collections.abc import Sequence

import numpy as np

from .._values import precision_of
from .columns import choose_time, choose_values, time_column
from .order import Rows
from .request import Request

MAGIC = b"\x93NUMPY"
# An array that is wider than this has its samples along the rows, and is refused unless it has just two.
_MOST_COLUMNS_A_ROW = 100


def read_array(path: str, request: Request) -> Rows:
    """The chosen columns."""
    try:
        # Mapping the file means that a header which overstates its size allocates nothing.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"it is damaged, or holds objects other than numbers ({error})") from None
    has_rate = request.sample_rate is not None
    if has_rate and not array.dtype.names and array.ndim and array.size == max(array.shape):
        array = array.reshape(-1, 1)
    names, columns = _columns_of(array, is_oriented=has_rate or request.time is not None)
    numeric = [i for i, column in enumerate(columns) if column.dtype.kind in "iuf" and column.ndim == 1]
    if not numeric:
        raise ValueError(f"it must hold real numbers, but holds {array.dtype}")
    time = choose_time(names, numeric, [], request)
    times = [] if time is None else [time]
    chosen = times + choose_values(names, numeric, times, request)
    if not set(chosen) <= set(numeric):
        raise ValueError(f"the times and values must be real numbers, but it holds {array.dtype}")
    table = np.column_stack([np.asarray(columns[i], dtype=np.float64) for i in chosen])
    is_bad = np.isnan(table) if request.infinite else ~np.isfinite(table)
    is_bad[:, : len(times)] = ~np.isfinite(table[:, : len(times)])
    if is_bad.any():
        row = np.argmax(is_bad.any(axis=1))
        raise ValueError(f"row {row}: a number is missing or infinite in {table[row].tolist()}")
    return Rows(
        times=table[:, 0] if times else np.arange(len(table)) / (request.sample_rate or np.nan),
        values=table[:, len(times) :],
        places=np.arange(len(table)),
        place_name="row",
        heading="" if time is None else names[time],
        is_time_known=request.time is not None or time_column(names) is not None,
        is_vector=isinstance(request.value, list | tuple),
        precision=0.0 if time is None else precision_of(columns[time]),
    )


def _columns_of(array: np.ndarray, is_oriented: bool) -> tuple[list[str], Sequence[np.ndarray]]:
    if array.dtype.names and array.ndim == 1:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim != 2 or not array.size or 2 < array.shape[0] < array.shape[1] / _MOST_COLUMNS_A_ROW:
        advice = ". For values alone, pass their rate, as in sample_rate=10000" if array.ndim == 1 else ""
        raise ValueError(
            f"its shape is {array.shape}, but must be (k, 2) or (2, k), for k times and their values{advice}"
        )
    if array.shape == (2, 2) and not is_oriented and array.dtype.kind in "iuf":
        (corner, across), (down, _) = array
        if corner < across != down:
            raise ValueError("a 2×2 array reads in two ways: if each row is a sample, pass time=0")
    columns = list(array if array.shape[0] == 2 < array.shape[1] else array.T)
    return [""] * len(columns), columns
