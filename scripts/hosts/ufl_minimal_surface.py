"""The minimal surface over the unit square whose rim is a wave.

mpiexec -n 2 scripts/python scripts/hosts/ufl_minimal_surface.py
The marked lines are DualTPD's. With -newton, the program's own solver runs instead.
"""

import dualtpd_snes  # added

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx_tools import Newton, Report, lagrange
from mpi4py import MPI
from petsc4py import PETSc

n = PETSc.Options().getInt("n", 64)
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V = lagrange(square, 1)
u, rim, dx = fem.Function(V), fem.Function(V), ufl.dx(degree=1)
rim.interpolate(lambda x: 0.5 * (np.sin(2 * np.pi * x[0]) + np.sin(np.pi * x[1]) * x[0]))
outline = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
bcs = [fem.dirichletbc(rim, fem.locate_dofs_topological(V, 1, outline))]
squares = ufl.inner(ufl.grad(u), ufl.grad(u))
energy = ufl.sqrt(1 + squares) * dx

report = Report(energy, u, bcs)
if PETSc.Options().getBool("newton", False):
    solve = Newton(energy, squares / 2 * dx, u, bcs, report).solve
else:
    problem = dualtpd_snes.from_ufl(energy, u, bcs)  # added
    solve = problem.solve  # added
report.run(solve)
report.print()
