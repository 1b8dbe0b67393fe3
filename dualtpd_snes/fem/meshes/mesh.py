"""One rank's part of a mesh of triangles or tetrahedra.

Each cell lives on one rank, and the ranks hold consecutive runs of one order of the cells that
does not depend on their number.
"""

from __future__ import annotations

import copy
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ...native import compiled
from ...runtime.arrays import Bools, Floats, Ints, rows_by_value
from ...runtime.layout import Layout
from ...runtime.parallel import anywhere, first_index, largest
from . import polynomials
from .coordinates import CARTESIAN
from .curves import Curves
from .lineage import Lineage
from .numbering import Numbering, number
from .periodic_dof_map import PeriodicDofMap, Side
from .piece import Facets, Labels, Piece


def local_edges(dimension: int) -> Ints:
    """The two local vertices of each of a cell's edges."""
    return np.array(list(itertools.combinations(range(dimension + 1), 2)), np.int32)


def local_sides(dimension: int) -> Ints:
    """The local vertices of the side opposite each vertex."""
    corners = range(dimension + 1)
    return np.array([[v for v in corners if v != opposite] for opposite in corners])


@dataclass
class Edges:
    """The edges of this rank's cells, with their parallel layout."""

    layout: Layout
    ends: Ints  # (edges, 2) local vertices, running to the higher of `vertex_keys`
    of_cells: Ints  # (cells, 3 or 6), in the order of `local_edges`
    shared: Ints


@dataclass
class Sides:
    """The edges of a planar mesh, or the faces of a solid one."""

    layout: Layout
    of_cells: Ints  # opposite each vertex


class Mesh:
    """This rank's cells of a distributed simplex mesh, with their vertices, facets and labels."""

    def __init__(
        self,
        vertices: Numbering,
        points: Floats,
        cells: Ints,
        cell_marks: Ints,
        facets: Facets,
        labels: Labels,
    ) -> None:
        self.vertices: Layout = vertices.layout
        self.shared_vertices = vertices.shared
        self.points = np.ascontiguousarray(vertices.reorder(points), dtype=float)
        self.cells = np.ascontiguousarray(vertices.renumber(cells), dtype=np.int32)
        self.cell_marks, self.facets, self.labels = cell_marks, facets, labels
        self.comm = self.vertices.comm
        self.dimension = points.shape[1]
        self.first_cell = first_index(self.comm, len(cells))
        self.total_cells = int(self.comm.allreduce(len(cells)))
        # For each vertex of a uniformly refined mesh, the coarser two that it lies between.
        self.parents: Ints | None = None
        self.lineage: Lineage | None = None
        self.curves: Curves | None = None
        # Each cell's place in the order that no number of ranks changes, unless that is its number.
        self.order: Ints | None = None
        self.coordinates = labels.coordinates
        self._periodic_maps: dict[int, PeriodicDofMap] = {}
        self._joined: dict[int, Layout] = {}

    @classmethod
    def join(cls, comm: MPI.Comm, piece: Piece, labels: Labels) -> Mesh:
        """The mesh made of every rank's piece."""
        count = len(piece.points)
        candidates = np.arange(count if comm.size > 1 else 0)
        vertices = number(comm, count, candidates, piece.vertex_ids[candidates])
        mesh = cls(vertices, piece.points, piece.cells, piece.cell_marks, piece.facets, labels)
        mesh.curves, mesh.order = piece.curves, piece.order
        return mesh

    def piece(self) -> Piece:
        ids = self.vertices.global_numbers()
        return Piece(self.points, ids, self.cells, self.cell_marks, self.facets, self.curves)

    def places(self, cells: Ints) -> Ints:
        """The positions of these local cells in the global order, which is the same on any number
        of ranks."""
        return self.first_cell + cells if self.order is None else self.order[cells]

    @property
    def body_dimension(self) -> int:
        return self.coordinates.body_dimension(self.dimension)

    def section(self) -> Mesh:
        """The same cells in Cartesian coordinates: of a body of revolution, its section."""
        planar = copy.copy(self)
        planar.coordinates = CARTESIAN
        return planar

    def agree_on_points(self) -> None:
        """Collective. Gives each ghost vertex its owner's coordinates, since ranks that compute a
        vertex from different cells round differently."""
        for column in self.points.T:
            column[:] = self.vertices.as_owned(column)

    @cached_property
    def edges(self) -> Edges:
        pairs, cells = local_edges(self.dimension), self.cells
        most = len(cells) * len(pairs)
        of_cells = np.empty((len(cells), len(pairs)), np.int32)
        ends, latest = np.empty((most, 2), np.int32), np.full(len(self.points), -1, np.int32)
        earlier, corners = np.empty(most, np.int32), self.dimension + 1
        count = compiled.number_edges(
            len(cells), corners, cells, len(pairs), pairs, latest, earlier, ends, of_cells
        )
        ends = ends[:count]
        # Owned vertices are in global order, so only edges that reach a ghost can be reversed.
        numbers, keys = self.vertices.global_numbers(), self.vertex_keys()
        outer = np.flatnonzero(
            ends[:, 1] >= (0 if self.labels.periodic_boundaries else self.vertices.owned)
        )
        backwards = outer[keys[ends[outer, 0]] > keys[ends[outer, 1]]]
        ends[backwards] = ends[backwards, ::-1]

        candidates = self._all_shared(ends)
        low, high = numbers[ends[candidates]].T
        edges = number(self.comm, count, candidates, low * self.vertices.total + high)
        return Edges(edges.layout, edges.reorder(ends), edges.renumber(of_cells), edges.shared)

    @cached_property
    def sides(self) -> Sides:
        if self.dimension == 2:
            return Sides(self.edges.layout, np.ascontiguousarray(self.edges.of_cells[:, ::-1]))
        of_cells, earlier = np.empty_like(self.cells), np.empty(self.cells.size, np.int32)
        corners = np.empty((self.cells.size, 3), np.int32)
        latest = np.full(len(self.points), -1, np.int32)
        count = compiled.number_faces(len(of_cells), self.cells, latest, earlier, corners, of_cells)
        candidates = self._all_shared(corners[:count])
        low, middle, high = np.sort(self.vertices.global_numbers()[corners[candidates]]).T
        # Three vertex numbers may not fit in one key, but a numbered pair and a vertex do.
        keys, pairs = np.unique(low * self.vertices.total + middle, return_inverse=True)
        numbered = number(self.comm, len(keys), np.arange(len(keys)), keys)
        keys = numbered.layout.global_numbers()[numbered.renumber(pairs)] * self.vertices.total
        faces = number(self.comm, count, candidates, keys + high)
        return Sides(faces.layout, faces.renumber(of_cells))

    def entities(self, dimension: int) -> tuple[Layout, Ints]:
        """The layout of the entities of one dimension, and each cell's entities in the order of
        `polynomials.entities`."""
        if dimension == self.dimension:
            cells = np.arange(len(self.cells), dtype=np.int32)[:, None]
            return Layout(self.comm, len(cells), np.empty(0, np.int64)), cells
        if dimension == 2:
            return self.sides.layout, self.sides.of_cells[:, ::-1]
        return (
            (self.edges.layout, self.edges.of_cells) if dimension else (self.vertices, self.cells)
        )

    def on_side(self, facets: Facets, dimension: int) -> Side:
        """These facets' entities of that dimension, with repeats."""
        layout, of_cells = self.entities(dimension)
        kinds = np.array(
            [e for e in polynomials.entities(self.dimension) if len(e) == dimension + 1]
        )
        rows, own = np.nonzero((kinds != facets.sides[:, None, None]).all(axis=2))
        corners, cells = self.points[self.facet_vertices(facets)], facets.cells[rows]
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
        centres = self.points[self.cells[cells[:, None], kinds[own]]].mean(axis=1)
        return Side(layout.global_numbers()[of_cells[cells, own]], centres, sizes[rows])

    def periodic_map(self, dimension: int) -> PeriodicDofMap:
        """Collective. The `PeriodicDofMap` of the entities of that dimension. The mesh must be
        periodic."""
        if dimension not in self._periodic_maps:
            periodic_boundaries, thing = (
                self.labels.periodic_boundaries,
                ("vertex", "edge", "face")[dimension],
            )
            sides = [
                [self.on_side(self.marked(marks), dimension) for marks in (j.first, j.second)]
                for j in periodic_boundaries
            ]
            self._periodic_maps[dimension] = PeriodicDofMap(
                self.entities(dimension)[0], periodic_boundaries, sides, thing
            )
        return self._periodic_maps[dimension]

    def joined(self, dimension: int) -> Layout:
        """Collective. The layout of the entities of that dimension, in which an entity and its
        periodic images are one."""
        if not self.labels.periodic_boundaries:
            return self.entities(dimension)[0]
        if dimension not in self._joined:
            self._joined[dimension] = self.periodic_map(dimension).joined()
        return self._joined[dimension]

    def vertex_keys(self) -> Ints:
        """Collective. A key for each vertex. The keys' order orients edges and faces alike on all
        ranks and on both periodic sides."""
        return (
            self.periodic_map(0).keys()
            if self.labels.periodic_boundaries
            else self.vertices.global_numbers()
        )

    def marked(self, marks: tuple[int, ...]) -> Facets:
        return self.facets.select(np.isin(self.facets.marks, marks))

    def _all_shared(self, vertices: Ints) -> Ints:
        """The rows whose vertices are all on other ranks too."""
        is_shared = np.zeros(len(self.points), bool)
        is_shared[self.shared_vertices] = True
        rows = np.flatnonzero(is_shared[vertices[:, 0]])
        return rows[is_shared[vertices[rows, 1:]].all(axis=1)]

    def geometry(self, which: slice | Ints = slice(None)) -> tuple[Floats, Floats]:
        """The cells' barycentric gradients, (cells, d + 1, d), and volumes."""
        cells = np.ascontiguousarray(self.cells[which])
        gradients, volumes = np.empty((*cells.shape, self.dimension)), np.empty(len(cells))
        compiled.barycentric_gradients(
            len(cells), self.dimension, cells, self.points, gradients, volumes
        )
        return gradients, volumes

    def corners(self, which: slice | Ints = slice(None)) -> Floats:
        return np.take(self.points, self.cells[which], axis=0)

    def arms(self, which: slice | Ints = slice(None)) -> Floats:
        """The vectors from each cell's centre to its vertices."""
        cells = np.ascontiguousarray(self.cells[which])
        arms = np.empty((*cells.shape, self.dimension))
        compiled.cell_arms(len(cells), self.dimension, cells, self.points, arms)
        return arms

    def sizes(self, which: slice | Ints = slice(None)) -> Floats:
        """Each cell's approximate diameter."""
        arms = self.arms(which)
        return np.asarray(np.sqrt(np.einsum("cvi,cvi->c", arms, arms) * 2))

    def are_positive(self, which: slice = slice(None)) -> Bools:
        """Whether the cells' vertices are in right-handed order."""
        cells = self.cells[which]
        first = np.take(self.points, cells[:, 0], axis=0)
        a, b, *c = (np.take(self.points, column, axis=0) - first for column in cells.T[1:])
        if self.dimension == 2:
            return np.asarray(a[:, 0] * b[:, 1] > a[:, 1] * b[:, 0])
        return np.asarray(np.einsum("ci,ci->c", np.cross(a, b), c[0]) > 0)

    def facet_vertices(self, facets: Facets) -> Ints:
        return self.cells[facets.cells[:, None], local_sides(self.dimension)[facets.sides]]

    def facet_centres(self, facets: Facets) -> Floats:
        return np.asarray(self.points[self.facet_vertices(facets)].mean(axis=1))

    def facet_normals(self, facets: Facets) -> Floats:
        """Each facet's normal, which points out of the facet's cell and has the facet's area as its
        length."""
        gradients, volumes = self.geometry(facets.cells)
        inward = gradients[np.arange(len(volumes)), facets.sides]
        return -self.dimension * volumes[:, None] * inward

    def in_group(self, marks: tuple[int, ...]) -> Bools:
        """Flags the cells that have one of these marks."""
        flags = np.zeros(max([self.cell_marks.max(initial=0), *marks]) + 1, bool)
        flags[list(marks)] = True
        return flags[self.cell_marks]

    def cells_in(self, marks: tuple[int, ...]) -> Ints:
        """The cells that have one of these marks. The cost is in proportion to their number."""
        lists = [self._cells_by_mark[mark] for mark in marks if mark in self._cells_by_mark]
        return np.sort(np.concatenate([np.empty(0, np.int32), *lists]), kind="stable")

    @cached_property
    def _cells_by_mark(self) -> dict[int, Ints]:
        return {mark: rows.astype(np.int32) for mark, rows in rows_by_value(self.cell_marks)}

    def has_cells(self, marks: tuple[int, ...]) -> bool:
        return anywhere(self.comm, self.in_group(marks).any())

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the bounding box."""
        columns = self.points.T
        extremes = [
            [-c.min(initial=math.inf) for c in columns],
            [c.max(initial=-math.inf) for c in columns],
        ]
        return largest(self.comm, np.array(extremes)) * np.array([[-1], [1]]) + 0.0

    @property
    def drawn_bounds(self) -> Floats:
        """The `bounds` without the cells that were added beyond an open boundary."""
        return self.labels.surroundings.inner_box if self.labels.surroundings else self.bounds

    def drawn_cells(self) -> Ints | None:
        """The cells inside an open boundary, or None if there is no such boundary. The field in the
        added cells is less accurate."""
        marks = self.labels.surrounding_marks
        return np.flatnonzero(~self.in_group(marks)) if marks else None
