"""Gives a whole mesh the curves of its edges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Bools, Floats, Ints, chunks, found_in
from ...runtime.errors import shown
from . import polynomials
from .curves import Curves
from .mesh import Mesh, local_edges
from .piece import Labels, Piece
from .quadrature_points import CellQuadrature
from .refinement import child_corners

# A curve may squeeze no part of its cell to less than this fraction of its volume.
_LEAST_STRETCH = 0.05


class Arcs(NamedTuple):
    """The curved edges of a second-order mesh, each a parabola between two vertices."""

    ends: Ints  # (arcs, 2) vertices; an edge may be listed several times
    bulges: Floats  # from the middle of the chord to that of the parabola

    @classmethod
    def none(cls, dimension: int) -> Arcs:
        return cls(np.empty((0, 2), np.int64), np.empty((0, dimension)))

    def rows(self, ends: Ints) -> Ints:
        """The first row of each of these edges, an array (..., 2) of vertices; -1 for a straight
        edge."""
        known, firsts = np.unique(_keys(self.ends), return_index=True)
        rows = np.full(ends.shape[:-1], -1)
        places, found = found_in(known, _keys(ends).ravel())
        rows.flat[places] = firsts[found]
        return rows

    def of(self, ends: Ints) -> Floats:
        """The bulge of each of these edges, which is zero for a straight edge."""
        return np.pad(self.bulges, ((0, 1), (0, 0)))[self.rows(ends)]


def _keys(ends: Ints) -> Ints:
    return np.asarray((ends.min(axis=-1).astype(np.int64) << 32) + ends.max(axis=-1))


def bend(piece: Piece, labels: Labels, arcs: Arcs) -> None:
    """Gives the piece the `Curves` of these arcs. Arcs that would turn a cell inside out are
    flattened, with a warning."""
    mesh, d = Mesh.join(MPI.COMM_SELF, piece, labels), piece.points.shape[1]
    bulges = np.pad(arcs.bulges, ((0, 1), (0, 0)))
    rows = arcs.rows(piece.cells[:, local_edges(d)])
    cells = np.flatnonzero((rows >= 0).any(axis=1))
    rows, flattened = rows[cells], np.zeros(len(cells), bool)
    while True:
        piece.curves = Curves(2, cells, np.pad(bulges[rows], ((0, 0), (d + 1, 0), (0, 0))))
        if not (is_tangled := _are_tangled(mesh, piece.curves)).any():
            break
        bulges[np.unique(rows[is_tangled])] *= 0.7
        flattened |= is_tangled
    labels.curved_cells = len(cells)
    if flattened.any():
        labels.has_flattened_curves = True
        place = shown(mesh.corners(cells[flattened][:1])[0].mean(axis=0))
        labels.diagnostics.warnings.append(
            f"the curves of {flattened.sum()} of its cells, such as that at {place} m, turn them "
            "inside out or nearly so, and are made flatter. Mesh more finely there, or run "
            "gmsh -optimize_ho."
        )


def _are_tangled(mesh: Mesh, curves: Curves) -> Bools:
    """Whether each curved cell's Jacobian is nearly or fully inverted, at some point or in one of
    the flat children that refinement would make."""
    d, found = mesh.dimension, np.empty(len(curves.cells), bool)
    children = child_corners(d)
    for run in chunks(len(found), 500):
        cells = curves.cells[run]
        stretch = CellQuadrature(mesh, curves, cells, polynomials.nodes(d, 6)).stretch
        bent = CellQuadrature(mesh, curves, cells, children.reshape(-1, d + 1)).points
        curved, flat = (
            np.linalg.det(np.diff(corners, axis=2))
            for corners in (
                bent.reshape(-1, 2**d, d + 1, d),
                children @ mesh.corners(cells)[:, None],
            )
        )
        found[run] = np.minimum(stretch.min(axis=1), (curved / flat).min(axis=1)) < _LEAST_STRETCH
    return found
