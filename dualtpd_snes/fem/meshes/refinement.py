"""Uniform refinement. The children of cell `c` are the cells from `2^d c` on, on the same rank."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from .curves import Curves
from .lineage import Uniform
from .mesh import Mesh, local_edges, local_sides
from .numbering import number
from .piece import Facets

# Each child's vertices, as the two vertices of the parent that they lie between. In 3D this is
# Bey's rule: at most three shapes ever arise, and six tetrahedra a cube stay six a cube.
_CHILDREN = {
    2: ["00 01 02", "01 11 12", "12 02 01", "02 12 22"],
    3: [
        *("00 01 02 03", "01 11 12 13", "01 02 12 13", "01 02 03 13"),
        *("02 03 13 23", "02 12 13 23", "02 12 22 23", "03 13 23 33"),
    ],
}


@cache
def child_vertices(dimension: int) -> Ints:
    """An array (children, vertices, 2) of the parent's local vertices."""
    return np.array([[list(map(int, v)) for v in c.split()] for c in _CHILDREN[dimension]])


def refine(mesh: Mesh, to_boundary: Callable[[Floats], Floats] | None = None) -> Mesh:
    """`to_boundary` moves the new boundary vertices onto a curved boundary."""
    d, edges, old_count = mesh.dimension, mesh.edges, len(mesh.points)
    column = np.diag(np.arange(d + 1))
    column[tuple(local_edges(d).T)] = d + 1 + np.arange(len(local_edges(d)))
    table = column[child_vertices(d)[..., 0], child_vertices(d)[..., 1]].ravel()
    nodes = np.hstack([mesh.cells, edges.of_cells + np.int32(old_count)])
    cells = np.take(nodes, table, axis=1).reshape(-1, d + 1)

    # Numbering vertices as the cells first use them keeps neighbours close in memory.
    count = old_count + len(edges.ends)
    renumbered, order = np.full(count, -1, np.int32), np.empty(count, np.int32)
    compiled.renumber_by_first_use(cells.size, cells, renumbered, order)
    itself = np.repeat(np.arange(old_count, dtype=np.int32), 2).reshape(-1, 2)
    parents = np.take(np.vstack([itself, edges.ends]), order, axis=0)
    points = np.take(mesh.points, parents[:, 0], axis=0)
    points += np.take(mesh.points, parents[:, 1], axis=0)
    points /= 2

    candidates = renumbered[np.concatenate([mesh.shared_vertices, old_count + edges.shared])]
    keys = np.concatenate(
        [
            mesh.vertices.global_numbers()[mesh.shared_vertices],
            mesh.vertices.total + edges.layout.global_numbers()[edges.shared],
        ]
    )
    vertices = number(mesh.comm, count, candidates, keys)
    marks = np.repeat(mesh.cell_marks, 2**d)
    fine = Mesh(vertices, points, cells, marks, _child_facets(mesh.facets, d), mesh.labels)
    fine.parents, fine.lineage = vertices.reorder(parents), Uniform(2**d)
    if mesh.order is not None:
        fine.order = ((mesh.order[:, None] << d) + np.arange(2**d)).ravel()
    if mesh.curves is not None:
        _follow_curves(mesh.curves, fine)
    if to_boundary is not None:
        moved = np.zeros(count, bool)
        moved[fine.facet_vertices(fine.facets.select(fine.facets.exterior))] = True
        moved = fine.vertices.on_any_rank(moved) & (fine.parents[:, 0] != fine.parents[:, 1])
        fine.points[moved] = to_boundary(fine.points[moved])
    return fine


def child_corners(dimension: int) -> Floats:
    """The barycentric coordinates of each child's vertices in its parent."""
    return np.eye(dimension + 1)[child_vertices(dimension)].mean(axis=2)


def _follow_curves(curves: Curves, fine: Mesh) -> None:
    d = fine.dimension
    rows, child = np.divmod(np.arange(len(curves.cells) << d), 2**d)
    corners, cells = child_corners(d)[child], (curves.cells[rows] << d) + child
    fine.curves = curves.of_children(cells, rows, corners)
    moves = fine.curves.shifts[:, : d + 1] - corners @ curves.shifts[rows, : d + 1]
    # Every cell at a curved edge is curved, so a vertex's owner has moved it.
    fine.points[fine.cells[cells]] += moves
    fine.agree_on_points()


def _child_facets(facets: Facets, d: int) -> Facets:
    # A child's side lies in the parent's side s if none of its vertices involves vertex s.
    involved = child_vertices(d)[:, local_sides(d)]
    within = np.array([np.nonzero((involved != s).all(axis=(2, 3))) for s in range(d + 1)])
    children, sides = within[facets.sides, 0], within[facets.sides, 1]
    return Facets(
        (facets.cells[:, None].astype(np.int64) * 2**d + children).ravel(),
        sides.ravel(),
        np.repeat(facets.marks, 2 ** (d - 1)),
        np.repeat(facets.exterior, 2 ** (d - 1)),
    )
