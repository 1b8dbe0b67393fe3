"""Imports point one way: down the layers of docs/architecture.md."""

import ast
import graphlib
import re

import pytest
from launching import ROOT
from support import PETSc

from dualtpd_snes.runtime import private_memory

PACKAGE = ROOT / "dualtpd_snes"


def layers():
    """From the page's table, lowest first. A module outside all packages is below them."""
    page = (ROOT / "docs/architecture.md").read_text()
    return re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)[::-1]


def imports():
    """Each module's, those in functions and for type checking included."""
    found = {}
    modules = {path.relative_to(PACKAGE).with_suffix("").parts for path in PACKAGE.rglob("*.py")}
    for module in modules - {("__init__",), ("__main__",)}:
        tree = ast.parse(PACKAGE.joinpath(*module).with_suffix(".py").read_text())
        found[module] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "dualtpd_snes" not in ast.unparse(node), module
            if isinstance(node, ast.ImportFrom) and node.level:
                source = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                found[module] |= modules & {source, *((*source, n.name) for n in node.names)}
    return found


def test_imports_point_down_the_layers():
    order = layers()
    assert set(order) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}

    def height(module):
        return order.index(module[0]) if len(module) > 1 else -1

    upwards = [(m, i) for m, used in imports().items() for i in used if height(i) > height(m)]
    assert not upwards


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert ("laws", "base") in graph["laws", "power"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_one_file_reaches_into_petscs_memory():
    reaching = re.compile(r"\.in_dll\(|_Private|ctypes\.cast\(.*POINTER")
    found = [path.name for path in PACKAGE.rglob("*.py") if reaching.search(path.read_text())]
    assert found == ["private_memory.py"]


def test_an_unknown_layout_is_refused_at_start_up(monkeypatch):
    counter = private_memory._Counter("IterationNumber", 5, PETSc.SNES.getLinearSolveIterations)
    monkeypatch.setattr(private_memory, "linear_iterations", counter)
    with pytest.raises(ImportError, match="lays out its SNES in a way"):
        private_memory.check_layout.__wrapped__()
