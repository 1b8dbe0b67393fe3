"""A problem with a `Density`, by DualTPD and by newtonls, until its true energy is right."""

from __future__ import annotations

import dualtpd_snes  # noqa: F401

# isort: split
import itertools
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from dualtpd_snes.core.problem import Problem
from dualtpd_snes.core.triangular import TriangularSolver
from dualtpd_snes.laws.blocks import packed
from dualtpd_snes.linalg.fallback import FallbackHistory, LinearSolveError
from dualtpd_snes.runtime.arrays import chunks

MOST_SOLVES, TOLERANCE = 40, 1e-8


class Cost(NamedTuple):
    seconds: float = math.inf  # of CPU time
    solves: float = math.inf


class Setting(NamedTuple):
    search: str
    trials: int  # the line search's most iterations
    fall: float  # of epsilon at every step, from the start's mean strain. 0 is the true law
    rtol: float  # of the linear solves

    def __str__(self) -> str:
        law = f"divided by {self.fall:g}" if self.fall else "the true law"
        return f"`{self.search}` ({self.trials}), {law}, {self.rtol:g}"


def settings_for(law: Any, rtols: tuple[float, ...]) -> list[Setting]:
    searches = ("cp", 1), ("cp", 3), ("l2", 1), ("l2", 3), ("bt", 40)
    falls = (0, 3, 5, 10, 30) if hasattr(law, "epsilon") else (0,)
    return [Setting(*s, f, r) for f, s, r in itertools.product(falls, searches, rtols)]


@contextmanager
def options(values: dict[str, object]) -> Iterator[None]:
    for name, value in values.items():
        PETSc.Options()[name] = value
    try:
        yield
    finally:
        for name in values:
            PETSc.Options().delValue(name)


class Newton:
    """The callbacks of newtonls. It shares DualTPD's operator, assembly and Schur solver, and calls
    the same density on the same chunks of points."""

    def __init__(self, problem: Problem, setting: Setting) -> None:
        self._problem, self._setting, (self._term,) = problem, setting, problem.terms
        self.solver = TriangularSolver(problem, "", FallbackHistory())

    def _at_points(self, method: str, u: PETSc.Vec) -> Iterator[tuple[slice, Any]]:
        g = self._term.strain(u)
        return ((run, getattr(self._term.law, method)(g[run])) for run in chunks(len(g)))

    def residual(self, snes: PETSc.SNES, u: PETSc.Vec, f: PETSc.Vec) -> None:
        flux = np.empty(self._term.shape)
        for run, values in self._at_points("gradient", u):
            flux[run] = values
        self._problem.equilibrium_residual([flux], f)

    def energy(self, snes: PETSc.SNES | None, u: PETSc.Vec) -> float:
        stored = sum(self._term.weights[run] @ own for run, own in self._at_points("energy", u))
        return float(min(np.nan_to_num(stored - self._problem.load.dot(u), nan=1e300), 1e300))

    def jacobian(self, snes: PETSc.SNES, u: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        for run, dense in self._at_points("hessian", u):
            self.solver.blocks[0][run] = packed(dense)
        self.solver.refresh()

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, out: PETSc.Vec) -> None:
        self.solver.solve_schur(right, out, self._setting.rtol, 10 * self._setting.rtol)

    def snes(self, u: PETSc.Vec) -> PETSc.SNES:
        snes, setting = PETSc.SNES().create(u.comm), self._setting
        snes.setFunction(self.residual, u.duplicate())
        self.solver.blocks[0][:] = packed(np.eye(self._term.shape[1])[None])
        snes.setJacobian(self.jacobian, self._problem.schur.assemble(self.solver.blocks))
        if setting.search != "cp":
            snes.setObjective(self.energy)
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(self)
        snes.setTolerances(0, 0, 0, MOST_SOLVES)
        search = {"type": setting.search, "max_it": setting.trials, "maxstep": 1e30}
        with options({f"snes_linesearch_{name}": value for name, value in search.items()}):
            snes.setFromOptions()
        return snes


class Comparison:
    """Both solvers start from DualTPD's first iterate, and are charged its solve and its time.
    Neither is charged for the test of the true error."""

    def __init__(self, problem: Problem) -> None:
        """Finds the least energy, with the default linear solver."""
        self._problem, self._goal = problem, -math.inf
        self._energy = Newton(problem, Setting("", 0, 0, 0)).energy
        x, work = self._solve(1e-10)
        self._goal = self._energy(None, x) + TOLERANCE * work

    def _solve(self, tolerance: float) -> tuple[PETSc.Vec, float]:
        snes, self._ours, began = PETSc.SNES().create(), Cost(), 0.0
        x = self._problem.attach(snes, "primal")  # type: ignore[attr-defined]
        snes.setType("dualtpd")
        with options({"snes_dualtpd_gap_rtol": tolerance}):
            snes.setFromOptions()

        def watch(snes: PETSc.SNES, step: int, norm: float) -> None:
            nonlocal began
            now = time.process_time()
            cost = Cost(now - began, snes.getPythonContext().system.inner.solves)
            if step == 1:
                self._start = x.copy()
            if self._energy(None, x) <= self._goal:
                self._ours = min(self._ours, cost)
            began += time.process_time() - now

        snes.setMonitor(watch)
        began = time.process_time()
        snes.solve(None, x)
        self._whole = time.process_time() - began
        assert snes.reason > 0
        work = snes.getPythonContext().system.work
        snes.destroy()
        return x, work

    def ours(self) -> tuple[Cost, float]:
        """The cost up to the goal, and the seconds up to the end of the certificate."""
        self._solve(TOLERANCE)
        return self._ours, self._whole

    def newton(self, setting: Setting, most_seconds: float = math.inf) -> Cost:
        problem, reached, (term,) = self._problem, [Cost()], self._problem.terms
        size = term.weights @ np.linalg.norm(term.strain(self._start), axis=1) / term.weights.sum()
        law: Any = term.law
        began = time.process_time()
        newton, u = Newton(problem, setting), self._start.copy()
        snes = newton.snes(u)
        # The linear solve behind the start. Its scaling is free.
        newton.solver.refresh()
        right = problem.load.copy()
        right.array[problem.fixed] = 0
        newton.solver.solve_schur(right, u.duplicate(), 1e-2)

        def test(snes: PETSc.SNES, step: int, norms: object) -> int:
            nonlocal began
            now, epsilon = time.process_time(), vars(law).pop("epsilon", 0.0)
            if step and self._energy(None, u) <= self._goal:
                reached.append(Cost(now - began, step + 1))
            is_over = len(reached) > 1 or now - began > most_seconds
            began += time.process_time() - now
            if setting.fall and not is_over:
                law.epsilon = max(epsilon / setting.fall, 1e-11 * size) if step else epsilon
                if step:
                    newton.residual(snes, u, snes.getFunction()[0])
            return int(is_over) * PETSc.SNES.ConvergedReason.CONVERGED_ITS

        snes.setConvergenceTest(test)
        if setting.fall:
            law.epsilon = size / setting.fall
        with suppress(PETSc.Error, LinearSolveError):
            snes.solve(None, u)
        vars(law).pop("epsilon", None)
        snes.destroy()
        newton.solver.destroy()
        return min(reached)
