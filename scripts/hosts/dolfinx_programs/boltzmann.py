"""The Poisson-Boltzmann equation beside a wall at 12 thermal voltages."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import at, held, norm, space
from ufl import TestFunction, dx, grad, inner, sinh

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
V = space(mesh, ("Lagrange", 1))
bcs = [held(V, at(0, 0), 12), held(V, at(0, 1))]
u, v = fem.Function(V), TestFunction(V)
kappa = fem.Constant(mesh, 5.0)
F = (inner(grad(u), grad(v)) + kappa**2 * sinh(u) * v) * dx(degree=2)
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
