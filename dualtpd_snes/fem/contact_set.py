"""Where a solution touches its bounds, and with what force."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.iterate import ContactForces
from ..runtime.arrays import Bools, Floats
from ..runtime.parallel import summed
from .assembly.discretisation import Discretisation
from .assembly.obstacles import Obstacle
from .meshes.piece import Facets
from .meshes.quadrature_points import CellQuadrature


class ContactSet:
    """The contact set and the force's density, as functions that are linear in each cell.

    A node of a higher order gives its force to its cell's vertices, since the nodes' own shares of
    a uniform force are far from equal. Making it is collective.
    """

    def __init__(self, model: Discretisation, contact: ContactForces) -> None:
        self._hierarchy, self._space = model.hierarchy, model.hierarchy.lowest
        self._level = len(model.hierarchy.spaces) - 1
        rows, limits = contact.inequalities.rows, model.obstacles.limits(self._level)
        forces, flags = (rows.parts(each) for each in (contact.forces, contact.in_contact))
        # By side, lower first: each owned unknown's force, and whether it is in contact.
        by_side = np.zeros((2, 2, model.space.layout.owned))
        for side, unknowns in enumerate((rows.below, rows.above)):
            by_side[:, side, unknowns] = forces[side] * flags[side], flags[side]
        heights = np.array([limits.lower, -limits.upper])
        is_unclaimed = np.isfinite(heights)
        is_unclaimed[:, model.hierarchy.owned_fixed(self._level)] = False

        self.figures: dict[str, Any] = {"force": 0.0}
        self._density, self._touches = np.zeros((2, self._space.layout.size))
        self.facets = model.mesh.marked(())  # of boundaries with a bound, those that touch it
        # A node on a boundary with a bound of its own counts for that boundary.
        for obstacle in sorted(model.obstacles.all, key=lambda each: not each.is_on_facets):
            own = np.array(model.obstacles.heights(obstacle, self._level))
            is_tight = is_unclaimed & (own >= heights)
            is_unclaimed &= ~is_tight
            force, touches = (by_side * is_tight).sum(axis=1)
            self._add(obstacle, force, touches, np.isfinite(own).any(axis=0))

    def _add(self, obstacle: Obstacle, force: Floats, touches: Floats, applies: Bools) -> None:
        space, masses = self._space, self._masses(obstacle)
        own_total = force.sum()
        force, touches, counts = map(self._at_vertices, (force, touches, 1.0 * applies))
        in_contact = (touches > 0) & (2 * touches >= counts)
        density = np.divide(obstacle.sign * force, masses, np.zeros_like(force), where=masses > 0)
        self._density += density
        self._touches[in_contact] = obstacle.sign
        if isinstance(facets := obstacle.where(space.mesh), Facets):
            corners = space.dofs[facets.cells[:, None], space.element.on_sides[facets.sides]]
            self.facets += facets.select(in_contact[corners].all(axis=1))
        is_own = np.arange(space.layout.size) < space.layout.owned
        is_own[space.layout.copies] = False
        is_own &= ~self._hierarchy.fixed[len(self._hierarchy.meshes) - 1]
        sums = [own_total, masses @ (in_contact & is_own), masses @ is_own]
        total, measure, whole = summed(space.mesh.comm, sums).tolist()
        side = self.figures.setdefault("lower_bound" if obstacle.sign > 0 else "upper_bound", {})
        name = obstacle.scope.name
        side[f"{name} (region)" if name in side else name] = {
            "measure": measure,
            "fraction": measure / whole if whole else 0.0,
            "force": obstacle.sign * total + 0.0,
        }
        self.figures["force"] += obstacle.sign * total

    def _masses(self, obstacle: Obstacle) -> Floats:
        """The integral of each vertex's hat function over the obstacle's cells or facets."""
        space, local = self._space, np.zeros(self._space.layout.size)
        if isinstance(where := obstacle.where(space.mesh), Facets):
            space.add_flux(local, lambda points: np.ones((len(points), 1)), where)
        else:
            space.add_cellwise_source(local, np.ones(1), where)
        return space.layout.unsigned.summed(local)

    def _at_vertices(self, nodal: Floats) -> Floats:
        """Sums at the local vertices, of sizes at the owned nodes."""
        vector = self._hierarchy.spaces[-1].layout.vector()
        vector.array[:] = nodal
        if self._hierarchy.has_higher:
            vector = self._hierarchy.restrict(self._level, vector)
        return np.abs(self._space.layout.unsigned.read(vector))

    def force_in(self, quadrature: CellQuadrature) -> Floats:
        """The force per volume, or on a boundary per area; positive where it pushes `u` up."""
        return self._interpolated(self._density, quadrature)[:, :, None]

    def sides_in(self, quadrature: CellQuadrature) -> np.ndarray:
        """1 where `u` touches a lower bound, -1 where it touches an upper one, and else 0."""
        return np.rint(self._interpolated(self._touches, quadrature)).astype(np.int32)

    def _interpolated(self, at_vertices: Floats, quadrature: CellQuadrature) -> Floats:
        corners = at_vertices[self._space.dofs[quadrature.cells]]
        return np.asarray((quadrature.barycentric * corners[:, None]).sum(axis=-1))
