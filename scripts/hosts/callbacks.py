"""A SNES with only a saddle residual and Jacobian. The import is all that DualTPD needs.

mpiexec -n 2 scripts/python scripts/hosts/callbacks.py -p 4 -snes_type dualtpd -snes_monitor
"""

import dualtpd_snes  # noqa: F401

# isort: split
import numpy as np
from petsc4py import PETSc
from square import Square

options = PETSc.Options()
square = Square(options.getInt("n", 64), options.getReal("p", 4))
x = square.vector()
x.set(1)
A = square.first_block(x)
J = PETSc.Mat().createNest([[A, -square.wD], [square.wDt, square.diagonal(square.on_boundary)]])


def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
    f.array[:] = np.concatenate(square.residual(x))


def jacobian(snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
    square.first_block(x).copy(A)
    P.assemble()


snes = PETSc.SNES().create()
snes.setFunction(residual, x.duplicate())
snes.setJacobian(jacobian, J)
snes.setFromOptions()
x.set(0)
snes.solve(None, x)
PETSc.Sys.Print(f"reason {snes.reason} steps {snes.its} energy {square.energy(x):.9e}")
