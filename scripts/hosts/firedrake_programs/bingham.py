"""A Bingham fluid in a driven cavity, whose pressure is known only up to a constant."""

import firedrake as fd
from petsc4py import PETSc
from ufl import Identity, as_vector, div, dx, grad, inner, split, sqrt, sym

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n // 2, n // 2)
W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(W.sub(0), as_vector([1, 0]), 4), fd.DirichletBC(W.sub(0), 0, (1, 2, 3))]
w = fd.Function(W)
(u, p), (v, q) = split(w), fd.TestFunctions(W)
yield_stress, rate = fd.Constant(2.0), sym(grad(u))
stress = (2 + yield_stress / sqrt(1e-6 + inner(rate, rate) / 2)) * rate - p * Identity(2)
F = (inner(stress, sym(grad(v))) + q * div(u)) * dx(degree=4)
fd.solve(F == 0, w, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(w):.6g}")
