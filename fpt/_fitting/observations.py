"""The columns of a fit's data, checked so that an error names the row and the cause."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from .._boundaries import Floats, Ints, brief, refuse_units

Flags = np.ndarray
_MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")


class TrialError(ValueError):
    """A fault in one row of the data.

    Attributes
    ----------
    row : int
        Its position, from 0.
    column : str
    cause : str
        The message without the row.
    """

    row: int
    column: str
    cause: str


@dataclass(frozen=True)
class Rows:
    """How a message names a row: by its position, and by its label if the data came from pandas."""

    noun: str = "row"
    labels: np.ndarray | None = None

    @classmethod
    def of(cls, *columns: Any, noun: str = "row") -> "Rows":
        """With the labels of the first column that has some."""
        labelled = [column for column in columns if _is_labelled(column)]
        return cls(noun=noun, labels=np.asarray(labelled[0].index) if labelled else None)

    def name(self, row: int) -> str:
        label = row if self.labels is None or row >= len(self.labels) else self.labels[row]
        is_plain = isinstance(label, numbers.Integral) and label == row
        return f"{self.noun} {row}" if is_plain else f"{self.noun} {row} (label {brief(label)})"

    def error(self, row: int, column: str, cause: str) -> TrialError:
        error = TrialError(f"{self.name(row)}: {cause}")
        # An exception takes its attributes along when a worker pickles it.
        vars(error).update(row=int(row), column=column, cause=cause)
        return error

    def refuse(self, is_bad: Flags, column: str, fault: str, remedy: str, values: Any = None) -> None:
        """Raise an error for the first bad row, if there is one. Its value takes the place of {} in `fault`."""
        if is_bad.any():
            row, others = int(is_bad.argmax()), int(is_bad.sum()) - 1
            fault = fault if values is None else fault.replace("{}", brief(values[row]))
            more = f" ({others:,} more {self.noun}{'s are' if others > 1 else ' is'} like it)" if others else ""
            raise self.error(row, column, f"{fault}{more}. {remedy}")


def _is_labelled(column: Any) -> bool:
    return hasattr(type(column), "iloc") and column.ndim == 1


def entries_of(column: Any, name: str) -> np.ndarray:
    """A copy of a column as a vector. Entries that are not all of one plain kind are kept as objects."""
    if isinstance(column, np.ma.MaskedArray):
        column = np.where(np.ma.getmaskarray(column), None, column.data.astype(object))  # type: ignore[call-overload]
    is_list = isinstance(column, list | tuple | range)
    entries = np.fromiter(column, object, len(column)) if is_list else np.array(column)
    if entries.ndim != 1:
        got = f"shape {entries.shape}" if entries.ndim else brief(column)
        raise ValueError(f"{name} must be a column, with one entry for each trial, got {got}")
    if entries.dtype == object and set(map(type, entries)) <= {bool, np.bool_}:
        return entries.astype(bool)
    if entries.dtype == object and set(map(type, entries)) <= {int, float, np.int64, np.float64}:
        return np.array(entries.tolist())
    return entries


def is_missing(entries: np.ndarray) -> Flags:
    """Which entries are None, NaN, or one of the marks of pandas."""
    if entries.dtype != object:
        return entries != entries
    return np.fromiter(map(_is_missing_entry, entries), bool, len(entries))


def _is_missing_entry(entry: object) -> bool:
    return type(entry).__name__ in _MISSING_TYPES or (isinstance(entry, float | np.floating) and math.isnan(entry))


def numbers_of(column: Any, name: str, rows: Rows) -> Floats:
    """A column as floats, with NaN for what is missing."""
    refuse_units(column, name)
    entries = entries_of(column, name)
    if entries.dtype.kind in "biuf":
        return entries.astype(np.float64)
    entries = entries.astype(object)
    entries[is_missing(entries)] = math.nan
    is_other = np.array([not isinstance(entry, numbers.Real | Decimal | np.bool_) for entry in entries], bool)
    # One word makes text of a whole column of a file. That word is the row to name.
    is_word = is_other & np.array([not _reads_as_number(entry) for entry in entries], bool)
    fault = f"{name} holds {{}}, which is not a number"
    rows.refuse(is_word, name, fault, "Correct the entry, or leave the row out.", entries)
    rows.refuse(is_other, name, fault, "Convert the column, as with astype(float).", entries)
    return entries.astype(np.float64)


def _reads_as_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True


def require_equal_lengths(lengths: Mapping[str, int], noun: str) -> None:
    """Refuse columns of unequal length."""
    for (first, count), (name, length) in pairwise(lengths.items()):
        if length != count:
            raise ValueError(
                f"the columns have unequal lengths: {first} has {count:,} and {name} has {length:,}, so {noun} "
                f"{min(count, length)} is in only one of them. Give each an entry for each {noun}, and filter them "
                "alike."
            )


def require_one_order(columns: Mapping[str, Any]) -> None:
    """Refuse columns of pandas that hold the same rows in different orders."""
    indices = [(name, column.index) for name, column in columns.items() if _is_labelled(column)]
    for name, index in indices[1:]:
        if not index.equals(indices[0][1]) and set(index) == set(indices[0][1]):
            raise ValueError(
                f"{indices[0][0]} and {name} have the same labels in different orders, and columns are matched by "
                "position. Sort them alike, as with sort_index()."
            )


def censored_flags(column: Any, rows: Rows) -> Flags:
    """A column of booleans, or of 0 and 1."""
    values = numbers_of(column, "censored", rows)
    remedy = "Give True for a trial that ended with no response, and its deadline in times."
    rows.refuse((values != 0) & (values != 1), "censored", "censored is {}, not True or False", remedy, values)
    return values == 1


def require_times(times: Floats, is_censored: Flags, rows: Rows) -> None:
    """Refuse a missing or negative time, and an infinite one unless the trial is censored."""
    omission = "For a trial with no response, give its deadline as the time and mark it in censored."
    rows.refuse(np.isnan(times) & is_censored, "times", "the time is missing", "Give the trial's deadline.")
    rows.refuse(np.isnan(times), "times", "the time is missing", f"Leave the row out. {omission}")
    signs = "If its sign codes the choice, pass abs(times), and times > 0 as faces. Otherwise leave the row out."
    rows.refuse(times < 0, "times", "the time {} is negative", signs, times)
    rows.refuse(np.isinf(times) & ~is_censored, "times", "the time is infinite", omission)


def face_indices(entries: np.ndarray, names: tuple[str, ...], is_read: Flags, rows: Rows) -> Ints:
    """The index in `names` of each face. A row that is not read gets 0."""
    omission = "Leave the row out, or mark a trial with no response in censored."
    rows.refuse(is_missing(entries) & is_read, "faces", "the choice is missing", omission)
    values, owners = distinct(entries[is_read])
    meanings = _meanings(names)
    keys = [value.strip().lower() if isinstance(value, str) else value for value in values]
    indices = np.zeros(len(entries), np.int64)
    indices[is_read] = np.array([meanings.get(_hashable(key), -1) for key in keys], np.int64)[owners]
    codes = ", True or 1 for upper, and False, 0 or -1 for lower" if {"lower", "upper"} == set(names) else ""
    remedy = f"The faces are {' and '.join(map(repr, names))}{codes}."
    rows.refuse(indices < 0, "faces", "the choice {} is unknown", remedy, entries)
    if 0 in keys and -1 in keys:
        is_zero, is_negative = np.zeros((2, len(entries)), bool)
        is_zero[is_read], is_negative[is_read] = owners == keys.index(0), owners == keys.index(-1)
        rarer = min(is_zero, is_negative, key=np.count_nonzero)
        remedy = "Code the choices as 0 and 1, or as -1 and 1, and mark a trial with no response in censored."
        rows.refuse(rarer, "faces", "the choice {} is unknown, as faces holds both 0 and -1", remedy, entries)
    return indices


def _meanings(names: tuple[str, ...]) -> dict[Any, int]:
    """The face that each name and code stands for. True and False are the keys 1 and 0."""
    meanings: dict[Any, int] = dict(enumerate(range(len(names))))
    if set(names) <= {"lower", "upper"}:
        codes = {"lower": (0, -1), "upper": (1,)}
        meanings |= {code: index for index, name in enumerate(names) for code in codes[name]}
    return meanings | {name.lower(): index for index, name in enumerate(names)}


def _hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return ("object", id(value))
    return value


def distinct(entries: np.ndarray) -> tuple[list[Any], Ints]:
    """The values of a column as Python objects, in order if they have one, and the index among them of each entry."""
    if entries.dtype != object:
        values, owners = np.unique(entries, return_inverse=True)
        return list(values) if values.dtype.kind in "mM" else values.tolist(), owners
    keys = list(map(_hashable, entries))
    value_of = dict(zip(keys, entries, strict=True))
    is_ordered = any(all(isinstance(key, kind) for key in value_of) for kind in (str, numbers.Real))
    index_of = {key: index for index, key in enumerate(sorted(value_of) if is_ordered else value_of)}
    return [value_of[key] for key in index_of], np.array([index_of[key] for key in keys], np.int64)
