"""Whether the straight facets of a whole mesh seem to stand for a curve."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Ints
from ...runtime.errors import shown
from .mesh import Mesh, local_sides
from .piece import Facets, Labels, Piece

# A curve's facets meet at angles between these. Below is rounding, and above is a corner.
_GENTLE = np.radians([0.3, 44])
_LEAST_FACETS = 3


def note_faceting(piece: Piece, labels: Labels, neighbours: Ints) -> None:
    """Records in `labels` a place on an interface, and one on the boundary, where straight facets
    seem to approximate a curve.

    `neighbours` pairs the sides that meet, each numbered `corners * cell + side`.
    """
    mesh = Mesh.join(MPI.COMM_SELF, piece, labels)
    cells, sides = np.divmod(neighbours, mesh.dimension + 1)
    between = np.flatnonzero(np.not_equal(*mesh.cell_marks[cells]))
    inner = Facets(cells[0, between], sides[0, between], between, between < 0)
    labels.faceted_interface = _gentle_place(mesh, inner)
    labels.faceted_boundary = _gentle_place(mesh, mesh.facets.select(mesh.facets.exterior))


def _gentle_place(mesh: Mesh, facets: Facets) -> str | None:
    """A place on facets that bend gently at both ends, if there are several, and otherwise None."""
    d, vertices = mesh.dimension, np.sort(mesh.facet_vertices(facets)).astype(np.int64)
    ridges = vertices[:, local_sides(d - 1)].reshape(-1, d - 1)
    keys = ridges[:, 0] * len(mesh.points) + ridges[:, -1]
    order = np.argsort(keys, kind="stable")
    meeting = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = order[[meeting, meeting + 1]] // d
    normals = mesh.facet_normals(facets)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cosines = np.abs(np.einsum("pi,pi->p", *normals[pairs]))
    is_gentle = (cosines < np.cos(_GENTLE[0])) & (cosines > np.cos(_GENTLE[1]))
    on_ridges = np.zeros(len(mesh.points), bool)
    on_ridges[ridges[order[meeting[is_gentle]]]] = True
    bent = np.flatnonzero(on_ridges[vertices].all(axis=1))
    return shown(mesh.points[vertices[bent[0], 0]]) if len(bent) >= _LEAST_FACETS else None
