"""The package works outside its checkout: from a wheel, from a git URL, and from a read-only install."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
_FIRST_PASSAGE = """
import sys
import boundaries, fpt
assert fpt.__file__.startswith(sys.argv[1]) and boundaries.__file__.startswith(sys.argv[1]), fpt.__file__
estimate = fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1), 1.0, horizon=4, n=100_000, rng=1).cdf(2.0)
assert abs(estimate.value - 0.4151566518690401) < 4 * estimate.stderr, estimate
"""


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def install(source, folder):
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", folder, source)
    return folder


def solve_with(installed, elsewhere, **variables):
    """With -S, no editable install of the checkout is in sight, though the dependencies are."""
    path = os.pathsep.join([str(installed), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"PYTHONPATH": path, **variables}
    run(sys.executable, "-S", "-c", _FIRST_PASSAGE, installed, cwd=elsewhere, env=environment)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    (built,) = folder.glob("schauder_fpt-*-py3-none-any.whl")
    return built


def test_the_wheel_holds_the_two_typed_packages_and_nothing_else(wheel):
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    patterns = ("fpt/**/*.py", "boundaries/**/*.py", "fpt/_cli/examples/*.toml")
    sources = {path.relative_to(ROOT).as_posix() for pattern in patterns for path in ROOT.glob(pattern)}
    assert names == sources | {"fpt/py.typed", "boundaries/py.typed"}


def test_from_a_wheel(wheel, tmp_path):
    installed = install(wheel, tmp_path / "site")
    solve_with(installed, tmp_path)
    assert list(installed.rglob("*.kernel")), "the compiled code was not kept"


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a git checkout")
def test_from_a_local_git_url(tmp_path):
    solve_with(install(f"git+{ROOT.as_uri()}", tmp_path / "site"), tmp_path)


def test_from_a_read_only_install_with_no_home(wheel, tmp_path):
    installed, blocked = install(wheel, tmp_path / "site"), tmp_path / "not a folder"
    blocked.touch()
    # Permissions do not stop root, but a file that stands where a folder is wanted stops everyone.
    for package in installed.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    before = set(installed.rglob("*"))
    solve_with(installed, tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert set(installed.rglob("*")) == before
