"""What the lowest-order spaces share: `D u` is constant on a cell, and `u` is linear there."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..arrays import Bools, Floats, Ints, chunks
from ..errors import collectively
from ..layout import Layout
from ..meshes.mesh import Mesh, local_sides
from ..meshes.piece import Facets
from ..native import compiled
from ..operators.cells import CellOperator
from ..schur.preconditioning import Preconditioning
from .quadrature import rule

# Maps points (n, dimension) to values (n, components).
Field = Callable[[Floats], Floats]


@dataclass
class Rows:
    """A sparse matrix by rows, with columns in the local numbers of a layout."""

    lengths: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, columns: Ints, values: Floats) -> Rows:
        """From arrays (rows, k) padded with zero values."""
        kept = values != 0
        lengths = sum(column.astype(np.int32) for column in kept.T)
        return cls(np.asarray(lengths), columns[kept], values[kept])

    @cached_property
    def starts(self) -> Ints:
        starts = np.zeros(len(self.lengths) + 1, np.int64)
        np.cumsum(self.lengths, out=starts[1:])
        return starts

    def matrix(self, rows: Layout, columns: Layout) -> PETSc.Mat:
        """It takes the arrays over."""
        self.columns = np.ascontiguousarray(self.columns, dtype=np.int32)
        compiled.sort_rows(len(self.lengths), self.starts, self.columns, self.values)
        return rows.matrix(columns, self.starts, self.columns, self.values)


class Space(ABC):
    """`local` arrays hold a value for each unknown of the layout, ghosts included."""

    components: int  # of u
    direct_limit: int  # unknowns up to which a factorisation is the better coarse solver

    def __init__(
        self, mesh: Mesh, layout: Layout, dofs: Ints, tables: Floats, volumes: Floats
    ) -> None:
        self.mesh, self.layout, self.dofs, self.volumes = mesh, layout, dofs, volumes
        self.operator = CellOperator(layout, dofs, tables)

    @abstractmethod
    def corner_values(self, local: Floats, cells: slice | Ints) -> Floats:
        """`u` at each cell's vertices, (cells, d + 1, components)."""

    @abstractmethod
    def tested(self, moments: Floats, cells: slice | Ints) -> Floats:
        """The integrals of `f . basis`, (cells, k), from those of `f` times each barycentric
        coordinate, (cells, d + 1, components). It is the transpose of `corner_values`."""

    @abstractmethod
    def facet_dofs(self, facets: Facets) -> Ints: ...

    @abstractmethod
    def interpolate(self, field: Field, dofs: Ints) -> Floats: ...

    @abstractmethod
    def derivative(self, gradient: Floats) -> Floats:
        """`D u` from the gradient of `u`, (n, components, dimension)."""

    @abstractmethod
    def prolongation(self, coarse: Space) -> Rows:
        """The owned unknowns in terms of the coarser mesh's."""

    @abstractmethod
    def cell_signs(self, cells: slice | Ints) -> Floats | float:
        """What turns `local[dofs]` into values that no numbering of the mesh affects."""

    def algebraic_preconditioning(self, fixed: Bools) -> Preconditioning:
        return Preconditioning(self.mesh.dimension, is_tailored=True)

    def _flagged(self, dofs: Ints) -> Bools:
        flags = np.zeros(self.layout.size, bool)
        flags[dofs] = True
        return self.layout.on_any_rank(flags)

    def on_facets(self, facets: Facets) -> Bools:
        """Which local unknowns lie on some rank's facets."""
        return self._flagged(self.facet_dofs(facets))

    def on_cells(self, cells: Bools) -> Bools:
        return self._flagged(self.dofs[cells])

    def cell_means(self, local: Floats) -> Floats:
        means = np.empty((len(self.dofs), self.components))
        shares = np.full(self.mesh.dimension + 1, 1 / (self.mesh.dimension + 1))
        for run in chunks(len(means), 4000):
            means[run] = shares @ self.corner_values(local, run)
        return means

    def means_of(self, field: Field) -> Floats:
        means, (_, weights) = np.empty((len(self.dofs), self.components)), rule(self.mesh.dimension)
        with collectively(self.mesh.comm):
            for cells, points in self.quadrature():
                means[cells] = weights @ field(points).reshape(-1, len(weights), self.components)
        return means

    def tested_cellwise(self, values: Floats) -> PETSc.Vec:
        """The integrals of `values . basis`, for one value a cell."""
        local = self.layout.zeros()
        cells = np.flatnonzero(values.any(axis=1))
        self.add_cellwise_source(local, values[cells], cells)
        return self.layout.collect(local)

    def quadrature(self, cells: Ints | None = None) -> Iterator[tuple[slice | Ints, Floats]]:
        """Chunks of cells, each with its quadrature points as one array (n, dimension)."""
        barycentric, _ = rule(self.mesh.dimension)
        count = len(self.dofs) if cells is None else len(cells)
        for run in chunks(count, 24000 // len(barycentric)):
            which = run if cells is None else cells[run]
            yield which, (barycentric @ self.mesh.corners(which)).reshape(-1, self.mesh.dimension)

    def add(self, local: Floats, cells: slice | Ints, contributions: Floats) -> None:
        dofs = self.dofs[cells].ravel()
        if len(dofs):
            # Most chunks touch a narrow range of unknowns.
            used, place = (slice(dofs.min(), dofs.max() + 1), dofs - dofs.min())
            if used.stop - used.start > 20 * len(dofs):
                np.add.at(local, dofs, contributions.ravel())
            else:
                local[used] += np.bincount(place, contributions.ravel())

    def add_source(self, local: Floats, source: Field, cells: Ints | None = None) -> float:
        """Adds the integrals of `source . basis`, and returns that of `|source|^2`."""
        (barycentric, weights), squares = rule(self.mesh.dimension), 0.0
        for which, points in self.quadrature(cells):
            values = source(points).reshape(-1, len(weights), self.components)
            moments = (weights * barycentric.T) @ values * self.volumes[which, None, None]
            self.add(local, which, self.tested(moments, which))
            squares += self.volumes[which] @ np.einsum("cqi,cqi->cq", values, values) @ weights
        return float(squares)

    def add_cellwise_source(self, local: Floats, values: Floats, cells: Ints | None = None) -> None:
        """The same for one value a cell, (cells, components), or one for all, (components,)."""
        corners = self.mesh.dimension + 1
        for run in chunks(len(self.dofs) if cells is None else len(cells)):
            which = run if cells is None else cells[run]
            share = (
                self.volumes[which, None] / corners * (values[run] if values.ndim > 1 else values)
            )
            self.add(local, which, self.tested(np.repeat(share[:, None], corners, axis=1), which))

    def add_flux(self, local: Floats, flux: Field, facets: Facets) -> None:
        """Adds the integrals of `flux . basis` over facets."""
        mesh = self.mesh
        barycentric, weights = rule(mesh.dimension - 1)
        points = barycentric @ mesh.points[mesh.facet_vertices(facets)]
        values = flux(points.reshape(-1, mesh.dimension))
        values = values.reshape(len(points), len(weights), self.components)
        areas = np.linalg.norm(mesh.facet_normals(facets), axis=1)
        moments = np.zeros((len(areas), mesh.dimension + 1, self.components))
        corners = np.arange(len(areas))[:, None], local_sides(mesh.dimension)[facets.sides]
        moments[corners] = (weights * barycentric.T) @ values * areas[:, None, None]
        self.add(local, facets.cells, self.tested(moments, facets.cells))
