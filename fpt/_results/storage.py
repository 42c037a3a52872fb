"""Results as files. docs/large-runs.md describes the format."""

from typing import Any

import numpy as np

from .files import FilePath, read_archive, write_archive
from .fingerprint import Fingerprint
from .moments import Moments
from .passages import Passages
from .result import Result
from .summary import Statistics, Summary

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


def save(result: Result, path: FilePath) -> None:
    """Write a result."""
    header = {name.lstrip("_"): _for_json(kind(getattr(result, name))) for name, kind in _SETTINGS.items()}
    parts = result._fingerprint.parts
    header["problem"] = [[name, part.shape] for name, part in parts.items()]
    arrays: dict[str, Any] = {"problem": np.concatenate([np.zeros(0), *(part.ravel() for part in parts.values())])}
    if isinstance(result, Passages):
        header["kind"] = "passages"
        arrays |= {name: getattr(result, name) for name in ("times", "states", "faces")}
        arrays |= {} if result._brackets is None else {"brackets": result._brackets}
        arrays |= {"weights": result.weights} if result.rare else {}
    elif isinstance(result, Summary):
        header["kind"], (by_time, by_face, moments) = "summary", result._statistics
        arrays |= {"times": result.times, "by_time": by_time, "by_face": by_face}
        arrays |= {"center": moments.center, "moments": moments.sums}
    write_archive(path, header, arrays)


def load(path: FilePath) -> Any:
    """Read a result that its `save` method wrote, or a checkpoint. No code in the file is run.

    Returns
    -------
    Passages or Summary

    Raises
    ------
    ValueError
        If the file is damaged, is not a result, or is in a newer format.

    Examples
    --------
    >>> import fpt, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fpt.first_passage(fpt.Wiener(), 1.0, horizon=1, n=100, rng=7).save(f"{folder}/run.npz")
    ...     fpt.load(f"{folder}/run.npz").seed
    7
    """
    header, arrays = read_archive(path)
    try:
        settings = {name: kind(header[name.lstrip("_")]) for name, kind in _SETTINGS.items()}
        settings["_fingerprint"] = _fingerprint(header["problem"], arrays["problem"])
        result = {"passages": _passages, "summary": _summary}[header["kind"]](arrays, settings)
        if result.n < 1:
            raise ValueError("it has no paths")
        return result
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the entry {error} is missing or unknown") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _for_json(value: Any) -> Any:
    return str(value) if value == np.inf or (isinstance(value, int) and value >= 2**53) else value


def _fingerprint(shapes: list[tuple[str, list[int]]], values: np.ndarray) -> Fingerprint:
    parts = np.split(values.astype(float), np.cumsum([np.prod(shape, dtype=int) for _, shape in shapes], dtype=int))
    return Fingerprint({name: part.reshape(shape) for (name, shape), part in zip(shapes, parts, strict=False)})


def _passages(arrays: dict[str, np.ndarray], settings: dict[str, Any]) -> Result:
    n, has_brackets = arrays["times"].size, "brackets" in arrays or settings["method"] == "bisect"
    faces = _entry(arrays, "faces", (n,), np.int32)
    if n and not -1 <= faces.min() <= faces.max() < len(settings["face_names"]):
        raise ValueError(f"faces must be −1 or indices into {settings['face_names']}")
    return Passages._of(
        times=_entry(arrays, "times", (n,)),
        states=_entry(arrays, "states", (n, *arrays["states"].shape[1:2])),
        faces=faces,
        brackets=_entry(arrays, "brackets", (n, 2)) if has_brackets else None,
        _weights=_entry(arrays, "weights", (n,)) if settings["rare"] else None,
        **settings,
    )


def _summary(arrays: dict[str, np.ndarray], settings: dict[str, Any]) -> Result:
    count = arrays["times"].size
    statistics = Statistics(
        _entry(arrays, "by_time", (3, count)),
        _entry(arrays, "by_face", (3, 1 + len(settings["face_names"]))),
        Moments(float(_entry(arrays, "center", ())), _entry(arrays, "moments", (2, 5))),
    )
    return Summary._of(times=_entry(arrays, "times", (count,)), _statistics=statistics, **settings)


def _entry(arrays: dict[str, np.ndarray], name: str, shape: tuple[int, ...], kind: type = np.float64) -> np.ndarray:
    if arrays[name].shape != shape:
        raise ValueError(f"{name} has shape {arrays[name].shape}, where {shape} is expected")
    return arrays[name].astype(kind, casting="equiv", copy=False)
