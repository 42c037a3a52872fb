"""A digest of everything that a kernel's machine code is made from.

numba freezes the globals that a function reads, but its own cache looks only at the file that defines the function.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

# Their versions are in the key, so that their contents need not be.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}


def digest_of(text: str) -> str:
    """Sixteen hexadecimal digits."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def code_digest(kernel: Any) -> str:
    """Changes with the code, flags and constants of a kernel and of all that it calls, but not with comments."""
    texts: dict[Any, str] = {}
    waiting = [kernel]
    while waiting:
        function = waiting.pop()
        if function not in texts:
            texts[function], callees = _definition(function)
            waiting.extend(callees)
    return digest_of("\n".join(sorted(texts.values())))


def type_text(kind: Any) -> str:
    """A numba type in full. Its name leaves out the fields of a named tuple, whose order the machine code relies on."""
    if hasattr(kind, "types"):
        record = _class_text(kind.instance_class) if hasattr(kind, "instance_class") else ""
        return f"{record}({', '.join(map(type_text, kind.types))})"
    return str(kind)


@cache
def _definition(function: Any) -> tuple[str, list[Any]]:
    """One function as text, in which other functions stand by name, and those functions."""
    callees: list[Any] = []
    plain = _plain(function)
    cells = [cell.cell_contents for cell in plain.__closure__ or ()]
    codes = list(_nested_codes(plain.__code__))
    attributes = sorted({name for code in codes for name in code.co_names})
    read = sorted(
        {step.argval for code in codes for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    )

    def text_of(value: Any) -> str:
        if isinstance(value, Dispatcher | _Intrinsic | FunctionType):
            if not _is_library(_plain(value).__module__):
                callees.append(value)
            return _name(_plain(value))
        if isinstance(value, ModuleType):
            if _is_library(value.__name__):
                return value.__name__
            members = {name: vars(value)[name] for name in attributes if name in vars(value)}
            return text_of({name: member for name, member in members.items() if member is not value})
        if isinstance(value, CodeType):
            constants = [None if constant == plain.__doc__ else constant for constant in value.co_consts]
            return text_of((value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, constants))
        if isinstance(value, type):
            return _class_text(value)
        if isinstance(value, np.ndarray):
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, tuple | list):
            return f"{_class_text(type(value))}({', '.join(map(text_of, value))})"
        if isinstance(value, dict):
            return text_of(list(value.items()))
        if isinstance(value, set | frozenset):
            return str(sorted(map(text_of, value)))
        return repr(value)

    constants = {name: plain.__globals__[name] for name in read if name in plain.__globals__}
    flags = sorted(getattr(function, "targetoptions", {}).items())
    parts = (plain.__code__, plain.__defaults__, plain.__kwdefaults__, cells, constants, flags)
    return _name(plain) + text_of(parts), callees


def _plain(function: Any) -> Any:
    if isinstance(function, Dispatcher):
        return function.py_func
    return function._defn if isinstance(function, _Intrinsic) else function


def _nested_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_codes(constant)


def _class_text(kind: type) -> str:
    if issubclass(kind, enum.Enum):
        return f"{_name(kind)}{[(member.name, member.value) for member in kind]}"
    return f"{_name(kind)}{getattr(kind, '_fields', '')}{getattr(kind, '_field_defaults', '')}"


def _name(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"


def _is_library(module_name: str) -> bool:
    return module_name.partition(".")[0] in _LIBRARIES
