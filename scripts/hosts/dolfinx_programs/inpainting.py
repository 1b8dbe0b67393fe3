"""Total variation inpainting of a bright disk, across a band that is missing."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import norm, space
from ufl import SpatialCoordinate, TestFunction, conditional, dx, grad, inner, sqrt

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
V = space(mesh, ("Lagrange", 1))
bcs: list[object] = []
u, v = fem.Function(V), TestFunction(V)
x, y = SpatialCoordinate(mesh)
image = conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.09, 1.0, 0.0)
known = conditional(abs(x - 0.47) > 0.07, 200.0, 0.0)
epsilon = fem.Constant(mesh, 1e-3)
F = inner(grad(u), grad(v)) / sqrt(epsilon**2 + inner(grad(u), grad(u))) * dx
F += known * (u - image) * v * dx
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
