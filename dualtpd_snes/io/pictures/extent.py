"""Where a mesh's facets and cells lie, with their curves."""

from __future__ import annotations

import math

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.meshes import polynomials
from ...fem.meshes.mesh import Mesh, local_sides
from ...fem.meshes.motion import Motion
from ...fem.meshes.piece import Facets
from ...runtime.arrays import Bools, Floats
from ...runtime.parallel import largest

# The parts of a curved facet's edge, by the mesh's dimension.
_SUBDIVISIONS = {2: 8, 3: 4}


def flat_simplices(model: Discretisation, facets: Facets) -> Floats:
    """An array (simplices, corners, dimension) of the facets, with the curved ones subdivided."""
    mesh, curves, d = model.mesh, model.space.curves, model.mesh.dimension
    corners = mesh.points[mesh.facet_vertices(facets)]
    if curves is None or not len(curved := curves.among(facets.cells)[0]):
        return corners
    sides = np.eye(d + 1)[local_sides(d)][facets.sides[curved]]
    nodes = polynomials.nodes(d - 1, _SUBDIVISIONS[d]) @ sides
    points = model.space.quadrature(facets.cells[curved], nodes).points
    small = points[:, polynomials.small_simplices(d - 1, _SUBDIVISIONS[d])]
    return np.concatenate([np.delete(corners, curved, axis=0), small.reshape(-1, d, d)])


def mesh_box(model: Discretisation, copies: list[Motion]) -> Floats:
    """Collective. The bounding box of the copies of the mesh within any open boundary."""
    mesh = model.mesh
    is_drawn = ~mesh.in_group(mesh.labels.surrounding_marks)
    points = flat_simplices(model, mesh.facets.select(is_drawn[mesh.facets.cells]))
    return _box(mesh, points.reshape(-1, mesh.dimension), copies)


def cells_box(mesh: Mesh, cells: Bools, copies: list[Motion]) -> Floats:
    """Collective. The bounding box of the copies of these cells' vertices."""
    used = np.zeros(len(mesh.points), bool)
    used[mesh.cells[cells]] = True
    return _box(mesh, mesh.points[used], copies)


def _box(mesh: Mesh, points: Floats, copies: list[Motion]) -> Floats:
    extremes = []
    for motion in copies:
        columns = np.ascontiguousarray(motion(points).T)
        extremes.append([(sign * columns).max(axis=1, initial=-math.inf) for sign in (-1, 1)])
    return np.asarray(largest(mesh.comm, np.max(extremes, axis=0)) * [[-1], [1]] + 0.0)
