"""A mesh, or one rank's run of its cells, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints, found_in
from ...runtime.diagnostics import Diagnostics
from .coordinates import CARTESIAN, Coordinates
from .curves import Curves
from .motion import Motion

GroupKey = tuple[str | None, int | None]  # a name and a tag


@dataclass(frozen=True)
class Group:
    """A physical group. Groups may overlap, so a mark stands for one combination of groups."""

    name: str | None
    tag: int | None
    marks: tuple[int, ...]
    # Of inner facets: the marks of those whose normal in the file points into their cell, and a
    # place at which two neighbours face opposite ways.
    reversed_marks: tuple[int, ...] = ()
    twist: str | None = None

    @property
    def key(self) -> str:
        """What the report calls it."""
        return self.name or str(self.tag)

    def __str__(self) -> str:
        if self.name is None:
            return str(self.tag)
        return self.name if self.tag is None else f"{self.name} (tag {self.tag})"


@dataclass
class Facets:
    """Every boundary facet, and every inner facet that is in a group, once each.

    A facet is the side of `cells[i]` opposite its local vertex `sides[i]`. Mark 0 means in no
    group. Periodic sides and the axis bound no body, so they are not `exterior`.
    """

    cells: Ints
    sides: Ints
    marks: Ints
    exterior: Bools

    def select(self, which: Bools | Ints) -> Facets:
        return Facets(self.cells[which], self.sides[which], self.marks[which], self.exterior[which])

    def __add__(self, other: Facets) -> Facets:
        return Facets(*map(np.append, vars(self).values(), vars(other).values()))


@dataclass
class Piece:
    """Triangles or tetrahedra of either orientation. Every point belongs to a cell."""

    points: Floats  # (vertices, dimension), in metres
    vertex_ids: Ints  # the same on every piece that holds the vertex
    cells: Ints  # (cells, dimension + 1) rows of `points`
    cell_marks: Ints  # 0 means in no group
    facets: Facets
    curves: Curves | None = None  # None on all ranks, or on none
    order: Ints | None = None  # as a Mesh's

    def part(self, chosen: Ints) -> Piece:
        """The piece of the `chosen` cells, given in rising order, with their vertices and
        facets."""
        cells, used = self.cells[chosen], np.zeros(len(self.points), bool)
        used[cells] = True
        renumbered = np.cumsum(used, dtype=np.int32) - 1
        places, rows = found_in(chosen, self.facets.cells)
        facets = self.facets.select(places)
        facets.cells = rows
        return Piece(
            self.points[used],
            self.vertex_ids[used],
            renumbered[cells],
            self.cell_marks[chosen],
            facets,
            self.curves and self.curves.part(chosen),
        )


@dataclass(frozen=True)
class PeriodicBoundary:
    """Two periodic sides, as marks of facets. A field on the second is `sign` times that on the
    first, moved there."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    motion: Motion
    sign: int
    span: float = 0.0  # of a sector, in turns

    @property
    def sectors(self) -> int | None:
        """The number of sectors in a full turn, or None if that is not a whole number."""
        count = round(1 / self.span) if self.span else 0
        return count if abs(count * self.span - 1) < 1e-4 else None


@dataclass(frozen=True)
class Surroundings:
    """The cells beyond an open boundary: air, and then a shell that stands for all the rest."""

    air_mark: int
    shell_mark: int
    shell_permeability: float  # relative
    open_marks: tuple[int, ...]  # of the facets that they lie on
    far_mark: int  # of the shell's outer facets
    inner_box: Floats  # of the mesh without them


@dataclass
class Labels:
    """What every rank knows about the whole mesh."""

    regions: list[Group] = field(default_factory=list)
    boundaries: list[Group] = field(default_factory=list)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    axes: tuple[int, ...] = (0, 1, 2)  # of the file, that became x, y and z
    curved_cells: int = 0  # in the file
    has_flattened_curves: bool = False
    # A place on flat facets that seem to stand for a curve: between regions, and on the boundary.
    faceted_interface: str | None = None
    faceted_boundary: str | None = None
    periodic_boundaries: list[PeriodicBoundary] = field(default_factory=list)
    coordinates: Coordinates = CARTESIAN
    axis_marks: tuple[int, ...] = ()  # of the facets on an axis of revolution
    surroundings: Surroundings | None = None
    constants: dict[str, float] = field(default_factory=dict)  # of the geometry
    idle_constants: tuple[str, ...] = ()  # that were given, but that the geometry does not use
    script_files: dict[str, str | None] = field(default_factory=dict)  # digests of what Gmsh read

    @property
    def joined_marks(self) -> tuple[int, ...]:
        return tuple(
            mark
            for periodic in self.periodic_boundaries
            for mark in (*periodic.first, *periodic.second)
        )

    @property
    def surrounding_marks(self) -> tuple[int, ...]:
        outside = self.surroundings
        return (outside.air_mark, outside.shell_mark) if outside else ()

    @cached_property
    def regions_by_mark(self) -> dict[int, list[Group]]:
        found: dict[int, list[Group]] = {}
        for group in self.regions:
            for mark in group.marks:
                found.setdefault(mark, []).append(group)
        return found
