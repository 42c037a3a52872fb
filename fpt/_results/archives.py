"""Writing a file atomically, and the archive in which results are stored."""

import glob
import hashlib
import json
import math
import os
import secrets
import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._boundaries import brief
from .._errors import BudgetError
from .._numerics.memory import in_gigabytes, memory_limit

FORMAT, VERSION = "fpt-result", 1
FilePath = str | os.PathLike[str]

# A result is saved uncompressed. One that was compressed later may inflate to this many bytes, or this many times.
MOST_INFLATED_BYTES, MOST_INFLATION = 2**26, 50
# The bytes of a name that its partial file repeats. File systems allow 255 in all, and some only 143.
_LONGEST_PREFIX = 100
# The hexadecimal digits in the name of a partial file: those that are random, and those of a long name's digest.
_RANDOM_DIGITS, _DIGEST_DIGITS = 8, 32
# In seconds. Windows refuses to replace a file while another program reads it.
_PAUSES_FOR_A_READER = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4)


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
    partial = target.with_name(f"{_partial_prefix(target)}{secrets.token_hex(_RANDOM_DIGITS // 2)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # The file is new, or its file system has no modes.
            shutil.copymode(target, partial)
        _replace(partial, target)
    except OSError as error:
        kept = " The file is as it was." if target.exists() else ""
        raise OSError(error.errno, f"could not write {given}: {error.strerror or error}.{kept}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_partial_files(path: Path) -> None:
    """Remove what a process that was killed inside `replacing` left behind."""
    target = Path(os.path.realpath(path))
    for partial in target.parent.glob(f"{glob.escape(_partial_prefix(target))}{'[0-9a-f]' * _RANDOM_DIGITS}.partial"):
        partial.unlink(missing_ok=True)


def _replace(partial: Path, target: Path) -> None:
    for pause in _PAUSES_FOR_A_READER:
        with suppress(PermissionError):
            return os.replace(partial, target)
        time.sleep(pause)
    os.replace(partial, target)


def _partial_prefix(target: Path) -> str:
    """A long name gives way to its digest, since names that are cut short may coincide."""
    name = os.fsencode(target.name)
    return f".{target.name if len(name) <= _LONGEST_PREFIX else hashlib.sha256(name).hexdigest()[:_DIGEST_DIGITS]}."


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
            arrays = _read_arrays(file)
            header = json.loads(str(arrays.pop("header", "{}")))
        except (MemoryError, BudgetError):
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


def _read_arrays(file: BinaryIO) -> dict[str, np.ndarray]:
    """NumPy allocates what an entry claims to hold, so each claim is first compared with the size of the file."""
    size = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        inflated = sum(entry.file_size for entry in entries)
        if inflated > max(MOST_INFLATED_BYTES, MOST_INFLATION * size):
            raise ValueError(
                f"its {size:,} bytes claim to hold {inflated:,}, over {MOST_INFLATION} times as many. "
                "If it is a result that you compressed, store it again with numpy.savez"
            )
        if inflated > (memory := memory_limit()):
            raise BudgetError(
                f"{file.name} holds {in_gigabytes(inflated)}, but this process may use {in_gigabytes(memory)}. "
                "Load it where there is more memory, and save its summary."
            )
        return {entry.filename.removesuffix(".npy"): _read_array(archive, entry) for entry in entries}


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    # With any other method, zipfile inflates a whole block before it looks at the size.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{entry.filename} is compressed in a way that NumPy does not write: zip it with deflate")
    npy = np.lib.format
    with archive.open(entry) as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        held = entry.file_size - stream.tell()
        if min(shape, default=0) < 0 or math.prod(shape) * max(dtype.itemsize, 1) > held:
            raise ValueError(f"{entry.filename} claims the shape {brief(shape)}, but holds only {held:,} bytes")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
