"""All access to PETSc's private memory: fields of its structs, and its global variables.

The places of a SNES's fields vary with the version. Each is found by having PETSc's own setter
write a marker into a spare SNES, and `check_layout` does so at start-up.
"""

from __future__ import annotations

import ctypes
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from .arrays import Floats
from .petsc_compat import INT, LIBRARY, call, object_at

_MARKER = 0x5EC7_A9D1
_SEARCHED_BYTES = 16384
_UPDATE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, INT)
_HOOK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
_BOUNDS = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class _UnknownLayout(RuntimeError):
    """A marker was not where it should be."""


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
    raise _UnknownLayout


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
def _bounds_places() -> tuple[int, int]:
    with _spare_snes() as snes:
        lower, upper = (PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF) for _ in range(2))
        # Only a type that has bounds lets go of them.
        snes.setType("vinewtonrsls")
        snes.setFunction(lambda snes, x, f: None, upper.duplicate())
        snes.setVariableBounds(lower, upper)
        first, second = (_place(snes, ctypes.c_void_p, each.handle) for each in (lower, upper))
    lower.destroy()
    upper.destroy()
    return first, second


def variable_bounds(snes: PETSc.SNES) -> list[PETSc.Vec] | None:
    """The lower and the upper bounds: from the SNES's function for them, from its vectors, or from
    its DM. None if it has none of those."""
    compute, fields = (
        _callback(snes, "SNESVISetComputeVariableBounds"),
        _fields(snes, ctypes.c_void_p),
    )
    if not compute and fields[_bounds_places()[0]]:
        return [object_at(ctypes.c_void_p(fields[place])) for place in _bounds_places()]
    if not compute:
        call("DMHasVariableBounds", snes.getDM(), ctypes.byref(dm_has_them := ctypes.c_int(0)))
        if not dm_has_them.value:
            return None
    lower, upper = (snes.getSolution().duplicate() for _ in range(2))
    lower.set(PETSc.NINFINITY)
    upper.set(PETSc.INFINITY)
    if not compute:
        call("DMComputeVariableBounds", snes.getDM(), lower, upper)
    elif code := _BOUNDS(compute)(snes.handle, lower.handle, upper.handle):
        raise PETSc.Error(code)
    return [lower, upper]


@cache
def _inequality_tests() -> set[int | None]:
    """The convergence tests that PETSc's types for bounds set, and leave to the next type."""
    tests = set()
    for name in "vinewtonrsls", "vinewtonssls":
        with _spare_snes() as snes:
            snes.setType(name)
            tests.add(convergence_test(snes))
    return tests - {None}


def has_test_for_inequalities(snes: PETSc.SNES) -> bool:
    return convergence_test(snes) in _inequality_tests()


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
        raise _UnknownLayout
    return changed[0]


def tolerances_were_set(snes: PETSc.SNES) -> bool:
    """Whether the program has called SNESSetTolerances, as far as this PETSc records it."""
    place = _tolerances_flag_place()
    return place is not None and bool(_fields(snes, ctypes.c_int)[place])


def set_default_tolerances(snes: PETSc.SNES, tolerances: list[float]) -> None:
    """Sets the tolerances as a type's constructor does, without PETSc recording that they were
    set."""
    place, were_set = _tolerances_flag_place(), tolerances_were_set(snes)
    snes.setTolerances(*tolerances)
    if place is not None:
        _fields(snes, ctypes.c_int)[place] = were_set


class EndOfSolveHook:
    """Calls `function` with a SNES's address once its type has set the reason."""

    def __init__(self, function: Callable[[int], int]) -> None:
        self._pointer = _HOOK(lambda address, context: function(address))

    def install(self, snes: PETSc.SNES) -> None:
        # A SNES holds at most five.
        if not snes.getAttr(__name__):
            call("SNESConvergedReasonViewSet", snes, self._pointer, None, None)
            snes.setAttr(__name__, True)


class _Counter:
    """A counter in the SNES that has no setter. It lies `distance` fields from one that has a
    setter, and its getter `read` confirms the place."""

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
                raise _UnknownLayout
        return place


function_evaluations = _Counter("IterationNumber", -1, PETSc.SNES.getFunctionEvaluations)
linear_iterations = _Counter("IterationNumber", 1, PETSc.SNES.getLinearSolveIterations)
linear_failures = _Counter("MaxKSPFailures", -1, PETSc.SNES.getKSPFailures)


class _ErrorTrace:
    """What PETSc prints while an error returns through a C program."""

    def __init__(self) -> None:
        self._printer = ctypes.c_void_p.in_dll(LIBRARY, "PetscErrorPrintf")
        self._before: tuple[int | None, Any] | None = None

    def mute(self) -> None:
        """A program that survives the error gets its traces back when it next calls our type."""
        self._before = self._before or (self._printer.value, sys.stderr)
        self._printer.value = ctypes.cast(LIBRARY.PetscErrorPrintfNone, ctypes.c_void_p).value
        # Newer versions have Python print its traceback too.
        sys.stderr = io.StringIO()

    def restore(self) -> None:
        if self._before:
            (self._printer.value, sys.stderr), self._before = self._before, None


error_trace = _ErrorTrace()


def outer_solvers(snes: PETSc.SNES) -> Iterator[PETSc.SNES]:
    """The SNESes that this one preconditions, innermost first, as native/register.c has noted
    them."""
    while snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS:
        outer = ctypes.c_void_p()
        call("PetscObjectQueryFunction_Private", snes, b"dualtpd_outer", ctypes.byref(outer))
        if not outer:
            return
        yield (snes := object_at(outer))


class _Tabulation(ctypes.Structure):
    _fields_ = [
        *((n, INT) for n in ("jet", "replicas", "points", "functions", "components", "dimension")),
        ("tables", ctypes.POINTER(ctypes.POINTER(ctypes.c_double))),
    ]


def tabulated(tabulation: ctypes.c_void_p) -> tuple[Floats, Floats]:
    """Copies of a PetscTabulation's values, (replicas, points, functions, components), and of
    their derivatives."""
    found = ctypes.cast(tabulation, ctypes.POINTER(_Tabulation)).contents
    shape = found.replicas, found.points, found.functions, found.components
    values, derivatives = (
        np.array(np.ctypeslib.as_array(found.tables[order], size) if all(size) else np.empty(size))
        for order, size in enumerate((shape, (*shape, found.dimension)))
    )
    return values, derivatives


def has_types(kind: str) -> bool:
    """Whether PETSc still has its list of the types of KSP, PC or SNES."""
    return bool(ctypes.c_void_p.in_dll(LIBRARY, f"{kind}List"))


def is_finite_element(class_id: int) -> bool:
    return class_id == ctypes.c_int.in_dll(LIBRARY, "PETSCFE_CLASSID").value


@cache
def check_layout() -> None:
    """Finds every field of the SNES at start-up, so that no solve fails half way for want of one.

    Raises ImportError on a PETSc whose layout is another.
    """
    try:
        with _spare_snes() as snes:
            for counter in (function_evaluations, linear_iterations, linear_failures):
                counter.add(snes, 0)
            is_new = not (
                variable_bounds(snes) or convergence_test(snes) or tolerances_were_set(snes)
            )
            is_new = is_new and not call_update(snes, 0)
    except _UnknownLayout:
        is_new = False
    if not is_new:
        version = ".".join(map(str, PETSc.Sys.getVersion()))
        raise ImportError(f"PETSc {version} lays out its SNES in a way that dualtpd does not know")
