"""The files that --out and --plot write."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._laws.law import PassageLaw
from .._plotting.canvas import require_matplotlib
from .._results.archives import replacing
from .._results.passages import Passages
from .._results.result import Result
from .law_table import law_arrays
from .problem_file import Outputs

TRAINS_FORMAT, TRAINS_VERSION = "fpt-spike-trains", 1
LAW_FORMAT, LAW_VERSION = "fpt-law", 1
_FIGURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_PANEL_WIDTH, _PANEL_HEIGHT = 4.8, 4.0  # In inches.
_SIZE_FOR_TRAINS = (8.0, 6.0)
_DOTS_AN_INCH = 150
_ROWS_AT_ONCE = 1 << 16
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]*\d+$", re.IGNORECASE
)
# Where the separator is not a comma, a cell may start in the middle of a name.
_INNER_FORMULA = re.compile(r'(?<=[,;\t\r\n])(?=[\s"]*[=+@-])')


def check_outputs(outputs: Outputs, out: Path | None, plot: Path | None, inputs: Iterable[Path]) -> None:
    """Refuse before the run what could not be written after it."""
    if out is not None and not outputs.formats:
        raise ValueError("--out writes samples or a single law, and this problem keeps none: use --json")
    if plot is not None and outputs.no_figure:
        raise ValueError(outputs.no_figure)
    taken = {os.path.realpath(path) for path in inputs}
    for option, path, endings in (("--out", out, outputs.formats), ("--plot", plot, _FIGURE_FORMATS)):
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise ValueError(f"for this problem {option} must end in {' or '.join(endings)}, got {path}")
        if os.path.realpath(path) in taken:
            raise ValueError(f"{option} {path} would overwrite a file that the run reads")
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"{option} {path} must be a file in a folder that exists and can be written to")
    if plot is not None:
        require_matplotlib()


def write_result(result: Any, path: Path) -> None:
    """Write a sample, a summary, a law or spike trains, as .npz or .csv."""
    is_csv = path.suffix.lower() == ".csv"
    if isinstance(result, Passages) and is_csv:
        write_csv(path, _columns_of(result).items())
    elif isinstance(result, Result):
        result.save(path)
    elif isinstance(result, PassageLaw):
        _write_law(result, path, is_csv)
    else:
        _write_trains(result, path, is_csv)


def write_figure(result: Any, path: Path, law: PassageLaw | None = None) -> None:
    """Write the pictures that suit a result. The `law` is drawn over the curves of a sample."""
    from matplotlib.figure import Figure  # Not pyplot, which may look for a display.

    if isinstance(result, Result | PassageLaw):
        kinds = _pictures_of(result)
        figure = Figure((_PANEL_WIDTH * len(kinds), _PANEL_HEIGHT), layout="constrained")
        panels = figure.subplots(1, len(kinds), squeeze=False)[0]
    else:
        kinds, figure = ["raster", "psth"], Figure(_SIZE_FOR_TRAINS, layout="constrained")
        panels = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    for kind, ax in zip(kinds, panels, strict=True):
        result.plot(kind, ax=ax)
        if kind == "raster":
            ax.label_outer()
        if law is not None and kind in ("cdf", "density"):
            (sampled,) = ax.lines
            times = sampled.get_xdata()
            (solved,) = ax.plot(times, law.cdf(times) if kind == "cdf" else law.pdf(times), "k--", linewidth=1)
            ax.legend([sampled, solved], ["sample", "law"], frameon=False)
    save_figure(figure, path)


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=_DOTS_AN_INCH)


def _pictures_of(result: Result | PassageLaw) -> list[str]:
    if isinstance(result, PassageLaw):
        return ["cdf", "pdf"]
    if not (isinstance(result, Passages) and result.hit.any()):
        return ["cdf"]
    has_exits = result.states.ndim > 1 or len(result.face_names) > 1
    return ["cdf", "density", "exits"] if has_exits else ["cdf", "density"]


def text_cell(name: str) -> str:
    """A user's name as a CSV cell that a spreadsheet keeps as text."""
    name = ("'" if _NOT_TEXT.match(name) else "") + _INNER_FORMULA.sub("'", name)
    return name if re.fullmatch(r"\w*", name) else '"' + name.replace('"', '""') + '"'


def _columns_of(result: Passages) -> dict[str, np.ndarray]:
    names = np.array([*result.face_names, ""], dtype=object)  # A survivor has face −1.
    columns = {"time": result.times, "face": names[result.faces]}
    if result.states.ndim == 1:
        columns["state"] = result.states
    else:
        columns |= {f"state{i}": component for i, component in enumerate(result.states.T)}
    return columns | ({"weight": result.weights} if result.rare else {})


def _write_law(law: PassageLaw, path: Path, is_csv: bool) -> None:
    arrays: dict[str, Any] = law_arrays(law)
    if is_csv:
        columns = {"time": arrays["times"]} | {name: arrays[name] for name in ("pdf", "cdf", "sf")}
        if len(law.face_names) > 1:
            for face, name in enumerate(law.face_names):
                columns |= {f"pdf_{name}": arrays["face_pdf"][face], f"cdf_{name}": arrays["face_cdf"][face]}
        return write_csv(path, columns.items())
    arrays |= {"face_names": law.face_names, "horizon": law.horizon, "error": law.error}
    with replacing(path) as file:
        np.savez(file, format=LAW_FORMAT, version=LAW_VERSION, **arrays)


def _write_trains(trains: Any, path: Path, is_csv: bool) -> None:
    indices, times = trains.to_arrays()
    if is_csv:
        cells = {} if trains.cells is None else {"cell": indices // trains.n}
        return write_csv(path, ({"time": times, "trial": indices % trains.n} | cells).items())
    settings = {"n": trains.n, "cells": trains.cells or 1, "duration": trains.duration, "seed": str(trains.seed)}
    settings |= {"law_error": trains.law_error} if trains.law_error else {}
    with replacing(path) as file:
        np.savez(file, format=TRAINS_FORMAT, version=TRAINS_VERSION, indices=indices, times=times, **settings)


def write_csv(path: Path, columns: Iterable[tuple[str, np.ndarray]]) -> None:
    """Columns of numbers or of text, under their headings."""
    headings, arrays = zip(*columns, strict=True)
    texts = {text: text_cell(text) for array in arrays if array.dtype.kind in "OU" for text in set(array.tolist())}
    header = ",".join(map(text_cell, headings)) + "\n"
    with replacing(path) as file:
        # Without a byte-order mark, Excel reads the file in a legacy code page.
        file.write(header.encode("utf-8" if "".join([header, *texts]).isascii() else "utf-8-sig"))
        for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            cells = [
                map(
                    texts.__getitem__ if array.dtype.kind in "OU" else repr,
                    array[start : start + _ROWS_AT_ONCE].tolist(),
                )
                for array in arrays
            ]
            file.write(("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode())
