"""One of our own preconditioners, set up for a matrix."""

from __future__ import annotations

from collections.abc import Sequence

from petsc4py import PETSc

from .factorisation import Factorisation
from .ksp import MOST_STEPS, SchurSolver
from .operators.matrix import Product, shell_matrix
from .preconditioning import LinearisedTerm, Preconditioning

MOST_TIGHT_STEPS = 10 * MOST_STEPS


class Preconditioned:
    """One PC that two KSPs share: `solver` for the steps, and `refiner` for the certificate."""

    def __init__(self, kind: Preconditioning, solver: SchurSolver, prefix: str) -> None:
        self.kind, self.solver, self._prefix = kind, solver, prefix
        self._factorisation = kind if isinstance(kind, Factorisation) else None
        self.is_factorisation, self.is_current = self._factorisation is not None, False
        self._refiner: PETSc.KSP | None = None
        self._shell: PETSc.Mat | None = None

    def take(
        self,
        matrix: PETSc.Mat,
        terms: Sequence[LinearisedTerm],
        product: Product | None,
        whole: PETSc.Mat | None,
    ) -> None:
        """`whole` is `S`, if the `matrix` lacks a part of that."""
        if self.is_current:
            return
        if self._factorisation is None:
            self.solver.set_matrix(matrix, terms, whole)
        else:
            if product and not self._shell:
                self._shell = shell_matrix(matrix.comm, matrix.getSizes()[0], product)
            shifted = self._factorisation.shifted(matrix)
            self.solver.set_matrix(shifted, terms, operator=self._shell or whole or matrix)
        self.is_current = True

    def shift_more(self) -> bool:
        assert self._factorisation is not None
        self.is_current = False
        return self._factorisation.shift_more()

    def refiner(self) -> PETSc.KSP:
        if self._refiner is None:
            steps = self.solver.ksp
            self._refiner = ksp = PETSc.KSP().create(steps.comm)
            ksp.setOptionsPrefix(self._prefix)
            ksp.setType("fgmres" if steps.getType() == "gmres" else "cg")
            ksp.setPC(steps.getPC())
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            ksp.setTolerances(max_it=MOST_TIGHT_STEPS)
        return self._refiner

    def destroy(self) -> None:
        for owned in (self._refiner, self.solver, self._shell, self._factorisation):
            if owned:
                owned.destroy()
