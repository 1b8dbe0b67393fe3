"""DualTPD for a SNES that offers only a saddle residual `(r, q)` and Jacobian `[[A, B], [C, E]]`.

    y = -K r
    (E - C K B) du = -(q + C y)
    ds = y - K B du

For a radial law `K` is the secant block of a fitted law, and each field has its own step length.
Otherwise it is `A^-1` with its eigenvalues kept within a range, and the one step length is the
root of `r(x + t dx) . ds`, which minimises the dual energy.
"""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..errors import InputError
from ..laws.base import floor_factor
from ..parallel import anywhere, largest, summed, total
from ..petsc_compat import free_dropped_objects
from ..saddle.host_system import HostSchur, HostSystem
from ..saddle.preconditioning import Preconditioning
from ..saddle.schur import SchurSolver
from ..saddle.triangular import check_solve, sigma_solver, view_block_solvers
from .descent import SEARCH_TOLERANCE
from .fitted_law import FittedLaw
from .line_search import minimise
from .method import Method
from .options import GAP_RTOL, PRECONDITIONER, STEP
from .settings import Settings

# How far a block's eigenvalues may lie from those where sigma is largest.
_RANGE = 1e9
_NO_BLOCKS = np.empty((0, 0))


class CallbackMethod(Method):
    def __init__(self, snes: PETSc.SNES, settings: Settings) -> None:
        if settings[PRECONDITIONER] == "mass":
            raise InputError("the mass block needs the law, from an attached SaddleProblem")
        self.settings, self.comm = settings, snes.comm.tompi4py()
        self._prefix = snes.getOptionsPrefix() or ""
        self._host = host = HostSystem(snes)
        self._first, self._second = host.fields.first, host.fields.second
        self._x, self._f = host.generic.duplicate(), host.generic.duplicate()
        with np.errstate(all="ignore"):
            is_secant = settings[PRECONDITIONER] == "secant"
            self._law = FittedLaw.if_radial(snes, host) if is_secant else None
        self._sigma_ksp: PETSc.KSP | None = None
        self._solver = SchurSolver.create(
            self.comm, self._prefix + "fieldsplit_u_", Preconditioning(host.blocks.largest)
        )
        self._lengths: tuple[float, ...] = ()
        self._inner_steps = 0

    def begin(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        x.copy(self._x)
        sigma = self._x.array_r[self._first]
        self._cold = not anywhere(self.comm, sigma.any())
        self._host.residual(snes, self._x, self._f)
        if not math.isfinite(self._f.norm()):
            # A residual written as |sigma|^k sigma has 0 times infinity at the origin.
            self._x.array[self._first[sigma == 0]] = 1e-150
            self._host.residual(snes, self._x, self._f)
            if self._cold:
                self._f.array[self._first] -= self._host.odd_part(snes, self._x)
        self._load = self._f.norm() if self._cold and not x.norm() else 0.0
        self._lengths, self._gap = (), math.inf
        with np.errstate(all="ignore"):
            self._linearise(snes)

    def _regularised_inverses(self, dense: list[Floats]) -> list[Floats]:
        host, sigma, spectra = self._host, self._x.array_r[self._first], []
        strongest = np.array([0.0, 1.0])
        for members, a, w in zip(host.blocks.members, dense, host.weights, strict=True):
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

        inverses = []
        for (values, vectors, broken), w in zip(spectra, host.weights, strict=True):
            values[broken] = typical
            values = w[:, None] * np.clip(values, typical / _RANGE, typical * _RANGE)
            inverses.append(vectors / values[:, None] @ vectors.transpose(0, 2, 1))
        return inverses

    def _linearise(self, snes: PETSc.SNES) -> None:
        """Builds the step's matrices, which also tell how near the solution is."""
        host, last_gap, self._gap = self._host, self._gap, math.nan
        if not math.isfinite(self._f.norm()):
            return
        # Every step makes new matrices and vectors.
        free_dropped_objects(snes.comm)
        A, self._B, self._C, self._E = host.jacobian(snes, self._x)
        dense, r = host.blocks.dense(A), self._f.array_r[self._first]
        gap = self._law.fit(snes, self._x, r, dense) if self._law and not self._cold else None
        self._is_fitted, self._y = gap is not None, A.createVecLeft()
        if self._law and self._is_fitted:
            factor = floor_factor(last_gap, self.settings[GAP_RTOL])
            inverses, self._y.array[:] = self._law.secant(factor)
        else:
            inverses = self._regularised_inverses(dense)
        K = host.blocks.matrix(inverses)
        block = host.blocks.matrix([np.linalg.inv(inverse) for inverse in inverses])
        is_first, self._sigma_ksp = not self._sigma_ksp, sigma_solver(self._prefix, block, K)
        if not self._is_fitted:
            self._sigma_ksp.solve(_filled(A.createVecLeft(), -r), self._y)
        self._schur = HostSchur(K, self._B, self._C, self._E)
        if is_first and not self._schur.is_symmetric():
            self._solver.ksp.setType("gmres")
        self._solver.set_matrix(self._schur.matrix, _NO_BLOCKS)
        self._measure(gap)

    def _measure(self, law_gap: float | None) -> None:
        x, r = self._x.array_r, self._f.array_r[self._first]
        strain = self._B * _filled(self._C.createVecLeft(), x[self._second])
        local = [np.abs(x[self._first]) @ np.abs(strain.array_r), abs(r @ self._y.array_r), r @ r]
        work, quadratic, squares = summed(self.comm, local)
        q = _filled(self._C.createVecLeft(), self._f.array_r[self._second]) * self._schur.signs
        solved = q.duplicate()
        self._solver.trusted_pc(self._schur.matrix, _NO_BLOCKS).apply(q, solved)
        error = (quadratic if law_gap is None else abs(law_gap)) + abs(q.dot(solved))
        self._gap = error / work if work else math.inf if error else 0.0
        # Where sigma is wrongly zero, a stiff block hides the error from r . K r.
        misfit = squares / (strain.norm() or 1.0) ** 2
        if law_gap is None and misfit > 1e-4:
            self._gap = max(self._gap, misfit)

    def step(self, snes: PETSc.SNES) -> None:
        assert self._sigma_ksp
        right = -(self._C * self._y)
        right.array[:] -= self._f.array_r[self._second]
        prescribed = self._schur.reduce(right)
        du = self._solve(right)
        du.array[self._schur.fixed] = 0
        du.axpy(1, prescribed)
        moved, ds = self._B * du, self._y.duplicate()
        self._sigma_ksp.solve(moved, ds)
        ds.aypx(-1, self._y)

        step = self.settings[STEP]
        with np.errstate(all="ignore"):
            if isinstance(step, str):
                self._lengths = self._search(snes, du, ds.array_r, moved.array_r, prescribed)
            else:
                self._lengths = step, step
            before, self._x = self._x, self._moved(du, ds.array_r, *self._lengths)
            self.step_norm, self._cold = (self._x - before).norm(), False
            self._host.residual(snes, self._x, self._f)
            self._linearise(snes)

    def _solve(self, right: PETSc.Vec) -> PETSc.Vec:
        ksp, du = self._solver.ksp, right.duplicate()
        if "ksp_rtol" not in self._solver.user_options:
            # An error in equilibrium would mislead the search along ds.
            ksp.setTolerances(rtol=1e-8 if self._cold else 1e-4)
        ksp.solve(right, du)
        self._inner_steps = ksp.getIterationNumber()
        self.solves += 1
        self.linear_iterations += self._inner_steps
        check_solve(ksp)
        return du

    def _moved(self, du: PETSc.Vec, ds: Floats, primal: float, dual: float) -> PETSc.Vec:
        x = self._x.copy()
        x.array[self._first] += dual * ds
        x.array[self._second] += primal * du.array_r
        return x

    def _search(
        self, snes: PETSc.SNES, du: PETSc.Vec, ds: Floats, moved: Floats, prescribed: PETSc.Vec
    ) -> tuple[float, float]:
        """The step lengths of `u` and `sigma`."""
        host, first, signed = self._host, self._first, self._host.signs * ds
        r, q = self._f.array_r[first], self._f.array_r[self._second]
        products = np.array([r @ signed, moved @ signed, q @ du.array_r])
        at_rest, by_du, unbalanced = summed(self.comm, products)
        # Only a full step meets the second field's equations, which are linear.
        is_far = abs(unbalanced) > 0.1 * abs(at_rest + by_du)

        def slope(t: float) -> float:
            f = host.residual(snes, self._moved(du, ds, 1.0 if self._is_fitted else t, t))
            result = total(self.comm, f.array_r[first] @ signed)
            return math.inf if math.isnan(result) else result

        if not (self._law and (self._is_fitted or self._cold)):
            length = 1.0 if self._cold or is_far else minimise(slope, at_rest, SEARCH_TOLERANCE)
            return length, length
        if self._cold:
            x = self._moved(du, ds, 0.0, 1.0)
            dense = host.blocks.dense(host.jacobian(snes, x)[0])
            if self._law.fit(snes, x, host.residual(snes, x).array_r[first], dense) is None:
                return 1.0, 1.0
            dual, tolerance = 1.0, 1e-3
        else:
            dual = minimise(slope, at_rest + by_du, 1e3 if is_far else SEARCH_TOLERANCE)
            tolerance = SEARCH_TOLERANCE
        if prescribed.norm():
            return 1.0, dual
        curvature = abs(du.dot(self._E * du)) if self._E else 0.0
        full = self._x.array_r[first] + ds
        return self._law.primal_length(moved, full, curvature, tolerance), dual

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        self._x.copy(x)
        self._f.copy(f)
        return float(f.norm())

    def load_norm(self) -> float:
        return float(self._load)

    def gap(self) -> float:
        return self._gap

    def describe(self) -> str:
        line = f"estimated gap {self._gap:.3e}"
        if self._lengths:
            line += " step {:.3g} {:.3g} inner {}".format(*self._lengths, self._inner_steps)
        return line

    def view(self, viewer: PETSc.Viewer) -> None:
        kind = "secant" if self._law else "jacobian"
        viewer.printfASCII(
            f"  from callbacks, with {kind} blocks of size {self._host.blocks.largest}\n"
        )
        if self._sigma_ksp:
            view_block_solvers(viewer, self._sigma_ksp, self._solver.ksp)

    def destroy(self) -> None:
        for owned in (self._sigma_ksp, self._solver, self._x, self._f):
            if owned:
                owned.destroy()


def _filled(vector: PETSc.Vec, values: Floats) -> PETSc.Vec:
    vector.array[:] = values
    return vector
