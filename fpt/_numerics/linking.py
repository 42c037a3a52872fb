"""Sparing LLVM the work that kernels do not need.

numba makes machine code for every function, although a kernel takes its callees from their intermediate code. It also
optimises every function three times: alone, then to remove reference counts, of which kernels have none, and at last
with its callees.
"""

from functools import cache
from types import CodeType, FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, typed_passes, untyped_passes

from .code_digest import code_digest, digest_of

# These classes reach into numba, so a version that they have not been tried with gets numba's own.
_TRIED_VERSIONS = (0, 62), (0, 68)


class _KernelLibrary(codegen.JITCodeLibrary):
    """The code of one function and its callees, optimised once."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        # Only a tidying, which keeps small the code that is copied into each caller.
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _InnerLibrary(_KernelLibrary):
    """The same, with no machine code."""

    @property
    def codegen(self) -> Any:
        return _CodegenWithNoEngine(self._codegen)

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _UnoptimisedLibrary(_InnerLibrary):
    """The same, for code that its caller will optimise anyway."""

    def _optimize_final_module(self) -> None:
        pass


class _CodegenWithNoEngine:
    """numba would store the address of the function's environment in its machine code."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def set_env(self, *_: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


class KernelCompiler(compiler.Compiler):
    """For a function that Python calls."""

    library_class: type[_KernelLibrary] = _KernelLibrary

    def define_pipelines(self) -> Any:
        oldest, newest = _TRIED_VERSIONS
        (pipeline,) = super().define_pipelines()
        if oldest <= numba.version_info.short <= newest:
            state = self.state
            state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            idle = _idle_passes(state.func_id.code)
            pipeline.passes = [step for step in pipeline.passes if step[0] not in idle]
            pipeline.finalize()
        return [pipeline]


def _idle_passes(code: CodeType) -> list[type]:
    """Those of numba's passes that would find nothing to do. With no allocation, there are no arrays to fuse."""
    has_closure = any(isinstance(constant, CodeType) for constant in code.co_consts)
    return [typed_passes.NopythonRewrites, *([] if has_closure else [untyped_passes.InlineClosureLikes])]


class InnerCompiler(KernelCompiler):
    """For a function that only kernels call."""

    library_class = _InnerLibrary


class DeferredCompiler(KernelCompiler):
    """For a function that is optimised only as a part of its callers."""

    library_class = _UnoptimisedLibrary


@cache
def pipeline_digest() -> str:
    """Changes with the way in which these classes optimise, which is a part of what goes into machine code."""
    classes = _KernelLibrary, _InnerLibrary, _UnoptimisedLibrary, KernelCompiler
    methods = [member for kind in classes for member in vars(kind).values() if isinstance(member, FunctionType)]
    return digest_of("".join(map(code_digest, methods)))
