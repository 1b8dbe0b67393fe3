"""The 6-Laplacian with a unit load."""

import firedrake as fd
from petsc4py import PETSc
from ufl import dx, grad, inner

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
V = fd.FunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(V, 0, "on_boundary")]
u, v = fd.Function(V), fd.TestFunction(V)
p = fd.Constant(6.0)
F = inner(grad(u), grad(u)) ** (p / 2 - 1) * inner(grad(u), grad(v)) * dx - v * dx
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
