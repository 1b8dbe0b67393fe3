"""Options files, keywords and typed objects state the same models, with the same reports."""

import json
import shlex
import shutil
from dataclasses import fields

import pytest
from launching import ROOT, command
from support import STEEL, WORLD, close, needs_gmsh, on_ranks, read_options, run

from dualtpd_snes import (
    Arc,
    BHCurve,
    ConvergenceError,
    CurlProblem,
    Dirichlet,
    InputError,
    Line,
    Magnetostatics,
    Material,
    Mesh,
    MinimalSurfaceLaw,
    Model,
    Neumann,
    Robin,
    ScalarProblem,
    Winding,
)
from dualtpd_snes.cli.options.parsed import ParsedOptions
from dualtpd_snes.cli.run import Runner
from dualtpd_snes.cli.sweeps.cases import list_cases

pytestmark = pytest.mark.filterwarnings("ignore:dualtpd")
OPTIONS = ROOT / "options"
SWEEPS = sorted(OPTIONS.glob("paper/*.opts"))
PARTS = [*OPTIONS.glob("solvers/*.opts"), *OPTIONS.glob("paper/parts/*.opts")]
WHOLE = set(OPTIONS.rglob("*.opts")) - {*SWEEPS, *PARTS, OPTIONS / "prius_parts.opts"}
QUICK = "magnet", "bar", "anisotropic", "forchheimer", "pcurl_cube", "prius"


def report_of(model):
    try:
        return model.solve().report
    except ConvergenceError as error:
        return error.result.report


def comparable(report, *ignored):
    """Without what differs between any two runs: times, and whether Gmsh's mesh was cached."""
    report = {key: value for key, value in report.items() if key not in ("seconds", *ignored)}
    report["notes"] = [n for n in report.get("notes", []) if ".geo: " not in n]
    report["meshes"] = [each | {"seconds": 0} for each in report.get("meshes", [])]
    return report


def restated(model):
    """From the model's typed objects alone."""
    return type(model)(**{each.name: getattr(model, each.name) for each in fields(model)})


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem not in QUICK))
        for path in sorted(WHOLE)
    ],
)
def test_each_shipped_model_has_the_commands_report(path, tmp_path):
    mesh = read_options(f"-options_file '{path}'").get("mesh")
    if mesh and mesh.text.endswith(".geo") and not shutil.which("gmsh"):
        pytest.skip("needs Gmsh")
    assert command(f"-options_file '{path}' -report r.json", cwd=tmp_path).returncode == 0
    expected = json.loads((tmp_path / "r.json").read_text())
    del expected["options"]["report"]
    model = Model.from_options(path)
    assert comparable(model.solve().report) == comparable(expected)
    # Its typed objects state it wholly, and so do the options that are made from those.
    typed, texts = restated(model), ("options", "notes", "warnings")
    for same in typed, typed.replace(seed=1):
        assert comparable(same.solve().report, *texts) == comparable(expected, *texts)


@pytest.mark.parametrize("path", PARTS, ids=lambda path: path.stem)
def test_each_shipped_part_has_the_commands_report(path):
    base = OPTIONS / ("pcurl_cube.opts" if path.stem == "augmented" else "plaplace_disk.opts")
    if path.stem == "many_ranks":
        with pytest.raises(InputError, match="reduction_factor.* <= comm size"):
            Model.from_options(base, path, mesh_cells=4).solve()
        return
    expected = run(f"-options_file '{base}' -options_file '{path}' -mesh_cells 4 -snes_max_it 30")
    report = report_of(Model.from_options(base, path, mesh_cells=4, snes_max_it=30))
    assert comparable(report) == comparable(expected)


@pytest.mark.parametrize("path", SWEEPS, ids=lambda path: path.stem)
def test_each_shipped_sweep_has_the_commands_cases(path):
    with pytest.raises(InputError, match="makes a sweep.*Model.cases"):
        Model.from_options(path)
    small = "-vary_mesh_cells 4 -snes_max_it 5"
    cases = list_cases(ParsedOptions(read_options(f"-options_file '{path}' {small}")))
    models = list(Model.cases(path, vary_mesh_cells=[4], snes_max_it=5))
    assert [varied for varied, _ in models] == [case.varied for case in cases]
    assert comparable(report_of(models[-1][1])) == comparable(Runner(WORLD).run(cases[-1].options))


@needs_gmsh
@on_ranks(1, 2)
def test_the_tutorials_core_from_objects(ranks):
    steel = BHCurve.read(STEEL)
    model = Magnetostatics(
        Mesh.read(ROOT / "meshes/core.geo", unit="mm", constants={"gap": 2}),
        depth=0.02,
        materials={"core": steel, "armature": steel},
        windings={"coil": Winding({"go": 500, "return": -500}, current=8)},
    )
    options = f"-options_file '{OPTIONS}/core.opts' -mesh '{ROOT}/meshes/core.geo'"
    expected, result = run(f"{options} -geo_gap 2 -mesh_refine 0")["magnetics"], model.solve()
    assert close(result.force("armature"), expected["forces"]["armature"]["force"], 1e-12)
    assert close(result.flux([(0.025, 0.0005), (0.04, 0.0005)]), expected["fluxes"]["gap"]["flux"])
    assert result.linkage("coil") == expected["windings"]["coil"]["flux_linkage"]


SQUARE, CUBE = Mesh.built_in("square"), Mesh.built_in("cube", 2)
TYPED = {
    "-source 2 -p 3 -reaction x -flux 0 -boundary_top_robin 3 -boundary_top_flux 1": ScalarProblem(
        SQUARE,
        source=2,
        material=Material(p=3),
        reaction="x",
        boundary=Neumann(),
        boundaries={"top": Robin(3, flux=1)},
    ),
    "-law minimal_surface -dirichlet k*x*y -define_k 2 -formulation primal": ScalarProblem(
        SQUARE,
        material=MinimalSurfaceLaw(),
        boundary=Dirichlet("k*x*y"),
        constants={"k": 2},
        formulation="primal",
    ),
    "-source sin(pi*x) -periodic odd -periodic_boundaries left,right -order 2 -error_rtol 1e-4 "
    "-probe_line_a 0,0,1,1,3 -probe_arc_b 0.5,0.5,0.2,0,90,4": ScalarProblem(
        SQUARE,
        source="sin(pi*x)",
        periodic="odd",
        periodic_boundaries=("left", "right"),
        order=2,
        error_rtol=1e-4,
        probe_paths={"a": Line((0, 0), (1, 1), 3), "b": Arc(0.2, 0, 90, 4, center=(0.5, 0.5))},
    ),
    "-problem pcurl -mesh cube -mesh_cells 2 -p 3 -source 0,0,1": CurlProblem(
        CUBE, material=Material(p=3), source=(0, 0, 1)
    ),
    "-problem magnetostatics -axisymmetric -mu_r 50 -stacking_factor 0.9 -turns 10 -winding w "
    "-winding_w_current 3 -flux_rectangle_s 0,0.5,0.3,0.5": Magnetostatics(
        SQUARE,
        axisymmetric=True,
        material=Material(mu_r=50, stacking_factor=0.9),
        windings={"w": Winding({None: 10}, 3)},
        flux_rectangles={"s": [(0, 0.5), (0.3, 0.5)]},
    ),
}


@pytest.mark.parametrize("options", TYPED)
def test_objects_state_what_options_do(options):
    expected, texts = run(options), ("options", "notes", "warnings")
    report = TYPED[options].solve().report
    assert comparable(report, *texts) == comparable(expected, *texts)
    assert comparable(TYPED[options].replace(seed=1).solve().report, *texts) == comparable(
        expected, *texts
    )
    # The report's options run the model again, unless one stands for a Python object.
    if "law" not in options:
        again = " ".join(f"-{n} {shlex.quote(v) * bool(v)}" for n, v in report["options"].items())
        assert run(again)["energy"] == pytest.approx(expected["energy"], rel=1e-7)


def test_options_that_name_outputs_write_them(tmp_path):
    names = {"output": "u.xdmf", "report": "r.json", "checkpoint": "c.h5", "plot_model": "m.png"}
    result = Model.from_options(source=1, **{n: tmp_path / v for n, v in names.items()}).solve()
    assert {path.name for path in tmp_path.iterdir()} == {*names.values(), "u.h5"}
    assert json.loads((tmp_path / "r.json").read_text()) == result.report
    assert run(f"-source 1 -restart '{tmp_path}/c.h5'")["iterations"] == 0
