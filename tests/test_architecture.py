"""Imports point one way: down the layers of docs/architecture.md."""

import ast
import graphlib
import re

import pytest
from launching import ROOT
from support import PETSc

from dualtpd_snes.cli.options import table
from dualtpd_snes.cli.parser.spelling import Spelling
from dualtpd_snes.cli.parser.views import OPTION_NAMES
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


def strings_below_the_command():
    for package in "model", "io", "fem":
        for path in (PACKAGE / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield path.name, node.value


def test_no_module_below_the_command_reads_or_spells_an_option():
    """The solver's options are PETSc's, and the plugin declares those."""
    graph, declares = imports(), ("runtime", "option_table")
    assert declares in graph["cli", "options", "problem"]
    for module, used in graph.items():
        if module[0] not in ("api", "cli"):
            assert not any(each[0] == "cli" for each in used), module
        assert module[0] not in ("model", "io", "fem") or declares not in used, module

    def spelled(text):
        names = re.findall(r"(?<!gmsh )(?<![^\s(`])-([a-z]\w+)", text)
        return [name for name in names if table.declaration(name) and not table.is_for_petsc(name)]

    assert spelled("give -mesh_unit or -region_a_mu_r, not gmsh -order") == [
        "mesh_unit",
        "region_a_mu_r",
    ]
    # That file has Gmsh's own command line.
    strings = (pair for pair in strings_below_the_command() if pair[0] != "traced_run.py")
    assert not [(file, text) for file, text in strings if spelled(text)]


def test_the_command_can_spell_each_argument_that_a_message_names():
    spelling, named = Spelling({}), set()
    spelling.options_of |= OPTION_NAMES
    for path in PACKAGE.glob("[mif]*/**/*.py"):
        # Their callers are in Python, or give their own spelling.
        if path.name in ("result.py", "regions.py") or {"statement", "curves"} & set(path.parts):
            continue
        if "array" in path.name or path.name in ("bh_file.py", "draw.py"):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Raise) or (
                isinstance(node, ast.Call) and ast.unparse(node.func).endswith("warnings.append")
            ):
                texts = (n.value for n in ast.walk(node) if isinstance(n, ast.Constant))
                named |= {m for t in texts for m in re.findall(r"`[\w.=']+`", str(t))}
    assert {"`mesh.unit`", "`open_boundary`"} <= named
    assert not {name for name in named if spelling(name) == name}


def test_the_tests_mirror_the_package():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders <= set(layers())
    assert [path.name for path in (ROOT / "tests").glob("test_*.py")] == ["test_architecture.py"]


def test_one_file_reaches_into_petscs_memory():
    reaching = re.compile(r"\.in_dll\(|_Private|ctypes\.cast\(.*POINTER")
    found = [path.name for path in PACKAGE.rglob("*.py") if reaching.search(path.read_text())]
    assert found == ["private_memory.py"]


def test_an_unknown_layout_is_refused_at_start_up(monkeypatch):
    counter = private_memory._Counter("IterationNumber", 5, PETSc.SNES.getLinearSolveIterations)
    monkeypatch.setattr(private_memory, "linear_iterations", counter)
    with pytest.raises(ImportError, match="lays out its SNES in a way"):
        private_memory.check_layout.__wrapped__()
