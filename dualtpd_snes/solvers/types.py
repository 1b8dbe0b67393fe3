"""The registered SNES types. native/register.c names these classes."""

from __future__ import annotations

from petsc4py import PETSc

from ..hosts.callback_system import CallbackSystem
from ..methods import options
from ..methods.dualpd import DualPDMethod
from ..methods.dualtpd import DualTPDMethod
from ..methods.pgd import PGDMethod
from ..methods.primaltpd import PrimalTPDMethod
from ..saddle.system import System
from .snes_type import SNESType


class DualTPD(SNESType):
    own_options = options.DUALTPD
    method_type = DualTPDMethod

    def system_from_callbacks(self, snes: PETSc.SNES) -> System:
        return CallbackSystem(snes, self.settings[options.PRECONDITIONER] == "secant")


class DualPD(SNESType):
    own_options = options.DUALPD
    method_type = DualPDMethod


class PrimalTPD(SNESType):
    own_options = options.PRIMALTPD
    method_type = PrimalTPDMethod


class PGD(SNESType):
    own_options = options.PGD_OPTIONS
    method_type = PGDMethod
