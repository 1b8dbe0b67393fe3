"""Reads a mesh file into triangles or tetrahedra with their physical groups."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..meshes.piece import Labels, Piece
from ..meshes.soup import Elements, connect
from .gmsh_file import Membership, read_gmsh
from .text import MIB, check_file, read_bytes

LIMIT = 8192 * MIB
_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4}
# Where other formats keep one group number a cell.
_TAG_FIELDS = (
    *("gmsh:physical", "medit:ref", "nastran:ref", "netgen:index", "su2:tag", "tetgen:ref"),
    *("ugrid:ref", "avsucd:material", "cell_tags", "CellEntityIds", "region"),
)


def read_mesh(path: str, metres_per_unit: float = 1.0) -> tuple[Piece, Labels]:
    if not check_file(path, "mesh file", LIMIT):
        raise InputError(f"the mesh file {path} is empty")
    mesh, membership = _read(path)
    dimension = max((block.dim for block in mesh.cells if len(block.data)), default=0)
    if dimension < 2:
        raise InputError(
            f"{path} has no triangles or tetrahedra. Gmsh saves only what is in a physical "
            "group, so put the surfaces or volumes in one"
        )
    points = np.asarray(mesh.points, dtype=float) * metres_per_unit
    notes: list[str] = []
    cells = _elements(path, mesh, membership, dimension, notes)
    facets = _elements(path, mesh, membership, dimension - 1, [])
    used = points[np.unique(cells.vertices)]
    if not np.isfinite(used).all():
        raise InputError(f"{path} has a node whose coordinates are not finite")
    if points.shape[1] < dimension:
        raise InputError(f"{path} has tetrahedra, but only two coordinates a node")
    if points.shape[1] > dimension and np.ptp(used[:, 2]) > 1e-9 * np.ptp(used, axis=0).max():
        raise InputError(
            f"{path} has no tetrahedra, and its triangles do not lie in a plane z = constant. "
            "For a 3D model, mesh the volumes and put them in a physical group"
        )
    try:
        piece, labels = connect(points[:, :dimension], cells, facets)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    labels.notes[:0] = dict.fromkeys(notes)
    return piece, labels


def _read(path: str) -> tuple[Any, Membership]:
    import meshio

    if path.lower().endswith(".geo"):
        raise InputError(f"{path} is a geometry; mesh it first, with gmsh -2 or gmsh -3")
    remarks = io.StringIO()
    try:
        # meshio prints its complaints, and exits where it should raise.
        with (
            contextlib.redirect_stdout(remarks),
            contextlib.redirect_stderr(remarks),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            if re.search(r"(?i)\.g?msh\d*$", path):
                data = read_bytes(path, "mesh file", LIMIT)
                # Fluent's files have the same ending.
                if not data.lstrip().startswith(b"("):
                    return read_gmsh(data, path)
            mesh = meshio.read(path)
            return mesh, _membership(mesh)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = "" if isinstance(error, SystemExit) else str(error)
        cause = " ".join((cause or remarks.getvalue() or type(error).__name__).split())[:200]
        raise InputError(
            f"the mesh file {path} is damaged or of no known format: {cause}"
        ) from None


def _membership(mesh: Any) -> Membership:
    membership: Membership = [{} for _ in mesh.cells]
    for name, blocks in mesh.cell_sets.items():
        for groups, rows in zip(membership, blocks, strict=False):
            if rows is not None and len(rows) and not name.startswith("gmsh:"):
                groups[name, None] = np.asarray(rows, dtype=np.int64)
    fields = [mesh.cell_data[name] for name in _TAG_FIELDS if name in mesh.cell_data]
    names = {tuple(np.ravel(v).tolist()): name for name, v in mesh.field_data.items()}
    for block, groups, tags in zip(mesh.cells, membership, *fields[:1] or [[]], strict=False):
        for tag in np.unique(tags[tags != 0]).astype(int).tolist():
            med_names = getattr(mesh, "cell_tags", {}).get(tag, [None])
            groups[names.get((tag, block.dim), med_names[0]), tag] = np.flatnonzero(tags == tag)
    return membership


def _elements(
    path: str, mesh: Any, membership: Membership, dimension: int, notes: list[str]
) -> Elements:
    """All elements of one dimension, as simplices."""
    arrays, count = [np.empty((0, dimension + 1), np.int64)], 0
    groups: dict[tuple[str | None, int | None], list[Ints]] = {}
    for block, block_groups in zip(mesh.cells, membership, strict=True):
        if block.dim != dimension or not len(block.data):
            continue
        kind = block.type.rstrip("0123456789")
        if kind not in _CORNERS:
            raise InputError(f"{path} has {block.type} cells; mesh it with tetrahedra or triangles")
        vertices = np.asarray(block.data[:, : _CORNERS[kind]], dtype=np.int64)
        if vertices.min() < 0 or vertices.max() >= len(mesh.points):
            raise InputError(f"{path} has an element with a node that the file does not list")
        if kind != block.type:
            notes.append("The mesh is of higher order; only its vertices are used.")
        if kind == "quad":
            notes.append("The mesh's quadrilaterals were each split into two triangles.")
            vertices = _split(vertices, mesh.points)
        for key, rows in block_groups.items():
            rows = np.append(2 * rows, 2 * rows + 1) if kind == "quad" else rows
            groups.setdefault(key, []).append(count + rows)
        arrays.append(vertices)
        count += len(vertices)
    return Elements(np.vstack(arrays), {k: np.concatenate(rows) for k, rows in groups.items()})


def _split(quads: Ints, points: Floats) -> Ints:
    """Along the shorter diagonal, unless that one leaves the quadrilateral."""
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quads]
    sides = np.roll(corners, -1, axis=1) - corners
    diagonals = corners[:, 2:] - corners[:, :2]
    normal = np.cross(diagonals[:, 0], diagonals[:, 1])
    turns = np.einsum("qci,qi->qc", np.cross(np.roll(sides, 1, axis=1), sides), normal)
    blunt = turns <= 1e-6 * turns.max(axis=1, keepdims=True)
    lengths = np.linalg.norm(diagonals, axis=2)
    second = np.where(
        blunt.any(axis=1), blunt[:, 1::2].any(axis=1), lengths[:, 1] < lengths[:, 0] * (1 - 1e-9)
    )
    quads = np.where(second[:, None], np.roll(quads, -1, axis=1), quads)
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
