"""The attributes of a result as a file, and back. docs/large-runs.md describes the format."""

from typing import Any

import numpy as np

from .archives import FilePath, read_archive, write_archive
from .exits import KINDS
from .fingerprint import Fingerprint
from .moments import ORDERS, Moments
from .statistics import Cells, Statistics
from .weighted import COUNT

Attributes = dict[str, Any]

# The attributes in the header, where their names have no leading underscore. JSON has no infinity, and many of its
# readers round large integers, so the two are stored as text.
_SETTINGS: dict[str, type] = {
    "face_names": tuple,
    "horizon": float,
    "tol": float,
    "miss": float,
    "method": str,
    "seed": int,
    "first": int,
    "rare": bool,
    "work": int,
    "miss_bound": float,
    "certified": bool,
    "settled": int,
    "_largest_weight": float,
    "_unaimed_until": float,
}
_LARGEST_EXACT_IN_JSON = 2**53


def write_result(path: FilePath, kind: str, attributes: Attributes) -> None:
    """Write the attributes of a result, whose kind is "passages" or "summary"."""
    header = {name.lstrip("_"): _for_json(convert(attributes[name])) for name, convert in _SETTINGS.items()}
    if attributes["engine"] is not None:
        header["engine"] = attributes["engine"]
    if attributes["_aimed"]:
        header["aimed"] = [[str(float(time)) for time in span] for span in attributes["_aimed"]]
    if attributes["_likeliest"]:
        header["likeliest"] = attributes["_likeliest"]
    parts = attributes["_fingerprint"].parts
    header |= {"problem": [[name, part.shape] for name, part in parts.items()], "kind": kind}
    arrays = {"problem": np.concatenate([np.zeros(0), *(part.ravel() for part in parts.values())])}
    if kind == "passages":
        names = ("times", "states", "faces", "_brackets", "_weights")
        arrays |= {name.lstrip("_"): attributes[name] for name in names if attributes.get(name) is not None}
    else:
        arrays |= {"times": attributes["times"]} | _entries_of(attributes["_statistics"])
    write_archive(path, header, arrays)


def _entries_of(statistics: Statistics) -> dict[str, Any]:
    moments = statistics.moments
    entries: dict[str, Any] = {"by_time": statistics.by_time, "by_face": statistics.by_face}
    entries |= {"center": moments.center, "moments": moments.sums, "extremes": [moments.shortest, moments.longest]}
    if statistics.undecided is not None:
        entries["undecided"] = statistics.undecided
    if statistics.face_moments is not None:
        rows = [moments for _, moments in sorted(statistics.face_moments.items())]
        entries["face_centers"] = np.array([row.center for row in rows], float)
        entries["face_moments"] = np.reshape([row.sums for row in rows], (-1, 2, ORDERS))
        entries["face_extremes"] = np.reshape([(row.shortest, row.longest) for row in rows], (-1, 2))
    if statistics.cells is not None:
        entries |= {"cell_keys": statistics.cells.keys, "cells": statistics.cells.tallies}
    return entries


def read_result(path: FilePath) -> tuple[str, Attributes]:
    """The kind and the attributes that `write_result` was given, checked against one another."""
    header, arrays = read_archive(path)
    try:
        settings = {name: convert(header[name.lstrip("_")]) for name, convert in _SETTINGS.items()}
        settings["_fingerprint"] = _fingerprint(header["problem"], arrays["problem"])
        settings["engine"] = str(header["engine"]) if "engine" in header else None
        settings["_aimed"] = tuple((float(start), float(end)) for start, end in header.get("aimed", ()))
        if len(settings["_aimed"]) not in (0, 1 + len(settings["face_names"])):
            raise ValueError("aimed must have one span for any face, and one for each")
        ways = tuple((int(first), int(stop), float(weight)) for first, stop, weight in header.get("likeliest", ()))
        if not all(0 <= first < stop <= len(settings["face_names"]) for first, stop, _ in ways):
            raise ValueError("likeliest must name faces of the region")
        settings["_likeliest"] = ways
        attributes_of = {"passages": _passages, "summary": _summary}[header["kind"]]
        return header["kind"], settings | attributes_of(arrays, settings)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the entry {error} is missing or unknown") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _for_json(value: Any) -> Any:
    return str(value) if value == np.inf or (isinstance(value, int) and value >= _LARGEST_EXACT_IN_JSON) else value


def _fingerprint(shapes: list[tuple[str, list[int]]], values: np.ndarray) -> Fingerprint:
    parts = np.split(values.astype(float), np.cumsum([np.prod(shape, dtype=int) for _, shape in shapes], dtype=int))
    return Fingerprint({name: part.reshape(shape) for (name, shape), part in zip(shapes, parts, strict=False)})


def _passages(arrays: dict[str, np.ndarray], settings: Attributes) -> Attributes:
    n, has_brackets = arrays["times"].size, "brackets" in arrays or settings["method"] == "bisect"
    faces = _entry(arrays, "faces", (n,), np.int32)
    if n and not -1 <= faces.min() <= faces.max() < len(settings["face_names"]):
        raise ValueError(f"faces must be −1 or indices into {settings['face_names']}")
    return {
        "times": _entry(arrays, "times", (n,)),
        "states": _entry(arrays, "states", (n, *arrays["states"].shape[1:2])),
        "faces": faces,
        "_brackets": _entry(arrays, "brackets", (n, 2)) if has_brackets else None,
        "_weights": _entry(arrays, "weights", (n,)) if settings["rare"] else None,
    }


def _summary(arrays: dict[str, np.ndarray], settings: Attributes) -> Attributes:
    count, face_count = arrays["times"].size, len(settings["face_names"])
    by_face = _entry(arrays, "by_face", (3, 1 + face_count))
    moments = Moments(center=float(_entry(arrays, "center", ())), sums=_entry(arrays, "moments", (2, ORDERS)))
    if "extremes" in arrays:
        shortest, longest = _entry(arrays, "extremes", (2,)).tolist()
        moments = moments._replace(shortest=shortest, longest=longest)
    statistics = Statistics(
        by_time=_entry(arrays, "by_time", (3, count)),
        by_face=by_face,
        moments=moments,
        undecided=_entry(arrays, "undecided", (2, 3, count)) if "undecided" in arrays else None,
        face_moments=_face_moments(arrays, by_face) if "face_moments" in arrays else None,
        cells=_cells(arrays, face_count * KINDS * count) if "cells" in arrays else None,
    )
    return {"times": _entry(arrays, "times", (count,)), "_statistics": statistics}


def _face_moments(arrays: dict[str, np.ndarray], by_face: np.ndarray) -> dict[int, Moments]:
    seen = np.flatnonzero(by_face[COUNT, 1:]).tolist()
    centers = _entry(arrays, "face_centers", (len(seen),)).tolist()
    sums = _entry(arrays, "face_moments", (len(seen), 2, ORDERS))
    shortest, longest = _entry(arrays, "face_extremes", (len(seen), 2)).T.tolist()
    return {
        face: Moments(center=centers[row], sums=sums[row], shortest=shortest[row], longest=longest[row])
        for row, face in enumerate(seen)
    }


def _cells(arrays: dict[str, np.ndarray], key_count: int) -> Cells:
    keys = _entry(arrays, "cell_keys", (arrays["cell_keys"].size,), np.int64)
    if (np.diff(keys, prepend=-1, append=key_count) <= 0).any():
        raise ValueError(f"cell_keys must increase, from 0 to below {key_count}")
    return Cells(keys=keys, tallies=_entry(arrays, "cells", (3, len(keys))))


def _entry(arrays: dict[str, np.ndarray], name: str, shape: tuple[int, ...], kind: type = np.float64) -> np.ndarray:
    if arrays[name].shape != shape:
        raise ValueError(f"{name} has shape {arrays[name].shape}, where {shape} is expected")
    return arrays[name].astype(kind, casting="equiv", copy=False)
