"""Memory follows what a mesh file holds, not what it numbers, announces or unpacks to."""

import base64
import gzip
import resource
import struct
import tracemalloc
import zlib

import h5py
import meshio
import numpy as np
import pytest
from mesh_reading import reading
from support import WORLD, run, solve

from dualtpd_snes import InputError
from dualtpd_snes.io.mesh_formats import guards

MIB = 2**20
TRIANGLE = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]), [("triangle", [[0, 1, 2]])]


def gmsh(version, **sections):
    sections = {"MeshFormat": version, **sections}
    bodies = (body if isinstance(body, bytes) else body.encode() for body in sections.values())
    names = (name.encode() for name in sections)
    return b"".join(b"$%b\n%b\n$End%b\n" % (n, b, n) for n, b in zip(names, bodies, strict=True))


def triangles(n):
    """One triangle in each format. `n` numbers it, its last node and its group."""
    small = min(n, 2**31 - 1)
    points = [(1, 0, 0), (2, 1, 0), (small, 0, 1)]
    nodes = b"".join(struct.pack("=i3d", *point, 0) for point in points)
    return {
        "2.msh": gmsh(
            "2.2 0 8",
            Nodes=f"3\n1 0 0 0\n2 1 0 0\n{n} 0 1 0",
            Elements=f"1\n{n} 2 2 {n} {n} 1 2 {n}",
        ),
        "2b.msh": gmsh(
            b"2.2 1 8\n" + struct.pack("=i", 1),
            PhysicalNames=f'1\n2 {small} "{n}"',
            Nodes=b"3\n" + nodes,
            Elements=b"1\n" + struct.pack("=9i", 2, 1, 2, small, small, small, 1, 2, small),
        ),
        "4.msh": gmsh(
            "4.1 0 8",
            Entities=f"0 0 1 0\n{n} 0 0 0 1 1 0 1 {n} 0",
            Nodes=f"1 3 1 {n}\n2 {n} 0 3\n1\n2\n{n}\n0 0 0\n1 0 0\n0 1 0",
            Elements=f"1 1 {n} {n}\n2 {n} 2 1\n{n} 1 2 {n}",
        ),
        "a.inp": f"*Node\n1\n2,1\n{n},0,1\n*Element,type=CPS3\n{n},1,2,{n}\n"
        f"*Elset,elset={n},generate\n1,{n}\n",
        "a.bdf": f"GRID,1\nGRID,2,,1.\nGRID,{n},,0.,1.\nCTRIA3,{n},{n},1,2,{n}\nENDDATA\n",
        "a.unv": f"-1\n2411\n1 1 1 1\n0 0 0\n2 1 1 1\n1 0 0\n{n} 1 1 1\n0 1 0\n-1\n-1\n2412\n"
        f"{n} 91 1 1 7 3\n1 2 {n}\n-1\n-1\n2477\n{n} 0 0 0 0 0 0 1\n{n}\n8 {n} 0 0\n-1\n",
        "a.vol": f"mesh3d\ndimension\n2\nsurfaceelements\n1\n1 {n} 0 0 3 1 2 3\n"
        f"points\n3\n0 0 0\n1 0 0\n0 1 0\nmaterials\n1\n{n} {n}\nendmesh\n",
        "a.mesh": "MeshVersionFormatted 2\nDimension 2\nVertices\n3\n0 0 0\n1 0 0\n0 1 0\n"
        f"Triangles\n1\n1 2 3 {n}\nEnd\n",
        "a.avs": f"3 1 0 0 0\n1 0 0 0\n2 1 0 0\n{n} 0 1 0\n{n} {n} tri 1 2 {n}\n",
    }


def peak_memory(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("tag", [10**9, 10**14 + 1])
@pytest.mark.parametrize("name", triangles(3))
def test_large_tags_cost_no_memory(tmp_path, name, tag):
    reading(tmp_path / name, triangles(3)[name])  # imports are slow under tracing
    found, peak = peak_memory(lambda: reading(tmp_path / name, triangles(tag)[name]))
    assert found.regions == {str(tag): 0.5} and not found.warnings and peak < 4 * MIB


def test_large_tags_in_elmer_and_flac3d_files(tmp_path):
    n = 10**9
    (tmp_path / "mesh.nodes").write_text(f"1 -1 0 0 0\n2 -1 1 0 0\n{n} -1 0 1 0\n")
    (tmp_path / "mesh.elements").write_text(f"{n} {n} 303 1 2 {n}\n")
    (tmp_path / "mesh.boundary").write_text(f"{n} {n} {n} 0 202 1 2\n")
    assert reading(tmp_path / "mesh.header", "3 1 1\n")[1:3] == ({str(n): 0.5}, {str(n): 1})
    nodes = f"G 1 0 0 0\nG 2 1 0 0\nG 3 0 1 0\nG {n} 0 0 6\n"
    cells = f'Z T4 {n} 1 2 3 {n}\nF T3 5 1 2 3\nZGROUP "rock" SLOT 1\n {n}\n'
    assert list(reading(tmp_path / "a.f3grid", nodes + cells).regions.values()) == [1]


def test_a_large_tag_reaches_the_results_and_a_larger_one_is_refused(tmp_path):
    (path := tmp_path / "a.msh").write_bytes(triangles(10**9)["4.msh"])
    solve(f"-mesh {path} -mesh_refine 2 -region_{10**9}_source 1 -output {tmp_path}/u.xdmf")
    with h5py.File(tmp_path / "u.h5") as file:
        assert set(file["region"][()].ravel()) == {10**9}
    with pytest.raises(InputError, match="at most 15 digits"):
        reading(path, triangles(10**20)["4.msh"])


@pytest.mark.ranks(2)
def test_4_gib_of_gzipped_blanks_are_refused_after_the_first_few(tmp_path):
    path = WORLD.bcast(tmp_path / "a.msh.gz")
    if WORLD.rank == 0:
        path.write_bytes(gzip.compress(b" " * 4 * MIB) * 1024)

    def refused():
        with pytest.raises(InputError, match="unpacks to more than the limit of 100 times"):
            run(f"-mesh {path}")

    assert peak_memory(refused)[1] < 100 * MIB


def test_includes_and_instances_cannot_multiply_without_end(tmp_path):
    (tmp_path / "0.inc").write_text("*Heading\n" + "x" * MIB)
    for k in range(1, 6):
        (tmp_path / f"{k}.inc").write_text(f"*Include, input={k - 1}.inc\n" * 100)
    with pytest.raises(InputError, match="includes repeats to more than the limit"):
        reading(tmp_path / "a.inp", "*Include, input=5.inc\n")
    instances = "".join(f"*Instance, name=I{k}, part=P\n*End Instance\n" for k in range(200))
    with pytest.raises(InputError, match="instances repeat its parts to more than the limit"):
        reading(tmp_path / "a.inp", "*Part, name=P\n*Node\n" + "1\n" * MIB + instances)


@pytest.mark.parametrize(
    "name, old, cause",
    [
        ("2.msh", b"$Nodes\n3", "announces 999999999999 records"),
        ("4.msh", b"2 3 0 3", r"\$Nodes holds less"),
        ("4.msh", b"2 3 2 1", r"\$Elements holds less"),
        ("a.unv", b"0 0 0 0 1", "members that it announces"),
        ("a.unv", b"7 3", "numbers that it announces"),
        ("a.vol", b"points\n3", "announces 999999999999 lines"),
        ("a.mesh", b"Vertices\n3", "limit of 1024 MiB"),
    ],
)
def test_a_count_is_not_trusted(tmp_path, name, old, cause):
    data = triangles(3)[name]
    data = data if isinstance(data, bytes) else data.encode()
    with pytest.raises(InputError, match=cause):
        reading(tmp_path / name, data.replace(old, old[:-1] + b"9" * 12))


@pytest.mark.parametrize("storage", ["inline", "base64", "raw"])
def test_a_compressed_vtu_file_is_refused_before_it_is_unpacked(tmp_path, storage):
    block = zlib.compress(bytes(MIB))
    parts = np.array([128, MIB, 0, *[len(block)] * 128], "<u4").tobytes(), block * 128
    data = b"".join(parts if storage == "raw" else map(base64.b64encode, parts))
    array, appended = b'format="binary">' + data, b""
    if storage != "inline":
        array = b'format="appended" offset="0">'
        appended = b'<AppendedData encoding="%b">_%b\n</AppendedData>' % (storage.encode(), data)
    content = (
        b'<VTKFile type="UnstructuredGrid" compressor="vtkZLibDataCompressor"><UnstructuredGrid>'
        b'<Piece NumberOfPoints="3" NumberOfCells="1"><Points><DataArray type="Float64" %b'
        b"</DataArray></Points></Piece></UnstructuredGrid>%b</VTKFile>"
    )
    with pytest.raises(InputError, match="unpacks to more than the limit of 100 times"):
        reading(tmp_path / "a.vtu", content % (array, appended))


def write_vast(path):
    """A small file that stands for gigabytes."""
    if path.suffix == ".vtk":
        grid = "DIMENSIONS 900 900 900\nORIGIN 0 0 0\nSPACING 1 1 1\n"
        path.write_text(f"# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n{grid}")
    else:
        meshio.Mesh(*TRIANGLE).write(path)
        with h5py.File(path if path.suffix == ".med" else path.with_suffix(".h5"), "r+") as file:
            names = []
            file.visit(names.append)
            (name,) = (name for name in names if name.endswith(("COO", "data0")))
            del file[name]
            file.create_dataset(name, (10**9, 3), float, chunks=True).attrs["NBR"] = 10**9


@pytest.mark.parametrize("name", ["a.vtk", "a.xdmf", "a.med"])
def test_a_library_gets_no_more_memory_than_the_limit(tmp_path, monkeypatch, name):
    monkeypatch.setattr(guards, "MEMORY_FLOOR", 64 * MIB)
    write_vast(tmp_path / name)
    before = resource.getrlimit(resource.RLIMIT_AS)
    with pytest.raises(InputError, match="limit of 64 MiB and 100 times its size"):
        reading(tmp_path / name)
    assert resource.getrlimit(resource.RLIMIT_AS) == before
