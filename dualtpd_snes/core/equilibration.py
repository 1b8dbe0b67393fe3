"""The `Balance` of a problem whose operator and laws are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Floats
from ..runtime.parallel import total
from .iterate import Iterate
from .system import Balance
from .triangular import TriangularSolver


@dataclass
class ProblemBalance:
    iterate: Iterate
    solver: TriangularSolver
    sigma: Floats
    residual: PETSc.Vec

    def corrected(self, d: PETSc.Vec) -> Balance:
        problem, sigma, residual = self.iterate.problem, self.sigma.copy(), d.duplicate()
        d.copy(residual)
        residual.scale(-1)
        residual.array[problem.fixed] = 0
        self.solver.add_exact_flux(problem.strains(residual, np.empty_like(sigma)), sigma)
        problem.equilibrium_residual(problem.split_sigma(sigma), residual)
        return ProblemBalance(self.iterate, self.solver, sigma, residual)

    def term_sizes(self) -> Floats:
        problem, sizes = self.iterate.problem, self.residual.duplicate()
        problem.transposed(problem.split_sigma(self.sigma), sizes, absolute=True)
        result: Floats = sizes.array_r + np.abs(problem.load.array_r)
        if problem.constraint:
            problem.force(problem.split_sigma(self.sigma), sizes)
            result += problem.constraint.reaction_sizes(sizes)
        sizes.destroy()
        return result

    def fenchel_young(self) -> float:
        iterate = self.iterate
        pairs = zip(iterate.states, iterate.problem.split_sigma(self.sigma), strict=True)
        return total(iterate.comm, sum(state.fenchel_young_with(s) for state, s in pairs))
