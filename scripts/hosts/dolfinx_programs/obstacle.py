"""A soap film over a hill."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import everywhere, held, norm, space
from ufl import TestFunction, dx, grad, inner, sqrt

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
V = space(mesh, ("Lagrange", 1))
bcs = [held(V, everywhere)]
lower = fem.Function(V)
lower.interpolate(lambda x: 0.3 - 4 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))
u, v = fem.Function(V), TestFunction(V)
F = inner(grad(u), grad(v)) / sqrt(1 + inner(grad(u), grad(u))) * dx
dualtpd_snes.from_ufl(F, u, bcs).solve(bounds=(lower, None))  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
