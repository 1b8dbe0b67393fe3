"""The free fields that `D` maps to zero. A load must not act on them, and `u` is made unique by
being orthogonal to them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..arrays import Bools, Floats
from ..elements.ladder import Ladder
from ..elements.lagrange import Lagrange
from ..elements.nedelec import Nedelec
from ..elements.space import Field
from ..meshes.topology import floating_parts, loops
from ..parallel import summed
from .boundary import Boundary
from .poisson import Poisson


class Constants:
    """Of a scalar problem: one on each connected part that has no Dirichlet condition."""

    def __init__(self, ladder: Ladder, boundary: Boundary) -> None:
        self._space, self.count = ladder.spaces[-1], 0
        if boundary.has_flux:
            parts, self.count = floating_parts(ladder.spaces[0].mesh, ladder.fixed[0])
        if self.count:
            space = self._space
            of_vertices = np.zeros(space.layout.size, np.int64)
            children = len(space.dofs) // max(len(parts), 1)
            of_vertices[space.dofs] = np.repeat(parts + 1, children)[:, None]
            self._parts = of_vertices[: space.layout.owned]
            self._masses = self._integrals(lambda points: np.ones((len(points), 1)))

    def _integrals(self, field: Field) -> Floats:
        local = np.zeros(self._space.layout.size)
        self._space.add_source(local, field)
        return self._space.layout.summed(local)[: len(self._parts)]

    def _by_part(self, values: Floats) -> Floats:
        sums = np.bincount(self._parts, values, self.count + 1)
        return summed(self._space.mesh.comm, sums)[1:]

    def _means(self, integrals: Floats) -> Floats:
        return np.append(0, self._by_part(integrals) / self._by_part(self._masses))[self._parts]

    def project(self, load: PETSc.Vec) -> float:
        """Spreads the net load's opposite evenly; returns the largest share of a part's load."""
        if not self.count:
            return 0.0
        values = load.array
        share = np.abs(self._by_part(values)) / np.maximum(self._by_part(np.abs(values)), 1e-300)
        values -= self._means(values) * self._masses
        return float(share.max())

    def fix_gauge(self, u: PETSc.Vec, like: Field | None) -> None:
        """Gives each floating part the mean of `like`, or zero."""
        if self.count:
            target = self._integrals(like) if like else 0
            u.array[:] -= self._means(u.array_r * self._masses - target)


class CurlFree:
    """Of an edge problem: gradients, and a field for each loop of the domain."""

    def __init__(self, ladder: Ladder, boundary: Boundary) -> None:
        self._ladder, self._boundary = ladder, boundary
        space = ladder.spaces[-1]
        assert isinstance(space, Nedelec)
        self._space, self.coarse_mesh = space, ladder.spaces[0].mesh

    def poisson(self, marks: tuple[int, ...] | None) -> Poisson:
        meshes = [space.mesh for space in self._ladder.spaces]
        return Poisson(meshes, lambda s: s.on_facets(self._boundary.fixed_facets(s.mesh)), marks)

    def coarse_loops(self, inside: Bools) -> list[Floats]:
        """Of these cells of the coarsest mesh."""
        mesh, cells = self.coarse_mesh, np.flatnonzero(inside)
        vertices = Lagrange(mesh).on_facets(self._boundary.fixed_facets(mesh))
        return loops(mesh, cells, vertices, self._ladder.fixed[0])

    def on_fine_cells(self, coarse_loop: Floats) -> Floats:
        """A field without curl is constant on each cell."""
        field = self._ladder.spaces[0].cell_means(coarse_loop)
        return np.repeat(field, 8 ** (len(self._ladder.spaces) - 1), axis=0)

    @cached_property
    def _loops(self) -> list[Floats]:
        return self.coarse_loops(np.ones(len(self.coarse_mesh.cells), bool))

    def _on_fine_edges(self, coarse_loop: Floats) -> PETSc.Vec:
        vector = self._ladder.spaces[0].layout.vector()
        vector.array[:] = coarse_loop[: vector.getLocalSize()]
        for level in range(1, len(self._ladder.spaces)):
            vector = self._ladder.prolong(level, vector)
        return vector

    def _represent(
        self, functional: PETSc.Vec, poisson: Poisson, accuracy: float
    ) -> tuple[PETSc.Vec, Floats]:
        """The curl-free `k` with `(k, v) = functional(v)` for all such `v`: on edges, on cells."""
        gradient = self._space.gradient()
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

    def project(self, load: PETSc.Vec, conductors: tuple[int, ...] | None) -> float:
        """Takes what has a divergence out of the load, changing the current in the conductors
        only. Returns the squared L2 norm of the density that was removed."""
        poisson = self.poisson(conductors)
        _, removed = self._represent(load, poisson, 1e-12)
        load.axpy(-1, self._space.tested_cellwise(removed))
        return poisson.inner(removed, removed)

    def fix_gauge(self, u: PETSc.Vec, like: Field | None) -> None:
        """The Coulomb gauge, or the weak divergence of `like`."""
        space = self._space
        means = space.cell_means(space.layout.read(u))
        if like:
            means -= space.means_of(like)
        u.axpy(-1, self._represent(space.tested_cellwise(means), self.poisson(None), 1e-10)[0])
