"""Darcy-Forchheimer flow from a source to a sink in a closed box."""

import firedrake as fd
from petsc4py import PETSc
from ufl import SpatialCoordinate, div, dot, dx, split, sqrt

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.UnitSquareMesh(n, n)
W = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
bcs = [fd.DirichletBC(W.sub(0), 0, "on_boundary")]
w = fd.Function(W)
(u, p), (v, q) = split(w), fd.TestFunctions(W)
x, y = SpatialCoordinate(mesh)
inertia, source = fd.Constant(100.0), 40 * (1 - x - y) ** 3
F = ((1 + 9 * x + inertia * sqrt(1e-12 + dot(u, u))) * dot(u, v) - p * div(v)) * dx(degree=3)
F += (div(u) - source) * q * dx(degree=3)
fd.solve(F == 0, w, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(w):.6g}")
