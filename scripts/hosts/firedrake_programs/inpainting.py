"""Total variation inpainting of a bright disk, across a band that is missing."""

import firedrake as fd
from petsc4py import PETSc
from ufl import SpatialCoordinate, conditional, dx, grad, inner, sqrt

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
V = fd.FunctionSpace(mesh, "CG", 1)
bcs: list[object] = []
u, v = fd.Function(V), fd.TestFunction(V)
x, y = SpatialCoordinate(mesh)
image = conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.09, 1.0, 0.0)
known = conditional(abs(x - 0.47) > 0.07, 200.0, 0.0)
epsilon = fd.Constant(1e-3)
F = inner(grad(u), grad(v)) / sqrt(epsilon**2 + inner(grad(u), grad(u))) * dx
F += known * (u - image) * v * dx
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
