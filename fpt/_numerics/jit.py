"""The one set of compiler flags."""

import gc
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .code_cache import CodeCache
from .linking import DeferredCompiler, InnerCompiler, KernelCompiler
from .threads import on_another_thread

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: `inf` marks a survivor, and a path must get the same bits in a vector lane as in a loop's remainder.
# No runtime either: kernels allocate nothing, and so pay for no reference counts.
_FLAGS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INNER_FLAGS: dict[str, Any] = _FLAGS | {"no_cpython_wrapper": True}

# Casts within kernels, where both kinds are plain integers. An unsigned index spares numba its test for a negative one.
signed: Any = np.int64
unsigned: Any = np.uint64


class _Inner(CPUDispatcher):
    """numba's dispatcher, which compiles once for all integers, and not once for each constant that is passed."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(_as_variable, args)), kws)


def _as_variable(kind: Any) -> Any:
    return kind.literal_type if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral) else kind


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
            return self._compile_here(signature)
        return on_another_thread(self._compile_here, signature)

    def _compile_here(self, signature: Any) -> Any:
        with global_compiler_lock, _no_collection():
            return super().compile(signature)


@contextmanager
def _no_collection() -> Iterator[None]:
    """The compiler makes millions of objects that live on, and the collector would go through them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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
        _Kernel(function, locals={}, targetoptions=_FLAGS, pipeline_class=KernelCompiler),
    )


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call, into each of them, so that their loops can vectorise."""
    return _inner(function, DeferredCompiler, forceinline=True)


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return _inner(function, InnerCompiler)


def deferred(function: _Function) -> _Function:
    """As `subroutine`, in a deep tree of calls, whose leaves would otherwise be optimised again at every height."""
    return _inner(function, DeferredCompiler)


def _inner(function: _Function, compiler: type[KernelCompiler], **flags: Any) -> _Function:
    return cast(_Function, _Inner(function, locals={}, targetoptions=_INNER_FLAGS | flags, pipeline_class=compiler))
