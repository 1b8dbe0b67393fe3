"""Ice that flows down a sloping bed by Glen's law, as an incompressible fluid."""

import dualtpd_snes  # added

# isort: split
import numpy as np
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from mpi4py import MPI
from petsc4py import PETSc
from spaces import at, held, norm, space
from ufl import TestFunctions, as_vector, div, dot, dx, grad, inner, split, sym

n = PETSc.Options().getInt("n", 32)
mesh = create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.array([4.0, 1])], [n, n // 4])
W = space(mesh, ("Lagrange", 2, 2), ("Lagrange", 1))
bcs = [held(W, at(0, 0), part=0), held(W, at(1, 0), part=0)]
w = fem.Function(W)
(u, p), (v, q) = split(w), TestFunctions(W)
glen, rate = fem.Constant(mesh, 3.0), sym(grad(u))
viscosity = (1e-10 + inner(rate, rate) / 2) ** ((1 / glen - 1) / 2) / 2
F = (inner(2 * viscosity * rate, sym(grad(v))) - p * div(v) - q * div(u)) * dx(degree=4)
F -= dot(as_vector([0.1, -1]), v) * dx(degree=4)
dualtpd_snes.from_ufl(F, w, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(w):.6g}")
