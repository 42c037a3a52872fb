"""The one set of compiler flags."""

import multiprocessing
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .code_cache import CodeCache
from .linking import DeferredCompiler, InnerCompiler, KernelCompiler
from .threads import on_another_thread

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: `inf` marks a survivor, and a path must get the same bits in a vector lane as in a loop's remainder.
# No runtime either: kernels allocate nothing, and so pay for no reference counts.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_FLAGS: dict[str, Any] = _FLAGS | {"no_cpython_wrapper": True}

# Casts within kernels, where both kinds are plain integers. An unsigned index spares numba its test for a negative one.
signed: Any = np.int64
unsigned: Any = np.uint64


class _Kernel(CPUDispatcher):
    """numba's dispatcher, with a cache that cannot go stale and a compilation that Ctrl-C can leave."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._cache = CodeCache(self, on_miss=_announce_compilation)
        # A kernel that calls this one needs none of its machine code, nor the wrapper that Python calls.
        self._inner = cast(Any, subroutine(self.py_func))
        self.typingctx._remove_global(self)
        self.typingctx.insert_global(self, self._inner._type)

    @property
    def _numba_type_(self) -> Any:
        return self._inner._numba_type_

    def compile(self, signature: Any) -> Any:
        # LLVM keeps its thread for seconds on end, and swallows a KeyboardInterrupt that is raised in its callbacks.
        if threading.current_thread() is not threading.main_thread() or global_compiler_lock.is_locked():
            return super().compile(signature)
        return on_another_thread(super().compile, signature)


@cache
def _announce_compilation() -> None:
    """On a terminal, a silent wait of many seconds would look like a hang."""
    with suppress(AttributeError, OSError, ValueError):  # There may be no standard error, or a closed one.
        if sys.stderr.isatty() and multiprocessing.parent_process() is None:
            print("fpt: compiling for this processor, which is done once and takes some seconds", file=sys.stderr)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return cast(
        _Function,
        _Kernel(function, locals={}, targetoptions=_FLAGS | {"nopython": True}, pipeline_class=KernelCompiler),
    )


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call, into each of them, so that their loops can vectorise."""
    return cast(_Function, numba.njit(forceinline=True, pipeline_class=DeferredCompiler, **_INNER_FLAGS)(function))


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return cast(_Function, numba.njit(pipeline_class=InnerCompiler, **_INNER_FLAGS)(function))


def deferred(function: _Function) -> _Function:
    """As `subroutine`, in a deep tree of calls, whose leaves would otherwise be optimised again at every height."""
    return cast(_Function, numba.njit(pipeline_class=DeferredCompiler, **_INNER_FLAGS)(function))
