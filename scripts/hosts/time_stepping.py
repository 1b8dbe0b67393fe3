"""p-Laplacian diffusion, u_t = div(|grad u|^(p-2) grad u) + 1, by PETSc's backward Euler.

Each stage is a saddle system with a mass matrix in its corner, which DualTPD solves.

    scripts/python scripts/hosts/time_stepping.py -p 4 -snes_type dualtpd -ts_monitor
"""

import dualtpd_snes  # noqa: F401

# isort: split
import numpy as np
from petsc4py import PETSc
from square import Square

options = PETSc.Options()
square = Square(options.getInt("n", 64), options.getReal("p", 4))
mass = square.load.array_r  # lumped, and zero on the boundary
x = square.vector()
x.set(1)
A, corner = square.first_block(x), square.diagonal(mass)
J = PETSc.Mat().createNest([[A, -square.wD], [square.wDt, corner]])


def residual(ts: PETSc.TS, t: float, x: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
    law, balance = square.residual(x)
    f.array[:] = np.append(law, balance + mass * square.split(rate)[1].array_r)


def jacobian(
    ts: PETSc.TS, t: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, J: PETSc.Mat, P: PETSc.Mat
) -> None:
    square.first_block(x).copy(A)
    square.diagonal(shift * mass + square.on_boundary).copy(corner)
    P.assemble()


ts = PETSc.TS().create()
ts.setType("beuler")
ts.setIFunction(residual, x.duplicate())
ts.setIJacobian(jacobian, J)
ts.setTimeStep(0.05)
ts.setMaxTime(0.5)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
ts.setFromOptions()
x.set(0)
ts.solve(x)
PETSc.Sys.Print(
    f"reason {ts.reason} time {ts.time:g} steps {ts.getSNESIterations()} "
    f"energy {square.energy(x):.9e} integral {square.load.dot(square.split(x)[1]):.9e}"
)
