"""The 6-Laplacian with a unit load."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import everywhere, held, norm, space
from ufl import TestFunction, dx, grad, inner

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
V = space(mesh, ("Lagrange", 1))
bcs = [held(V, everywhere)]
u, v = fem.Function(V), TestFunction(V)
p = fem.Constant(mesh, 6.0)
F = inner(grad(u), grad(u)) ** (p / 2 - 1) * inner(grad(u), grad(v)) * dx - v * dx
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
