"""Diffusion with the coefficient `1 + u^2`. The solution is `1 + x + 2 y`."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import everywhere, held, norm, space
from ufl import SpatialCoordinate, TestFunction, dx, grad, inner

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
V = space(mesh, ("Lagrange", 1))
x, y = SpatialCoordinate(mesh)
bcs = [held(V, everywhere, lambda x: 1 + x[0] + 2 * x[1])]
u, v = fem.Function(V), TestFunction(V)
F = (1 + u**2) * inner(grad(u), grad(v)) * dx + 10 * (1 + x + 2 * y) * v * dx
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
