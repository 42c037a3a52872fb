"""Writing a file atomically, and the archive in which results are stored."""

import glob
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from boundaries._values import brief

FORMAT, VERSION = "fpt-result", 1
FilePath = str | os.PathLike[str]


def as_path(path: object, name: str = "path") -> Path:
    """An argument that must name a file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the name of a file, got {brief(path)}")
    if not os.fspath(path):
        raise ValueError(f"{name} must be the name of a file, got an empty one")
    return Path(path)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once it is whole. If anything fails, `path` stays as it was."""
    given = as_path(path)
    if given.exists() and not given.is_file():  # A device or a pipe is written to, never replaced.
        with open(given, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(given))
    partial = target.with_name(f"{_partial_prefix(target)}{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # The file is new, or its file system has no modes.
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        kept = " The file is as it was." if target.exists() else ""
        raise OSError(error.errno, f"could not write {given}: {error.strerror or error}.{kept}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_partial_files(path: Path) -> None:
    """Remove what a process that was killed inside `replacing` left behind."""
    target = Path(os.path.realpath(path))
    for partial in target.parent.glob(f"{glob.escape(_partial_prefix(target))}{'[0-9a-f]' * 8}.partial"):
        partial.unlink(missing_ok=True)


def _partial_prefix(target: Path) -> str:
    return f".{target.name[:200]}."


def write_archive(path: FilePath, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """An .npz file whose entry "header" is JSON text."""
    text = json.dumps({"format": FORMAT, "version": VERSION} | header, allow_nan=False)
    with replacing(path) as file:
        np.savez(file, header=np.array(text), **arrays)


def read_archive(path: FilePath) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. The archive's checksums catch damage."""
    with open(as_path(path), "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a result saved by fpt{'' if file.tell() else ': it is empty'}")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            header = json.loads(str(arrays.pop("header", "{}")))
        except MemoryError:
            raise
        except Exception as error:  # zipfile and NumPy raise a dozen kinds, depending on which byte is wrong.
            raise ValueError(f"{path} is truncated or damaged, or was not saved by fpt ({error})") from None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(f"{path} is not a result saved by fpt")
    if header.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {header.get('version')}, but this fpt reads version {VERSION}: upgrade it"
        )
    return header, arrays
