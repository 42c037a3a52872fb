"""Subroutines that are optimised only as a part of the kernel that calls them.

numba optimises and generates code for each function together with all that it calls, so a tree of calls that is six
deep has its leaves compiled many times over. This leaves all of that to the kernel at the root.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .jit import _INNER_FLAGS

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Unloaded:
    """A code generator, for a library whose code is never loaded by itself and so has no environment to set."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, *_: Any) -> None:
        pass


class _Library(JITCodeLibrary):
    """It passes its own code and the libraries that it calls on to whichever library calls it."""

    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def deferred(function: _Function) -> _Function:
    """As `subroutine`, for a kernel with a deep tree of calls."""
    return cast(_Function, numba.njit(pipeline_class=_Compiler, **_INNER_FLAGS)(function))


def deferred_inline(function: _Function) -> _Function:
    """As `inlined`, for a kernel with a deep tree of calls."""
    return cast(_Function, numba.njit(pipeline_class=_Compiler, forceinline=True, **_INNER_FLAGS)(function))
