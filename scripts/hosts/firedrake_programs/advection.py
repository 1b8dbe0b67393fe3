"""Advection against a diffusion that grows with the gradient."""

import firedrake as fd
from petsc4py import PETSc
from ufl import as_vector, dot, dx, grad, inner

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
V = fd.FunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(V, 0, "on_boundary")]
u, v = fd.Function(V), fd.TestFunction(V)
wind, growth = as_vector([100, 0]), fd.Constant(1.0)
F = (1 + growth * inner(grad(u), grad(u))) * inner(grad(u), grad(v)) * dx
F += (dot(wind, grad(u)) - 100) * v * dx
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
