"""Checks on plain arguments, and the base of immutable objects."""

import datetime
import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_LIST_DEPTH = 64  # As many axes as a NumPy array may have.
_MOST_ENTRIES_SHOWN, _LONGEST_SHOWN = 16, 200
_PLAIN_TYPES = {float, int, np.float64, np.float32, np.int64}
_DOUBLE_PRECISION = float(np.finfo(np.float64).eps)


class Frozen:
    """An object whose attributes are set once, by `_set`, and whose public ones make up its repr."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: {name} cannot be deleted")

    def __repr__(self) -> str:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_") and value is not None}
        return f"{type(self).__name__}({', '.join(f'{name}={brief(value)}' for name, value in public.items())})"


def brief(value: object) -> str:
    """A repr that fits in a message."""
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist()) if value.size <= _MOST_ENTRIES_SHOWN else f"<array of shape {value.shape}>"
    text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - len("...")] + "..."


def refuse_units(value: object, name: str) -> None:
    """Refuse a duration, a date, or a quantity of pint, quantities, astropy or Brian, at any place in a list."""
    if type(value) in _PLAIN_TYPES or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return
    entries: Sequence[Any] = [value]
    for _ in range(MAX_LIST_DEPTH):
        if set(map(type, entries)) <= _PLAIN_TYPES:
            return
        lists = {}  # By identity, so that a list that holds itself does not multiply.
        for entry in entries:
            if isinstance(entry, list | tuple):
                lists[id(entry)] = entry
            elif type(entry) not in _PLAIN_TYPES:
                _refuse_own_unit(entry, name)
                if _holds_objects(entry):
                    lists[id(entry)] = np.asarray(entry).ravel().tolist()
        entries = list(chain.from_iterable(lists.values()))
    raise ValueError(f"{name} has lists nested more than {MAX_LIST_DEPTH} deep")


def _holds_objects(value: object) -> bool:
    """Whether an array, a column or a table may hide other things among its numbers."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind == "O"
    return hasattr(type(value), "__array__") and getattr(getattr(value, "dtype", None), "kind", "O") == "O"


def _refuse_own_unit(value: object, name: str) -> None:
    dtype = getattr(value, "dtype", None)
    kind = getattr(dtype, "kind", None)
    if kind == "m" or isinstance(value, datetime.timedelta):
        raise TypeError(
            f"{name} is given as a duration, whose unit would be lost. Divide it by the unit of time that you work in, "
            "as in duration / np.timedelta64(365, 'D') for years, or duration / np.timedelta64(1, 's') for seconds."
        )
    if kind == "M" or isinstance(value, datetime.date | datetime.time):
        raise TypeError(
            f"{name} is given as a date or a time of day, but must be a plain number. Give the time since the start, "
            "as in (date - start) / np.timedelta64(365, 'D') for years."
        )
    # A table of pandas answers to the names of its columns and rows, which may well be "unit".
    is_labelled = hasattr(type(value), "iloc")
    is_numeric = isinstance(value, np.ndarray) or (hasattr(value, "magnitude") and not is_labelled)
    has_unit = is_numeric and any(hasattr(value, attribute) for attribute in ("units", "unit", "dim"))
    if has_unit or hasattr(dtype, "units"):
        raise TypeError(f"{name} has physical units, which would be lost: use plain numbers in one system of units")
    if hasattr(type(value), "dims") and hasattr(type(value), "data"):  # xarray wraps quantities.
        _refuse_own_unit(cast(Any, value).data, name)


def real_array(value: object, name: str) -> Floats:
    """Real numbers with no unit, as float64. NaN and infinity pass, and the result may be `value` itself."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    refuse_units(value, name)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill or remove them")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers, got {brief(value)}") from None
    _refuse_missing(value, array, name)
    if array.dtype.kind not in "iuf" and not isinstance(value, numbers.Real) and not _are_real_objects(array):
        raise TypeError(f"{name} must be made of real numbers, got {brief(value)}")
    try:
        return array.astype(np.float64, copy=False)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None


def _are_real_objects(array: np.ndarray) -> bool:
    """Whether an array of objects, as a table of nullable columns gives, holds only numbers."""
    if array.dtype.kind != "O":
        return False
    return all(issubclass(kind, numbers.Real | Decimal) and kind is not bool for kind in set(map(type, array.flat)))


def _refuse_missing(value: Any, array: np.ndarray, name: str) -> None:
    """Refuse the NA of pandas, which a nullable column hands to NumPy as NaN or as an object."""
    if array.dtype.kind == "O":
        missing = np.array([type(entry).__name__ == "NAType" for entry in array.flat]).reshape(array.shape)
    elif type(getattr(getattr(value, "dtype", None), "na_value", None)).__name__ == "NAType":
        missing = np.asarray(value.isna())
    else:
        return
    if missing.any():
        raise ValueError(f"{name} has a missing value (NA){_place_of(missing)}: fill it, or remove it with dropna()")


def _place_of(marks: np.ndarray) -> str:
    return f" at index {', '.join(map(str, np.argwhere(marks)[0]))}" if marks.ndim else ""


def floats(value: object, name: str, *, infinite: bool = False) -> Floats:
    """A read-only copy of real numbers, none of them NaN."""
    if type(value) in (float, np.float64) and math.isfinite(cast(float, value)):
        array = np.array(value)
        array.flags.writeable = False
        return array
    array = np.array(real_array(value, name), order="C")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        raise ValueError(
            f"{name} must {'not be NaN' if infinite else 'be finite'}, got {array[bad][0]}{_place_of(bad)}"
        )
    array.flags.writeable = False
    return array


def precision_of(value: object) -> float:
    """The relative rounding of numbers as they were given: 1.2e-7 if any is a float32, and 2.2e-16 for float64."""
    if type(value) in (float, int):
        return _DOUBLE_PRECISION
    if isinstance(value, list | tuple):
        by_type = dict(zip(map(type, value), value, strict=True))
        entries = by_type.values() if all(map(np.isscalar, by_type.values())) else value
        return max(map(precision_of, entries), default=_DOUBLE_PRECISION)
    dtypes = [value.dtype] if hasattr(value, "dtype") else getattr(value, "dtypes", [])
    plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes]  # A nullable column wraps a plain type.
    inexact = [dtype for dtype in plain if isinstance(dtype, np.dtype) and dtype.kind == "f"]
    return max([_DOUBLE_PRECISION, *(float(np.finfo(dtype).eps) for dtype in inexact)])


def number(value: object, name: str, *, infinite: bool = False) -> float:
    """One real number."""
    if type(value) is float and (math.isfinite(value) or (infinite and math.isinf(value))):
        return value
    array = floats(value, name, infinite=infinite)
    if array.ndim:
        raise TypeError(f"{name} must be a single number, got {brief(value)}")
    return float(array)


def positive(value: object, name: str, *, infinite: bool = False) -> float:
    """One number above zero."""
    result = number(value, name, infinite=infinite)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result}")
    return result


def non_negative(value: object, name: str) -> float:
    """One finite number, zero or above."""
    result = number(value, name)
    if result < 0:
        raise ValueError(f"{name} must not be negative, got {result}")
    return result


def integer(value: object, name: str, minimum: int = 0) -> int:
    """A whole number. A float such as 1e6 counts as one."""
    if type(value) is not int:
        refuse_units(value, name)  # NumPy counts a duration among the integers.
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {brief(value)}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)
