"""`fpt compile` leaves no kernel for a later call to compile."""

import subprocess
import sys
from pathlib import Path

from fpt._cli.main import BAD_INPUT, main

UNCOMPILED = """
import gc, importlib, pkgutil, fpt
from fpt._cli.main import main
from fpt._numerics.jit import _Kernel
assert main(["compile"]) == 0
for module in pkgutil.walk_packages(fpt.__path__, "fpt."):
    if module.name != "fpt.__main__":
        importlib.import_module(module.name)
kernels = [thing for thing in gc.get_objects() if type(thing) is _Kernel]
print(len(kernels) > 20, [kernel.__name__ for kernel in kernels if not kernel.signatures])
"""


def test_every_kernel_is_compiled():
    output = subprocess.check_output([sys.executable, "-c", UNCOMPILED], cwd=Path(__file__).parents[2], text=True)
    assert output.splitlines()[-1] == "True []"


def test_only_the_parts_named_are_compiled(capsys):
    assert main(["compile", "scalar"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["scalar"]


def test_an_unknown_part_is_refused_before_any_work(capsys):
    assert main(["compile", "scalar", "everything"]) == BAD_INPUT
    captured = capsys.readouterr()
    assert not captured.out and "'everything'" in captured.err and "neurons" in captured.err
