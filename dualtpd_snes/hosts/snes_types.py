"""The registered SNES types. native/register.c names these classes."""

from __future__ import annotations

from petsc4py import PETSc

from ..core.methods import options
from ..core.methods.dualpd import DualPDMethod
from ..core.methods.dualtpd import DualTPDMethod
from ..core.methods.pgd import PGDMethod
from ..core.methods.primaltpd import PrimalTPDMethod
from ..core.system import System
from ..runtime.private_memory import variable_bounds
from ..snes.snes_type import SNESType
from .callback_system import CallbackSystem
from .discovery import Discovery
from .jacobian_system import JacobianSystem


class _ForAnyHost(SNESType):
    reader_type = Discovery


class DualTPD(_ForAnyHost):
    own_options = options.DUALTPD
    method_type = DualTPDMethod

    def system_from_callbacks(self, snes: PETSc.SNES) -> System:
        if variable_bounds(snes):
            return JacobianSystem(snes)
        return CallbackSystem(snes, self.settings[options.PRECONDITIONER] == "secant")


class DualPD(_ForAnyHost):
    own_options = options.DUALPD
    method_type = DualPDMethod


class PrimalTPD(_ForAnyHost):
    own_options = options.PRIMALTPD
    method_type = PrimalTPDMethod


class PGD(_ForAnyHost):
    own_options = options.PGD_OPTIONS
    method_type = PGDMethod
