"""Recorded data as a function of time."""

import copy
import datetime
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._repeats import first_stray, without_repeats
from ._values import Floats, Frozen, floats, precision_of, real_array

_ROUNDING = 1e-12  # Of a time axis that was computed in float64.
# Fewer samples are the corners of a curve, which ends with the last one, however they are spaced.
_FEWEST_RECORDED = 4
# The share of an interval by which even times may be off, as when 30 kHz is printed to the microsecond.
_MOST_JITTER = 0.05
_FEWEST_TO_COMPARE = 1000


class Sampled(Frozen):
    """A function of time given by its samples.

    Parameters
    ----------
    times : array_like, shape (k,)
        Increasing. Where a time is repeated, equal samples count once, and two values are a jump.
    values : array_like, shape (k,) or (k, ...)
        One number, vector or matrix for each time. Steps may be infinite, to switch a barrier off.
    kind : {"linear", "step"}
        "linear" joins the samples by straight lines, and ends at the last one. If four or more are evenly spaced,
        the last value holds for one more interval, so 10,000 samples at 10 kHz cover a second.
        With "step", a value holds from its time on.

    Examples
    --------
    >>> Sampled([0, 1, 2], [1.0, 3.0, 2.0])([0.5, 2.0]).tolist()
    [2.0, 2.0]
    >>> Sampled([0, 1, 1, 2], [0.0, 1.0, 5.0, 5.0])([0.5, 1.0]).round(9).tolist()
    [0.5, 5.0]
    """

    times: Floats
    values: Floats
    kind: Literal["linear", "step"]
    _precision: float = _ROUNDING

    def __init__(self, times: ArrayLike, values: ArrayLike, kind: Literal["linear", "step"] = "linear") -> None:
        _check_kind(kind)
        given = times
        times, values = floats(times, "times"), floats(values, "values", infinite=kind == "step")
        if times.ndim != 1 or values.shape[:1] != times.shape:
            raise ValueError(f"times and values must have one length, got shapes {times.shape} and {values.shape}")
        backward = np.flatnonzero(times[1:] < times[:-1])
        if backward.size:
            i = backward[0] + 1
            raise ValueError(f"times must increase, but times[{i}] = {times[i]} follows {times[i - 1]}")
        if (stray := first_stray(times, values)) is not None:
            raise ValueError(
                f"times[{stray}] = {times[stray]} has three values or more: keep the two before and after the jump"
            )
        times, values = without_repeats(times, values, kind)
        fewest = 2 if kind == "linear" else 1
        if len(times) < fewest:
            raise ValueError(f"kind={kind!r} needs at least {fewest} samples at different times, got {len(times)}")
        self._set(times=times, values=values, kind=kind, _precision=max(precision_of(given), _ROUNDING))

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
        time_unit: str | None = None,
        origin: str | float | datetime.date | datetime.time | np.datetime64 | None = None,
        dayfirst: bool | None = None,
        sample_rate: float | None = None,
        time_scale: float = 1.0,
        scale: float | None = None,
    ) -> "Sampled":
        """Read times and values from a CSV, TSV, ATF, plain text or .npy file of at most 4 GiB.

        The encoding, separator, decimal mark, title and header are worked out from the file. Blank rows, and lines
        that start with #, % or //, are left out, and so are dates that have no value. The newest row may come first.

        Parameters
        ----------
        file : str or path
            A .npy file holds an array of shape (k, 2), (2, k) or (k, columns), or one with named fields.
        kind : {"linear", "step"}
        time, value : str or int, optional
            The name of a column, or its index from 0. By default the times are in the column named "time" or "t",
            or else the first, and the values are in the only other column of numbers. A list of value columns
            gives a vector at each time, as do the traces of an ATF file if there are several.
        separator, decimal, encoding : str, optional
            For a file that is ambiguous. The separator " " stands for any run of blanks.
        skip : int
            The number of lines to pass over at the top, for a title that looks like data.
        time_unit : {"ns", "us", "ms", "s", "minutes", "hours", "days", "weeks", "years"}, optional
            The unit in which dates and clock times are counted. A year has 365 days. Numbers under a heading such
            as "Time (ms)" are converted to it.
        origin : str, date, time or float, optional
            The moment that becomes time 0. By default it is the earliest date or clock time that has a value, and
            times that are numbers stay as they are.
        dayfirst : bool, optional
            Whether 01/02/2024 is in February. It is needed unless some date in the file settles it.
        sample_rate : float, optional
            The number of samples in a unit of time, for a file of values alone. The first is at time 0.
        time_scale, scale : float, optional
            Factors on the times and on the values, applied last.

        Returns
        -------
        Sampled

        Raises
        ------
        ValueError
            With the line and the cause, if a cell is missing or is not a number, if times are unsorted, or if the
            file can be read in two ways. Then it names the argument that settles it.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "threshold.csv")
        ...     _ = file.write_text("Cell 12\\n\\ntime;level\\n0;1,5\\n2;0,5\\n")
        ...     Sampled.from_file(file)
        Sampled(times=[0.0, 2.0], values=[1.5, 0.5], kind='linear')
        """
        from ._reading.order import samples_of  # Only here, so that importing the package stays quick.
        from ._reading.request import Request
        from ._reading.table import read_table

        _check_kind(kind)
        path = os.fspath(file)
        try:
            request = Request(
                infinite=kind == "step",
                time=time,
                value=value,
                separator=separator,
                decimal=decimal,
                encoding=encoding,
                skip=skip,
                time_unit=time_unit,
                origin=origin,
                dayfirst=dayfirst,
                sample_rate=sample_rate,
                time_scale=time_scale,
                scale=scale,
            )
            rows = read_table(path, request)
            sampled = cls(*samples_of(rows, request), kind)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        sampled._set(_precision=max(rows.precision, _ROUNDING))
        if request.sample_rate is not None:  # It is a recording, however few its samples.
            sampled._set(_end=float(sampled.times[-1]) + request.time_scale / request.sample_rate)
        return sampled

    def __call__(self, t: ArrayLike) -> Floats:
        """The values at times `t`, which the samples must cover."""
        t = real_array(t, "t")
        if t.size:
            self._require(t.min(), t.max(), "the function")
        if t.ndim == 1 and len(t) > _FEWEST_TO_COMPARE:  # A fit asks for a run of the samples again and again.
            first = np.searchsorted(self.times, t[0])
            if np.array_equal(self.times[first : first + len(t)], t):
                return self.values[first : first + len(t)].copy()
        after = np.searchsorted(self.times, t, side="right")
        if self.kind == "step":
            return self.values[np.maximum(after - 1, 0)]
        i = np.clip(after - 1, 0, len(self.times) - 2)
        weight = np.clip((t - self.times[i]) / (self.times[i + 1] - self.times[i]), 0.0, 1.0)
        weight = weight.reshape(t.shape + (1,) * (self.values.ndim - 1))
        return self.values[i] + weight * (self.values[i + 1] - self.values[i])

    def _with_values(self, values: ArrayLike) -> "Sampled":
        """Other values at the same times, which cover the same span."""
        other = copy.copy(self)
        other._set(values=floats(values, "values", infinite=self.kind == "step"))
        return other

    @property
    def _jumps(self) -> Floats:
        """The times at which the function may jump."""
        return self.times if self.kind == "step" else self._linear_jumps

    @cached_property
    def _linear_jumps(self) -> Floats:
        return self.times[1:][np.nextafter(self.times[1:], -np.inf) == self.times[:-1]]

    @cached_property
    def _end(self) -> float:
        """The last time of a recording, or one interval more if it is evenly spaced."""
        times, last = self.times, float(self.times[-1])
        times = times[np.append(np.nextafter(times[1:], -np.inf) != times[:-1], True)]  # A jump counts once.
        if len(times) < _FEWEST_RECORDED:
            return last
        grid, interval = np.linspace(times[0], last, len(times), retstep=True)
        jitter = np.abs(times - grid).max()
        if jitter > _MOST_JITTER * interval + self._precision * max(abs(times[0]), abs(last)):
            return last
        return float(last + interval + 2 * jitter)

    def _require(self, start: float, end: float, name: str) -> None:
        """Refuse a span that the samples do not cover, beyond the rounding of their times."""
        first, last = self.times[0], self.times[-1]
        extent = max(abs(first), abs(last))
        if start < first - max(_ROUNDING * extent, self._precision * abs(first)):
            raise ValueError(f"{name} is sampled from t={first} on, but is needed at t={start}")
        if self.kind == "linear" and end > last and end > self._end + self._precision * extent:
            raise ValueError(
                f"{name} is sampled up to t={last}, but is needed up to t={end}. Shorten the run or extend the data."
            )


def _check_kind(kind: object) -> None:
    if kind not in ("linear", "step"):
        raise ValueError(f"kind must be 'linear' or 'step', got {kind!r}")
