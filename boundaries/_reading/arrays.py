"""Reading a table from a .npy file."""

import math
import tokenize
from collections.abc import Sequence

import numpy as np

from .._values import Floats
from .columns import Column, choose_columns
from .order import first_fault, order_fault

MAGIC = b"\x93NUMPY"


def read_array(path: str, time: Column | None, value: Column | Sequence[Column] | None, infinite: bool) -> Floats:
    """The chosen columns, the time first."""
    try:
        # Mapping the file means that a header which overstates its size allocates nothing.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"it is damaged, or holds objects other than numbers ({error})") from None
    names, columns = _columns_of(array, is_oriented=time is not None)
    numeric = [i for i, column in enumerate(columns) if column.dtype.kind in "iuf" and column.ndim == 1]
    if not numeric:
        raise ValueError(f"it must hold real numbers, but holds {array.dtype}")
    chosen = choose_columns(names, numeric, time, value)
    if not set(chosen) <= set(numeric):
        raise ValueError(f"the times and values must be real numbers, but it holds {array.dtype}")
    table = np.column_stack([np.asarray(columns[i], dtype=np.float64) for i in chosen])
    row = first_fault(table, -math.inf, infinite)
    if row is None:
        return table
    if row and table[row, 0] <= table[row - 1, 0]:
        raise ValueError(f"row {row}: {order_fault(table[row, 0], table[row - 1, 0])}")
    raise ValueError(f"row {row}: a number is missing or infinite in {table[row].tolist()}")


def _columns_of(array: np.ndarray, is_oriented: bool) -> tuple[list[str], Sequence[np.ndarray]]:
    if array.dtype.names and array.ndim == 1:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim != 2 or not array.size or 2 < array.shape[0] < array.shape[1] / 100:
        raise ValueError(f"its shape is {array.shape}, but must be (k, 2) or (2, k), for k times and their values")
    if array.shape == (2, 2) and not is_oriented and array.dtype.kind in "iuf":
        (corner, across), (down, _) = array
        if corner < across != down:
            raise ValueError("a 2×2 array reads in two ways: if each row is a sample, pass time=0")
    columns = list(array if array.shape[0] == 2 < array.shape[1] else array.T)
    return [""] * len(columns), columns
