"""The one set of compiler flags."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: `inf` marks a survivor, and a path must get the same bits in a vector lane as in a loop's remainder.
# No runtime either: kernels allocate nothing, and so pay for no reference counts.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_FLAGS: dict[str, Any] = _FLAGS | {"no_cpython_wrapper": True}

# Casts within kernels, where both kinds are plain integers. An unsigned index spares numba its test for a negative one.
signed: Any = np.int64
unsigned: Any = np.uint64


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba notices a change only in the function's own file. With this name it notices one in a callee's too.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        return cast(_Function, numba.njit(cache=True, **_FLAGS)(function))
    except RuntimeError:  # There is no writable folder for the cache.
        return cast(_Function, numba.njit(**_FLAGS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call, into each of them, so that their loops can vectorise."""
    return cast(_Function, numba.njit(forceinline=True, **_INNER_FLAGS)(function))


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return cast(_Function, numba.njit(**_INNER_FLAGS)(function))


@cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module and of the modules of this package from which it has imported functions or classes."""
    module = sys.modules[module_name]
    owners = {getattr(value, "__module__", None) for value in list(vars(module).values())}
    sources = sorted(name for name in owners - {module_name} if isinstance(name, str) and name.startswith("fpt."))
    text = Path(module.__file__ or "").read_bytes()
    return hashlib.sha256(text + "".join(map(_fingerprint, sources)).encode()).hexdigest()[:8]
