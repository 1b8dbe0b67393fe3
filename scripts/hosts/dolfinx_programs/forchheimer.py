"""Darcy-Forchheimer flow from a source to a sink in a closed box."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import everywhere, held, norm, space
from ufl import SpatialCoordinate, TestFunctions, div, dot, dx, split, sqrt

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
W = space(mesh, ("RT", 1), ("DG", 0))
bcs = [held(W, everywhere, part=0)]
w = fem.Function(W)
(u, p), (v, q) = split(w), TestFunctions(W)
x, y = SpatialCoordinate(mesh)
inertia, source = fem.Constant(mesh, 100.0), 40 * (1 - x - y) ** 3
F = ((1 + 9 * x + inertia * sqrt(1e-12 + dot(u, u))) * dot(u, v) - p * div(v)) * dx(degree=3)
F += (div(u) - source) * q * dx(degree=3)
dualtpd_snes.from_ufl(F, w, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(w):.6g}")
