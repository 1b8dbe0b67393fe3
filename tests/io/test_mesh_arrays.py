"""Meshes from arrays, and what reading a mesh leaves of the process."""

import builtins
import dataclasses
import math
import pickle
import resource
import shlex
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from support import WORLD, on_ranks

from dualtpd_snes.io.mesh_arrays import MeshArrays, connect_arrays
from dualtpd_snes.io.mesh_formats.foreign import refuse_foreign
from dualtpd_snes.io.mesh_formats.guards import ending_files, limited_memory
from dualtpd_snes.runtime.errors import InputError, on_root

POINTS = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], float)
TRIANGLES = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])
QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
SOLID = np.vstack([np.c_[POINTS, np.full(6, z)] for z in (0, 1)])
BRICKS = np.c_[QUADS, QUADS + 6]
TETRA = skfem.MeshTet.init_tensor([0, 1, 2], [0, 1], [0, 1])


def measures(piece, labels):
    """Of each region and each boundary, by Gram's determinant."""

    def measure(vertices):
        edges = piece.points[vertices[:, 1:]] - piece.points[vertices[:, :1]]
        sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))
        return pytest.approx(sizes.sum() / math.factorial(edges.shape[1]))

    own, width = piece.facets, piece.cells.shape[1]
    facets = piece.cells[own.cells][np.arange(width) != own.sides[:, None]].reshape(-1, width - 1)
    return {
        **{g.key: measure(piece.cells[np.isin(piece.cell_marks, g.marks)]) for g in labels.regions},
        **{g.key: measure(facets[np.isin(own.marks, g.marks)]) for g in labels.boundaries},
    }


@pytest.mark.parametrize(
    "points, cells",
    [
        (POINTS, TRIANGLES),
        (POINTS.astype(int).tolist(), QUADS.astype(np.uint8)),
        (SOLID[:6], QUADS),
        (SOLID[6:], TRIANGLES[:, ::-1]),
        (SOLID, BRICKS),
        (TETRA.p.T, TETRA.t.T),
    ],
)
def test_each_kind_of_cell_with_groups_from_conditions(points, cells):
    arrays = MeshArrays(
        points,
        cells,
        {"near": lambda x, y, z=0: x < 1, "all": lambda x, y, z=0: True},
        {"end": lambda x, y, z=0: x == 2, "side": lambda x, y, z=0: (y == 0) & (x >= 1)},
    )
    piece, labels = connect_arrays(pickle.loads(pickle.dumps(arrays)), 0.1)
    cell, facet = 0.1**arrays.dimension, 0.1 ** (arrays.dimension - 1)
    assert measures(piece, labels) == {"near": cell, "all": 2 * cell, "end": facet, "side": facet}
    assert not labels.diagnostics.warnings


@on_ranks(1, 2)
def test_indices_masks_tags_and_inner_facets(ranks):
    regions = {"one": [3], "three": np.arange(4) > 0, 7: range(2)}
    arrays = MeshArrays(POINTS, TRIANGLES, regions, {"cut": [[1, 4]], "slant": [[4, 0]]})
    expected = {"one": 0.5, "three": 1.5, "7": 1, "cut": 1, "slant": 2**0.5}
    assert measures(*on_root(WORLD, lambda: connect_arrays(arrays))) == expected
    tagged = MeshArrays(SOLID, BRICKS, [0, 5], {"cut": [[1, 4, 10, 7]]})
    assert measures(*connect_arrays(tagged)) == {"0": 1, "5": 1, "cut": 1}


def test_cells_of_second_order_are_curved():
    disk, ball = skfem.MeshTri2.init_circle(1), skfem.MeshTet2.init_ball(1)
    for mesh in (disk, ball):
        arrays = MeshArrays(mesh.doflocs.T, mesh.dofs.element_dofs.T, None, {"rim": lambda *x: 1})
        piece, labels = connect_arrays(arrays)
        assert len(arrays.boundaries["rim"]) == len(mesh.boundary_facets())
        assert len(piece.points) == mesh.nvertices and labels.curved_cells


def test_the_arrays_are_frozen_copies():
    points, cells, rows = POINTS.copy(), TRIANGLES.copy(), np.array([0])
    arrays = MeshArrays(points, cells, {"a": rows})
    points[:], cells[:], rows[:] = 0, 0, 9
    connect_arrays(arrays, shape=lambda serial: serial.revolve())
    assert np.array_equal(arrays.points, POINTS) and np.array_equal(arrays.cells, TRIANGLES)
    assert arrays.regions["a"].tolist() == [0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        arrays.points = points
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(arrays)).cells[0] = 0


def test_unused_points_are_left_out_with_a_warning():
    piece, labels = connect_arrays(MeshArrays(np.vstack([SOLID[:6], [5, 5, 5]]), QUADS))
    assert piece.points.shape == (6, 2) and "1 of its `points`" in labels.diagnostics.warnings[0]


@pytest.mark.parametrize(
    "change, words",
    [
        ({"points": POINTS.T}, r"`points` has the shape \(2, 6\).*transposed"),
        ({"points": POINTS * [1, np.nan]}, "`points` must be finite, but row 0"),
        ({"points": POINTS + 0j}, "`points` must be an array of real numbers"),
        ({"points": POINTS * [1, 0]}, "`points` and `cells`: .*zero volume"),
        ({"points": np.c_[POINTS, POINTS.prod(1)]}, "`cells` .* plane of constant"),
        ({"cells": []}, "`cells` is empty"),
        ({"cells": np.vstack([TRIANGLES, [0, 1, 3]]).T}, "`cells` has the shape.*transposed"),
        ({"cells": TRIANGLES.T}, "`cells`.* has a vertex twice.*transposed"),
        ({"cells": TRIANGLES + 1}, "`cells` has the index 6.*subtract 1"),
        ({"cells": TRIANGLES - 1}, "`cells` has the index -1"),
        ({"cells": TRIANGLES * 1.0}, "`cells` must be an array of integers"),
        ({"cells": QUADS[:, [0, 1, 3, 2]]}, "row 0 of `cells`.*twisted"),
        ({"points": SOLID, "cells": BRICKS[:, [0, 1, 3, 2, 4, 5, 7, 6]]}, "`cells`.*twisted"),
        ({"cells": np.vstack([TRIANGLES, [0, 1, 3]])}, "cells overlap"),
        ({"regions": [1, 2]}, "`regions`.*a tag for each of the 4 cells"),
        ({"regions": {None: [0]}}, "`regions` needs names"),
        ({"regions": {"a": []}}, r"`regions\['a'\]` is empty"),
        ({"regions": {"a": [True, False]}}, r"`regions\['a'\]`.*one entry a cell"),
        ({"regions": {"a": [0, 1, 1, 0]}}, r"`regions\['a'\]`.*dtype bool"),
        ({"regions": {"a": [4]}}, r"`regions\['a'\]` has the index 4"),
        ({"regions": {"a": lambda x, y: x > 9}}, r"`regions\['a'\]` selects no cell"),
        ({"regions": {"a": lambda x, y: x - 1}}, r"`regions\['a'\]` must return True or False"),
        ({"regions": {"a": lambda x, y: 0 < x < 1}}, r"`regions\['a'\]` raised ValueError"),
        ({"regions": {"a": lambda x: x[0] < 1}}, r"`regions\['a'\]` must take the arguments"),
        ({"boundaries": [[0, 1]]}, "`boundaries` must be a dict"),
        ({"boundaries": {"b": [0, 1]}}, r"`boundaries\['b'\]`.*a row of 2 vertices"),
        ({"boundaries": {"b": [[0, 1], [0, 5]]}}, r"row 1 of `boundaries\['b'\]`.*no side"),
        ({"boundaries": {"b": lambda x, y: x == 1}}, r"`boundaries\['b'\]` selects no facet"),
        ({"points": SOLID, "cells": BRICKS, "boundaries": {"b": [[0, 1, 3, 4]]}}, "go round"),
    ],
)
def test_bad_arrays_are_refused_by_name(change, words):
    with pytest.raises(InputError, match=words):
        connect_arrays(MeshArrays(**{"points": POINTS, "cells": TRIANGLES, **change}))


def test_the_guards_spare_other_threads(tmp_path):
    def follow():
        with open(path) as file:
            return [file.readline() for _ in range(2000)][0], resource.getrlimit(resource.RLIMIT_AS)

    (path := tmp_path / "log").write_text("line")
    before = resource.getrlimit(resource.RLIMIT_AS)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        with limited_memory(0), ending_files():
            assert pool.submit(follow).result() == ("line", before)
            with pytest.raises(InputError, match="truncated"):
                follow()


def test_the_guards_end_with_any_exception(monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    before = builtins.open, resource.getrlimit(resource.RLIMIT_AS)
    with pytest.raises(KeyboardInterrupt), limited_memory(0), ending_files():
        assert builtins.open is not before[0]
        raise KeyboardInterrupt
    assert (builtins.open, resource.getrlimit(resource.RLIMIT_AS)) == before


@pytest.mark.parametrize("ending", [".in2d", ".vol.bin"])
def test_the_advice_for_netgen_keeps_any_file_name(ending):
    path = f"""Ann's "new" $part {{file}}\\{ending}"""
    with pytest.raises(InputError) as caught:
        refuse_foreign(path, b"")
    _, _, program, argument = shlex.split("python" + str(caught.value).partition(": python")[2])
    assert argument == path and "argv" in compile(program, "advice", "exec").co_names
