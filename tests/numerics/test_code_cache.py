"""Compiled code is reused only while nothing that went into it has changed, and a bad cache costs only time."""

import errno
import gc
import importlib
import os
import pkgutil
import sys
import zipfile
from pathlib import Path

import numba
import pytest

import fpt
from fpt._numerics import code_digest, jit

SOURCES = {
    "__init__": "",
    "constants": """
from typing import NamedTuple
import numpy as np
FACTOR = 2.0
OFFSET = 100.0
DEFAULT = 0.5
TABLE = np.array([1000.0, 2000.0])
class Pair(NamedTuple):
    left: float
    right: float
""",
    "helpers": """
from fpt._numerics.jit import inlined, subroutine
from . import constants
from .constants import DEFAULT, TABLE
@inlined
def inner(x, extra=DEFAULT):
    return x + TABLE[0] + extra
@subroutine
def outer(x):
    return inner(x) + constants.OFFSET
""",
    "kernels": """
from fpt._numerics.jit import kernel
from .constants import FACTOR
from .helpers import outer
@kernel
def compute(pair):
    return outer(FACTOR * pair.left)
""",
}
ANSWER = 2.0 * 3.0 + 1000.0 + 0.5 + 100.0


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "site/toy").mkdir(parents=True)
    for name, source in SOURCES.items():
        (tmp_path / f"site/toy/{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr("numba.misc.appdirs.AppDirs.user_cache_dir", str(tmp_path / "home"))
    yield tmp_path / "site/toy"
    forget_modules()


def forget_modules():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    importlib.invalidate_caches()


def run_afresh():
    """What the kernel returns, and whether it had to be compiled."""
    forget_modules()
    compute = importlib.import_module("toy.kernels").compute
    value = compute(importlib.import_module("toy.constants").Pair(left=3.0, right=7.0))
    return value, bool(compute.stats.cache_misses)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("module", "old", "new", "change"),
    [
        ("constants", "FACTOR = 2.0", "FACTOR = 4.0", 6.0),
        ("constants", "OFFSET = 100.0", "OFFSET = 300.0", 200.0),
        ("constants", "DEFAULT = 0.5", "DEFAULT = 1.5", 1.0),
        ("constants", "[1000.0,", "[1010.0,", 10.0),
        ("constants", "left: float\n    right: float", "right: float\n    left: float", 0.0),
        ("helpers", "x + TABLE[0]", "x + TABLE[1]", 1000.0),
    ],
)
def test_a_change_in_another_module_is_compiled(package, module, old, new, change):
    assert run_afresh() == (ANSWER, True)
    edit(package / f"{module}.py", old, new)
    assert run_afresh() == (ANSWER + change, True)


def test_a_comment_is_no_change_and_old_versions_are_removed(package):
    run_afresh()
    edit(package / "helpers.py", "@inlined", "# A comment.\n@inlined")
    assert run_afresh() == (ANSWER, False)
    edit(package / "constants.py", "FACTOR = 2.0", "FACTOR = 4.0")
    run_afresh()
    assert len(list(package.rglob("*.kernel"))) == 1


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[: len(data) // 2], lambda data: data[:900] + bytes(64) + data[964:]]
)
def test_a_damaged_file_is_compiled_again_and_replaced(package, damage):
    run_afresh()
    (path,) = package.rglob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    assert run_afresh() == (ANSWER, True)
    assert run_afresh() == (ANSWER, False)


def test_a_full_disk_leaves_nothing_behind(package, tmp_path, monkeypatch):
    def fill_up(path, contents):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert run_afresh() == (ANSWER, True)
    assert not list(tmp_path.rglob("kernels.compute*"))


def test_an_import_from_a_zip_uses_the_users_cache(package, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "toy.zip", "w") as archive:
        for name, source in SOURCES.items():
            archive.writestr(f"toy/{name}.py", source)
    monkeypatch.syspath_prepend(tmp_path / "toy.zip")
    assert run_afresh() == (ANSWER, True)
    assert run_afresh() == (ANSWER, False)
    assert list((tmp_path / "home").rglob("*.kernel")) and not list(package.rglob("*.kernel"))


def test_a_chosen_folder_is_the_only_one_used(package, tmp_path, monkeypatch):
    run_afresh()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert run_afresh() == (ANSWER, True)
    assert run_afresh() == (ANSWER, False)
    assert list((tmp_path / "chosen").rglob("*.kernel"))


def test_no_key_of_a_real_kernel_holds_an_address():
    """Such a key would differ in every process, and the kernel would be compiled in each."""
    for module in pkgutil.walk_packages(fpt.__path__, "fpt."):
        if module.name != "fpt.__main__":
            importlib.import_module(module.name)
    waiting = [thing for thing in gc.get_objects() if type(thing) is jit._Kernel]
    assert len(waiting) > 20
    seen = set()
    while waiting:
        function = waiting.pop()
        if function not in seen:
            seen.add(function)
            text, callees = code_digest._definition(function)
            assert " at 0x" not in text, function
            waiting += callees


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_of_a_compilation_and_not_of_a_load(package, is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    jit._announce_compilation.cache_clear()
    run_afresh()
    edit(package / "constants.py", "FACTOR = 2.0", "FACTOR = 4.0")
    run_afresh()
    assert capsys.readouterr().err.count("compiling") == is_terminal
    jit._announce_compilation.cache_clear()
    run_afresh()
    assert not capsys.readouterr().err
