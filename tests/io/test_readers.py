"""Files as people really have them."""

import meshio
import numpy as np
import pytest
from launching import ROOT
from meshing import grid, write_gmsh
from support import CORE, MU0, close, read_options, run, solve

from dualtpd_snes import InputError
from dualtpd_snes.fem.formulas.expression import Expression
from dualtpd_snes.io.bh_file import read_bh
from dualtpd_snes.io.probe_file import read_probes

CURVE = [(0.0, 0.0), (0.55, 101.5), (1.25, 480.0), (1.625, 3250.25), (1.9, 21000.0)]


def table(header, row):
    return header + "".join(row(b, h) + "\n" for b, h in CURVE)


PLAIN = table("B (T),H (A/m)\n", "{},{}".format)
BH_FILES = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "latin-1": ("Blech für Motoren, 20 °C\n\n" + PLAIN).encode("latin-1"),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "no header": table("", "{1} {0}".format).encode() + b"\n\n",
    "comments": table("! measured\n# H B\n", "{1}  {0}".format).encode(),
    "quoted": table('"H (A_per_meter)" \t"B (tesla)"\n', "{1} \t{0}".format).encode(),
    "extra": table("mu_r;H [A/m];B [T]\n", lambda b, h: f"{b * 7};{h};{b}").encode(),
    "milli": table("B (mT),H (kA/m)\n", lambda b, h: f"{b * 1e3},{h / 1e3}").encode(),
    "cgs": table("H (Oe),B (G)\n", lambda b, h: f"{h * MU0 * 1e4},{b * 1e4}").encode(),
    "no origin": PLAIN.replace("0.0,0.0\n", "").encode(),
    "rounded origin": PLAIN.replace("0.0,0.0\n", "0,-4.5e-13\n").encode(),
    "repeated": (PLAIN + "1.9,21000\n").encode(),
    "losses follow": (PLAIN + "\nLosses at 50 Hz\nB,P\n0.5,0.3\n1.0,1.1\n").encode(),
}


def written(tmp_path, content, name="my file.txt"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


@pytest.mark.parametrize("name", BH_FILES)
def test_bh_tables(tmp_path, name):
    curve = read_bh(written(tmp_path, BH_FILES[name]))
    assert np.allclose(np.column_stack([curve.B, curve.H]), CURVE, rtol=1e-12)


def test_an_ambiguous_table_names_the_options_that_settle_it(tmp_path):
    path = written(tmp_path, "0.1 0.5\n0.4 1.2\n2.0 1.6\n")
    with pytest.raises(InputError, match="-region_core_bh_columns.*-region_core_bh_units"):
        run(f"-problem magnetostatics -mesh '{CORE}' -region_core_bh '{path}'")
    assert read_bh(path, "2,1", "T,kA/m").H.tolist() == [0, 100, 400, 2000]


@pytest.mark.parametrize(
    "content, cause",
    [
        (PLAIN + "1.7,2000\n", "line 7: the curve does not rise"),
        ("B,H\n1,100\n", "line 2.*1 point"),
        (PLAIN.replace("480.0", "n/a"), "line 4: column 2"),
        ("B,H\nn/a,0\n1,100\n1.5,900\n", "line 2: column 1 holds 'n/a'"),
        ("B,H\n0.5,50\n#DIV/0!,70\n1,100\n1.5,900\n", "line 3: column 1 holds '#DIV/0!'"),
        ("B,H\n0.5,50 A/m\n1,100 A/m\n1.5,2 kA/m\n", "line 2: column 2 holds '50A/m'"),
        ("", "no rows"),
        (PLAIN + " " * 2**22, "limit of 4 MiB"),
    ],
    ids=["falls", "short", "gap", "first", "formula", "mixed units", "empty", "large"],
)
def test_bad_tables_name_the_row(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_bh(written(tmp_path, content))


@pytest.mark.parametrize(
    "content",
    [
        "0.01 0.025\n0.3 0.04\n",
        "1 cm 25 mm\n30 cm 40 mm\n",
        "no,x_m,y\n1,10 mm,0.025\n2,300 mm,0.04\nTotal,310,0.065\n",
        "Points\nname;y [mm];x [cm]\nA;25;1\nB;40;30\n".encode("utf-16"),
        "x;y;z\r\n0,01;0,025;0\r\n0,3;0,04;0\r\n",
    ],
)
def test_probe_lists(tmp_path, content):
    assert close(read_probes(written(tmp_path, content), 2)[0], [[0.01, 0.025], [0.3, 0.04]], 1e-14)


@pytest.mark.parametrize(
    "name, content",
    [
        ("a.opts", '\ufeff# note\r\n-p 4\r\n-source -x * y\r\n-bh "my file.txt" # too\r\n'),
        ("a.opts", "-p 4 -source '-x * y'\n-bh my file.txt\n".encode("utf-16")),
        ("a.yaml", "\ufeffp: 4\r\nsource: -x * y\r\nbh: my file.txt\r\n"),
    ],
)
def test_options_files(tmp_path, name, content):
    (folder := tmp_path / "a folder").mkdir()
    beside = written(folder, PLAIN)
    options = read_options(f"-p 3 -options_file '{written(folder, content, name)}'")
    assert options["p"].text == "3" and options["source"].text == "-x * y"
    assert options["bh"].path() == beside


def test_formulas_have_derivatives_and_are_never_run(tmp_path):
    points = np.random.default_rng(0).uniform(0.2, 0.8, (20, 3))
    formula = Expression("-x^2 * sin(pi*y) / hypot(x, z) + exp(z)^y + max(x, y)", "source")
    x, y, z = points.T
    expected = -(x**2) * np.sin(np.pi * y) / np.hypot(x, z) + np.exp(z * y) + np.maximum(x, y)
    assert close(formula(points)[:, 0], expected, 1e-14)
    steps = [(formula(points + h) - formula(points - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert close(formula.gradient(points), np.stack(steps, -1))
    for text in (f"open('{tmp_path}/ran', 'w')", "x.__class__", "[1]", "9**9**9**9", "1 +"):
        with pytest.raises(InputError, match="`source`"):
            Expression(text, "source")(points)
    assert not list(tmp_path.iterdir())


POINTS, CELLS, _ = grid(*[np.linspace(0, 1, 7)] * 2)


def energy(mesh):
    return solve(f"-mesh {mesh} -p 4 -source 1")["energy"]


@pytest.mark.parametrize(
    "name, kind, binary",
    [("a.msh", kind, binary) for kind in ("gmsh22", "gmsh") for binary in (False, True)]
    + [("a.vtu", "vtu", True)],
)
def test_mesh_formats(tmp_path, name, kind, binary):
    flat = np.pad(np.vstack([POINTS, [[5, 5]]]), ((0, 0), (0, 1)))
    meshio.Mesh(flat, [("triangle", CELLS)]).write(tmp_path / name, kind, binary=binary)
    assert close(energy(tmp_path / name), energy("square -mesh_cells 6"), 1e-8)


def test_odd_gmsh_files(tmp_path):
    expected = energy("square -mesh_cells 6")
    everything = np.ones(len(CELLS), bool)
    groups = {"all of it": everything, "part": np.arange(len(CELLS)) < 9}
    path = write_gmsh(tmp_path / "a.msh", POINTS, CELLS, groups, {"bit": CELLS[:1, :2]})
    path.write_bytes(path.read_bytes().replace(b"2.2 0 8", b"2 0 8").replace(b"\n", b"\r\n"))
    assert close(energy(path), expected, 1e-8)

    quads = np.column_stack([CELLS[::2], CELLS[1::2, 1]])
    report = solve(f"-mesh {write_gmsh(path, POINTS, quads)} -p 4 -source 1")
    assert close(report["energy"], expected, 1e-8) and "split" in report["notes"][0]

    middles = (POINTS[CELLS] + POINTS[np.roll(CELLS, -1, axis=1)]).reshape(-1, 2) / 2
    curved = np.hstack([CELLS, len(POINTS) + np.arange(len(middles)).reshape(-1, 3)])
    meshio.Mesh(np.vstack([POINTS, middles]), [("triangle6", curved)]).write(path, "gmsh22")
    report = solve(f"-mesh {path} -p 4 -source 1")
    assert close(report["energy"], expected, 1e-8) and "vertices" in report["notes"][0]


def test_bad_meshes(tmp_path):
    path = tmp_path / "a.msh"
    whole = (ROOT / "meshes/part.msh").read_bytes()
    for content, cause in ((b"", "is empty"), (whole[:-9000], "a.msh"), (whole[:400], "a.msh")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            run(f"-mesh {path}")
    write_gmsh(path, POINTS, np.vstack([CELLS, [0, 1, 2]]))
    with pytest.raises(InputError, match="cell 73 .*zero volume"):
        run(f"-mesh {path}")


def test_a_sum_of_a_thousand_terms():
    series = Expression("+".join(f"sin({k}*pi*x)*{1 / k**2}" for k in range(1, 1001)), "source")
    k = np.arange(1, 1001)
    assert close(series(np.array([[0.3, 0]])), np.sum(np.sin(0.3 * np.pi * k) / k**2), 1e-12)
