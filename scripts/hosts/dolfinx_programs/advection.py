"""Advection against a diffusion that grows with the gradient."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import everywhere, held, norm, space
from ufl import TestFunction, as_vector, dot, dx, grad, inner

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
V = space(mesh, ("Lagrange", 1))
bcs = [held(V, everywhere)]
u, v = fem.Function(V), TestFunction(V)
wind, growth = as_vector([100, 0]), fem.Constant(mesh, 1.0)
F = (1 + growth * inner(grad(u), grad(u))) * inner(grad(u), grad(v)) * dx
F += (dot(wind, grad(u)) - 100) * v * dx
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
