"""The free fields that `D` maps to zero. A load must not act on them, and `u` is made unique by
being orthogonal to them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.errors import InputError, collectively
from ...runtime.parallel import summed, total
from ..elements.hierarchy import SpaceHierarchy
from ..elements.lagrange import Lagrange
from ..elements.nedelec import Nedelec
from ..elements.patches import Patches
from ..elements.space import Field, Order
from ..elements.transfer import from_coefficients
from ..meshes.mesh import Mesh
from ..meshes.topology import floating_parts, loops
from .boundary import Boundary
from .poisson import Poisson


class Constants:
    """Of a scalar problem: one on each connected part that no Dirichlet condition, reaction,
    Robin term or bound holds."""

    def __init__(
        self, hierarchy: SpaceHierarchy, boundary: Boundary, holding: Sequence[Bools] = ()
    ) -> None:
        """Each of `holding` flags the coarsest level's owned unknowns that such a term reads."""
        self._space, self.count = hierarchy.spaces[-1], 0
        mesh = hierarchy.meshes[0]
        if boundary.has_flux or mesh.labels.periodic_boundaries:
            held = hierarchy.fixed[0].copy()
            for periodic in (
                periodic for periodic in mesh.labels.periodic_boundaries if periodic.sign < 0
            ):
                held |= hierarchy.spaces[0].on_facets(mesh.marked(periodic.first))
            for flags in holding:
                held[: len(flags)] |= flags
            parts, self.count = floating_parts(mesh, held)
        if self.count and self._space.is_azimuthal:
            raise InputError(
                "an axisymmetric potential needs the axis or a Dirichlet boundary in each part of "
                "the mesh, or any flux could pass through its hole"
            )
        if self.count:
            space = self._space
            of_vertices = np.zeros(space.layout.size, np.int64)
            self._of_cells: Ints = hierarchy.on_finest(parts + 1)
            of_vertices[space.dofs] = self._of_cells[:, None]
            self._parts = of_vertices[: space.layout.owned]
            self._masses = self._integrals(lambda points: np.ones((len(points), 1)))

    def _integrals(self, field: Field) -> Floats:
        local = np.zeros(self._space.layout.size)
        with collectively(self._space.mesh.comm):
            self._space.add_source(local, field)
        return self._space.layout.collect(local).array_r.copy()

    def _by_part(self, values: Floats) -> Floats:
        sums = np.bincount(self._parts, values, self.count + 1)
        return summed(self._space.mesh.comm, sums)[1:]

    def _means(self, integrals: Floats) -> Floats:
        """Of each part, after a zero for all that is grounded."""
        return np.append(0, self._by_part(integrals) / self._by_part(self._masses))

    def net_density(self, load: PETSc.Vec) -> Floats:
        """What `project` would take out of each cell."""
        return self._means(load.array_r)[self._of_cells]

    def project(self, load: PETSc.Vec) -> float:
        """Spreads the net load's opposite evenly; returns the largest share of a part's load."""
        if not self.count:
            return 0.0
        values = load.array
        share = np.abs(self._by_part(values)) / np.maximum(self._by_part(np.abs(values)), 1e-300)
        values -= self._means(values)[self._parts] * self._masses
        return float(share.max())

    def fix_gauge(self, u: PETSc.Vec, like: Field | None) -> None:
        """Gives each floating part the mean of `like`, or zero."""
        if self.count:
            target = self._integrals(like) if like else 0
            u.array[:] -= self._means(u.array_r * self._masses - target)[self._parts]


class CurlFree:
    """Of an edge problem: gradients, and a field for each loop of the domain."""

    def __init__(self, hierarchy: SpaceHierarchy, boundary: Boundary) -> None:
        self._hierarchy, self._boundary = hierarchy, boundary
        assert isinstance(hierarchy.lowest, Nedelec)
        self._space, self._top = hierarchy.lowest, hierarchy.spaces[-1]
        self.coarse_mesh = hierarchy.meshes[0]

    def poisson(self, marks: tuple[int, ...] | None) -> Poisson:
        return Poisson.on(self._hierarchy.meshes, self._boundary.fixed, marks)

    def second_order_poisson(self, cells: Ints) -> Poisson:
        """On a mesh of just these cells, with the curves that the problem has."""
        whole = self._top.mesh
        piece = whole.piece()
        inside = np.zeros(whole.cells.shape)
        inside[cells] = 1
        joined = whole.marked(whole.labels.joined_marks)
        beyond = self.patches.across(inside, are_sizes=True)[joined.cells, joined.sides]
        piece.facets = self.patches.fixed_sides() + joined.select(beyond > 0)
        piece.curves = self._top.curves
        mesh = Mesh.join(whole.comm, piece.part(cells), whole.labels)
        return Poisson.on(
            [mesh], lambda space: space.on_facets(mesh.marked((0,))), None, Order(2, mesh.curves)
        )

    @cached_property
    def patches(self) -> Patches:
        return Patches(self._space.mesh, self._boundary.fixed_facets(self._space.mesh))

    def conforming(self, density: Floats, inside: Bools) -> Floats:
        """A current with no divergence at all, from one with none that the vertices can see."""
        return self.patches.without_divergence(density, inside, self._space.volumes)

    @cached_property
    def _embedding(self) -> PETSc.Mat:
        rows = self._top.prolongation(self._space)
        return self._space.layout.of_originals(rows.matrix(self._top.layout))

    def coarse_loops(self, inside: Bools) -> list[Floats]:
        """Of these cells of the coarsest mesh."""
        mesh, cells = self.coarse_mesh, np.flatnonzero(inside)
        vertices = Lagrange(mesh).on_facets(self._boundary.fixed_facets(mesh))
        return loops(mesh, cells, vertices, self._hierarchy.fixed[0])

    def on_fine_cells(self, coarse_loop: Floats) -> Floats:
        """A field without curl is constant on each cell."""
        hierarchy = self._hierarchy
        # Refinement bends the children of a curved cell away from each other.
        if self.coarse_mesh.curves is None or len(hierarchy.meshes) == 1:
            return hierarchy.on_finest(hierarchy.spaces[0].cell_means(coarse_loop))
        return self._space.cell_means(self._space.layout.read(self._on_fine_edges(coarse_loop)))

    @cached_property
    def _loops(self) -> list[Floats]:
        return self.coarse_loops(np.ones(len(self.coarse_mesh.cells), bool))

    def _on_fine_edges(self, coarse_loop: Floats) -> PETSc.Vec:
        vector = self._hierarchy.spaces[0].layout.vector()
        vector.array[:] = coarse_loop[: vector.getLocalSize()]
        for level in range(1, len(self._hierarchy.meshes)):
            vector = self._hierarchy.prolong(level, vector)
        return vector

    def on_top(self, coarse_loop: Floats) -> PETSc.Vec:
        """In the problem's own space."""
        vector, hierarchy = self._on_fine_edges(coarse_loop), self._hierarchy
        return hierarchy.prolong(len(hierarchy.meshes), vector) if hierarchy.has_higher else vector

    def _represent(
        self, functional: PETSc.Vec, poisson: Poisson, accuracy: float
    ) -> tuple[PETSc.Vec, Floats]:
        """The curl-free `k` with `(k, v) = functional(v)` for all such `v`: on edges, on cells."""
        gradient = poisson.space.layout.of_originals(self._space.gradient())
        right, on_edges = gradient.createVecs()
        gradient.multTranspose(functional, right)
        potential = poisson.solve(right, accuracy * functional.norm())
        gradient.mult(potential, on_edges)
        on_cells = poisson.gradient(potential)

        basis: list[tuple[PETSc.Vec, Floats]] = []
        for loop in self._loops:
            edges, cells = self._on_fine_edges(loop), self.on_fine_cells(loop)
            cells[~poisson.inside] = 0
            size, potential = poisson.inner(cells, cells), poisson.fit(cells)
            cells -= poisson.gradient(potential)
            gradient.multAdd(-potential, edges, edges)
            for other_edges, other_cells in basis:
                overlap = poisson.inner(cells, other_cells)
                edges.axpy(-overlap, other_edges)
                cells -= overlap * other_cells
            # On part of the domain, a loop may be a gradient after all.
            if (left := poisson.inner(cells, cells)) > 1e-12 * size:
                basis.append((edges / np.sqrt(left), cells / np.sqrt(left)))
                weight = functional.dot(basis[-1][0])
                on_edges.axpy(weight, basis[-1][0])
                on_cells += weight * basis[-1][1]
        gradient.destroy()
        return on_edges, on_cells

    def divergent_part(self, load: PETSc.Vec, conductors: tuple[int, ...] | None) -> Floats:
        """The density in the conductors that a lowest-order load must lose."""
        return self._represent(load, self.poisson(conductors), 1e-12)[1]

    def project(self, load: PETSc.Vec, conductors: tuple[int, ...] | None) -> float:
        """Takes what has a divergence out of the load, changing the current in the conductors
        only. Returns the squared L2 norm of the density that was removed."""
        lowest, top = load, self._top
        if self._hierarchy.has_higher:
            lowest = self._space.layout.vector()
            self._embedding.multTranspose(load, lowest)
        removed = self.divergent_part(lowest, conductors)
        load.axpy(-1, top.tested_cellwise(removed))
        if top.element.active < top.element.size:
            # No solve sees the load on the higher gradients, but the gauge would.
            is_idle = self._hierarchy.fixed[-1] & ~top.on_facets(
                self._boundary.fixed_facets(top.mesh)
            )
            load.array[is_idle[: top.layout.owned]] = 0
        return total(top.mesh.comm, self._space.volumes @ np.einsum("ci,ci->c", removed, removed))

    def fix_gauge(self, u: PETSc.Vec, like: Field | None) -> None:
        """The Coulomb gauge, or the weak divergence of `like`."""
        space, top = self._space, self._top
        means = top.cell_means(top.layout.read(u))
        if like:
            means -= top.means_of(like)
        change = -self._represent(space.tested_cellwise(means), self.poisson(None), 1e-10)[0]
        if self._hierarchy.has_higher:
            self._embedding.multAdd(change, u, u)
            self._fix_higher_gauge(u, like)
        else:
            u.axpy(1, change)

    def _fix_higher_gauge(self, u: PETSc.Vec, like: Field | None) -> None:
        top, local = self._top, self._top.layout.read(u)
        poisson = Poisson.on(self._hierarchy.meshes, self._boundary.fixed, None, top.order)
        nodal, field = poisson.space, np.empty((len(top.dofs), top.points_per_cell, 3))
        with collectively(top.mesh.comm):
            for quadrature in top.quadratures(top.rule):
                field[quadrature.cells] = top.values(local, quadrature) - (
                    quadrature.of(like) if like else 0
                )
        potential = nodal.layout.read(poisson.fit(field.reshape(-1, 3), 1e-8))
        gradients = nodal.coefficients(potential, slice(None)) @ top.element.fit(
            nodal.element.derivatives
        )
        u.axpy(-1, from_coefficients(top, gradients))
