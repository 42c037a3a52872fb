"""Machine code on disk, in place of numba's own cache. Whatever goes wrong here costs a compilation, and no more."""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

from .code_digest import code_digest, digest_of, type_text
from .linking import pipeline_digest

SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# numba's settings that change the machine code.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


class CodeCache:
    """One file for each version of a kernel, signature and compiler. There is no index that could be damaged."""

    def __init__(self, kernel: Any, on_miss: Callable[[], None] = lambda: None) -> None:
        self._kernel = kernel
        self._on_miss = on_miss
        function = kernel.py_func
        self._source_folder = Path(function.__code__.co_filename).parent
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    @property
    def cache_path(self) -> str:
        """The first folder that is tried."""
        return str(self._folders()[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            with suppress(Exception):
                contents = (folder / name).read_bytes()
                checksum, payload = contents[:_CHECKSUM_BYTES], contents[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(payload).digest():
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        self._on_miss()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled function in the first folder that takes it."""
        if compiled.library.has_dynamic_globals:  # It holds addresses in this process.
            return
        name = self._file_name(signature, compiled.codegen)
        payload = serialize.dumps(compiled._reduce())
        for folder in self._folders():
            with suppress(OSError):
                _write_whole(folder / name, hashlib.sha256(payload).digest() + payload)
                self._remove_files(folder, spared=name.rpartition("-")[0])
                return

    def flush(self) -> None:
        """Remove every version of the kernel."""
        for folder in self._folders():
            self._remove_files(folder, spared=None)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, setting, None) for setting in _SETTINGS]
        types = [type_text(kind) for kind in arguments]
        variant = digest_of(repr((types, codegen.magic_tuple(), versions, settings, pipeline_digest())))
        return f"{self._stem}.{sys.implementation.cache_tag}-{code_digest(self._kernel)}-{variant}{SUFFIX}"

    def _remove_files(self, folder: Path, spared: str | None) -> None:
        for path in folder.glob(f"{self._stem}.{sys.implementation.cache_tag}-*"):
            if spared is None or not path.name.startswith(spared):
                with suppress(OSError):
                    path.unlink()

    def _folders(self) -> list[Path]:
        """As in numba: NUMBA_CACHE_DIR if it can be used, or else beside the source, and then the user's cache."""
        subfolder = f"{self._source_folder.name}_{digest_of(str(self._source_folder))}"
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            with suppress(OSError):
                Path(chosen, subfolder).mkdir(parents=True, exist_ok=True)
                return [Path(chosen, subfolder)]
        users_cache = AppDirs(appname="numba", appauthor=False).user_cache_dir
        return [self._source_folder / "__pycache__", Path(users_cache, subfolder)]


def _write_whole(path: Path, contents: bytes) -> None:
    """Other processes see all of the file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
    try:
        partial.write_bytes(contents)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
