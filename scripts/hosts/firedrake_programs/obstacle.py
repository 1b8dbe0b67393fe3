"""A soap film over a hill."""

import firedrake as fd
from petsc4py import PETSc
from ufl import SpatialCoordinate, dx, grad, inner, sqrt

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
V = fd.FunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(V, 0, "on_boundary")]
x, y = SpatialCoordinate(mesh)
lower = fd.Function(V).interpolate(0.3 - 4 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
upper = fd.Function(V).assign(PETSc.INFINITY)
u, v = fd.Function(V), fd.TestFunction(V)
F = inner(grad(u), grad(v)) / sqrt(1 + inner(grad(u), grad(u))) * dx
problem = fd.NonlinearVariationalProblem(F, u, bcs)
fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_type": "dualtpd"}).solve(
    bounds=(lower, upper)
)
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
