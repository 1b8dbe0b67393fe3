"""Whether a whole mesh's cells fill one body once: no overlap, no crack and no loose part."""

from __future__ import annotations

import itertools

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats, Ints
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError, shown
from .locate import holders
from .mesh import Mesh, local_sides
from .piece import Labels, Piece

_REMEDY = "(in Gmsh, use BooleanFragments or Coherence)"
# A test point's distance from a facet, as a fraction of its cell. Files round their coordinates.
_OFFSET = 1e-3


def check_soundness(piece: Piece, labels: Labels, neighbours: Ints) -> list[str]:
    """Raises InputError if cells overlap, and returns warnings of cracks and separate parts.

    `neighbours` pairs the sides that meet, each numbered `corners * cell + side`.
    """
    mesh = Mesh.join(MPI.COMM_SELF, piece, labels)
    _refuse_folds(mesh, neighbours)
    parts = _first_cells_of_parts(mesh, neighbours)
    centre = np.full((1, mesh.dimension), 1 / mesh.dimension)
    touching = _covered_points(mesh, centre, -_OFFSET)
    # Where cells overlap without a fold, a piece of the boundary runs through other cells.
    if len(parts) > 1 or len(touching[0]):
        near_corners = 0.9 * np.eye(mesh.dimension) + 0.1 * centre
        points, own, others = _covered_points(mesh, np.vstack([centre, near_corners]), _OFFSET)
        if len(points):
            _, firsts = np.unique(np.sort(mesh.cell_marks[[own, others]], 0), True, axis=1)
            places = (
                f"{_region(mesh, own[i])} and {_region(mesh, others[i])} at {shown(points[i])} m"
                for i in firsts[:50]
            )
            raise InputError(
                f"cells overlap: {listed(places, 6, '; ')}. Parts must share their nodes {_REMEDY}"
            )
    warnings = []
    if len(touching[0]):
        warnings.append(
            f"{len(touching[0])} facets, such as that at {shown(touching[0][0])} m, touch cells "
            "without sharing their nodes. The parts are not joined there, and each side counts "
            f"as boundary {_REMEDY}."
        )
    if len(parts) > 1:
        centres = mesh.corners(parts).mean(axis=1)
        places = (
            f"{_region(mesh, c)} at {shown(x)} m" for c, x in zip(parts, centres, strict=True)
        )
        warnings.append(
            f"it has {len(parts)} separate parts, which are not connected, so no flux passes "
            f"between them: {listed(places, 12, '; ')}."
        )
    return warnings


def _region(mesh: Mesh, cell: int) -> str:
    groups = mesh.labels.regions_by_mark.get(int(mesh.cell_marks[cell]))
    return min(groups, key=lambda group: len(group.marks)).key if groups else "cells in no group"


def _refuse_folds(mesh: Mesh, neighbours: Ints) -> None:
    """Two cells that share a facet must lie on its two sides."""
    corners, cells = mesh.dimension + 1, mesh.cells
    signs = np.empty(cells.shape, bool)
    is_positive = mesh.are_positive()
    for side, vertices in enumerate(local_sides(mesh.dimension)):
        swaps = [cells[:, a] > cells[:, b] for a, b in itertools.combinations(vertices, 2)]
        signs[:, side] = np.logical_xor.reduce([is_positive, *swaps]) ^ bool(side % 2)
    folded = np.flatnonzero(signs.ravel()[neighbours[0]] == signs.ravel()[neighbours[1]])
    if len(folded):
        cell, side = divmod(int(neighbours[0, folded[0]]), corners)
        place = mesh.points[np.delete(cells[cell], side)].mean(axis=0)
        raise InputError(
            f"cells overlap: at {len(folded)} facets, such as that at {shown(place)} m in "
            f"{_region(mesh, cell)}, two cells lie on the same side. Either a cell is inside "
            f"out, or a part was meshed twice {_REMEDY}"
        )


def _first_cells_of_parts(mesh: Mesh, neighbours: Ints) -> Ints:
    """One cell of each connected part. Parts that share no facet are separate, since no flux passes
    through a corner."""
    from scipy.sparse import coo_matrix, csgraph

    links = tuple(neighbours // (mesh.dimension + 1))
    graph = coo_matrix((np.ones(len(links[0]), bool), links), (len(mesh.cells),) * 2)
    return np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]


def _covered_points(mesh: Mesh, barycentric: Floats, inwards: float) -> tuple[Floats, Ints, Ints]:
    """The test points on boundary facets next to which another cell lies. Returns those points, the
    facets' cells, and the other cells."""
    facets = mesh.facets.select(mesh.facets.exterior)
    opposite = mesh.points[mesh.cells[facets.cells, facets.sides]]
    on_facets = barycentric @ mesh.points[mesh.facet_vertices(facets)]
    points = ((1 - inwards) * on_facets + inwards * opposite[:, None]).reshape(-1, mesh.dimension)
    rows, cells = holders(mesh, points)
    own = facets.cells[rows // len(barycentric)]
    return (
        on_facets.reshape(points.shape)[rows[own != cells]],
        own[own != cells],
        cells[own != cells],
    )
