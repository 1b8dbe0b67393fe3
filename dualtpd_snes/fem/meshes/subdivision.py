"""The mesh whose cells have given places in a coarser one's."""

from __future__ import annotations

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import Window, first_index, sorted_places
from .curves import Curves
from .lineage import Adapted
from .mesh import Mesh, local_sides
from .piece import Facets, Piece


def point_names(numbers: Ints, weights: Floats) -> Ints:
    """64-bit hashes of points with these barycentric `weights`, (cells, points, vertices), on
    vertices with these global `numbers`. Every cell that holds a point gives it the same one."""
    count, per_cell, vertices = weights.shape
    names = np.empty(count * per_cell, np.int64)
    numbers, weights = np.ascontiguousarray(numbers, np.int64), np.ascontiguousarray(weights)
    compiled.name_points(len(names), per_cell, vertices, numbers, weights, names)
    return names


def subdivided(coarse: Mesh, lineage: Adapted) -> Mesh:
    d, corners = coarse.dimension, lineage.corners
    names = point_names(lineage.inherit(coarse.vertices.global_numbers()[coarse.cells]), corners)
    _, firsts, cells = np.unique(names, return_index=True, return_inverse=True)
    cells = cells.astype(np.int32)
    renumbered, order = np.full(len(firsts), -1, np.int32), np.empty(len(firsts), np.int32)
    compiled.renumber_by_first_use(len(cells), cells, renumbered, order)

    places, curves = corners @ lineage.inherit(coarse.corners()), None
    if coarse.curves is not None:
        curves, moves = _curves(coarse, coarse.curves, lineage)
        places[curves.cells] += moves
    piece = Piece(
        places.reshape(-1, d)[firsts[order]],
        names[firsts[order]],
        cells.reshape(-1, d + 1),
        lineage.inherit(coarse.cell_marks),
        _facets(coarse, lineage),
        curves,
    )
    fine = Mesh.join(coarse.comm, piece, coarse.labels)
    fine.lineage = lineage
    if coarse.order is not None:
        fine.order = sorted_places(coarse.comm, lineage.inherit(coarse.order), coarse.total_cells)
    fine.agree_on_points()
    return fine


def _curves(coarse: Mesh, curves: Curves, lineage: Adapted) -> tuple[Curves, Floats]:
    """The children's curves, and the displacements of the children's corners from the straight
    parents."""
    numbers = np.full(len(coarse.cells), -1)
    numbers[curves.cells] = first_index(coarse.comm, len(curves.cells)) + np.arange(
        len(curves.cells)
    )
    numbers = lineage.inherit(numbers)
    cells = np.flatnonzero(numbers >= 0)
    wanted, rows = np.unique(numbers[cells], return_inverse=True)
    shifts = Window(coarse.comm, len(curves.cells), wanted).read(curves.shifts)
    corners = lineage.corners[cells]
    children = Curves(curves.degree, wanted, shifts).of_children(cells, rows, corners)
    vertices = slice(coarse.dimension + 1)
    return children, children.shifts[:, vertices] - corners @ shifts[rows, vertices]


def _facets(coarse: Mesh, lineage: Adapted) -> Facets:
    codes, facets = np.full(coarse.cells.shape, -1, np.int32), coarse.facets
    codes[facets.cells, facets.sides] = 2 * facets.marks + facets.exterior
    codes = lineage.inherit(codes)
    cells, parents_sides = np.nonzero(codes >= 0)
    # A side lies in its parent's side if all its vertices do.
    is_within = lineage.corners[cells, :, parents_sides] == 0
    which, sides = np.nonzero(is_within[:, local_sides(coarse.dimension)].all(axis=2))
    marks, exterior = np.divmod(codes[cells[which], parents_sides[which]], 2)
    return Facets(cells[which], sides, marks, exterior > 0)
