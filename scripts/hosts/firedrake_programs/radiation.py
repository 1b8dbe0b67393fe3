"""A heated plate that cools by radiation and convection, in SI units."""

import firedrake as fd
from petsc4py import PETSc
from ufl import SpatialCoordinate, ds, dx, grad, inner

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
V = fd.FunctionSpace(mesh, "CG", 1)
bcs: list[object] = []
u, v = fd.Function(V), fd.TestFunction(V)
u.assign(300)
x, y = SpatialCoordinate(mesh)
conductivity, emission, ambient = 20, 0.8 * 5.67e-8, 300
F = (conductivity * inner(grad(u), grad(v)) - 4e5 * x * y * v) * dx
F += (emission * (u**4 - ambient**4) + 10 * (u - ambient)) * v * ds
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
