"""Imports run one way: down the table in docs/architecture.md, and in no cycle among folders or among files."""

import ast
import graphlib
import importlib
import re
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest

from .released.record import PACKAGES

ROOT = Path(__file__).parents[1]
_TABLE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("| module | job |")[1].split("\n\n")[0]
_ROWS = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in _TABLE.splitlines() if line.startswith("| `")]
DEPTHS = {name: depth for depth, names in enumerate(_ROWS) for name in names}


def imports_in(root):
    """For each module, as a tuple of names, those that it imports: at the top, in a function, for types, or by name."""
    files = [path for package in ("fpt", "boundaries") for path in (root / package).rglob("*.py")]
    names = {path: path.relative_to(root).with_suffix("").parts for path in files}
    modules = {path: parts[:-1] if parts[-1] == "__init__" else parts for path, parts in names.items()}
    known, imports = set(modules.values()), {}
    for path, module in modules.items():
        targets = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = (
                    *(names[path][: -node.level] if node.level else ()),
                    *filter(None, (node.module or "").split(".")),
                )
                targets |= {(*base, alias.name) if (*base, alias.name) in known else base for alias in node.names}
            elif isinstance(node, ast.Import):
                targets |= {tuple(alias.name.split(".")) for alias in node.names}
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
                targets |= {tuple(str(getattr(node.args[0], "value", "")).split("."))}
        imports[module] = targets & known
    return imports


def cycle_in(imports):
    """A cycle among the files and folders of any one folder, or None."""
    graph = defaultdict(set)
    for module, targets in imports.items():
        for target in targets:
            shared = next((k for k, pair in enumerate(zip(module, target, strict=False)) if pair[0] != pair[1]), None)
            if shared is None:  # One of the two is the other's package.
                graph[module].add(target)
            else:
                graph[module[: shared + 1]].add(target[: shared + 1])
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [".".join(module) for module in error.args[1]]
    return None


def layer_of(module):
    return module[1] if module[0] == "fpt" and len(module) > 1 else module[0]


IMPORTS = imports_in(ROOT)


@pytest.mark.parametrize("layer", DEPTHS)
def test_a_module_imports_only_from_below(layer):
    pairs = [(module, target) for module in IMPORTS if layer_of(module) == layer for target in IMPORTS[module]]
    outward = [(module, target) for module, target in pairs if layer_of(target) != layer]
    assert not [(module, target) for module, target in outward if DEPTHS.get(layer_of(target), -1) <= DEPTHS[layer]]


def test_the_table_lists_every_module():
    assert {layer_of(module) for module in IMPORTS} - {"fpt", "__main__"} == DEPTHS.keys()


def test_no_imports_form_a_cycle():
    assert cycle_in(IMPORTS) is None


@pytest.mark.parametrize(
    "way_back",
    [
        "from ..one.first import x",
        "from ..one import other",
        "def late():\n    from ..one.first import x",
        "if TYPE_CHECKING:\n    import fpt.one.first",
        "import_module('fpt.one.first')",
    ],
)
def test_a_cycle_is_found_however_it_is_written(way_back, tmp_path):
    sources = {"one/first": "from ..two.second import y", "one/other": "", "two/second": ""}
    for name, source in sources.items():
        (tmp_path / "fpt" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fpt" / f"{name}.py").write_text(source)
    assert cycle_in(imports_in(tmp_path)) is None
    (tmp_path / "fpt/two/second.py").write_text(way_back)
    assert set(cycle_in(imports_in(tmp_path))) == {"fpt.one", "fpt.two"}


def test_one_module_imports_from_boundaries():
    importers = {module for module, targets in IMPORTS.items() if any(target[0] == "boundaries" for target in targets)}
    assert {module for module in importers if module[0] == "fpt"} == {("fpt", "_boundaries")}


def test_no_two_files_of_the_source_share_a_name():
    names = Counter(path.name for package in ("fpt", "boundaries") for path in (ROOT / package).rglob("*.py"))
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]


def test_each_folder_of_the_tests_is_one_of_the_source():
    folders = {path.parent.relative_to(ROOT / "tests").parts for path in (ROOT / "tests").rglob("test_*.py")}
    sources = {tuple(name.lstrip("_") for name in module[module[0] == "fpt" :]) for module in IMPORTS}
    assert folders - sources == {("extremes",), ("released",)}


@pytest.mark.parametrize("name", PACKAGES)
def test_a_public_module_shows_only_what_it_lists(name):
    package = importlib.import_module(name)
    shown = {member for member in dir(package) if not member.startswith("_") and f"{name}.{member}" not in PACKAGES}
    assert shown == set(package.__all__)


def test_every_other_module_is_private():
    public = {".".join(module) for module in IMPORTS if not any(part.startswith("_") for part in module)}
    assert public == set(PACKAGES)


def test_the_applications_load_at_their_first_use():
    program = "import fpt, sys; assert 'fpt.finance' not in sys.modules; fpt.finance.price, fpt.neuro.LIF"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
