"""Ice that flows down a sloping bed by Glen's law, as an incompressible fluid."""

import firedrake as fd
from petsc4py import PETSc
from ufl import as_vector, div, dot, dx, grad, inner, split, sym

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.RectangleMesh(n, n // 4, 4, 1)
W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(W.sub(0), 0, (1, 3))]
w = fd.Function(W)
(u, p), (v, q) = split(w), fd.TestFunctions(W)
glen, rate = fd.Constant(3.0), sym(grad(u))
viscosity = (1e-10 + inner(rate, rate) / 2) ** ((1 / glen - 1) / 2) / 2
F = (inner(2 * viscosity * rate, sym(grad(v))) - p * div(v) - q * div(u)) * dx(degree=4)
F -= dot(as_vector([0.1, -1]), v) * dx(degree=4)
fd.solve(F == 0, w, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(w):.6g}")
