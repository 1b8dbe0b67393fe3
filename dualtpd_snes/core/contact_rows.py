"""The slacks and forces of a host's bounds, for a system that has no `Problem` to add them to."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..laws.kernels.contact import Contact, Springs
from ..laws.points import Points
from ..runtime.arrays import Floats
from ..runtime.parallel import summed, total
from .barrier import Barrier, Sizes
from .inequalities import Inequalities


class ContactRows:
    """`g` holds the slacks and `s` minus the forces, as arrays (rows, 1). The host's residual `R`
    has the sign of an energy's gradient. Every method is collective."""

    springs: Springs  # of the present step

    def __init__(self, inequalities: Inequalities) -> None:
        self.inequalities, self._rows = inequalities, inequalities.rows
        self._comm, self._ones = inequalities.comm, np.ones(inequalities.rows.points)
        self.g, self.s = np.zeros((2, self._rows.points, 1))

    def project(self, u: PETSc.Vec) -> None:
        """Moves `u` within its bounds, and measures its slacks."""
        self.inequalities.project(u)
        self.inequalities.slacks(u, self.g)

    def of(self, vector: PETSc.Vec) -> Floats:
        """`C vector`."""
        self._rows.apply(vector, rows := np.empty_like(self.g))
        return rows

    def recover_force(self, residual: PETSc.Vec) -> None:
        """Sets the force that best balances the host's `residual`."""
        self.s[:] = -np.maximum(self.of(residual), 0)

    def complementarity(self, s: Floats | None = None) -> tuple[float, bool]:
        """`sum |l g|`, and whether no force is negative. `s` replaces the present one."""
        points = Points.of(self.g, self.s if s is None else s)
        gaps, _, is_beyond = Contact(self.inequalities.law).misfit(points)
        gap, beyond = summed(self._comm, [gaps.sum(), is_beyond.sum()])
        return float(gap), not beyond

    def gap(self, s: Floats | None = None) -> float:
        """The inequalities' part of the duality gap."""
        gap, is_admissible = self.complementarity(s)
        return gap if is_admissible else math.inf

    def linearise(
        self,
        u: PETSc.Vec,
        diagonal: PETSc.Vec,
        start_residual: PETSc.Vec | None,
        gaps: tuple[float, float, float],
    ) -> None:
        """Makes `springs`, and adds their stiffness to the host's `diagonal`.

        `start_residual` is `R` in a solve's first step. `gaps` are the work, the gap of the host's
        law, and the gap at which the solve would end.
        """
        sizes = Sizes(gaps[0], u.min()[1], u.max()[1])
        barrier = Barrier(self._comm, self.g[:, 0], self._rows.means(diagonal), sizes)
        force = -self.s[:, 0]
        if start_residual:
            force = barrier.starting_force(self.of(start_residual)[:, 0])
        self.springs = barrier.springs(self.inequalities.law, force, *gaps[1:])
        self._rows.add_at_unknowns(self.springs.stiffness, diagonal.array)

    def slope(self, dg: Floats, t: float) -> float:
        """The derivative in `t` of the springs' energy at the slacks `g + t dg`."""
        return total(self._comm, self.springs.slope(self._ones, self.g, dg, t, dual=False))

    def change_of_force(self, dg: Floats) -> Floats:
        """The `ds` that the springs give to the change `dg` of the slacks."""
        return self.springs.flux(self.g + dg) - self.s
