"""Exports whose first lines say what they are, and whose settings would otherwise pass for rows of data."""

import re
from dataclasses import dataclass

from .cells import SPACES, cells_of, number_in
from .request import nanoseconds_in
from .stamps import NANOSECONDS_IN_A_SECOND


@dataclass(frozen=True, kw_only=True)
class Export:
    """The data start at the line of index `start`, under these names."""

    separator: str
    start: int
    names: list[str]
    channels: range
    reads_all_channels: bool = False
    # The time at 0 and for each step of the first column, if that counts the samples.
    clock: tuple[float, float] | None = None
    rate: float | None = None  # Samples in a second, where no column has their times.
    count: int | None = None  # Of the rows, where the file states it.


def export_of(lines: list[str]) -> Export | None:
    """What the top of a file says, if it is one of the known exports."""
    if len(lines) < 3:
        return None
    return _axon(lines) or _labchart(lines) or _neuron(lines) or _tektronix(lines) or _rigol(lines)


def _axon(lines: list[str]) -> Export | None:
    """Axon Text File: the counts of settings and columns, the settings, and the titles of the columns."""
    counts = re.match(r"\s*(\d{1,9})[\s,;]+\d", lines[1])
    if not re.match(r'"?ATF"?[\s,;]+"?\d', lines[0]) or not counts or 3 + int(counts[1]) >= len(lines):
        return None
    start = 3 + int(counts[1])
    separator = next((mark for mark in "\t;," if mark in lines[start]), SPACES)
    names = cells_of(lines[start - 1], separator)
    if not names or number_in(names[0], ".") is not None or "=" in names[0]:  # The count is off.
        return None
    channels = range(1, len(names)) or range(1)
    return Export(separator=separator, start=start, names=names, channels=channels, reads_all_channels=True)


def _labchart(lines: list[str]) -> Export | None:
    """Lines such as "Interval=", and rows that may end in a comment."""
    if not lines[0].startswith("Interval=\t"):
        return None
    start = next((i for i, line in enumerate(lines) if not re.match(r"\w+=(\t|$)", line)), 0)
    titles = next((cells_of(line, "\t")[1:] for line in lines[:start] if line.startswith("ChannelTitle=")), [])
    cells = [cell for cell in cells_of(lines[start], "\t") if not cell.startswith("#")]
    leading = {0: [], 1: ["time (s)"], 2: ["time (s)", "date"]}.get(len(cells) - len(titles))
    if not titles or leading is None:
        return None
    channels = range(len(leading), len(cells))
    size, _, unit = lines[0].removeprefix("Interval=").strip().partition(" ")
    interval = (number_in(size.replace(",", "."), ".") or 0) * ((nanoseconds_in(unit) or 0) / NANOSECONDS_IN_A_SECOND)
    rate = 1 / interval if interval > 0 and not leading else None
    return Export(separator="\t", start=start, names=[*leading, *titles, "comment"], channels=channels, rate=rate)


def _neuron(lines: list[str]) -> Export | None:
    """A vector that NEURON has saved: perhaps a label, then the number of samples, and the pairs."""
    start = 2 if lines[0].startswith("label:") else 1
    count = re.fullmatch(r"\s*([1-9]\d{0,11})\s*", lines[start - 1])
    pair = cells_of(lines[start], SPACES)
    if not count or len(pair) != 2 or any(number_in(cell, ".") is None for cell in pair):
        return None
    names = ["time", lines[0].removeprefix("label:").strip() if start == 2 else ""]
    return Export(separator=SPACES, start=start, names=names, channels=range(1, 2), count=int(count[1]))


def _tektronix(lines: list[str]) -> Export | None:
    """The settings stand in three columns beside the first samples."""
    names = ["", "", "", "time", "value"]
    if not re.match('"?Record Length"?,', lines[0]) or len(cells_of(lines[0], ",")) != len(names):
        return None
    return Export(separator=",", start=0, names=names, channels=range(names.index("value"), len(names)))


def _rigol(lines: list[str]) -> Export | None:
    """The samples are numbered, and the second line has the first time and the interval."""
    names, settings = cells_of(lines[0], ","), cells_of(lines[1], ",")
    if names[:1] != ["X"] or names[-2:] != ["Start", "Increment"] or len(settings) != len(names):
        return None
    first, interval = (number_in(cell, ".") for cell in settings[-2:])
    if first is None or interval is None:
        return None
    names = ["time (s)", *names[1:-2]]
    return Export(separator=",", start=2, names=names, channels=range(1, len(names)), clock=(first, interval))
