"""A 20 x 1 slab, frozen to a sloping bed, that creeps under its weight by Glen's law.

mpiexec -n 2 scripts/python scripts/hosts/ufl_glen.py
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

n, degree = PETSc.Options().getInt("n", 8), PETSc.Options().getInt("degree", 1)
slab = mesh.create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.array([20.0, 1])], [20 * n, n])
V = lagrange(slab, degree, is_vector=True)
bed = mesh.locate_entities_boundary(slab, 1, lambda x: x[1] < 1e-9)
bcs = [fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(V, 1, bed), V)]
u, dx = fem.Function(V), ufl.dx(degree=2 * degree - 1)
rate, work = ufl.sym(ufl.grad(u)), ufl.dot(ufl.as_vector([0.1, -1]), u) * dx
glen, floor = 3, fem.Constant(slab, 1e-5)
squares = floor**2 + ufl.inner(rate, rate) / 2
energy = 2 * glen / (glen + 1) * squares ** ((glen + 1) / (2 * glen)) * dx - work

report = Report(energy, u, bcs)
if PETSc.Options().getBool("newton", False):
    solve = Newton(energy, squares * dx - work, u, bcs, report).solve
else:
    problem = dualtpd_snes.from_ufl(energy, u, bcs)  # added
    solve = problem.solve  # added
report.run(solve)
report.print()
