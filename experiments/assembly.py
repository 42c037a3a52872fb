"""Whether the hot loops are vectorised, read from the machine code that numba generates on this processor."""

import re
from collections import Counter

import numba

import fpt
from boundaries import Ball
from fpt._engines.bisection import steady
from fpt._engines.walks import sweep
from fpt._numerics import philox

from .measure import Table

_WIDTHS = {"xmm": 128, "ymm": 256, "zmm": 512}
# What each step is made of, in x86's names, and the kernel that holds it.
_STEPS = (
    ("the generator", "multiplications of 32-bit words", philox.draw_coefficients, r"v?pmuludq"),
    ("the normal transform", "multiplications and comparisons", philox.draw_coefficients, r"v?(?:mul|cmp\w*)pd"),
    ("the normal transform of a walk", "square roots", sweep.sweep_paths, r"v?sqrtpd"),
    ("the split", "multiplications", steady.split, r"v?(?:fn?m(?:add|sub)\d+|mul)pd"),
)


def _assembly(kernel) -> str:
    """Code that was loaded from the cache cannot be inspected, so this compiles it again."""
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    fresh = numba.njit(**options)(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    return fresh.inspect_asm(kernel.signatures[0])


def tables() -> list[Table]:
    table = Table(
        "Vectorisation",
        "Packed instructions in the generated x86 assembly. With none, a loop would handle one number at a time.",
        ["step", "instructions", "packed", "bits wide"],
    )
    fpt.Path(fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=[0, 0]), 1.0, rng=0).first_passage(Ball([0, 0], 1))
    fpt.first_passage(fpt.Wiener(), 1.0, 1.0, 10)
    for step, name, kernel, pattern in _STEPS:
        registers = Counter(re.findall(rf"\b{pattern}\s.*%([xyz]mm)\d+", _assembly(kernel)))
        widest = max((_WIDTHS[register] for register in registers), default="")
        table.rows.append([step, name, str(registers.total()), str(widest)])
    return [table]
