"""Meshes from other programs: their formats, groups, shapes and faults."""

import gzip
import itertools
import re
import shutil

import h5py
import meshio
import numpy as np
import pytest
from launching import TESTS, command
from meshing import facets_where, graded, grid, polar, write_gmsh
from support import WORLD, close, run, solution, solve

from dualtpd_snes import InputError
from dualtpd_snes.fem.meshes import locate
from dualtpd_snes.io.mesh_file import read_mesh

STORED = TESTS / "meshes"
MAGNETIC = "-problem magnetostatics"


def pull(path, more="", has_names=True):
    """The force on the plate of tests/meshes/pull.geo, the flux into it, and the warnings."""
    magnet, plate, face, top = ("magnet", "plate", "face", "top") if has_names else (11, 12, 21, 22)
    report = solve(
        f"{MAGNETIC} -mesh '{path}' -mesh_unit mm -region_{magnet}_remanence 0,1.2,0 {more} "
        f"-region_{plate}_mu_r 100 -force {plate} -flux_surfaces {face} -boundary_{top}_flux 0"
    )
    results = report["magnetics"]
    force, section = results["forces"][str(plate)]["force"][1], results["fluxes"][str(face)]
    flux = section["flux"] * {"towards +y": 1, "towards -y": -1}[section["direction"]]
    return force, flux, [each for each in report["warnings"] if "is cut" not in each]


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("pull?d/*")), ids=lambda p: "/".join(p.parts[-2:])
)
def test_one_force_in_every_format_that_other_programs_write(path):
    expected, flux, _ = pull(path.parent / "plain.msh.gz")
    assert expected < 0 < flux
    is_numbered = path.name.endswith((".vtk.gz", ".bdf.gz"))
    force, own_flux, warnings = pull(path, has_names=not is_numbered)
    assert close(force, expected, 1e-5)
    assert close(own_flux, flux, 1e-5)
    assert len(warnings) == ("bdf" in path.name)


@pytest.fixture
def converted(tmp_path):
    """The 2D model as meshio holds it, with its tags in a field of this name."""

    def convert(field):
        path = tmp_path / "old.msh"
        path.write_bytes(gzip.decompress((STORED / "pull2d/old.msh.gz").read_bytes()))
        mesh = meshio.read(path, "gmsh")
        cell_data = {field: mesh.cell_data["gmsh:physical"]}
        return meshio.Mesh(mesh.points, mesh.cells, cell_data=cell_data)

    return convert


@pytest.mark.parametrize(
    "name, field",
    [
        *(("a.vtu", "GeometryIds"), ("a.xdmf", "name_to_read"), ("a.vtk", "region")),
        *(("a.mesh", "medit:ref"), ("a.vol", "netgen:index"), ("a.nas", "nastran:ref")),
    ],
)
def test_one_force_in_the_formats_that_meshio_writes(tmp_path, converted, name, field):
    mesh = converted(field)
    mesh.points = mesh.points.round(8)[:, : 2 if name == "a.vol" else 3]
    mesh.write(path := tmp_path / name)
    force, flux, warnings = pull(path, has_names=False)
    assert close([force, flux * 1e5], np.array(pull(STORED / "pull2d/plain.msh.gz")[:2]) * [1, 1e5])
    assert len(warnings) == (field in ("GeometryIds", "name_to_read"))
    if warnings:
        assert field in warnings[0] and "-mesh_tags" in warnings[0]
        assert pull(path, f"-mesh_tags {field}", has_names=False) == (force, flux, [])


def test_of_several_fields_the_user_names_that_with_the_tags(tmp_path, converted):
    mesh = converted("material")
    mesh.cell_data["rank"] = [np.arange(len(block)) % 2 for block in mesh.cells]
    mesh.write(path := tmp_path / "a.vtu")
    with pytest.raises(InputError, match="no region group '11'.*-mesh_tags"):
        pull(path, has_names=False)
    with pytest.raises(InputError, match="'matter'.*it has material, rank"):
        pull(path, "-mesh_tags matter", has_names=False)
    assert "field rank" in pull(path, "-mesh_tags material", has_names=False)[2][0]
    assert set(solve(f"{MAGNETIC} -mesh {path} -mesh_tags rank")["magnetics"]["regions"]) == {
        "0",
        "1",
    }


def test_an_xdmf_file_with_a_grid_for_each_set_of_tags(tmp_path):
    """As DOLFINx writes it."""
    points, cells, centres = grid(*[np.linspace(0, 1, 5)] * 2)
    left, side = centres[:, 0] < 0.5, facets_where(points, cells, lambda x, y: x == 0)
    arrays = {"x": points, "all": cells, "some": cells[left], "side": side}
    arrays |= {"of_cells": np.full((left.sum(), 1), 7), "of_side": np.full((len(side), 1), 3)}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)

    def item(name):
        shape = " ".join(map(str, arrays[name].shape))
        return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/{name}</DataItem>'

    grids = [f'<Geometry GeometryType="XY">{item("x")}</Geometry>']
    grids[0] += f'<Topology TopologyType="Triangle">{item("all")}</Topology>'
    grids += [
        f'<Topology TopologyType="{kind}">{item(rows)}</Topology>'
        f'<Attribute Name="{tags}" Center="Cell">{item(tags)}</Attribute>'
        for kind, rows, tags in (("Triangle", "some", "of_cells"), ("PolyLine", "side", "of_side"))
    ]
    body = "".join(f"<Grid>{each}</Grid>" for each in grids)
    (tmp_path / "a.xdmf").write_text(f'<Xdmf Version="3.0"><Domain>{body}</Domain></Xdmf>')
    same = write_gmsh(tmp_path / "a.msh", points, cells, {"7": left}, {"3": side})
    model = "-region_7_source 1 -boundary_3_flux 0 -mesh"
    report = solve(f"{model} {tmp_path}/a.xdmf -mesh_tags of_cells,of_side")
    assert close(report["energy"], solve(f"{model} {same}")["energy"]) and not report["warnings"]
    with pytest.raises(InputError, match="would overwrite"):
        run(f"{model} {tmp_path}/a.xdmf -checkpoint {tmp_path}/a.h5")


def test_a_cell_of_a_med_file_keeps_all_its_groups(tmp_path):
    points, cells, centres = grid(np.linspace(0, 2, 9), np.linspace(0, 1, 5))
    families = np.where(centres[:, 0] < 1, -1, -2)
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data={"cell_tags": [families]})
    mesh.cell_tags = {-1: ["left", "iron"], -2: ["iron"]}
    mesh.write(path := tmp_path / "a.med")
    model = f"{MAGNETIC} -mesh {path} -source 1e3"
    results = solve(f"{model} -region_iron_mu_r 1000")["magnetics"]
    assert close(results["energy"], solve(f"{model} -mu_r 1000")["magnetics"]["energy"])
    assert close([results["regions"][name]["volume"] for name in ("left", "iron")], [1, 2])


def test_abaqus_sets_nest_grow_and_follow_their_elements(tmp_path):
    (tmp_path / "nodes.inc").write_text("*Node\n1,0,0\n2,1,0\n3,2,0\n4,0,1\n5,1,1\n6,2,1\n")
    (path := tmp_path / "a.inp").write_text(
        "** made up\n*Part, name=a\n*INCLUDE, INPUT=nodes.inc\n*Element, type=CPE3\n1,1,2,5\n"
        "*Element, type=CPE3, elset=Iron\n2,1,5,4\n*Element, type=CPE4R, elset=IRON\n7,2,3,6,5\n"
        "*Elset, elset=first, generate\n1,2\n*Elset, elset=all\niron, 1\n*Nset, nset=pin\n1\n"
        "*End Part\n"
    )
    report = solve(f"{MAGNETIC} -mesh {path}")
    volumes = {name: part["volume"] for name, part in report["magnetics"]["regions"].items()}
    assert volumes == {"Iron": 1.5, "first": 1, "all": 2} and "*NSET pin" in report["warnings"][0]


def cut_square(tmp_path, sign):
    """Format 4.1, with an inner line of two entities that run towards each other."""
    points, cells, _ = grid(*[np.arange(5.0)] * 2)
    blocks = [(1, 1, 1, [[8, 13]]), (1, 2, 1, [[18, 13]]), (2, 1, 2, (cells + 1).tolist())]
    numbers, box = itertools.count(1), "0 0 0 4 4 0"
    elements = [
        line
        for dimension, entity, kind, rows in blocks
        for line in (
            f"{dimension} {entity} {kind} {len(rows)}",
            *(" ".join(map(str, [next(numbers), *row])) for row in rows),
        )
    ]
    sections = {
        "MeshFormat": ["4.1 0 8"],
        "Entities": ["0 2 1 0", f"1 {box} 1 5 0", f"2 {box} 1 {5 * sign} 0", f"1 {box} 1 6 0"],
        "Nodes": ["1 25 1 25", "2 1 0 25", *range(1, 26), *(f"{x} {y} 0" for x, y in points)],
        "Elements": ["3 34 1 34", *elements],
    }
    text = "".join(
        "\n".join(map(str, [f"${name}", *lines, f"$End{name}\n"]))
        for name, lines in sections.items()
    )
    (path := tmp_path / f"cut{sign}.msh").write_text(text)
    return path


@pytest.mark.ranks(2)
def test_a_reversed_member_of_a_group_keeps_its_sign(tmp_path):
    paths = WORLD.bcast([cut_square(tmp_path, s) for s in (-1, 1)] if WORLD.rank == 0 else None)
    uniform = f"{MAGNETIC} -mesh_refine 1 -dirichlet=-3*x -flux_surfaces 5 -mesh"
    sound, twisted = (solve(f"{uniform} {path}") for path in paths)
    section = sound["magnetics"]["fluxes"]["5"]
    assert close(section["flux"], -6, 1e-4) and section["direction"] == "towards -y"
    assert not sound["warnings"] and "opposite ways at (2, 2)" in twisted["warnings"][0]


def mixed_cells(rng, warp):
    """A box of hexahedra, with a column of prisms and a cell of pyramids, numbered at random."""
    points, _, _ = grid(*[np.arange(4.0)] * 3)
    corner = np.arange(64).reshape(4, 4, 4)[:3, :3, :3].reshape(-1, 1)
    boxes = corner + [0, 16, 20, 4, 1, 17, 21, 5]
    prisms = boxes[:3, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    pyramids = np.column_stack([boxes[13][faces], np.full(6, 64)])
    is_inner = ((points > 0) & (points < 3)).all(axis=1)
    points[is_inner] += rng.uniform(-warp, warp, (8, 3))
    points, order = np.vstack([points, points[boxes[13]].mean(axis=0)]), rng.permutation(65)
    blocks = {
        "hexahedron": np.delete(boxes, [0, 1, 2, 13], 0),
        "wedge": prisms,
        "pyramid": pyramids,
    }
    return meshio.Mesh(points[np.argsort(order)], [(k, order[rows]) for k, rows in blocks.items()])


@pytest.mark.parametrize("seed", range(12))
def test_prisms_hexahedra_and_pyramids_are_split_conformingly(tmp_path, seed):
    mixed_cells(np.random.default_rng(seed), 0.027 * seed).write(path := tmp_path / "a.vtu")
    found = solution(f"-mesh {path} -exact x+2*y-z -source 0")
    facets = found.mesh.facets
    assert not found.model.diagnostics.warnings and close(found.space.volumes.sum(), 27, 1e-12)
    assert facets.exterior.sum() == 6 * 9 * 2 and np.allclose(found.du, [1, 2, -1], atol=1e-6)


@pytest.mark.parametrize("normal", [0, 1])
def test_a_planar_mesh_in_another_coordinate_plane(tmp_path, converted, normal):
    mesh = converted("region")
    mesh.points = np.insert(mesh.points[:, :2], normal, 7.0, axis=1)
    mesh.write(path := tmp_path / "a.vtu")
    force, flux, (warning,) = pull(path, has_names=False)
    assert (force, flux) == pull(STORED / "pull2d/old.msh.gz")[
        :2
    ] and f"{'yx'[normal]}z plane" in warning
    (probes := tmp_path / "p.csv").write_text("x,y,z\n" + ("7,1,2\n", "1,7,2\n")[normal] * 2)
    assert solve(f"-mesh {path} -probes {probes}")["probes"][0]["point"] == [1, 2]
    with pytest.raises(InputError, match="z is called y"):
        run(f"-mesh {path} -source z")


def two_blocks(tmp_path, dimension, shift, size=1.0, cells_a_side=4):
    first, second = (grid(*[np.linspace(0, 1, n + 1)] * dimension) for n in (4, cells_a_side))
    points = np.vstack([first[0], size * second[0] + shift[:dimension]])
    cells = np.vstack([first[1], second[1] + len(first[0])])
    is_first = np.arange(len(cells)) < len(first[1])
    return write_gmsh(tmp_path / "two.msh", points, cells, {"a": is_first, "b": ~is_first})


@pytest.mark.parametrize("dimension", [2, 3])
def test_overlapping_parts_are_refused_with_a_place(tmp_path, dimension):
    for shift, size in (([0.3] * 3, 0.1), ([0] * 3, 1), ([0.97] * 3, 1), ([0.9, 0, 0], 1)):
        with pytest.raises(InputError, match=r"overlap: (a and b|b and a) at \(.*BooleanFragments"):
            read_mesh(str(two_blocks(tmp_path, dimension, shift, size)))
    points, cells, _ = grid(*[np.arange(5.0)] * dimension)
    points[len(points) // 2] += 1.4
    with pytest.raises(InputError, match=r"overlap.* at \(.*inside out"):
        read_mesh(str(write_gmsh(tmp_path / "fold.msh", points, cells)))


@pytest.mark.parametrize("dimension", [2, 3])
def test_separate_and_unjoined_parts_get_a_warning_with_a_place(tmp_path, dimension):
    (apart,) = solve(f"-mesh {two_blocks(tmp_path, dimension, [1.01, 0, 0])}")["warnings"]
    assert "2 separate parts" in apart and "a at (0." in apart and "b at (1." in apart
    for cells in (4, 3):
        path = two_blocks(tmp_path, dimension, [1, 0, 0], cells_a_side=cells)
        assert "at (1, " in solve(f"-mesh {path}")["warnings"][0]


def test_a_crack_and_facets_that_are_no_sides_get_warnings(tmp_path):
    points, cells, centres = grid(*[np.arange(5.0)] * 2)
    cells = np.where((cells == 2) & (centres[:, 1:] > 2), 25, cells)
    path = write_gmsh(
        tmp_path / "a.msh",
        np.vstack([points, points[2]]),
        cells,
        {},
        {"chord": np.array([[0, 13]])},
    )
    crack, stray = solve(f"-mesh {path}")["warnings"]
    assert "(0.5, 2" in crack and "not joined" in crack and "left out of chord" in stray


def test_periodic_sides_and_further_sections_get_warnings(tmp_path):
    path = write_gmsh(tmp_path / "a.msh", *grid(*[np.arange(3.0)] * 2)[:2])
    whole = path.read_text()
    for section, word in (
        ("$Periodic\n1\n1 2 1\n1\n1 2\n$EndPeriodic\n", "periodic sides are not joined"),
        ("$NodeData\n$EndNodeData\n", "$NodeData"),
    ):
        path.write_text(whole + section)
        assert word in solve(f"-mesh {path}")["warnings"][0]
    path.write_text(whole + "$Periodic\n0\n$EndPeriodic\n")
    assert not solve(f"-mesh {path}")["warnings"]


def test_curves_that_go_unused_get_a_warning_and_straight_cells_none(tmp_path):
    points, cells, _ = polar([0.5, 1], 8)
    middles = (points[cells] + points[np.roll(cells, -1, axis=1)]).reshape(-1, 2) / 2
    nodes = np.hstack([cells, len(points) + np.arange(len(middles)).reshape(-1, 3)])
    for scale in (1, 1 / np.cos(np.pi / 8)):
        middles[np.hypot(*middles.T) > 0.9] *= scale
        meshio.Mesh(np.vstack([points, middles]), [("triangle6", nodes)]).write(tmp_path / "a.vtk")
        warnings = solve(f"-mesh {tmp_path}/a.vtk")["warnings"]
        assert [w[:32] for w in warnings] == ["8 of the mesh's cells are curved"] * int(scale > 1)


@pytest.mark.parametrize(
    "name, content",
    [
        ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n"),
        ("a.msh", "$NOD\n1\n1 0 0 0\n$ENDNOD\n"),
        ("a.neu", "CONTROL INFO 2.0.0\n** GAMBIT NEUTRAL FILE\n"),
        ("a.mphtxt", "# Created by COMSOL\n"),
        ("a.bdf", "BEGIN BULK\nGRID,1,7,0.,0.,0.\nENDDATA\n"),
        ("a.inp", "*Node\n1,0,0\n*Ncopy, shift\n5,0,0\n"),
        ("a.vtu", "<VTKFile><Piece></Piece><Piece></Piece></VTKFile>"),
    ],
)
def test_a_file_that_we_cannot_read_is_unsupported_and_can_be_converted(tmp_path, name, content):
    (path := tmp_path / name).write_text(content)
    with pytest.raises(InputError, match="is unsupported.* To convert it") as caught:
        read_mesh(str(path))
    assert "damaged" not in str(caught.value)
    assert ("-save" in str(caught.value)) == (name == "a.msh")  # Gmsh reads none of the others


@pytest.mark.parametrize("path", sorted(STORED.glob("pull2d/*.gz")), ids=lambda path: path.name)
def test_a_file_that_is_cut_short_is_never_taken_for_whole(tmp_path, path):
    whole = gzip.decompress(path.read_bytes())
    expected = len(read_mesh(str(path))[0].cells)
    ends, rows = [int(share * len(whole)) for share in np.linspace(0.05, 0.95, 19)], []
    if ".inp" in path.name:
        # A deck has no mark at its end, so one that stops after a row is a smaller one.
        rows = [row.end() for row in re.finditer(rb"(?m)^\d+(, *\d+){6}(?=\r?\n)", whole)]
        assert len(rows) == expected
        ends += [rows[30] - 8, rows[30] + 1]
    for end in ends:
        (short := tmp_path / path.stem).write_bytes(whole[:end])
        is_deck = any(0 <= end - row <= 1 for row in rows)
        try:
            piece, labels = read_mesh(str(short))
        except InputError:
            assert not is_deck
            continue
        if is_deck:
            assert len(piece.cells) == np.searchsorted(rows, end, "right")
        else:
            assert len(piece.cells) == expected or labels.diagnostics.warnings, end


def test_a_sweep_notices_a_change_in_an_elmer_folder(tmp_path):
    shutil.copytree(STORED / "pull2d/elmer", tmp_path / "m")
    sweep = "-mesh m -source 1 -vary_p 2 -sweep_dir s"
    assert ["1 to run" in command(sweep, cwd=tmp_path).stdout for _ in range(2)] == [True, False]
    (tmp_path / "m/mesh.names").write_text("$ core = 12\n")
    assert "1 to run" in command(sweep, cwd=tmp_path).stdout


def test_the_search_for_overlap_tries_few_cells_on_a_graded_mesh(tmp_path, monkeypatch):
    axis, tried, barycentric = graded(1, 0.125, 1000, 3), [], locate.barycentric
    points, cells, _ = grid(axis[axis >= 0], axis, axis)
    points[:, 0] += 0.01 * points[:, 1]
    meshio.Mesh(points, [("tetra", cells)]).write(path := tmp_path / "a.vtu")
    monkeypatch.setattr(
        locate, "barycentric", lambda *a: tried.append(len(a[1])) or barycentric(*a)
    )
    assert not read_mesh(str(path))[1].diagnostics.warnings
    assert 0 < sum(tried) < 30 * len(cells)
