"""A function near the computed `u` that respects the obstacles at every point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.iterate import State
from ...laws.radial import norms, ratios
from ...runtime.arrays import Floats, Ints, peak
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere, largest
from ..assembly.discretisation import Discretisation
from ..assembly.null_spaces import Constants
from ..assembly.obstacles import Obstacle
from ..meshes import bernstein
from ..meshes.piece import Facets
from .clearance import ROUNDING, Clearance

# Times `h^(k + 1)` and the work: what the obstacles' remainders may cost. The lift over a curved
# obstacle costs far more.
_FOR_REMAINDERS = 0.08


class Feasible:
    """Collective. Dirichlet data or an opposite bound may still leave its `local` an excess."""

    def __init__(
        self,
        model: Discretisation,
        state: State,
        forces: Floats,
        work: float,
        stiffness: Callable[[Floats], Floats],
    ) -> None:
        """`forces` are the net contact forces at the owned nodes. `stiffness` gives each cell's
        `|sigma| / |D u|` from `|D u|`."""
        self._model, self._space, mesh = model, model.space, model.mesh
        space, self._is_fixed = self._space, model.hierarchy.fixed[-1]
        self.local, forces = space.layout.read(state.u).copy(), self._read(forces)
        self._to_nodal = bernstein.basis(space.degree, space.element.nodes).T
        counts = space.layout.unsigned.summed(self.summed(space.dofs, np.ones(space.dofs.shape)))
        shares = ratios(forces, counts)[space.dofs]
        # Each cell's share of the forces, and their sums with the continuous Bernstein polynomials.
        self.cell_forces = shares.sum(axis=1)
        self.moments = space.layout.summed(self.summed(space.dofs, shares @ self._to_nodal.T))
        self.moments[self._is_fixed] = 0

        # A change of an obstacle meets the force that is there. Elsewhere it must be small too.
        fluxes = space.by_cell((space.weights * norms(state.sigmas[0]))[:, None]).sum(axis=(1, 2))
        self._forces = fluxes / np.ptp(mesh.bounds, axis=0).max() + np.abs(shares).sum(axis=1)
        power = (space.degree + 1) / mesh.dimension
        self._tolerance = _FOR_REMAINDERS * float(mesh.total_cells) ** -power * work
        self.clearances = [self.clearance(each, each.where(mesh)) for each in model.obstacles.all]
        self.signs, before = sorted({each.sign for each in self.clearances}), self.local
        for sign in self.signs if space.degree > 1 else []:
            self._move(sign, -self._drops(sign, stiffness))
        for sign in self.signs:
            self._move(sign, self._rises(sign))
        self.is_moved = anywhere(mesh.comm, (self.local != before).any())

        held = [model.lower.masses[0] > 0] if model.lower else []
        parts = Constants(model.hierarchy, model.boundary, held)
        # Those that would float without the obstacles.
        self.loose_parts = parts if parts.count else None

    def clearance(self, obstacle: Obstacle, where: Ints | Facets) -> Clearance:
        return Clearance(self._space, obstacle, where, self.local, self._forces, self._tolerance)

    def summed(self, dofs: Ints, values: Floats) -> Floats:
        """At the local unknowns, of this rank's values alone."""
        return np.bincount(dofs.ravel(), values.ravel(), self._space.layout.size).astype(float)

    def excess(self, local: Floats) -> tuple[Floats, list[str]]:
        """In each cell, how far a function may pass the obstacles; and the doubts of that."""
        excess, doubts = np.zeros(len(self._space.dofs)), []
        size = largest(self._space.mesh.comm, [peak(local)])[0]
        for each in self.clearances:
            own = each.excess(local)
            np.maximum.at(excess, each.hosts.cells, own)
            doubts += each.doubts(own, size)
        return excess, doubts

    def _read(self, owned: Floats) -> Floats:
        vector = self._space.layout.vector()
        vector.array[:] = owned
        return self._space.layout.read(vector).copy()

    def _move(self, sign: int, rises: Floats) -> None:
        """Adds to Bernstein's coefficients of `sign u`."""
        space, change = self._space, np.zeros(len(self.local))
        change[space.dofs] = rises[space.dofs] @ self._to_nodal
        self.local = self._read(
            (self.local + sign * change * ~self._is_fixed)[: space.layout.owned]
        )

    def _rises(self, sign: int) -> Floats:
        comm, own = self._space.mesh.comm, [each for each in self.clearances if each.sign == sign]
        rounding = ROUNDING * largest(comm, [peak(self.local)])[0]
        with collectively(comm):
            rises = [each.lift(self.local, self._is_fixed, rounding) for each in own]
        return self._space.layout.largest(np.max(rises, axis=0))

    def _drops(self, sign: int, stiffness: Callable[[Floats], Floats]) -> Floats:
        """Onto the obstacles' interpolants, where the force gains more than the strain costs.

        A node without force leaves the obstacle, so that `u` ripples within the contact set. To
        lift the ripples would cost their height, and not its square.
        """
        space, mesh, slacks = self._space, self._space.mesh, np.full(len(self.local), np.inf)
        for each in (each for each in self.clearances if each.sign == sign):
            own = each.coefficients(sign * self.local - each.obstacle.heights(space))
            np.minimum.at(slacks, each.dofs, np.where(np.isfinite(own), own, np.inf))
        slacks = -space.layout.largest(-slacks)
        slacks = np.where(np.isfinite(slacks) & (sign * self.moments > 0), np.maximum(slacks, 0), 0)
        strain = np.empty((len(space.weights), mesh.dimension))
        space.operator.apply_local(self.local, strain)
        sizes = norms(strain).reshape(-1, space.points_per_cell) @ space.rule[1]
        slopes = slacks[space.dofs].max(axis=1) / mesh.sizes()
        costs = np.maximum(stiffness(sizes), stiffness(sizes + slopes)) * space.volumes
        costs = np.repeat(costs / mesh.sizes() ** 2, space.dofs.shape[1])
        costs = space.layout.unsigned.summed(self.summed(space.dofs, costs))
        return np.asarray(slacks * (costs * slacks < sign * self.moments))
