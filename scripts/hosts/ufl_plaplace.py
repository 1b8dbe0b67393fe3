"""The 10-Laplacian on the unit square, under a load with a bump that grows in four steps.

mpiexec -n 2 scripts/python scripts/hosts/ufl_plaplace.py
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
outline = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, outline), V)]
u, x, dx = fem.Function(V), ufl.SpatialCoordinate(square), ufl.dx(degree=1)
height = fem.Constant(square, 0.0)
work = (1 + height * ufl.exp(-30 * ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2))) * u * dx
squares = ufl.inner(ufl.grad(u), ufl.grad(u))
energy = squares**5 / 10 * dx - work

report = Report(energy, u, bcs)
if PETSc.Options().getBool("newton", False):
    solve = Newton(energy, squares / 2 * dx - work, u, bcs, report).solve
else:
    problem = dualtpd_snes.from_ufl(energy, u, bcs)  # added
    solve = problem.solve  # added
for height.value in (0.0, 5.0, 20.0, 80.0):
    report.run(solve)
report.print()
