"""Diffusion with the coefficient `1 + u^2`. The solution is `1 + x + 2 y`."""

import firedrake as fd
from petsc4py import PETSc
from ufl import SpatialCoordinate, dx, grad, inner

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
V = fd.FunctionSpace(mesh, "CG", 1)
x, y = SpatialCoordinate(mesh)
bcs = [fd.DirichletBC(V, 1 + x + 2 * y, "on_boundary")]
u, v = fd.Function(V), fd.TestFunction(V)
F = (1 + u**2) * inner(grad(u), grad(v)) * dx + 10 * (1 + x + 2 * y) * v * dx
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
