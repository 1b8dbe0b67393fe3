"""A Bingham fluid in a driven cavity, whose pressure is known only up to a constant."""

import dualtpd_snes  # added

# isort: split
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc
from spaces import at, held, norm, space
from ufl import Identity, TestFunctions, div, dx, grad, inner, split, sqrt, sym

n = PETSc.Options().getInt("n", 32)
mesh = create_unit_square(MPI.COMM_WORLD, n // 2, n // 2)
W = space(mesh, ("Lagrange", 2, 2), ("Lagrange", 1))
bcs = [held(W, at(1, 1), (1, 0), part=0), held(W, at(0, 0, 1), part=0), held(W, at(1, 0), part=0)]
w = fem.Function(W)
(u, p), (v, q) = split(w), TestFunctions(W)
yield_stress, rate = fem.Constant(mesh, 2.0), sym(grad(u))
stress = (2 + yield_stress / sqrt(1e-6 + inner(rate, rate) / 2)) * rate - p * Identity(2)
F = (inner(stress, sym(grad(v))) + q * div(u)) * dx(degree=4)
dualtpd_snes.from_ufl(F, w, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(w):.6g}")
