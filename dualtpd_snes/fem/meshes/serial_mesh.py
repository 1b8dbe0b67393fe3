"""A whole mesh on one rank, while its boundary is given its roles."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError, shown
from .arcs import Arcs, bend
from .coordinates import AXISYMMETRIC
from .mesh import Mesh
from .motion import Motion
from .piece import Labels, Piece

# Of the mesh's size: a vertex this near the axis is on it.
_ON_AXIS = 1e-9


class Link(NamedTuple):
    """An entry of a file's periodic section."""

    pairs: Ints  # (pairs, 2): a vertex and its image
    motion: Motion | None


@dataclass
class SerialMesh:
    """A whole mesh on one rank, before its axis, periodic sides and open boundary are final."""

    piece: Piece
    labels: Labels
    arcs: Arcs
    links: list[Link] = field(default_factory=list)

    @property
    def size(self) -> float:
        return float(np.ptp(self.piece.points, axis=0).max())

    def mesh(self) -> Mesh:
        """The present state as a `Mesh` on one rank, with flat cells."""
        return Mesh.join(MPI.COMM_SELF, self.piece, self.labels)

    def new_facet_mark(self) -> int:
        known = (mark for group in self.labels.boundaries for mark in group.marks)
        return 1 + max([int(self.piece.facets.marks.max(initial=0)), *known])

    def set_apart(self, rows: Ints) -> tuple[int, ...]:
        """Takes these facets out of the exterior, under marks of their own in the same groups."""
        facets, first = self.piece.facets, self.new_facet_mark()
        old, which = np.unique(facets.marks[rows], return_inverse=True)
        facets.marks[rows], facets.exterior[rows] = first + which, False
        new, gone = first + np.arange(len(old)), set(np.setdiff1d(old, facets.marks).tolist())
        for index, group in enumerate(self.labels.boundaries):
            marks = {*group.marks, *new[np.isin(old, group.marks)].tolist()} - gone
            self.labels.boundaries[index] = replace(group, marks=tuple(sorted(marks)))
        return tuple(new.tolist())

    def revolve(self) -> None:
        """Makes the mesh the section of a body of revolution about the line x = 0."""
        points, tolerance = self.piece.points, _ON_AXIS * self.size
        if points.shape[1] != 2:
            raise InputError("`axisymmetric` needs a 2D mesh, in which x is r and y is z")
        places = np.vstack([points, self._along_arcs()])
        if (lowest := places[places[:, 0].argmin()])[0] < -tolerance:
            raise InputError(
                f"`axisymmetric` takes x for the radius r, but r is negative at {shown(lowest)} m. "
                "Mesh only the half with x >= 0"
            )
        points[points[:, 0] < tolerance, 0] = 0
        ends = self.mesh().facet_vertices(self.piece.facets)
        is_straight = ~self.arcs.of(ends).any(axis=1)
        on_axis = np.flatnonzero(~points[ends, 0].any(axis=1) & is_straight)
        self.labels.coordinates, self.labels.axis_marks = AXISYMMETRIC, self.set_apart(on_axis)

    def _along_arcs(self) -> Floats:
        t = np.linspace(0, 1, 17)[:, None, None]
        first, second = self.piece.points[self.arcs.ends.T]
        return ((1 - t) * first + t * second + 4 * t * (1 - t) * self.arcs.bulges).reshape(-1, 2)

    def finished(self) -> tuple[Piece, Labels]:
        if len(self.arcs.ends):
            bend(self.piece, self.labels, self.arcs)
        return self.piece, self.labels
