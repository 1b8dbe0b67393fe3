"""The shallow shelf equations, with Weertman's friction upstream. Units are MPa, m and years."""

import firedrake as fd
from petsc4py import PETSc
from ufl import Identity, SpatialCoordinate, conditional, cos, div, dot, dx, grad, inner, sym, tr

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.RectangleMesh(2 * n, n // 2, 80e3, 20e3)
V = fd.VectorFunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V.sub(1), 0, (3, 4))]
u, v = fd.Function(V), fd.TestFunction(V)
x, y = SpatialCoordinate(mesh)
glen, hardness, weight = fd.Constant(3.0), 0.37, 9e-3
thickness = 900 - 5e-3 * x
friction = conditional(x < 50e3, 5e-3 * (1.2 + cos(y * 3.14e-4)), 0)
rate, test_rate = sym(grad(u)), sym(grad(v))
viscosity = hardness / 2 * (1e-12 + (inner(rate, rate) + tr(rate) ** 2) / 2) ** ((1 / glen - 1) / 2)
stress = 2 * viscosity * (rate + tr(rate) * Identity(2))
F = thickness * inner(stress, test_rate) * dx(degree=2)
F += friction * (1e-4 + dot(u, u)) ** ((1 / glen - 1) / 2) * dot(u, v) * dx(degree=2)
F -= 0.1 * weight * thickness**2 / 2 * div(v) * dx(degree=2)
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
