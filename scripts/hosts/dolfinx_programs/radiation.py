"""A heated plate that cools by radiation and convection, in SI units."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import norm, space
from ufl import SpatialCoordinate, TestFunction, ds, dx, grad, inner

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n, n)
V = space(mesh, ("Lagrange", 1))
bcs: list[object] = []
u, v = fem.Function(V), TestFunction(V)
u.x.array[:] = 300
x, y = SpatialCoordinate(mesh)
conductivity, emission, ambient = 20, 0.8 * 5.67e-8, 300
F = (conductivity * inner(grad(u), grad(v)) - 4e5 * x * y * v) * dx
F += (emission * (u**4 - ambient**4) + 10 * (u - ambient)) * v * ds
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
