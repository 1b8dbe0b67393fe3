"""The shallow shelf equations, with Weertman's friction upstream. Units are MPa, m and years."""

import dualtpd_snes  # added

# isort: split
import numpy as np
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from mpi4py import MPI
from petsc4py import PETSc
from spaces import at, held, norm, space
from ufl import (
    Identity,
    SpatialCoordinate,
    TestFunction,
    conditional,
    cos,
    div,
    dot,
    dx,
    grad,
    inner,
    sym,
    tr,
)

n = PETSc.Options().getInt("n", 32)
mesh = create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.array([80e3, 20e3])], [2 * n, n // 2])
V = space(mesh, ("Lagrange", 1, 2))
bcs = [held(V, at(0, 0)), held(V, at(1, 0, 20e3), part=1)]
u, v = fem.Function(V), TestFunction(V)
x, y = SpatialCoordinate(mesh)
glen, hardness, weight = fem.Constant(mesh, 3.0), 0.37, 9e-3
thickness = 900 - 5e-3 * x
friction = conditional(x < 50e3, 5e-3 * (1.2 + cos(y * 3.14e-4)), 0)
rate, test_rate = sym(grad(u)), sym(grad(v))
viscosity = hardness / 2 * (1e-12 + (inner(rate, rate) + tr(rate) ** 2) / 2) ** ((1 / glen - 1) / 2)
stress = 2 * viscosity * (rate + tr(rate) * Identity(2))
F = thickness * inner(stress, test_rate) * dx(degree=2)
F += friction * (1e-4 + dot(u, u)) ** ((1 / glen - 1) / 2) * dot(u, v) * dx(degree=2)
F -= 0.1 * weight * thickness**2 / 2 * div(v) * dx(degree=2)
dualtpd_snes.from_ufl(F, u, bcs).solve()  # added
PETSc.Sys.Print(f"norm {norm(u):.6g}")
