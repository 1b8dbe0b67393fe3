"""What differs between PETSc versions, and what petsc4py does not bind."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from .arrays import Floats, Ints
from .errors import InputError

LIBRARY = ctypes.CDLL(PETSc.__file__)
INT = np.ctypeslib.as_ctypes_type(PETSc.IntType)

LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)
DIVERGED_NAN = -4  # renamed in 3.25
SCHUR_PRE_TYPE = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType
# Unsupported, wrong or out-of-range argument, wrong state, incompatible, user, unknown type.
_REFUSALS = (56, 62, 63, 73, 75, 83, 86, 92, 95)
_NOT_CONVERGED = 91  # from -snes_error_if_not_converged and its like


def call(name: str, *arguments: Any) -> None:
    code = getattr(LIBRARY, name)(
        *(ctypes.c_void_p(a.handle) if isinstance(a, PETSc.Object) else a for a in arguments)
    )
    if code:
        raise PETSc.Error(code)


def indices(array: Ints) -> Ints:
    return np.ascontiguousarray(array, dtype=PETSc.IntType)


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def clear_hypre_errors() -> None:
    """hypre keeps one error flag for the process, which would fail every later solve."""
    if hasattr(LIBRARY, "HYPRE_ClearAllErrors"):
        LIBRARY.HYPRE_ClearAllErrors()


def reason_name(reason: int) -> str:
    names = vars(PETSc.SNES.ConvergedReason)
    found = [n for n in names if n.startswith(("CONVERGED", "DIVERGED")) and names[n] == reason]
    return "DIVERGED_FNORM_NAN" if reason == DIVERGED_NAN else (found or [str(reason)])[0]


@contextmanager
def owned_values(matrix: PETSc.Mat, count: int) -> Iterator[Floats]:
    """The `count` stored values of an AIJ matrix in this rank's rows and columns, to write to."""
    block = matrix.getDiagonalBlock()
    pointer = ctypes.POINTER(ctypes.c_double)()
    call("MatSeqAIJGetArray", block, ctypes.byref(pointer))
    try:
        yield np.ctypeslib.as_array(pointer, (count,)) if count else np.empty(0)
    finally:
        call("MatSeqAIJRestoreArray", block, ctypes.byref(pointer))


def owned_csr(matrix: PETSc.Mat) -> AbstractContextManager[tuple[Ints, Ints, Floats]]:
    """An AIJ matrix's starts, columns and values in this rank's rows and columns, to read."""
    return _sequential_csr(matrix.getDiagonalBlock())


def outer_csr(matrix: PETSc.Mat) -> tuple[Ints, Ints, Floats]:
    """A copy of the rest of a parallel one's rows, with global columns."""
    block, numbers = ctypes.c_void_p(), ctypes.POINTER(INT)()
    call("MatMPIAIJGetSeqAIJ", matrix, None, ctypes.byref(block), ctypes.byref(numbers))
    with _sequential_csr(block) as (starts, columns, values):
        if len(columns):
            columns = np.ctypeslib.as_array(numbers, (int(columns.max()) + 1,))[columns]
        return starts.copy(), columns, values.copy()


@contextmanager
def _sequential_csr(block: PETSc.Mat | ctypes.c_void_p) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The indices have 32 bits, as the kernels need."""
    size, done = INT(0), ctypes.c_int(0)
    starts, columns = ctypes.POINTER(INT)(), ctypes.POINTER(INT)()
    values = ctypes.POINTER(ctypes.c_double)()
    pattern = INT(0), 0, 0, *map(ctypes.byref, (size, starts, columns, done))
    call("MatGetRowIJ", block, *pattern)
    call("MatSeqAIJGetArrayRead", block, ctypes.byref(values))
    try:
        rows = np.asarray(np.ctypeslib.as_array(starts, (size.value + 1,)), np.int32)
        if count := int(rows[-1]):
            within = np.asarray(np.ctypeslib.as_array(columns, (count,)), np.int32)
            yield rows, within, np.ctypeslib.as_array(values, (count,))
        else:
            yield rows, rows[:0], np.empty(0)
    finally:
        call("MatSeqAIJRestoreArrayRead", block, ctypes.byref(values))
        call("MatRestoreRowIJ", block, *pattern)


def has_usable_scotch() -> bool:
    """Debian links its 64-bit PETSc to a Scotch with 32-bit integers, which misreads the graph."""
    size = LIBRARY.SCOTCH_numSizeof() if hasattr(LIBRARY, "SCOTCH_numSizeof") else 4
    return has_package("ptscotch") and size == ctypes.sizeof(INT)


def graph_parts(graph: PETSc.Mat, count: int) -> Ints:
    """Scotch's part for each row. Its threads and its random state would change it at each call."""
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    if hasattr(LIBRARY, "SCOTCH_randomReset"):
        LIBRARY.SCOTCH_randomReset()
    partitioning, parts = PETSc.MatPartitioning().create(graph.comm), PETSc.IS()
    partitioning.setAdjacency(graph)
    partitioning.setType("ptscotch")
    call("MatPartitioningSetNParts", partitioning, INT(count))
    partitioning.apply(parts)
    result: Ints = parts.getIndices().copy()
    for owned in (partitioning, parts):
        owned.destroy()
    return result


def set_residual_routine(pc: PETSc.PC, level: int, routine: object, matrix: PETSc.Mat) -> None:
    """`routine` is a C function."""
    call("PCMGSetResidual", pc, INT(level), routine, matrix)


def option_was_used(name: str) -> bool:
    used = ctypes.c_int(0)
    call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def options_under(prefix: str) -> dict[str, str]:
    """The options that start with `prefix`, without it. They are not marked as used."""
    return {
        name[len(prefix) :]: value or ""
        for name, value in PETSc.Options().getAll().items()
        if name.startswith(prefix)
    }


@contextmanager
def changed_options(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Within the block, these options have these values. None removes one."""
    database, present = PETSc.Options(), options_under("")

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            database.delValue(name)
            if value is not None:
                database.setValue(name, value or None)

    apply(changes)
    try:
        yield
    finally:
        apply({name: present.get(name) for name in changes})


def default_options(prefix: str, defaults: Mapping[str, object]) -> AbstractContextManager[None]:
    """Within the block, these options apply wherever the user has not set them."""
    given = set(map(str.lower, options_under(prefix)))  # PETSc ignores case
    missing = {name: value for name, value in defaults.items() if name.lower() not in given}
    return changed_options({prefix + name: str(value) for name, value in missing.items()})


def petsc_cause(error: PETSc.Error) -> str:
    """PETSc's own words, without its call stack."""
    lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()[1:]]
    words = [line for line in lines if line and "() at " not in line and "() line " not in line]
    return " ".join(words[-1:]) or f"error code {error.ierr}"


@contextmanager
def refusals_as_input_errors() -> Iterator[None]:
    """Turns PETSc's complaints about options, which all ranks make, into an InputError.

    From 3.19 on, an InputError in a callback comes out as the cause of a PETSc.Error.
    """
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException | None = error
        while isinstance(cause, PETSc.Error):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, InputError | KeyboardInterrupt):
            raise cause from cause.__cause__
        if error.ierr in _REFUSALS:
            raise InputError(f"PETSc refuses the solver's options: {petsc_cause(error)}") from None
        raise


def reason_of_breakdown(error: PETSc.Error) -> int | None:
    """If the error, which all ranks raise, means only that a solver has not converged."""
    # Once their iterates overflow, ngmres, anderson and composite fail in their SVD.
    if petsc_cause(error).startswith("SVD "):
        return DIVERGED_NAN
    is_asked_for = error.ierr == _NOT_CONVERGED
    return int(PETSc.SNES.ConvergedReason.DIVERGED_INNER) if is_asked_for else None


def object_at(address: ctypes.c_void_p) -> Any:
    """petsc4py's object, or None. Only a query makes one of an address."""
    holder = PETSc.Vec().create(PETSc.COMM_SELF)
    call("PetscObjectCompose", holder, b"held", address)
    found = holder.query("held")
    holder.destroy()
    return found


def npc_is_on_the_left(snes_handle: int) -> bool:
    side = ctypes.c_int(0)
    call("SNESGetNPCSide", ctypes.c_void_p(snes_handle), ctypes.byref(side))
    return bool(side.value == PETSc.PC.Side.LEFT)


def create_jacobian(snes: PETSc.SNES) -> None:
    """From the DM, where the host has left that to the SNES."""
    call("SNESSetUpMatrices", snes)


def right_side_of_objective(snes: PETSc.SNES) -> PETSc.Vec | None:
    """The `b` of `F(x) = b` if an objective must subtract `b.x`. From 3.20.3 on, PETSc does."""
    return (snes.getRhs() or None) if PETSc.Sys.getVersion() < (3, 20, 3) else None


def residual_identity(snes: PETSc.SNES) -> tuple[int | None, int | None]:
    """The addresses of the residual's function and context, which inner solvers inherit."""
    function, context = ctypes.c_void_p(), ctypes.c_void_p()
    call("SNESGetFunction", snes, None, ctypes.byref(function), ctypes.byref(context))
    return function.value, context.value


def lag(snes: PETSc.SNES, what: str) -> int:
    """Of the `Jacobian` or the `Preconditioner`."""
    steps = INT(0)
    call(f"SNESGetLag{what}", snes, ctypes.byref(steps))
    return int(steps.value)


@contextmanager
def without_jacobian_lag(snes: PETSc.SNES) -> Iterator[None]:
    before = lag(snes, "Jacobian")
    call("SNESSetLagJacobian", snes, INT(1))
    try:
        yield
    finally:
        call("SNESSetLagJacobian", snes, INT(before))


def has_line_search_checks(snes: PETSc.SNES) -> bool:
    search, before, after = ctypes.c_void_p(), ctypes.c_void_p(), ctypes.c_void_p()
    call("SNESGetLineSearch", snes, ctypes.byref(search))
    call("SNESLineSearchGetPreCheck", search, ctypes.byref(before), None)
    call("SNESLineSearchGetPostCheck", search, ctypes.byref(after), None)
    return bool(before or after)


def region_of(dm: PETSc.DM, number: int) -> tuple[int | None, int | None]:
    """The addresses of a region's label and PetscDS."""
    label, ds = ctypes.c_void_p(), ctypes.c_void_p()
    # The last argument came with 3.19. Before, it is not read.
    call("DMGetRegionNumDS", dm, INT(number), ctypes.byref(label), None, ctypes.byref(ds), None)
    return label.value, ds.value


def has_failed(pc: PETSc.PC) -> bool:
    """As on a zero pivot."""
    reason = ctypes.c_int(0)
    call("PCGetFailedReason", pc, ctypes.byref(reason))
    return bool(reason.value)


def set_richardson_scale(ksp: PETSc.KSP, scale: float) -> None:
    """A KSP of another type stays as it is."""
    call("KSPRichardsonSetScale", ksp, ctypes.c_double(scale))


def forces_iteration(snes: PETSc.SNES) -> bool:
    forced = ctypes.c_int(0)
    call("SNESGetForceIteration", snes, ctypes.byref(forced))
    return bool(forced.value)


def divergence_tolerance(snes: PETSc.SNES) -> float:
    value = ctypes.c_double(0)
    call("SNESGetDivergenceTolerance", snes, ctypes.byref(value))
    return value.value


def set_divergence_tolerance(snes: PETSc.SNES, value: float) -> None:
    call("SNESSetDivergenceTolerance", snes, ctypes.c_double(value))


def default_convergence_test(
    snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]
) -> int:
    reason = ctypes.c_int(0)
    x, step, f = map(ctypes.c_double, norms)
    call("SNESConvergedDefault", snes, INT(iteration), x, step, f, ctypes.byref(reason), None)
    return reason.value


@contextmanager
def ignoring_errors() -> Iterator[None]:
    """One of PETSc's ends the block, and is not printed."""
    # petsc4py's name for this handler varies with the version.
    call("PetscPushErrorHandler", LIBRARY.PetscReturnErrorHandler, None)
    try:
        with suppress(PETSc.Error):
            yield
    finally:
        PETSc.Sys.popErrorHandler()


def fieldsplit_fields(pc: PETSc.PC) -> list[Ints]:
    """The global numbers in each field that a PCFIELDSPLIT has been given."""
    if pc.getType() != "fieldsplit":
        return []
    fields: list[Ints] = []
    with ignoring_errors():
        while True:
            field, count, numbers = ctypes.c_void_p(), INT(0), ctypes.POINTER(INT)()
            # Nothing tells the number of fields before the PC is set up.
            call("PCFieldSplitGetISByIndex", pc, INT(len(fields)), ctypes.byref(field))
            if not field:
                return []
            call("ISGetLocalSize", field, ctypes.byref(count))
            call("ISGetIndices", field, ctypes.byref(numbers))
            fields.append(np.array(numbers[: count.value], PETSc.IntType))
            call("ISRestoreIndices", field, ctypes.byref(numbers))
    return fields


# What PETSc's destructors would let go of. Anything that is queued while PETSc empties its
# queue is lost for good, so these wait here until that is over.
retired: list[object] = []


def free_dropped_objects(comm: Any) -> None:
    """Collective. PETSc only queues an object whose last Python reference has gone."""
    for _ in range(2):
        retired.clear()
        PETSc.garbage_cleanup(comm)
