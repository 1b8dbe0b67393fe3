"""The base of our Python contexts for PETSc's objects."""

from __future__ import annotations

import atexit
import ctypes

from petsc4py import PETSc

from .petsc_compat import call, retired
from .private_memory import has_types


class PythonContext:
    """The context of a SNES, KSP, PC or Mat that may still be alive when Python exits.

    PETSc 3.18 destroys such objects after Python has gone, and crashes on calling into it.
    """

    _alive: dict[int, str] = {}

    def create(self, owner: PETSc.Object) -> None:
        self._alive[owner.handle] = owner.getClassName()

    def destroy(self, owner: PETSc.Object) -> None:
        self._alive.pop(owner.handle, None)
        retired.append([vars(self).copy(), owner.getDict().copy()])


@atexit.register
def _detach_python_contexts() -> None:
    alive = PythonContext._alive
    while alive and not PETSc.Sys.isFinalized():
        address = next(iter(alive))
        kind, handle = alive.pop(address), ctypes.c_void_p(address)
        # A C program ends Python within PetscFinalize, after PETSc has forgotten its types.
        if kind == "Mat" or not has_types(kind):
            call("PetscObjectReference", handle)
        else:
            call(f"{kind}SetType", handle, {"PC": b"none", "KSP": b"preonly"}.get(kind, b"ksponly"))
