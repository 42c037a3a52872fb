"""Imports run one way, in the order of the table in docs/architecture.md."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
_TABLE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("## Modules")[1].split("\n## ")[0]
_ROWS = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in _TABLE.splitlines() if line.startswith("| `")]
DEPTHS = {name: depth for depth, names in enumerate(_ROWS) for name in names}


def layer_of(parts):
    """The first part of a module's name after `fpt`."""
    return parts[0] if parts[0] != "fpt" or len(parts) == 1 else parts[1]


def imported_layers(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom):
            module = (*(parts[: -node.level] if node.level else ()), *filter(None, (node.module or "").split(".")))
            yield from (layer_of((*module, alias.name)) for alias in node.names)


@pytest.mark.parametrize("layer", DEPTHS)
def test_a_module_imports_only_from_below(layer):
    top = ROOT / layer if layer == "boundaries" else ROOT / "fpt" / layer
    files = list(top.rglob("*.py")) or [top.with_suffix(".py")]
    imports = {(path.name, other) for path in files for other in imported_layers(path) if other != layer}
    assert not [(name, other) for name, other in imports if DEPTHS.get(other, len(_ROWS)) <= DEPTHS[layer]]


def test_the_table_lists_every_module():
    modules = {path.relative_to(ROOT / "fpt").with_suffix("").parts[0] for path in (ROOT / "fpt").rglob("*.py")}
    assert modules - {"__init__", "__main__"} == DEPTHS.keys() - {"boundaries"}


def test_the_applications_load_at_their_first_use():
    program = "import fpt, sys; assert 'fpt.finance' not in sys.modules; fpt.finance.price, fpt.neuro.LIF"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
