"""A file that is cut short or damaged gives the right mesh, a warning, or one clear refusal."""

import gzip
import re
import shutil

import meshio
import numpy as np
import pytest
from launching import TESTS
from mesh_reading import reading
from meshing import grid

from dualtpd_snes import InputError

STORED = TESTS / "meshes/pull2d"
ASSEMBLY = """*Part, name=P
*System
1., 0., 0., 1., 1., 0.
*Node
1, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
*Element, type=CPS3, elset=all
1, 1, 2, 3
2, 1, 3, 4
*End Part
*Assembly, name=A
*Instance, name=I, part=P
1., 2., 0.
0., 0., 0., 0., 0., 1., 30.
*End Instance
*Elset, elset=half, instance=I, generate
1, 1, 1
*Elset, elset=both
half, I.2
*End Assembly
"""
SYSTEMS = """BEGIN BULK
CORD2C,5,0,1.,1.,0.,1.,1.,1.,+C
+C,1.,2.,0.
CORD1R,6,1,4,2
GRID,1,5,0.,0.,0.
GRID*   2               5               2.              0.
*       0.
GRID    3       6       0.      3.      0.
GRID,4,0,1.,1.,1.
GRID,5,6,1.1,1.6,0.
CTRIA6,1,1,1,2,3,,5
ENDDATA
"""
WRITTEN = {"assembly.inp": ASSEMBLY, "systems.bdf": SYSTEMS}
FROM_MESHIO = {
    **{"text.vtk": {"binary": False}, "text.vtu": {"binary": False}},
    **{"text.xdmf": {"data_format": "XML"}, "text.ply": {"binary": False}},
    **{name: {} for name in ("a.vtu", "a.mesh", "a.meshb", "a.avs", "a.tec", "a.off", "a.mdpa")},
    **{name: {} for name in ("a.su2", "a.xml", "a.post", "a.obj", "a.stl", "a.node")},
    "fluent.msh": {"file_format": "ansys", "binary": False},
}
SAMPLES = [
    *sorted(path.stem for path in STORED.glob("*.gz")),
    *(f"mesh.{name}" for name in ("header", "nodes", "elements", "boundary", "names")),
    *WRITTEN,
    *FROM_MESHIO,
]
# Cut at the end of a record, these are sound files of a smaller mesh, or of one without groups.
WITHOUT_AN_END = (".inp", ".obj", ".stl", ".mdpa", ".names", ".vtk", ".unv", ".meshb", ".su2")
NUMBER = re.compile(rb"(?<![\w.+-])-?\d[\d.]*(?:[eED][-+]?\d+)?(?!\w)")
ODD_NUMBERS = [b"0", b"-1", b"7", b"2.5", b"1e300", b"nan", b"999999999999", b"9" * 25, b""]


def sample(folder, name):
    path = folder / name
    if name in WRITTEN:
        path.write_text(WRITTEN[name])
    elif name in FROM_MESHIO:
        is_solid = name == "a.node"
        points, cells, _ = grid(*[np.arange(3.0)] * (2 + is_solid))
        points = points if is_solid or name == "a.su2" else np.pad(points, ((0, 0), (0, 1)))
        mesh = meshio.Mesh(points, [("tetra" if is_solid else "triangle", cells.astype("i4"))])
        mesh.write(path, **FROM_MESHIO[name])
    elif name.startswith("mesh."):
        shutil.copytree(STORED / "elmer", folder, dirs_exist_ok=True)
    else:
        path.write_bytes(gzip.decompress((STORED / f"{name}.gz").read_bytes()))
    return path


def damaged(data, rng):
    """The kind of damage, and the file with it."""
    kind = rng.choice(["cut", "word", "number", "line", "byte"])
    at, numbers = rng.integers(len(data)), list(NUMBER.finditer(data))
    if kind == "cut":
        return kind, data[:at]
    if kind == "line":
        lines = data.split(b"\n")
        at = rng.integers(len(lines))
        return kind, b"\n".join(lines[:at] + [lines[at]] * rng.choice([0, 2]) + lines[at + 1 :])
    if kind == "byte" or b"\0" in data:
        return "byte", data[:at] + rng.bytes(1) + data[at + 1 :]
    # Headers and counts come first, and are few.
    start, end = numbers[int(len(numbers) * rng.random() ** 2)].span()
    new = b"?" * (end - start) if kind == "word" else ODD_NUMBERS[rng.integers(len(ODD_NUMBERS))]
    return kind, data[:start] + new + data[end:]


def check_damage(folder, name, seeds):
    path = sample(folder, name)
    data, whole, refusals = path.read_bytes(), reading(path), 0
    for seed in seeds:
        kind, content = damaged(data, np.random.default_rng([seed, *name.encode()]))
        try:
            found = reading(path, content)
        except InputError as error:
            message, refusals = str(error), refusals + 1
            assert str(folder) in message and "\n" not in message and len(message) < 700, seed
            assert not re.search(r"[a-z]Error|form that we do not read", message), (seed, message)
            continue
        # Another number, line or byte may well make another sound mesh.
        assert 0 <= found.volume < np.inf, seed
        if kind == "word" or (kind == "cut" and not name.endswith(WITHOUT_AN_END)):
            assert found == whole or set(found.warnings) - set(whole.warnings), (seed, kind)
    assert refusals or name == "mesh.names"


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_never_passes_for_a_mesh_or_raises_anything_else(tmp_path, name):
    check_damage(tmp_path, name, range(15))


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_much_more_damage(tmp_path, name):
    check_damage(tmp_path, name, range(15, 300))


@pytest.mark.parametrize("name", ["a.off", "a.tec", "text.ply", "a.mdpa", "a.node", "fluent.msh"])
def test_meshio_does_not_wait_for_the_rest_of_a_file(tmp_path, name):
    path = sample(tmp_path, name)
    lines = path.read_bytes().splitlines(keepends=True)
    for count in range(1, 8):
        with pytest.raises(InputError, match=name):
            reading(path, b"".join(lines[:count]))
