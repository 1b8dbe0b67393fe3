"""The registered SNES types. native/register.c names these classes.

What only some hosts need is imported on first use, since that takes longer than a small solve.
"""

from __future__ import annotations

from petsc4py import PETSc

from ..core.inequalities import numbered
from ..core.methods import options
from ..core.methods.dualpd import DualPDMethod
from ..core.methods.dualtpd import DualTPDMethod
from ..core.methods.pgd import PGDMethod
from ..core.methods.primaltpd import PrimalTPDMethod
from ..core.system import System
from ..snes.snes_type import SNESType
from ..snes.variable_bounds import limits_of
from .discovery import Discovery


class _ForAnyHost(SNESType):
    reader_type = Discovery


class DualTPD(_ForAnyHost):
    own_options = options.DUALTPD
    method_type = DualTPDMethod

    def system_from_callbacks(self, snes: PETSc.SNES) -> System:
        from .bounded_callbacks import BoundedCallbackSystem
        from .callback_system import CallbackSystem
        from .callbacks import has_primal_residual
        from .jacobian_system import JacobianSystem

        limits, fits_the_law = limits_of(snes), self.settings[options.PRECONDITIONER] == "secant"
        if limits is None:
            return CallbackSystem(snes, fits_the_law)
        limits.check(snes.comm.tompi4py(), numbered(snes.getSolution()))
        if has_primal_residual(snes, limits):
            return JacobianSystem(snes)
        return BoundedCallbackSystem(snes, fits_the_law)


class DualPD(_ForAnyHost):
    own_options = options.DUALPD
    method_type = DualPDMethod


class PrimalTPD(_ForAnyHost):
    own_options = options.PRIMALTPD
    method_type = PrimalTPDMethod


class PGD(_ForAnyHost):
    own_options = options.PGD_OPTIONS
    method_type = PGDMethod
