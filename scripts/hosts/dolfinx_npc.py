"""DOLFINx's usual primal SNES for the p-Laplacian, with DualTPD as its preconditioner.

mpiexec -n 2 scripts/python scripts/hosts/dolfinx_npc.py -p 10 -npc_snes_type dualtpd
"""

import dualtpd_snes

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

n, p = PETSc.Options().getInt("n", 64), PETSc.Options().getReal("p", 10)
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V = getattr(fem, "functionspace", fem.FunctionSpace)(square, ("Lagrange", 1))
outline = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, outline), V)]
u, v, dx = fem.Function(V), ufl.TestFunction(V), ufl.dx(degree=1)
source, reaction = (
    fem.Constant(square, 1.0),
    fem.Constant(square, PETSc.Options().getReal("reaction", 0.0)),
)
energy = (1e-60 + ufl.grad(u) ** 2) ** (fem.Constant(square, float(p)) / 2) / p * dx
energy += (reaction * u / 2 - source) * u * dx
F = ufl.derivative(energy, u, v)
residual_form, jacobian_form = fem.form(F), fem.form(ufl.derivative(F, u))


def take(x: PETSc.Vec) -> None:
    u.x.array[: x.getLocalSize()] = x.array_r
    u.x.scatter_forward()


def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
    take(x)
    with f.localForm() as local:
        local.set(0)
    petsc.assemble_vector(f, residual_form)
    f.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    petsc.set_bc(f, bcs, x, -1.0)


def jacobian(snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
    take(x)
    J.zeroEntries()
    petsc.assemble_matrix(J, jacobian_form, bcs)
    J.assemble()


snes, x = PETSc.SNES().create(), petsc.create_vector(residual_form)
snes.setFunction(residual, x.duplicate())
snes.setJacobian(jacobian, petsc.create_matrix(jacobian_form))

# These are the lines that DualTPD adds. The problem need not know the reaction term.
problem = dualtpd_snes.from_dolfinx(
    V, dualtpd_snes.PowerLaw(p), source * v * dx, bcs, quadrature_degree=1
)
problem.precondition(snes)

snes.setFromOptions()
snes.solve(None, x)
take(x)
minimum = square.comm.allreduce(fem.assemble_scalar(fem.form(energy)))
PETSc.Sys.Print(f"reason {snes.reason} steps {snes.its} energy {minimum:.9e}")
