"""DOLFINx and Firedrake behind the same few calls, each with its own Newton solver."""

from __future__ import annotations

import runpy
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import dualtpd_snes

# isort: split
import ufl
from petsc4py import PETSc

HOSTS = Path(__file__).resolve().parents[1] / "hosts"
PROGRAMS = sorted(path.stem for path in (HOSTS / "firedrake_programs").glob("*.py"))
LU = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_24": 1,
    "mat_mumps_icntl_14": 200,
    "mat_mumps_icntl_7": 2,
}


@dataclass
class Statement:
    """What a program solves."""

    F: Any
    u: Any
    bcs: Sequence[Any] = ()
    bounds: Any = None


class Firedrake:
    name = "firedrake"

    def __init__(self) -> None:
        import firedrake

        self.module = firedrake

    def read(self, u: Any) -> Any:
        with u.dat.vec_ro as vector:
            return vector.array_r.copy()

    def write(self, u: Any, values: Any) -> None:
        with u.dat.vec_wo as vector:
            vector.array[:] = values

    def set(self, constant: Any, value: Any) -> None:
        constant.assign(value)

    def integral(self, form: Any) -> float:
        return float(self.module.assemble(form))

    def by_dualtpd(self, case: Statement, **options: Any) -> PETSc.SNES:
        return self.by_newton(case, {"snes_type": "dualtpd", **options})

    def by_newton(self, case: Statement, options: Mapping[str, Any]) -> PETSc.SNES:
        problem = self.module.NonlinearVariationalProblem(case.F, case.u, case.bcs)
        solver = self.module.NonlinearVariationalSolver(problem, solver_parameters=dict(options))
        try:
            solver.solve(bounds=case.bounds)
        except self.module.ConvergenceError as error:
            raise RuntimeError(str(error)) from None
        return solver.snes

    def intercepting(self, found: list[Statement]) -> Any:
        def solve(solver: Any, bounds: Any = None) -> None:
            found.append(
                Statement(solver._problem.F, solver._problem.u, solver._problem.bcs, bounds)
            )
            raise _Intercepted(sys._getframe())

        return mock.patch.object(self.module.NonlinearVariationalSolver, "solve", solve)


class Dolfinx:
    name = "dolfinx"

    def __init__(self) -> None:
        sys.path += [str(HOSTS), str(HOSTS / "dolfinx_programs")]
        from dolfinx import fem

        self.module = fem

    def read(self, u: Any) -> Any:
        dofmap = u.function_space.dofmap
        return u.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs].copy()

    def write(self, u: Any, values: Any) -> None:
        u.x.array[: len(self.read(u))] = values
        u.x.scatter_forward()

    def set(self, constant: Any, value: Any) -> None:
        constant.value = value

    def integral(self, form: Any) -> float:
        own = self.module.assemble_scalar(self.module.form(form))
        return float(PETSc.COMM_WORLD.tompi4py().allreduce(own))

    def by_dualtpd(self, case: Statement, **options: Any) -> PETSc.SNES:
        for name, value in options.items():
            PETSc.Options()[name] = value
        return dualtpd_snes.from_ufl(case.F, case.u, case.bcs).solve(case.bounds)

    def create_snes(self, case: Statement) -> tuple[PETSc.SNES, PETSc.Vec]:
        from dolfinx.fem import petsc
        from dolfinx_tools import Equations, vector_of

        petsc.set_bc(vector_of(case.u), list(case.bcs))
        return Equations(case.F, case.u, case.bcs).create_snes()  # type: ignore[no-any-return]

    def by_newton(self, case: Statement, options: Mapping[str, Any]) -> PETSc.SNES:
        (snes, x), database = self.create_snes(case), PETSc.Options("newton_")
        snes.setOptionsPrefix("newton_")
        for name, value in options.items():
            database[name] = value
        try:
            snes.setFromOptions()
            if case.bounds:
                lower, upper = x.duplicate(), x.duplicate()
                lower.array[:], upper.array[:] = self.read(case.bounds[0]), PETSc.INFINITY
                snes.setVariableBounds(lower, upper)
            snes.solve(None, x)
        finally:
            for name in options:
                database.delValue(name)
        if snes.reason <= 0:
            raise RuntimeError(f"Newton's method has ended with the reason {snes.reason}")
        self.write(case.u, x.array_r)
        return snes

    def intercepting(self, found: list[Statement]) -> Any:
        def from_ufl(F: Any, u: Any, bcs: Any) -> Any:
            def solve(bounds: Any = None) -> None:
                found.append(Statement(F, u, bcs, bounds))
                raise _Intercepted(sys._getframe())

            return mock.Mock(solve=solve)

        return mock.patch.object(dualtpd_snes, "from_ufl", from_ufl, create=True)


Library = Firedrake | Dolfinx


class _Intercepted(Exception):
    """Ends a program at its solve, and keeps its variables."""

    def __init__(self, frame: Any) -> None:
        while "F" not in frame.f_globals:
            frame = frame.f_back
        self.variables = dict(frame.f_globals)


def statement_of(library: Library, name: str, n: int) -> tuple[Statement, dict[str, Any]]:
    """Runs a program up to its solve. Also returns its variables."""
    PETSc.Options()["n"], found = n, list[Statement]()
    try:
        with library.intercepting(found):
            runpy.run_path(str(HOSTS / f"{library.name}_programs/{name}.py"))
    except _Intercepted as end:
        return found[0], end.variables
    raise RuntimeError(f"{name} solves nothing")


def timed(solve: Any, *arguments: Any) -> tuple[PETSc.SNES, float]:
    began = time.perf_counter()
    return solve(*arguments), time.perf_counter() - began


def distance(library: Library, u: Any, values: Any) -> float:
    """The largest relative L2 distance of a field of `u` from that with these values. A pressure
    is compared without its mean."""
    other, dx = u.copy(deepcopy=True) if library.name == "firedrake" else u.copy(), ufl.dx(degree=4)
    library.write(other, values)
    is_mixed = len(u.ufl_shape) == 1 and u.ufl_shape[0] == 3 == 1 + ufl.grad(u).ufl_shape[1]
    pairs, found = (
        zip(ufl.split(u), ufl.split(other), strict=True) if is_mixed else [(u, other)],
        [],
    )
    for own, theirs in pairs:
        error = own - theirs
        if is_mixed and not own.ufl_shape:
            volume = library.integral(1 * dx(ufl.domain.extract_unique_domain(u)))
            error -= library.integral(error * dx) / volume
        error, size = (library.integral(ufl.inner(f, f) * dx) for f in (error, own))
        found.append(np.sqrt(abs(error) / size) if size else np.inf)
    return float(max(found))
