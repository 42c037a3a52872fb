"""Recorded data as a function of time."""

import os
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._values import Floats, Frozen, floats


class Sampled(Frozen):
    """A function of time given by its samples.

    Parameters
    ----------
    times : array_like, shape (k,)
        Strictly increasing.
    values : array_like, shape (k,) or (k, ...)
        One number, vector or matrix for each time. Steps may be infinite, to switch a barrier off.
    kind : {"linear", "step"}
        "linear" joins the samples by straight lines, and ends at the last one.
        With "step", a value holds from its time on.

    Examples
    --------
    >>> Sampled([0, 1, 2], [1.0, 3.0, 2.0])([0.5, 2.0]).tolist()
    [2.0, 2.0]
    """

    times: Floats
    values: Floats
    kind: Literal["linear", "step"]

    def __init__(self, times: ArrayLike, values: ArrayLike, kind: Literal["linear", "step"] = "linear") -> None:
        _check_kind(kind)
        times, values = floats(times, "times"), floats(values, "values", infinite=kind == "step")
        if times.ndim != 1 or values.shape[:1] != times.shape:
            raise ValueError(f"times and values must have one length, got shapes {times.shape} and {values.shape}")
        fewest = 2 if kind == "linear" else 1
        if len(times) < fewest:
            raise ValueError(f"kind={kind!r} needs at least {fewest} samples, got {len(times)}")
        backward = np.flatnonzero(times[1:] <= times[:-1])
        if backward.size:
            i = backward[0] + 1
            raise ValueError(f"times must increase strictly, but times[{i}] = {times[i]} follows {times[i - 1]}")
        self._set(times=times, values=values, kind=kind)

    @classmethod
    def from_file(
        cls,
        file: str | os.PathLike[str],
        kind: Literal["linear", "step"] = "linear",
        *,
        time: int | str | None = None,
        value: int | str | Sequence[int | str] | None = None,
        separator: str | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        skip: int = 0,
    ) -> "Sampled":
        """Read times and values from a CSV, TSV, plain text or .npy file of at most 4 GiB.

        The encoding, separator, decimal mark, title and header are worked out from the file. Blank rows, and lines
        that start with #, % or //, are left out.

        Parameters
        ----------
        file : str or path
            A .npy file holds an array of shape (k, 2), (2, k) or (k, columns), or one with named fields.
        kind : {"linear", "step"}
        time, value : str or int, optional
            The name of a column, or its index from 0. By default the times are in the column named "time" or "t",
            or else the first, and the values are in the only other column of numbers. A list of value columns
            gives a vector at each time.
        separator, decimal, encoding : str, optional
            For a file that is ambiguous. The separator " " stands for any run of blanks.
        skip : int
            The number of lines to pass over at the top, for a title that looks like data.

        Raises
        ------
        ValueError
            With the line and the cause, if a cell is missing or is not a number, if times are unsorted or repeated,
            or if the file can be read in two ways.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "threshold.csv")
        ...     _ = file.write_text("Cell 12\\n\\ntime;level\\n0;1,5\\n2;0,5\\n")
        ...     Sampled.from_file(file)
        Sampled(times=[0.0, 2.0], values=[1.5, 0.5], kind='linear')
        """
        from ._reading.table import read_table  # Only here, so that importing the package stays quick.

        _check_kind(kind)
        path = os.fspath(file)
        try:
            table = read_table(path, kind == "step", time, value, separator, decimal, encoding, skip)
            return cls(table[:, 0], table[:, 1:] if isinstance(value, list | tuple) else table[:, 1], kind)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __call__(self, t: ArrayLike) -> Floats:
        """The values at times `t`, which the samples must cover."""
        t = np.asarray(t, dtype=np.float64)
        if t.size:
            self._require(t.min(), t.max(), "the function")
        after = np.searchsorted(self.times, t, side="right")
        if self.kind == "step":
            return self.values[np.maximum(after - 1, 0)]
        i = np.clip(after - 1, 0, len(self.times) - 2)
        weight = np.clip((t - self.times[i]) / (self.times[i + 1] - self.times[i]), 0.0, 1.0)
        weight = weight.reshape(t.shape + (1,) * (self.values.ndim - 1))
        return self.values[i] + weight * (self.values[i + 1] - self.values[i])

    def _require(self, start: float, end: float, name: str) -> None:
        """Refuse a span that the samples do not cover, beyond the rounding of a computed time axis."""
        first, last = self.times[0], self.times[-1]
        rounding = 1e-12 * max(abs(first), abs(last))
        if start < first - rounding:
            raise ValueError(f"{name} is sampled from t={first} on, but is needed at t={start}")
        if self.kind == "linear" and end > last + rounding:
            raise ValueError(
                f"{name} is sampled up to t={last}, but is needed up to t={end}. Shorten the run or extend the data."
            )


def _check_kind(kind: object) -> None:
    if kind not in ("linear", "step"):
        raise ValueError(f"kind must be 'linear' or 'step', got {kind!r}")
