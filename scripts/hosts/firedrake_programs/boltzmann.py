"""The Poisson-Boltzmann equation beside a wall at 12 thermal voltages."""

import firedrake as fd
from petsc4py import PETSc
from ufl import dx, grad, inner, sinh

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
V = fd.FunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(V, 12, 1), fd.DirichletBC(V, 0, 2)]
u, v = fd.Function(V), fd.TestFunction(V)
kappa = fd.Constant(5.0)
F = (inner(grad(u), grad(v)) + kappa**2 * sinh(u) * v) * dx(degree=2)
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
