"""Records that look like others, and files that look like meshes."""

import re
import shlex
import subprocess

import h5py
import meshio
import numpy as np
import pytest
from launching import TESTS
from mesh_reading import reading
from meshing import grid
from support import close, needs_gmsh, run, solve

from dualtpd_snes import InputError

POINTS, CELLS, _ = grid(*[np.linspace(0, 1, 5)] * 2)
SQUARE = meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))), [("triangle", CELLS)])


def netgen(path, types, names):
    """The unit square. Its first identification is along x, and its second along y."""
    pairs = [(k + 1, k + 21, 1) for k in range(5)] + [(k, k + 4, 2) for k in range(1, 26, 5)]
    sections = {
        "surfaceelements": [(1, 1, 0, 0, 3, *cell) for cell in CELLS + 1],
        "points": SQUARE.points,
        "identifications": pairs,
        "identificationtypes": [[kind] for kind in types],
        "identificationnames": [[name] for name in names],
        "materials": [(1, "endmesh")],
    }
    text = "".join(
        f"{name}\n{len(rows)}\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)
        for name, rows in sections.items()
    )
    path.write_text(f"mesh3d\ndimension\n2\n{text}endmesh\n")
    return path


def test_netgens_close_surfaces_are_not_periodic(tmp_path):
    """So the square is a slab between y = 0 and 1, whose energy is -1/24."""
    path = netgen(tmp_path / "a.vol", (2, 3), ("period", "thin"))
    report = solve(f"-mesh {path} -source 1 -order 2 -periodic even")
    assert close(report["energy"], -1 / 24) and not report["warnings"]
    assert not reading(netgen(path, (3, 4), ())).warnings
    assert "identification 1" in reading(netgen(path, (1, 3), ())).warnings[0]


@pytest.mark.parametrize("names", [("along_x", "along_y top-bottom"), ("points", ""), ("#", "7")])
def test_netgens_names_are_not_taken_for_sections(tmp_path, names):
    found = reading(netgen(tmp_path / "a.vol", (2, 2), names))
    assert found.regions == {"endmesh": 1}
    assert ["periodic sides" in warning for warning in found.warnings] == [True]


@pytest.mark.parametrize("descriptor, size", [(93, 9), (102, 12), (116, 27)])
def test_unv_elements_whose_corners_we_do_not_know_are_refused(tmp_path, descriptor, size):
    nodes = "".join(f"{k} 1 1 1\n{k} {k**2} {k**3}\n" for k in range(1, size + 1))
    element = f"1 {descriptor} 1 1 7 {size}\n" + " ".join(map(str, range(1, size + 1)))
    with pytest.raises(InputError, match=f"type {descriptor}"):
        reading(tmp_path / "a.unv", f"-1\n2411\n{nodes}-1\n-1\n2412\n{element}\n-1\n")


def test_gmshs_unv_quadrilateral_of_nine_nodes_has_its_corners_first(tmp_path):
    places = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)]
    nodes = "".join(f"{k} 1 1 1\n{x} {y} 0\n" for k, (x, y) in enumerate(places, 1))
    text = f"-1\n2411\n{nodes}-1\n-1\n2412\n1 94 1 1 7 9\n1 2 3 4 5 6 7 8\n9\n-1\n"
    assert reading(tmp_path / "a.unv", text) == (4, {}, {}, [[0, 0], [2, 2]], [])


def test_a_med_files_unit_and_coordinate_system(tmp_path):
    SQUARE.write(path := tmp_path / "a.med")
    with h5py.File(path, "r+") as file:
        file["ENS_MAA/mesh"].attrs["UNI"] = np.bytes_(f"{'mm':16}" * 3)
    assert "unit of length as 0.001 m" in reading(path).warnings[0]
    with h5py.File(path, "r+") as file:
        file["ENS_MAA/mesh"].attrs["REP"] = 1
    with pytest.raises(InputError, match="not in Cartesian coordinates"):
        reading(path)


@pytest.mark.parametrize(
    "name, old, new, cause",
    [
        ("a.xdmf", "<Topology ", '<Topology BaseOffset="1" ', 'BaseOffset="1"'),
        ("a.xdmf", "a.h5", "b.h5", "b.h5, which is not there"),
        ("a.tec", r"(?s)ZONE.*", r"\g<0>\g<0>", "several pieces"),
        ("a.mdpa", r"\n 1 ", r"\n 77 ", "not numbered 1, 2, 3"),
        ("a.vtu", r'(Name="types".*\n)5', r"\g<1>6", "would leave cells out"),
    ],
)
def test_what_meshio_would_misread_is_refused(tmp_path, name, old, new, cause):
    SQUARE.write(path := tmp_path / name, **{"binary": False} if name == "a.vtu" else {})
    with pytest.raises(InputError, match=cause):
        reading(path, re.sub(old, new, path.read_text(), count=1))


@pytest.mark.parametrize(
    "name, old, new, word",
    [
        ("a.xdmf", "</Grid>", '<Set Name="lid"/><Information Name="by"/></Grid>', "Set lid"),
        ("a.mdpa", "End Elements", "End Elements\nBegin SubModelPart a", "SubModelPart"),
        ("a.mesh", "End", "", "no End"),
    ],
)
def test_what_meshio_passes_over_is_named(tmp_path, name, old, new, word):
    SQUARE.write(path := tmp_path / name)
    assert not reading(path).warnings
    found = reading(path, path.read_text().replace(old, new))
    assert found.volume == 1 and word in found.warnings[0]


@pytest.mark.parametrize(
    "name, content, cause",
    [
        ("a.fem", "[Format]      =  4.0\r\n[Frequency]   =  0\r\n", "model of FEMM's.*-bh"),
        ("a.DXF", "  0\nSECTION\n  2\nHEADER\n", "CAD drawing.*STEP"),
        ("a.pro", "Group { Air = Region[1]; }\n", "GetDP's.*.msh file"),
        ("a.geo", "# a ball\nalgebraic3d\nsolid b = sphere(0,0,0;1);\n", "Netgen's.*CSGeometry"),
        ("a.in2d", "splinecurves2dv2\n2\n", "Netgen's.*SplineGeometry"),
    ],
)
def test_another_programs_file_is_named(tmp_path, name, content, cause):
    (path := tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        run(f"-mesh {path}")


@needs_gmsh
@pytest.mark.slow
@pytest.mark.parametrize("how", ["-format msh40", "-format msh3", "-part 3"])
def test_the_advice_for_gmshs_other_formats_works(tmp_path, how):
    def gmsh(arguments):
        subprocess.run(["gmsh", "-v", "1", *shlex.split(arguments)], cwd=tmp_path, check=True)

    gmsh(f"-2 '{TESTS}/meshes/pull.geo' {how} -o 'my old.msh'")
    with pytest.raises(InputError, match="run: gmsh") as caught:
        reading(tmp_path / "my old.msh")
    gmsh(str(caught.value).partition("run: gmsh")[2])
    assert reading(tmp_path / "converted.msh").regions == {"magnet": 100, "plate": 48, "air": 1452}


@needs_gmsh
@pytest.mark.slow
def test_the_advice_for_a_drawing_works(tmp_path):
    faces = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};"
    (tmp_path / "cad.geo").write_text(f'SetFactory("OpenCASCADE"); {faces} Save "drawing.step";\n')
    subprocess.run(["gmsh", "-v", "1", "cad.geo", "-"], cwd=tmp_path, check=True)
    with pytest.raises(InputError, match="CAD drawing") as caught:
        reading(tmp_path / "a.dxf", "  0\nSECTION\n")
    lines = re.search("SetFactory.*;", str(caught.value))[0]
    (path := tmp_path / "a.geo").write_text(f'{lines}\nPhysical Surface("both") = {{1, 2}};\n')
    report = solve(f"-problem magnetostatics -mesh {path} -mesh_cache none")
    assert close(report["magnetics"]["regions"]["both"]["volume"], 2) and not report["warnings"]
