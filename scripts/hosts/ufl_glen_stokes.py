"""The slab of ufl_glen.py as an incompressible fluid, with Taylor-Hood elements.

mpiexec -n 2 scripts/python scripts/hosts/ufl_glen_stokes.py
The marked lines are DualTPD's. With -newton, the program's own solver runs instead.
"""

import dualtpd_snes  # added

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx_programs.spaces import at, held, space
from dolfinx_tools import Newton, Report
from mpi4py import MPI
from petsc4py import PETSc

n = PETSc.Options().getInt("n", 4)
slab = mesh.create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.array([20.0, 1])], [20 * n, n])
w, dx = fem.Function(space(slab, ("Lagrange", 2, 2), ("Lagrange", 1))), ufl.dx(degree=4)
(u, p), bcs = ufl.split(w), [held(w.function_space, at(1, 0), part=0)]
rate, work = ufl.sym(ufl.grad(u)), (ufl.dot(ufl.as_vector([0.1, -1]), u) + p * ufl.div(u)) * dx
glen, floor = 3, fem.Constant(slab, 1e-5)
squares = floor**2 + ufl.inner(rate, rate) / 2
lagrangian = 2 * glen / (glen + 1) * squares ** ((glen + 1) / (2 * glen)) * dx - work

report = Report(lagrangian, w, bcs)
if PETSc.Options().getBool("newton", False):
    solve = Newton(lagrangian, squares * dx - work, w, bcs, report).solve
else:
    problem = dualtpd_snes.from_ufl(lagrangian, w, bcs)  # added
    solve = problem.solve  # added
report.run(solve)
report.print()
