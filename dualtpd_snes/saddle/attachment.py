"""How a SNES, and every solver nested in it, finds the saddle problem."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from petsc4py import PETSc

from ..arrays import Floats
from ..petsc_compat import npc_is_on_the_left, retired

if TYPE_CHECKING:
    from .iterate import Certificate
    from .problem import SaddleProblem

_KEY = "dualtpd_attachment"


class _Handle:
    """Lives exactly as long as the SNES, without keeping it alive."""

    def __init__(self, snes: PETSc.SNES, kept: object) -> None:
        self.address, self._retire = snes.handle, partial(retired.append, kept)

    def __del__(self) -> None:
        self._retire()


class Attachment:
    """Kept on the DM, which is all that PETSc hands to inner solvers in every version."""

    def __init__(self, problem: SaddleProblem, formulation: str) -> None:
        self.problem, self.formulation = problem, formulation
        self.schur_solves = 0
        self.linear_iterations = 0
        # A sigma for the next solve of the primal formulation, whose vector has no room for it.
        self.start_sigma: Floats | None = None
        # A start from a coarser mesh is out of equilibrium, which costs half a step to confirm.
        self.start_is_prolonged = False
        # The latest sigma of a DualTPD solve. It also bounds an outer solver's error.
        self.certificate: Certificate | None = None
        # Those of the SNES's solution and residual.
        self.arrays: tuple[Floats, Floats] | None = None
        # Whether one method alone will write to them, so that it may keep its sigma there.
        self.lends_arrays = False
        self._outer: Callable[[], _Handle | None] = lambda: None

    def put_on(self, snes: PETSc.SNES, callbacks: object = None) -> None:
        handle = _Handle(snes, (self, callbacks))
        snes.setAttr(_KEY, handle)
        self._outer = weakref.ref(handle)
        snes.getDM().setAttr(_KEY, self)

    @staticmethod
    def of(snes: PETSc.SNES) -> Attachment | None:
        attachment: Attachment | None = snes.getDM().getAttr(_KEY)
        return attachment

    def preconditions_on_the_left(self, snes: PETSc.SNES) -> bool:
        outer = self._outer()
        if outer is None or outer.address == snes.handle:
            return False
        return npc_is_on_the_left(outer.address)
