"""The table [data] of a model file: which trials to fit, and what their columns mean."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._boundaries import Records, brief, integer, read_records
from .formula import CONSTANTS
from .named_formula import NamedFormula
from .spelling import as_keys, unknown
from .vocabulary import Reader, check_keys, located

_MARKS = ("separator", "decimal", "encoding")
_OF_TRIALS = ("times", "faces", "censored")
_KEYS = ("file", *_OF_TRIALS, "where", "by", "columns", "skip", *_MARKS)
_NAME = re.compile(r"[^\W\d]\w*")


class TrialTable:
    """The rows of a file that pass the filter.

    `formulas` is all the other text in which a column may be named.

    Attributes
    ----------
    names : list of str
        What formulas may call the columns.
    by : list of str
        The columns that tell the groups apart.
    total : int
        The number of rows before the filter.
    """

    def __init__(self, table: object, reader: Reader, formulas: str) -> None:
        with located("data"):
            self._keys = _checked(table)
            self.file: Path = reader.file(self._keys["file"])
        self._aliases = self._keys.get("columns", {})
        self.by = [self._keys["by"]] if isinstance(self._keys.get("by"), str) else self._keys.get("by", [])
        texts = [self._keys[key] for key in (*_OF_TRIALS, "where") if key in self._keys]
        words = [word for word in _NAME.findall(" ".join([*texts, formulas])) if word not in CONSTANTS]
        known = [*self._aliases.values(), *_NAME.findall(" ".join(texts)), *texts, *self.by]
        with self._in_the_file():
            marks = {key: self._keys.get(key) for key in _MARKS}
            self._records = read_records(str(self.file), known, **marks, skip=self._keys.get("skip", 0))
        spelt = [*self._aliases, *filter(str.isidentifier, self._records.names), *filter(self._records.has, words)]
        self.names, self.total = list(dict.fromkeys(spelt)), len(self._records.rows)
        self._all_records = self._records
        if "where" in self._keys:
            self._records = self._filtered()

    @property
    def lines(self) -> np.ndarray:
        return self._records.lines

    def outcomes(self) -> dict[str, np.ndarray]:
        """`times`, `faces` and `censored`, as far as they are given."""
        return {key: self._value_of(key) for key in _OF_TRIALS if key in self._keys}

    def columns_for(self, formulas: list[NamedFormula], leaving_out: Collection[str] = ()) -> dict[str, np.ndarray]:
        """Each column that the formulas name: as numbers, or as text if they compare it with text."""
        numbers = [name for formula in formulas for name in formula.numbers if name not in leaving_out]
        labels = {name: list[str]() for formula in formulas for name in formula.gaps if name not in numbers}
        for formula in formulas:
            for name, compared in formula.labels.items():
                if name in numbers:
                    raise ValueError(f"the column {name!r} is used both as a number and as text")
                labels.setdefault(name, []).extend(compared)
        with self._in_the_file():
            columns = {name: self._records.numbers(self._heading(name)) for name in dict.fromkeys(numbers)}
            return columns | {name: self._labelled(name, compared) for name, compared in labels.items()}

    def groups(self) -> dict[tuple[str, ...], np.ndarray]:
        """The rows of each group, in the order of the file."""
        with self._in_the_file():
            columns = [self._spellings(name) for name in self.by]
            rows: dict[tuple[str, ...], list[int]] = {}
            for row, line in enumerate(self.lines):
                group = tuple(column[row] for column in columns)
                if "" in group:
                    raise ValueError(f"line {line}: the cell in column {self.by[group.index('')]!r} is missing")
                rows.setdefault(group, []).append(row)
        return {group: np.array(members) for group, members in rows.items()}

    def _heading(self, name: str) -> str:
        return self._aliases.get(name, name)

    def _labelled(self, name: str, compared: list[str]) -> np.ndarray:
        present = dict.fromkeys(self._all_records.texts(self._heading(name)))
        for label in compared:
            if label not in present:  # A misspelt label would be false in every row.
                raise unknown(f"value of the column {name!r},", label, [cell or "(empty)" for cell in present])
        texts = self._spellings(name)
        return np.where(self._records.gaps(self._heading(name)) & ~np.isin(texts, compared), "", texts)

    def _spellings(self, name: str) -> np.ndarray:
        """A column of labels, with a warning if one seems to be written in two ways."""
        texts, by_meaning = self._records.texts(self._heading(name)), dict[str, str]()
        for cell in dict.fromkeys(texts):
            meaning = re.sub(r"(?<=\w)\.0*$", "", unicodedata.normalize("NFKC", cell).casefold())
            if (other := by_meaning.setdefault(meaning, cell)) != cell:
                line = self.lines[texts == cell][0]
                message = f"{self.file}: line {line}: {cell!r} in column {name!r} counts as different from {other!r}"
                warnings.warn(message, stacklevel=1)
        return texts

    def _value_of(self, key: str) -> np.ndarray:
        """A key that is the name of a column, or a formula."""
        text = self._keys[key]
        if text.isidentifier() or self._records.has(text):
            with self._in_the_file():
                heading = self._heading(text)
                is_text = key == "faces" and not self._records.holds_numbers(heading)
                return self._records.texts(heading) if is_text else self._records.numbers(heading)
        with located(f"data.{key}"):
            formula = NamedFormula(text, (), self.names)
        return np.broadcast_to(formula.given(self.columns_for([formula])), len(self._records.rows))

    def _filtered(self) -> Records:
        passes = self._value_of("where")
        is_open = np.isnan(passes)
        if is_open.any():
            warnings.warn(
                f"data.where leaves out {is_open.sum():,} rows that lack a value which it tests, the first on line "
                f"{self.lines[is_open][0]}. To say so yourself, add a test such as `not missing(rt)`.",
                stacklevel=1,
            )
        is_kept = ~is_open & (passes != 0)
        if not is_kept.any():
            raise ValueError(f"data.where: none of the {self.total:,} rows passes {self._keys['where']!r}")
        return self._records.where(is_kept)

    @contextmanager
    def _in_the_file(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.file}: {as_keys(str(error), (*_MARKS, 'skip'))}") from error


def _checked(table: object) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f'it must be a table, with keys such as file = "trials.csv", got {brief(table)}')
    check_keys(table, {}, _KEYS)
    for key in ("file", "times"):
        if key not in table:
            raise ValueError(f"the key {key!r} is missing")
    for key in (*_OF_TRIALS, "where"):
        if not isinstance(table.get(key, ""), str):
            raise ValueError(f"{key} must be a column's name or a formula, in quotes, got {brief(table[key])}")
    by, aliases = table.get("by", []), table.get("columns", {})
    if not isinstance(by, str | list) or not all(isinstance(name, str) for name in by):
        raise ValueError(f"by must be a column's name in quotes, or a list of them, got {brief(by)}")
    if not isinstance(aliases, dict) or not all(isinstance(name, str) for name in aliases.values()):
        raise ValueError(f'columns must give short names to headings, as in {{ rt = "RT (s)" }}, got {brief(aliases)}')
    return table | {"skip": integer(table.get("skip", 0), "skip")}
