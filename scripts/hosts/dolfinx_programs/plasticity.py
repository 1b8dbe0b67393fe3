"""One load step of a cantilever of von Mises steel with linear hardening, in plane strain."""

import dualtpd_snes  # added

# isort: split
import numpy as np
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from mpi4py import MPI
from petsc4py import PETSc
from spaces import at, held, norm, space
from ufl import Identity, TestFunction, as_matrix, conditional, dev, dx, grad, inner, sqrt, sym, tr

n = PETSc.Options().getInt("n", 32)
mesh = create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.array([4.0, 1])], [2 * n, n // 2])
V = space(mesh, ("Lagrange", 1, 2))
bcs = [held(V, at(0, 0))]
plastic = fem.Function(space(mesh, ("DG", 0, 3)))  # xx, yy and xy so far
u, v = fem.Function(V), TestFunction(V)
bulk, shear, hardening, yield_stress = 175e3, 81e3, fem.Constant(mesh, 0.01), 250
xx, yy, xy = plastic
e = sym(grad(u))
strain = as_matrix(
    [[e[0, 0] - xx, e[0, 1] - xy, 0], [e[0, 1] - xy, e[1, 1] - yy, 0], [0, 0, xx + yy]]
)
trial = 2 * shear * dev(strain)
size = sqrt(1e-12 + 1.5 * inner(trial, trial))
kept = conditional(size > yield_stress, hardening + (1 - hardening) * yield_stress / size, 1)
stress = kept * trial + bulk * tr(strain) * Identity(3)
F = sum(stress[i, j] * sym(grad(v))[i, j] for i in range(2) for j in range(2)) * dx(degree=1)
F += 12 * v[1] * dx(degree=1)
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
