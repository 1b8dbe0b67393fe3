"""The SNES type `dualpd`: Chambolle and Pock's method with DualTPD-J's blocks, and no transform.

s -= alpha K (grad F*(s) - D v)
du = -alpha S^-1 (D^T w s - f)
u += du,  v = u + theta du
"""

from __future__ import annotations

from petsc4py import PETSc

from .descent import DescentMethod
from .options import DUALPD, DUALPD_STEP, DUALPD_THETA
from .snes_type import SNESType


class DualPDMethod(DescentMethod):
    def begin(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        super().begin(snes, b, x)
        self.dg[:] = 0

    def advance(self) -> None:
        if self.cold:
            self.start()
            self.dg[:] = 0
            return
        alpha, iterate = self.settings[DUALPD_STEP], self.iterate
        if isinstance(alpha, str):
            alpha = min(0.5, 1 / self.stiffening())
        self.fill_paper_blocks(jacobian=True)
        self.solver.refresh()
        self.solver.solve_sigma(-iterate.sigma_residual, self.ds)
        # The last step left D du / alpha in `dg`.
        self.dg *= self.settings[DUALPD_THETA] * alpha
        self.solver.add_flux(self.problem.split_sigma(self.dg), self.ds)
        iterate.sigma += alpha * self.ds
        iterate.balance([part.s for part in iterate.parts], self.right)
        self.right.scale(-1)
        self.solve_for_direction(self.inner_tolerance())
        self.move_u(alpha)
        self.lengths = alpha, alpha


class DualPD(SNESType):
    title = "DualPD"
    options = DUALPD
    method_type = DualPDMethod
