"""What the DOLFINx programs share: their own Newton solver, and calls whose names have changed.

Nothing here knows of DualTPD.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy.optimize import minimize_scalar

SETTINGS = (
    "-ksp_type cg -pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_no_CF 1 "
    "-pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 4 "
    "-pc_hypre_boomeramg_relax_type_down l1-Gauss-Seidel "
    "-pc_hypre_boomeramg_relax_type_up backward-l1-Gauss-Seidel -ksp_norm_type natural "
    "-ksp_rtol 1e-2 -snes_linesearch_type basic -snes_divergence_tolerance 1e300"
)


def lagrange(mesh: Any, degree: int, is_vector: bool = False) -> Any:
    if hasattr(fem, "functionspace"):
        shape = (mesh.geometry.dim,) if is_vector else None
        return fem.functionspace(mesh, ("Lagrange", degree, shape))
    return (fem.VectorFunctionSpace if is_vector else fem.FunctionSpace)(mesh, ("Lagrange", degree))


def vector_of(u: Any) -> PETSc.Vec:
    """It shares the function's values, and has its ghosts."""
    return u.x.petsc_vec if hasattr(u.x, "petsc_vec") else u.vector


class Equations:
    """A SNES's callbacks for the stationary points of an energy, or for a residual."""

    def __init__(self, energy: Any, u: Any, bcs: Sequence[Any]) -> None:
        self._energy, self._u, self._bcs = energy, u, list(bcs)
        test = ufl.TestFunction(u.function_space)
        self._derivative = energy if energy.arguments() else ufl.derivative(energy, u, test)
        self._residual = fem.form(self._derivative)

    @cached_property
    def _forms(self) -> list[Any]:
        return list(fem.form([self._energy, ufl.derivative(self._derivative, self._u)]))

    def take(self, x: PETSc.Vec) -> None:
        self._u.x.array[: x.getLocalSize()] = x.array_r
        self._u.x.scatter_forward()

    def energy(self, x: PETSc.Vec) -> float:
        self.take(x)
        return float(x.comm.tompi4py().allreduce(fem.assemble_scalar(self._forms[0])))

    def residual(self, snes: PETSc.SNES | None, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.take(x)
        with f.localForm() as local:
            local.set(0)
        petsc.assemble_vector(f, self._residual)
        f.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(f, self._bcs, vector_of(self._u), -1.0)

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        self.take(x)
        J.zeroEntries()
        petsc.assemble_matrix(J, self._forms[1], bcs=self._bcs)
        J.assemble()

    def create_snes(self) -> tuple[PETSc.SNES, PETSc.Vec]:
        """And a vector to solve for."""
        x = vector_of(self._u).copy()
        snes = PETSc.SNES().create(x.comm)
        snes.setFunction(self.residual, x.duplicate())
        snes.setJacobian(self.jacobian, petsc.create_matrix(self._forms[1]))
        return snes, x

    def residual_norm(self) -> float:
        x, f = vector_of(self._u).copy(), vector_of(self._u).duplicate()
        self.residual(None, x, f)
        return float(f.norm())


class Newton:
    """Its first start solves a `linear` energy, and is scaled where the boundary values allow.

    It takes PETSc's options with the prefix `newton_`. With the line search `basic`, which is the
    default, it searches the energy itself.
    """

    def __init__(
        self, energy: Any, linear: Any, u: Any, bcs: Sequence[Any], report: Report
    ) -> None:
        self._arguments, self._linear, self._report = (energy, u, bcs), linear, report
        self._snes: PETSc.SNES | None = None

    def _start(self) -> PETSc.SNES:
        energy, u, bcs = self._arguments
        options, words = PETSc.Options("newton_"), SETTINGS.split()
        for name, value in zip(words[::2], words[1::2], strict=True):
            if not options.hasName(name[1:]):
                options[name[1:]] = value
        petsc.set_bc(vector_of(u), list(bcs))
        self._is_scalable = vector_of(u).norm() == 0
        self._equations, linear = Equations(energy, u, bcs), Equations(self._linear, u, bcs)
        snes, self._x = self._equations.create_snes()
        snes.setOptionsPrefix("newton_")
        snes.setFromOptions()
        if options.getString("snes_linesearch_type") == "basic":
            snes.setLineSearchPreCheck(self._search)
        self._f = snes.getFunction()[0]
        matrix, f, step = snes.getJacobian()[0], snes.getFunction()[0], self._x.duplicate()
        linear.residual(snes, self._x, f)
        linear.jacobian(snes, self._x, matrix, matrix)
        ksp = snes.getKSP()
        ksp.setOperators(matrix)
        rtol = ksp.rtol
        ksp.setTolerances(rtol=min(rtol, 1e-4))
        ksp.solve(f, step)
        ksp.setTolerances(rtol=rtol)
        self._x.axpy(-1, step)
        return snes

    def _search(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Shortens or stretches a step that does not gain about the energy that it promises."""
        there = x.duplicate()

        @cache
        def energy(logarithm: float) -> float:
            there.waxpy(-np.exp(logarithm), step, x)
            return min(1e300, self._equations.energy(there))

        before, promise, length = energy(-np.inf), self._f.dot(step) / 2, 0.0
        if promise > 1e-11 * abs(before) and abs((before - energy(0.0)) / promise - 1) > 0.2:
            while energy(length) > before and length > -200:
                length -= 2
            ends = length - 1, length + 2
            found = minimize_scalar(energy, None, ends, method="bounded", options={"xatol": 0.2})
            step.scale(np.exp(min(found.x, length, key=energy)))
        there.destroy()
        return True

    def solve(self) -> PETSc.SNES:
        """Until the residual's norm is below the report's tolerance."""
        snes = self._snes = self._snes or self._start()
        if self._is_scalable:
            found = minimize_scalar(
                lambda t: self._equations.energy(float(np.exp(t)) * self._x), (0, 0.2), tol=1e-2
            )
            self._x.scale(np.exp(found.x))
        snes.setTolerances(rtol=0, atol=self._report.tolerance, stol=0, max_it=300)
        snes.solve(None, self._x)
        self._equations.take(self._x)
        return snes


class Report:
    """Times the solves, and holds each to the program's own residual."""

    def __init__(self, energy: Any, u: Any, bcs: Sequence[Any]) -> None:
        self._equations, self._u, self._bcs = Equations(energy, u, bcs), u, list(bcs)
        self._steps, self._worst, self._spent = 0, 0.0, np.zeros(2)
        self.tolerance = 0.0
        self._began = self._clocks()

    @staticmethod
    def _clocks() -> Any:
        return np.array([time.perf_counter(), time.process_time()])

    def run(self, solve: Callable[[], PETSc.SNES]) -> None:
        self._spent += self._clocks() - self._began
        petsc.set_bc(vector_of(self._u), self._bcs)
        before = self._equations.residual_norm()
        self.tolerance = 1e-8 * before
        self._began = self._clocks()
        snes = solve()
        self._spent += self._clocks() - self._began
        if snes.reason <= 0:
            raise SystemExit(f"no convergence: reason {snes.reason}")
        self._steps += snes.its
        self._worst = max(self._worst, self._equations.residual_norm() / before)
        self._began = self._clocks()

    def print(self) -> None:
        x = vector_of(self._u).copy()
        PETSc.Sys.Print(
            f"unknowns {x.getSize()} steps {self._steps} residual {self._worst:.2e} "
            f"energy {self._equations.energy(x):.10e} seconds {self._spent[0]:.3f} "
            f"cpu_seconds {self._spent[1]:.3f}"
        )
