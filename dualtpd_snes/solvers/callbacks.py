"""DualTPD for a SNES that offers only a saddle residual `(r, q)` and Jacobian `[[A, B], [C, E]]`.

    K = A^-1, block by block, with its eigenvalues kept within a range
    (E - C K B) du = C K r - q
    ds = -K (r + B du)

The step length is the root of `r(x + t dx) . ds`, which minimises the dual energy. With no law to
evaluate there is no secant block, and the gap is estimated from `r . K r`.
"""

from __future__ import annotations

import math
import os

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..errors import InputError
from ..parallel import anywhere, largest, summed, total
from ..saddle.preconditioning import Preconditioning
from ..saddle.schur import SchurSolver
from ..saddle.triangular import check_solve, sigma_solver, view_block_solvers
from ..saddle.two_fields import DiagonalBlocks, TwoFields, lacks_structure
from .line_search import minimise
from .method import Method
from .options import PRECONDITIONER, STEP
from .settings import Settings

# How far a block's eigenvalues may lie from those where sigma is largest.
_RANGE = float(os.environ.get("RANGE", 1e9))


class CallbackMethod(Method):
    def __init__(self, snes: PETSc.SNES, settings: Settings) -> None:
        if settings.is_given(PRECONDITIONER) and settings[PRECONDITIONER] != "jacobian":
            raise InputError(
                f"the {settings[PRECONDITIONER]} block needs the law, from an attached "
                "SaddleProblem; with callbacks alone the block is the jacobian"
            )
        self.settings, self.comm = settings, snes.comm.tompi4py()
        self._prefix = snes.getOptionsPrefix() or ""
        self._x, self._f, self._trial = (snes.getSolution().duplicate() for _ in range(3))
        self._survey(snes)
        self._sigma_ksp: PETSc.KSP | None = None
        self._schur = SchurSolver.create(
            self.comm, self._prefix + "fieldsplit_u_", Preconditioning(self._blocks.largest)
        )
        self._schur_matrix: PETSc.Mat | None = None
        self._length, self._inner_steps = math.nan, 0

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec) -> PETSc.Mat:
        J, P = snes.getJacobian()[:2]
        if not P:
            raise lacks_structure("the SNES has no Jacobian matrix")
        with np.errstate(all="ignore"):
            snes.computeJacobian(x, J, P)
        return P

    def _survey(self, snes: PETSc.SNES) -> None:
        """At a generic point no entry vanishes by chance. At a uniform one, blocks show weights."""
        self._trial.array[:] = np.random.default_rng(0).uniform(0.5, 1, self._x.getLocalSize())
        matrix = self._jacobian(snes, self._trial)
        self._fields = TwoFields(snes, matrix)
        A, B, C = (self._fields.block(matrix, *at) for at in ((0, 0), (0, 1), (1, 0)))
        if not (A and B and C):
            raise lacks_structure("one of A, B and C is missing")
        self._blocks = DiagonalBlocks(A)
        self._trial.set(1 / math.sqrt(self._blocks.largest))
        A = self._fields.block(self._jacobian(snes, self._trial), 0, 0)
        self._weights = [np.einsum("bii->b", a) / a.shape[1] for a in self._blocks.dense(A)]
        if anywhere(self.comm, any(not (np.isfinite(w) & (w != 0)).all() for w in self._weights)):
            raise lacks_structure("A is singular or not finite even where the first field is 1")
        self._signs = np.empty(len(self._fields.first))
        for members, weights in zip(self._blocks.members, self._weights, strict=True):
            self._signs[members] = np.sign(weights)[:, None]

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        with np.errstate(all="ignore"):
            snes.computeFunction(x, out)

    def begin(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        # SNESComputeFunction subtracts b itself.
        x.copy(self._x)
        sigma = self._x.array_r[self._fields.first]
        self._cold = not anywhere(self.comm, sigma.any())
        self._residual(snes, self._x, self._f)
        if not math.isfinite(self._f.norm()):
            # A residual written as |sigma|^k sigma has 0 times infinity at the origin.
            self._x.array[self._fields.first[sigma == 0]] = 1e-150
            self._residual(snes, self._x, self._f)
        self._trial.set(0)
        self._load = self._f.norm() if self._cold and not x.norm() else None
        self._linearise(snes)

    def _regularised(self, A: PETSc.Mat) -> tuple[list[Floats], list[Floats]]:
        """The blocks of `I_sigma`, and their inverses."""
        sigma, spectra = self._x.array_r[self._fields.first], []
        strongest = np.array([0.0, 1.0])
        for members, a, w in zip(
            self._blocks.members, self._blocks.dense(A), self._weights, strict=True
        ):
            a = a / w[:, None, None]
            broken = ~np.isfinite(a).all(axis=(1, 2)) | self._cold
            a[broken] = np.eye(a.shape[1])
            values, vectors = np.linalg.eigh((a + a.transpose(0, 2, 1)) / 2)
            spectra.append((values, vectors, broken))
            sizes = np.where(broken, 0, np.linalg.norm(sigma[members], axis=1))
            if sizes.max() > strongest[0] and values[sizes.argmax()].mean() > 0:
                strongest = np.array([sizes.max(), values[sizes.argmax()].mean()])
        holds_it = strongest[0] == largest(self.comm, strongest[:1])[0]
        typical = largest(self.comm, [strongest[1] * holds_it])[0]

        blocks, inverses = [], []
        for (values, vectors, broken), w in zip(spectra, self._weights, strict=True):
            values[broken] = typical
            values = w[:, None] * np.clip(values, typical / _RANGE, typical * _RANGE)
            blocks.append(vectors * values[:, None] @ vectors.transpose(0, 2, 1))
            inverses.append(vectors / values[:, None] @ vectors.transpose(0, 2, 1))
        return blocks, inverses

    def _linearise(self, snes: PETSc.SNES) -> None:
        """Builds the step's matrices and right side, which also tell how near the solution is."""
        fields, self._gap = self._fields, math.nan
        if not math.isfinite(self._f.norm()):
            return
        matrix = self._jacobian(snes, self._x)
        A, self._B, C, E = (
            fields.block(matrix, row, column) for row in (0, 1) for column in (0, 1)
        )
        assert A and self._B and C
        block, inverse = map(self._blocks.matrix, self._regularised(A))
        if self._sigma_ksp:
            self._sigma_ksp.destroy()
        self._sigma_ksp = sigma_solver(self._prefix, block, inverse)
        self._r, self._y = inverse.createVecs()
        self._r.array[:] = self._f.array_r[fields.first]
        self._sigma_ksp.solve(self._r, self._y)
        self._right, self._du = C.createVecLeft(), C.createVecLeft()
        C.mult(self._y, self._right)
        self._right.array[:] -= self._f.array_r[fields.second]
        self._set_schur(C, inverse, E)

        strain = self._r.duplicate()
        self._du.array[:] = self._x.array_r[fields.second]
        self._B.mult(self._du, strain)
        sigma = self._x.array_r[fields.first]
        local = [np.abs(sigma) @ np.abs(strain.array_r), np.abs(self._r.array_r @ self._y.array_r)]
        work, local_error = summed(self.comm, local)
        self._du.array[:] = self._f.array_r[fields.second] * self._row_signs.array_r
        solved = self._du.duplicate()
        self._schur.trusted_pc(self._schur_matrix, np.empty((0, 0))).apply(self._du, solved)
        error = local_error + abs(self._du.dot(solved))
        self._gap = error / work if work else math.inf if error else 0.0
        # Where sigma is wrongly zero, a stiff block hides the error from r . K r.
        misfit = self._r.norm() / (strain.norm() or 1.0)
        self._gap = max(self._gap, misfit**2) if misfit > 1e-2 else self._gap
        for used in (A, C, block, inverse, *([E] if E else [])):
            used.destroy()

    def _set_schur(self, C: PETSc.Mat, K: PETSc.Mat, E: PETSc.Mat | None) -> None:
        """`E - C K B`, with its rows turned to a positive diagonal and the identity rows apart."""
        assert self._B
        self._row_signs, ones = C.createVecLeft(), C.createVecRight()
        ones.array[:] = np.random.default_rng(0).uniform(1, 2, ones.getLocalSize())
        C.mult(ones, self._row_signs)
        self._fixed = np.flatnonzero(self._row_signs.array_r == 0)
        product = K.matMult(self._B)
        S = C.matMult(product)
        product.destroy()
        S.scale(-1)
        if E:
            S.axpy(1, E, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        diagonal = S.getDiagonal()
        if anywhere(self.comm, not diagonal.array_r.all()):
            raise lacks_structure("a row of the second field is empty")
        # A Dirichlet row's column may still be there, which would spoil the symmetry.
        self._du.set(0)
        self._du.array[self._fixed] = (self._right / diagonal).array_r[self._fixed]
        first = S.getOwnershipRange()[0]
        S.zeroRowsColumns((first + self._fixed).astype(PETSc.IntType), 1.0, self._du, self._right)
        self._row_signs.array[:] = np.sign(diagonal.array_r)
        self._row_signs.array[self._fixed] = 1
        S.diagonalScale(self._row_signs, None)
        self._right.pointwiseMult(self._right, self._row_signs)
        if self._schur_matrix is None and not _is_symmetric(S):
            self._schur.ksp.setType("gmres")
        self._schur.set_matrix(S, np.empty((0, 0)))
        if self._schur_matrix:
            self._schur_matrix.destroy()
        self._schur_matrix = S

    def step(self, snes: PETSc.SNES) -> None:
        assert self._B and self._sigma_ksp
        fields, ksp, du = self._fields, self._schur.ksp, self._du
        prescribed = self._right.array_r[self._fixed].copy()
        self._right.array[self._fixed] = 0
        if "ksp_rtol" not in self._schur.user_options:
            # An error in equilibrium would mislead the search along ds.
            ksp.setTolerances(rtol=1e-8 if self._cold else 1e-4)
        ksp.solve(self._right, du)
        self._inner_steps = ksp.getIterationNumber()
        self.solves, self.linear_iterations = (
            self.solves + 1,
            self.linear_iterations + self._inner_steps,
        )
        check_solve(ksp)
        du.array[self._fixed] = prescribed
        strain = self._r.duplicate()
        self._B.mult(du, strain)
        self._sigma_ksp.solve(self._r + strain, self._y)
        direction = self._x.duplicate()
        direction.array[fields.first], direction.array[fields.second] = -self._y.array_r, du.array_r

        step = self.settings[STEP]
        self._length = (
            self._search(snes, direction, strain.array_r) if isinstance(step, str) else step
        )
        self._x.axpy(self._length, direction)
        self.step_norm = self._length * direction.norm()
        self._cold = False
        self._residual(snes, self._x, self._f)
        self._linearise(snes)

    def _search(self, snes: PETSc.SNES, direction: PETSc.Vec, strain: Floats) -> float:
        first = self._fields.first
        ds, f = self._signs * direction.array_r[first], self._f.duplicate()
        q, du = self._f.array_r[self._fields.second], self._du.array_r
        initial, moved, unbalanced = summed(self.comm, [self._r.array_r @ ds, strain @ ds, q @ du])
        # Only a full step meets the second field's equations, which are linear.
        if self._cold or abs(unbalanced) > 0.1 * abs(initial + moved) or initial >= 0:
            return 1.0

        def slope(t: float) -> float:
            self._trial.waxpy(t, direction, self._x)
            self._residual(snes, self._trial, f)
            result = total(self.comm, f.array_r[first] @ ds)
            return math.inf if math.isnan(result) else result

        return minimise(slope, initial, 0.05)

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        self._x.copy(x)
        self._f.copy(f)
        return float(f.norm())

    def load_norm(self) -> float:
        return self._load or 0.0

    def gap(self) -> float:
        return self._gap

    def describe(self) -> str:
        line = f"estimated gap {self._gap:.3e}"
        return line + (f" step {self._length:.3g} inner {self._inner_steps}" if self.solves else "")

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"  from callbacks, with blocks of size {self._blocks.largest}\n")
        if self._sigma_ksp:
            view_block_solvers(viewer, self._sigma_ksp, self._schur.ksp)

    def destroy(self) -> None:
        for owned in (self._sigma_ksp, self._schur, self._x, self._f, self._trial):
            if owned:
                owned.destroy()


def _is_symmetric(matrix: PETSc.Mat) -> bool:
    probe, image, other = (matrix.createVecLeft() for _ in range(3))
    probe.array[:] = np.random.default_rng(0).normal(size=probe.getLocalSize())
    matrix.mult(probe, image)
    matrix.multTranspose(probe, other)
    return bool((image - other).norm() <= 1e-10 * image.norm())
