"""DOLFINx's usual primal SNES for the p-Laplacian, with DualTPD as its preconditioner.

mpiexec -n 2 scripts/python scripts/hosts/dolfinx_npc.py -p 10 -npc_snes_type dualtpd
"""

import dualtpd_snes

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx_tools import Equations, lagrange
from mpi4py import MPI
from petsc4py import PETSc

n, p = PETSc.Options().getInt("n", 64), PETSc.Options().getReal("p", 10)
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V = lagrange(square, 1)
outline = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, outline), V)]
u, v, dx = fem.Function(V), ufl.TestFunction(V), ufl.dx(degree=1)
source, reaction = (
    fem.Constant(square, 1.0),
    fem.Constant(square, PETSc.Options().getReal("reaction", 0.0)),
)
energy = (1e-60 + ufl.grad(u) ** 2) ** (fem.Constant(square, float(p)) / 2) / p * dx
energy += (reaction * u / 2 - source) * u * dx
equations = Equations(energy, u, bcs)
snes, x = equations.create_snes()

# These are the lines that DualTPD adds. The problem need not know the reaction term.
problem = dualtpd_snes.from_dolfinx(
    V, dualtpd_snes.PowerLaw(p), source * v * dx, bcs, quadrature_degree=1
)
problem.precondition(snes)

snes.setFromOptions()
snes.solve(None, x)
PETSc.Sys.Print(f"reason {snes.reason} steps {snes.its} energy {equations.energy(x):.9e}")
