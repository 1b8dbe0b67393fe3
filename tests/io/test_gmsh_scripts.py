"""Gmsh's scripts as people write them: their parameters, the files they read, and their endings."""

import hashlib
import os
import shutil
import sys

import numpy as np
import pytest
from launching import launch
from support import close, needs_gmsh, run, solve

from dualtpd_snes import InputError
from dualtpd_snes.io.geometry.mesher import meshed
from dualtpd_snes.runtime.diagnostics import Diagnostics

pytestmark = needs_gmsh
slow = pytest.mark.slow

STRIP = """
Point(1) = {0, 0, 0, 0.5}; Point(2) = {w, 0, 0, 0.5};
Point(3) = {w, 1, 0, 0.5}; Point(4) = {0, 1, 0, 0.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
"""
WIRE = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, radius}; Disk(2) = {0, 0, 0, 20};
Coherence;
Physical Surface("wire") = {1}; Physical Surface("air") = {2};
Mesh.MeshSizeMax = 2;
"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    with open(path, "w") as file:
        file.write(text)


def report_of(options=""):
    return solve(f"-mesh m.geo -source 1 -mesh_cache cache {options}")


def width(options=""):
    return pytest.approx(report_of(options)["bounding_box"][1][0], abs=1e-6)


def constants(text, **given):
    write("m.geo", text)
    with meshed("m.geo", given, 1, None, Diagnostics()) as (_, usage):
        return usage.constants


def test_formulas_get_the_default_of_the_branch_that_ran():
    write(
        "m.geo",
        """SetFactory("OpenCASCADE");
        DefineConstant[ upright = 0 ];
        If (upright)
          DefineConstant[ tilt = 90 ];
        Else
          DefineConstant[ tilt = 30 ];
        EndIf
        Rectangle(1) = {-5, -2.5, 0, 10, 5};
        Rotate{ {0, 0, 1}, {0, 0, 0}, tilt * Pi / 180 }{ Surface{1}; }
        Disk(2) = {0, 0, 0, 12};
        BooleanFragments{ Surface{1, 2}; Delete; }{}
        Physical Surface("bar") = {1}; Physical Surface("air") = {2};
        Mesh.MeshSizeMax = 1.5;""",
    )
    report = solve(
        "-problem magnetostatics -mesh m.geo -mesh_unit mm -order 2 -depth 0.02 -open_boundary"
        " -region_bar_remanence mu0*1e6*cos(tilt*pi/180),mu0*1e6*sin(tilt*pi/180)"
        " -applied_field -1,0 -force bar"
    )
    # A moment of 1 A m^2, at 30 degrees to 1 T.
    assert close(report["magnetics"]["forces"]["bar"]["torque"], 0.5, 1e-3)


@pytest.mark.parametrize(
    "start, ending, options",
    [
        ('radius = DefineNumber[2, Name "Wire/radius"];', "", "-geo_radius 4"),
        ("radius = 4;", "Mesh 2;\nExit;\n", ""),
        ("radius = 4;", "Mesh.SaveAll = 1; Mesh.MshFileVersion = 2.2;", ""),
        pytest.param("radius = 4;", 'Mesh 2; Save "own.vtk"; Exit; Point(1) = {};', "", marks=slow),
        pytest.param("radius = 4;", "If (1)\n Exit; // Done.\nEndIf\nradius = ;", "", marks=slow),
        pytest.param("radius = 4;", "Mesh.Format = 27; Mesh.Binary = 0; Abort;", "", marks=slow),
    ],
)
def test_a_wires_inductance_however_its_script_starts_and_ends(start, ending, options):
    write("m.geo", start + WIRE + ending)
    model = "-problem magnetostatics -mesh m.geo -mesh_unit mm -order 2 -region_wire_current 1"
    report = solve(f"{model} -mesh_cache none {options}")
    assert close(2 * report["magnetics"]["energy"], 2e-7 * (0.25 + np.log(5)), 1e-3)
    assert not report["warnings"] and os.path.exists("own.vtk") == ("own.vtk" in ending)


def test_gmsh_reports_the_constants():
    text = """// DefineConstant[ comment = 1 ];
    DefineConstant[ a = -1.5e-1, b = {2, Min 0, Name "x, y = ]"}, c = Hypot(3, 2 * b), d ];
    DefineConstant[ label = "text", row() = {{1, 2}, Name "row"}, switched = 1 twice = 1 ];
    /* f = 1; */ If (!Exists(f))
      f = 3;
    EndIf
    For k In {1:2}
      DefineConstant[ r~{k} = 10 * k ];
    EndFor
    For k In {1:0}
      DefineConstant[ never = 1 ];
    EndFor
    Macro Unused
      DefineConstant[ uncalled = 1 ];
    Return
    w = DefineNumber[2000, Name StrCat("Sizes/", label)] / 1000;
    If (a > 0)
      switched = 2;
    ElseIf (GetForced(absent, 1))
      switched = 3;
    EndIf
    Point(9) = {twice, 0, 0}; twice = 2;
    b = b * Pi / 180; plain = 4; Printf("DefineConstant[ text = 1 ]");"""
    assert constants(text + STRIP, r_2=7) == {
        **{"a": -0.15, "b": 2, "c": 5, "d": 0, "f": 3, "r_1": 10, "r_2": 7},
        **{"w": 2000, "switched": 3},
    }


@pytest.mark.parametrize(
    "start",
    [
        "Delete All;\nDefineConstant[ w = 1 ];",
        *(
            pytest.param(start, marks=slow)
            for start in (
                "Delete Variables; DefineConstant[ w = 1 ];",
                "If (!Exists(w)) w = 1; EndIf",
                "w = GetForced(w, 1);",
                'w = GetNumber("Sizes/w", 1);',
                'w = 1;\nw = DefineNumber[w,\n Name "w", Choices{1, 3}];',
                'w = 2 * DefineNumber[1, Name "w"]; w /= 2;',
                'DefineConstant[ w = {1, Name "w"} ]; half = w / 2; w = 2 * half;',
                "Macro Sizes\n DefineConstant[ w = 1 ];\nReturn\nCall Sizes;\n",
                "DefineConstant[ w = 1 ]; General.Verbosity = 0; General.Terminal = 0;",
                "\ufeffDefineConstant[ w = 1 ]; // \u00b5m\r\n",
            )
        ),
    ],
)
def test_a_given_value_moves_the_geometry(start):
    write("m.geo", start + STRIP)
    assert width() == 1 and width("-geo_w 3") == 3


@pytest.mark.parametrize(
    "start, message",
    [
        ("DefineConstant[ v = 1 ]; w = 1;\nIf (w > 1) w = v; EndIf", "has no effect"),
        ("w = 1;\nIf (0)\n DefineConstant[ v = 1 ];\nEndIf", "has no constant v"),
        ("DefineConstant[ v = 1 ]; If (v > 2) v = 2; EndIf w = v;", "assigns v itself"),
        *(
            pytest.param(*case, marks=slow)
            for case in (
                ("v = 1; w = v;", "assigns v itself"),
                ("v = 1; DefineConstant[ v = 2 ]; w = v;", "assigns v itself"),
                ("DefineConstant[ v = 1 ]; Delete v; DefineConstant[ v = 2 ]; w = v;", "assigns"),
                ('SetNumber("v", 1); v = DefineNumber[2, Name "v"]; w = v;', "assigns v itself"),
                ('DefineConstant[ v = "text" ]; w = StrLen(v);', "has no constant v"),
                ('DefineConstant[ v = 1 ]; u = 2 * v; Printf("%g", u); w = 1;', "has no effect"),
                ("DefineConstant[ v = 1 ]; v *= Pi / 180; w = 1;", "has no effect"),
                ("If (!Exists(v)) v = 1; EndIf w = 1;", "has no effect"),
            )
        ),
    ],
)
def test_a_value_without_effect_stops_the_run(start, message):
    write("m.geo", start + STRIP)
    for _ in "meshed", "perhaps from the cache":
        with pytest.raises(InputError, match=f"-geo_v.* {message}"):
            report_of("-geo_v 3")


def test_a_value_may_act_through_a_formula_alone():
    write("m.geo", "DefineConstant[ w = 1, load = 1 ];" + STRIP)
    assert close(report_of("-geo_load 3 -source load")["energy"], 9 * report_of()["energy"])


def test_the_users_saved_options_reach_no_mesh(tmp_path, monkeypatch):
    for name in ".gmsh-options", ".gmshrc":
        write(f"home/{name}", "Mesh.ScalingFactor = 0.001;\n")
    for variable in "HOME", "GMSH_HOME":
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    write("m.geo", "w = 1;" + STRIP)
    assert width() == 1


@slow
def test_a_mesh_from_a_cache_of_format_1_is_not_used():
    write("m.geo", text := "w = 1;" + STRIP)
    launch(["gmsh", "m.geo", "-2", "-string", "Mesh.ScalingFactor = 0.001;", "-o", "small.msh"])
    with open("small.msh") as file:
        mesh = file.read()
    arguments = '["-3", "-order", "1", "-format", "msh41", "-bin", "-nopopup", "-v", "2"]'

    def digest(text):
        return hashlib.sha256(text.encode()).hexdigest()

    name = digest(f'[1, {arguments}, "{digest(text)}"]')[:40]
    write(f"cache/{name}.msh", f'{mesh}$Comments\ndualtpd ["{digest(mesh)}", []]\n$EndComments\n')
    assert width() == 1


@pytest.mark.parametrize("shift", ["", "Translate{w, 0, 0}"])
def test_a_scaled_mesh_is_periodic(shift):
    link = f"Periodic Curve{{2}} = {{4}} {shift};"
    write("m.geo", f"w = 1; Mesh.ScalingFactor = 0.001;{STRIP}{link}")
    assert close(report_of("-periodic even -order 2")["energy"], -1e-12 / 24)


@pytest.mark.parametrize(
    "start, name, before, after",
    [
        ('Include Sprintf("parts/%g.geo", 1 + 1);', "parts/sizes/w.txt", "2", "3"),
        *(
            pytest.param(*case, marks=slow)
            for case in (
                ('Merge "parts/2.geo";', "parts/sizes/w.txt", "2", "3"),
                ('Include StrCat(CurrentDirectory, "w.pro");', "w.pro", "w = 2;", "w = 3;"),
                ('Merge "merged.txt";', "w.pro", "w = 2;", "w = 3;"),
                ('Include "parts/up.geo";', "w.pro", "w = 2;", "w = 3;"),
                ('w = 2 + FileExists("wide");', "wide", None, ""),
                ("w = 2;", "m.geo.opt", None, "Mesh.ScalingFactor = 1.5;"),
            )
        ),
    ],
)
def test_the_cache_follows_every_file_that_gmsh_reads(start, name, before, after, monkeypatch):
    write("parts/2.geo", 'all() = ListFromFile(StrCat("sizes/", "w.txt")); w = all(0);\n')
    write("parts/up.geo", 'Include "../w.pro";\n')
    write("merged.txt", 'Include "w.pro";\n')
    write("m.geo", start + STRIP)
    for text, expected in (before, 2), (after, 3):
        if text is not None:
            write(name, text + "\n")
        assert width() == expected
    monkeypatch.setenv("DUALTPD_GMSH", "nothing")
    assert width() == 3


@slow
@pytest.mark.parametrize("reading", ["Merge NAME;", "parts() = ShapeFromFile(NAME);"])
@pytest.mark.parametrize("ending", ["brep", "step"])
def test_the_cache_follows_a_drawing(reading, ending):
    name = f'StrCat("part.", "{ending}")'
    write("m.geo", f'SetFactory("OpenCASCADE");\n{reading.replace("NAME", name)}\n')
    for size in 2, 3:
        shape = f"Rectangle(1) = {{0, 0, 0, {size}, 1}};"
        write("draw.geo", f'SetFactory("OpenCASCADE"); {shape}\nSave {name};\n')
        assert launch(["gmsh", "draw.geo", "-parse_and_exit"]).returncode == 0
        assert width() == size


@slow
def test_a_script_may_write_the_file_that_it_includes():
    writing = 'Printf("w = %g;", 2 * v) > "made.geo";\nInclude "made.geo";'
    write("m.geo", f"DefineConstant[ v = 1 ];\n{writing}{STRIP}")
    assert [width(f"-geo_v {v}") for v in (1, 2, 1)] == [2, 4, 2] and not os.path.exists("cache")


@slow
@pytest.mark.parametrize("dimension, factor", [(2, 4), (3, 8)])
def test_a_script_that_refines_its_mesh_keeps_it(dimension, factor):
    shape = "Rectangle(1) = {0, 0, 0, 1, 1};" if dimension == 2 else "Box(1) = {0, 0, 0, 1, 1, 1};"
    text = f'SetFactory("OpenCASCADE"); {shape} Mesh.MeshSizeMin = 0.5; Mesh {dimension};\n'
    write("m.geo", text)
    cells = report_of()["cells"]
    write("m.geo", text + "RefineMesh;\nExit;\n")
    assert report_of()["cells"] == report_of("-order 2")["cells"] == factor * cells


@slow
@pytest.mark.parametrize(
    "text, message",
    [
        ("w = 1;\n\nw = = 2;\n", "'parts/bad.geo', line 3"),
        ("General.Verbosity = 0;\nw = nothing;\n", "Unknown variable 'nothing'"),
        ('Error("too wide");\nExit;\n', "too wide"),
        ("Include 3 +;\n", "line 1.*syntax error"),
        ('Include "bad.geo";\n', "bad.geo includes itself"),
    ],
)
def test_errors_name_the_users_file_and_line(text, message):
    write("parts/bad.geo", text)
    write("m.geo", 'Include "parts/bad.geo";' + STRIP)
    with pytest.raises(InputError, match=f"Gmsh fails on m.geo: .*{message}"):
        run("-mesh m.geo -mesh_cache none")


def test_pips_gmsh_is_started_by_its_own_python(tmp_path, monkeypatch):
    program = shutil.which("gmsh")
    write("env/bin/python", f'#!/bin/sh\nOWN=1 exec "{sys.executable}" "$@"\n')
    write(
        "env/bin/gmsh",
        "#!/usr/bin/env python\nimport os, sys\nassert os.environ['OWN']\n"
        f"os.execv({program!r}, sys.argv)\n",
    )
    for name in "python", "gmsh":
        os.chmod(f"env/bin/{name}", 0o755)
    monkeypatch.setenv("DUALTPD_GMSH", str(tmp_path / "env/bin/gmsh"))
    write("m.geo", "w = 2;" + STRIP)
    assert width() == 2
