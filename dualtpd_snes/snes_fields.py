"""Fields of PETSc's SNES that a SNES type needs, and that only C code can reach.

Their places in the struct vary with the version. Each is found by having PETSc's own setter write
a marker into a spare SNES.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from petsc4py import PETSc

from .petsc_compat import INT, LIBRARY, call

_MARKER = 0x5EC7_A9D1
_SEARCHED_BYTES = 16384
_UPDATE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, INT)
_HOOK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
_UNKNOWN_LAYOUT = "this PETSc lays out its SNES in a way that dualtpd does not know"


@contextmanager
def _spare_snes() -> Iterator[PETSc.SNES]:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        yield snes
    finally:
        snes.destroy()


def _fields(snes: PETSc.SNES, kind: Any) -> Any:
    return ctypes.cast(snes.handle, ctypes.POINTER(kind))


def _place(snes: PETSc.SNES, kind: Any, value: int) -> int:
    fields = _fields(snes, kind)
    for place in range(_SEARCHED_BYTES // ctypes.sizeof(kind)):
        if fields[place] == value:
            return place
    raise RuntimeError(_UNKNOWN_LAYOUT)


@cache
def _callback_place(setter: str, further_arguments: int) -> int:
    with _spare_snes() as snes:
        call(setter, snes, ctypes.c_void_p(_MARKER), *[None] * further_arguments)
        return _place(snes, ctypes.c_void_p, _MARKER)


def _callback(snes: PETSc.SNES, setter: str, further_arguments: int = 0) -> int | None:
    address: int | None = _fields(snes, ctypes.c_void_p)[_callback_place(setter, further_arguments)]
    return address


def call_update(snes: PETSc.SNES, iteration: int) -> bool:
    """Calls what SNESSetUpdate was given, in any language. False if there is nothing."""
    if update := snes.getUpdate():
        function, arguments, keywords = update
        function(snes, iteration, *arguments, **keywords)
        return True
    address = _callback(snes, "SNESSetUpdate")
    if address and (code := _UPDATE(address)(snes.handle, iteration)):
        raise PETSc.Error(code)
    return bool(address)


def convergence_test(snes: PETSc.SNES) -> int | None:
    """The address of the test's C function, or None for PETSc's default."""
    address = _callback(snes, "SNESSetConvergenceTest", 2)
    default = ctypes.cast(LIBRARY.SNESConvergedDefault, ctypes.c_void_p).value
    return None if address == default else address


def skips_test(snes: PETSc.SNES) -> bool:
    skip = ctypes.cast(LIBRARY.SNESConvergedSkip, ctypes.c_void_p).value
    return convergence_test(snes) == skip


@cache
def _lower_bound_place() -> int:
    with _spare_snes() as snes:
        lower, upper = (PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF) for _ in range(2))
        # Only a type that has bounds lets go of them.
        snes.setType("vinewtonrsls")
        snes.setFunction(lambda snes, x, f: None, upper.duplicate())
        snes.setVariableBounds(lower, upper)
        place = _place(snes, ctypes.c_void_p, lower.handle)
    lower.destroy()
    upper.destroy()
    return place


def has_bounds(snes: PETSc.SNES) -> bool:
    is_given = _fields(snes, ctypes.c_void_p)[_lower_bound_place()]
    return bool(is_given or _callback(snes, "SNESVISetComputeVariableBounds"))


@cache
def _tolerances_flag_place() -> int | None:
    """From 3.22 on there is no such flag, and a tolerance at its default counts as unset."""
    if PETSc.Sys.getVersion() >= (3, 22):
        return None
    with _spare_snes() as snes:
        # It stands a little behind the iteration number.
        snes.setIterationNumber(_MARKER)
        first, fields = _place(snes, ctypes.c_int, _MARKER), _fields(snes, ctypes.c_int)
        before = {place: fields[place] for place in range(first, first + 48)}
        snes.setTolerances(*snes.getTolerances())
        changed = [place for place, value in before.items() if fields[place] != value]
    if len(changed) != 1:
        raise RuntimeError(_UNKNOWN_LAYOUT)
    return changed[0]


def tolerances_were_set(snes: PETSc.SNES) -> bool:
    """Whether the program has called SNESSetTolerances, as far as this PETSc records it."""
    place = _tolerances_flag_place()
    return place is not None and bool(_fields(snes, ctypes.c_int)[place])


def set_default_tolerances(snes: PETSc.SNES, tolerances: list[float]) -> None:
    """As a type's constructor does, which leaves no record."""
    place, were_set = _tolerances_flag_place(), tolerances_were_set(snes)
    snes.setTolerances(*tolerances)
    if place is not None:
        _fields(snes, ctypes.c_int)[place] = were_set


class EndOfSolveHook:
    """Calls `function` with a SNES's address once its type has set the reason."""

    def __init__(self, function: Callable[[int], int]) -> None:
        self._pointer = _HOOK(lambda address, context: function(address))

    def install(self, snes: PETSc.SNES) -> None:
        # A SNES has room for five.
        if not snes.getAttr(__name__):
            call("SNESConvergedReasonViewSet", snes, self._pointer, None, None)
            snes.setAttr(__name__, True)


class _Counter:
    """It stands next to a field that has a setter. Its getter confirms the place."""

    def __init__(self, neighbour: str, distance: int, read: Callable[[PETSc.SNES], int]) -> None:
        self._neighbour, self._distance, self._read = neighbour, distance, read
        self._place: int | None = None

    def add(self, snes: PETSc.SNES, count: int) -> None:
        if self._place is None:
            self._place = self._find()
        _fields(snes, INT)[self._place] += count

    def _find(self) -> int:
        with _spare_snes() as snes:
            getattr(snes, "set" + self._neighbour)(_MARKER)
            place = _place(snes, INT, _MARKER) + self._distance
            _fields(snes, INT)[place] = _MARKER
            if self._read(snes) != _MARKER:
                raise RuntimeError(_UNKNOWN_LAYOUT)
        return place


function_evaluations = _Counter("IterationNumber", -1, PETSc.SNES.getFunctionEvaluations)
linear_iterations = _Counter("IterationNumber", 1, PETSc.SNES.getLinearSolveIterations)
linear_failures = _Counter("MaxKSPFailures", -1, PETSc.SNES.getKSPFailures)
