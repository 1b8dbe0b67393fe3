"""The `Equilibration` of a problem whose operator and laws are known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..laws.points import Sums
from ..runtime.arrays import Floats
from ..runtime.parallel import summed, total
from .certifiable import Equilibration
from .field_error import field_change
from .gap import Gap
from .iterate import Iterate
from .sensitivity import ROUNDING
from .term_gaps import gap_of_terms
from .triangular import TriangularSolver

# Loads are consistent, and long sums exact, only to about this fraction of the forces.
ROUNDING_OF_LOAD = 1e-11


def excess_residual(residual: PETSc.Vec, force_sizes: Floats) -> float:
    """Collective. `|r|_1`, after subtracting `ROUNDING * force_sizes` from each `|r_i|`."""
    beyond = np.abs(residual.array_r) - ROUNDING * force_sizes
    return total(residual.comm.tompi4py(), np.maximum(beyond, 0).sum())


def beyond_rounding(equilibration: Equilibration, is_singular: bool) -> PETSc.Vec:
    """The residual, with zeros in place of the entries that are rounding error.

    The rounding error of large forces would otherwise dominate the norm that a solve reduces. A
    singular `S` gets the whole residual, since its right side must be consistent.
    """
    right = equilibration.residual.copy()
    if not is_singular:
        right.array[np.abs(right.array_r) <= ROUNDING * equilibration.force_sizes()] = 0
    return right


@dataclass
class ProblemEquilibration:
    """A flux `sigma` with its residual `D^T w sigma - f`. Each correction returns a new object."""

    iterate: Iterate
    solver: TriangularSolver
    sigma: Floats
    residual: PETSc.Vec
    data_error: float = 0.0
    field_change: float = 0.0

    def with_sigma(self, sigma: Floats) -> ProblemEquilibration:
        problem, residual = self.iterate.problem, self.residual.duplicate()
        problem.equilibrium_residual(problem.split_sigma(sigma), residual)
        return replace(self, sigma=sigma, residual=residual)

    def corrected(self, d: PETSc.Vec) -> ProblemEquilibration:
        problem, sigma, du = self.iterate.problem, self.sigma.copy(), -d
        du.array[problem.fixed] = 0
        strains = problem.strains(du, np.empty_like(sigma))
        self.solver.add_exact_flux(strains, sigma)
        # The flux of an inexact model is not the host's, so its correction says nothing of `u`.
        change = self.field_change + (
            0 if self.data_error else field_change(self.iterate, du, strains)
        )
        du.destroy()
        return replace(self.with_sigma(sigma), field_change=change)

    def force_sizes(self) -> Floats:
        return self._sizes

    @cached_property
    def _sizes(self) -> Floats:
        return self.iterate.problem.force_sizes(self.iterate.problem.split_sigma(self.sigma))

    def gap(self) -> Gap:
        iterate = self.iterate
        pairs = zip(iterate.states, iterate.problem.split_sigma(self.sigma), strict=True)
        rows = summed(iterate.comm, [state.sums_with(s) for state, s in pairs])
        sums = [Sums._make(row) for row in rows.tolist()]
        return gap_of_terms(iterate, sums, self.sigma, self.data_error)
