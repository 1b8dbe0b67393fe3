"""Recording what PETSc passes to a program's pointwise functions, and calling them ourselves.

One evaluation of the program's residual shows each point's coordinates, auxiliary fields,
constants, time and essential values, whatever gave them to PETSc.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from ctypes import c_double, c_int64
from enum import IntEnum

import numpy as np
from petsc4py import PETSc

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere
from .calls import Address, address_of, sized
from .forms import Form, component_offsets

_SLOTS, _MOST_AUX = 64, 256


class Column(IntEnum):
    """The parts of a recorded row that are read here."""

    U = 0
    RATE = 1
    GRADIENT = 2
    PLACE = 3


class _State(ctypes.Structure):
    """`Pointwise` of native/kernels/petscfe.c."""

    _fields_ = [
        *((n, c_int64) for n in ("is_boundary", "is_flux", "is_muted", "components", "space")),
        *((n, c_int64) for n in ("function_count", "first", "whole", "fields")),
        ("functions", ctypes.POINTER(Address)),
        *((n, c_int64) for n in ("count", "capacity", "has_rate", "is_irregular", "dim")),
        *((n, c_int64) for n in ("aux_fields", "constant_count")),
        ("starts", c_int64 * 8),
        ("time", c_double),
        ("rows", ctypes.POINTER(c_double)),
        ("constants", Address),
        ("offsets", c_int64 * 3),
        ("aux_offsets", c_int64 * (2 * _MOST_AUX + 2)),
    ]


class Recording:
    """A form's functions, with their arguments at each of this rank's calls."""

    def __init__(self, form: Form, offsets: Sequence[int], space: int, is_muted: bool) -> None:
        """`offsets` has each field's first component, and then the number of all components."""
        self.form, self.components, self.space = form, form.components, space
        # d u_t / d u, under a time stepper.
        self.shift = 0.0
        functions = (Address * len(form.functions))(*form.functions)
        flags = form.is_boundary, form.is_flux, is_muted
        self._state = _State(
            *flags,
            self.components,
            space,
            len(functions),
            offsets[form.field],
            offsets[-1],
            len(offsets) - 1,
            functions,
        )
        self._state.offsets[: len(offsets)] = offsets
        self._free = compiled.LIBRARY.pointwise_free

    def __del__(self) -> None:
        self._free(ctypes.pointer(self._state))

    def __len__(self) -> int:
        return int(self._state.count)

    @property
    def has_rate(self) -> bool:
        return bool(self._state.has_rate)

    @property
    def is_irregular(self) -> bool:
        return bool(self._state.is_irregular)

    def size(self, of_gradient: bool) -> int:
        return self.components * (self.space if of_gradient else 1)

    def column(self, which: Column) -> Floats:
        """A copy of that part of every recorded row, for the form's own field."""
        starts = self._state.starts
        if not len(self):
            return np.empty(
                (0, self.space if which is Column.PLACE else self.size(which is Column.GRADIENT))
            )
        rows = np.ctypeslib.as_array(self._state.rows, (len(self), starts[-1]))
        part = rows[:, starts[which] : starts[which + 1]]
        if which is Column.PLACE:
            return np.array(part)
        first = self._state.first * (self.space if which is Column.GRADIENT else 1)
        return np.array(part[:, first : first + self.size(which is Column.GRADIENT)])

    def argument(self) -> Floats:
        """The recorded `u_x` if the form is a flux, and otherwise the recorded `u`."""
        return self.column(Column.GRADIENT if self.form.is_flux else Column.U)

    def output(self, points: Ints, arguments: Floats, of_gradient: bool) -> Floats:
        """The functions' sum at these recorded points, with `arguments` in place of `u_x` (with
        `of_gradient`) or of `u`. A single point serves for all arguments."""
        points = np.ascontiguousarray(points, np.int64)
        arguments = np.ascontiguousarray(arguments, float).reshape(-1, self.size(of_gradient))
        if points.size not in (1, len(arguments)):
            raise ValueError(f"{len(arguments)} arguments for {points.size} points")
        out = np.empty((len(arguments), self.size(self.form.is_flux)))
        sized("pointwise_evaluate")(
            ctypes.byref(self._state),
            c_int64(len(arguments)),
            address_of(points),
            c_int64(points.size > 1),
            c_int64(of_gradient),
            c_double(self.shift),
            address_of(arguments),
            address_of(out),
        )
        return out

    def recorders(self, slot: int) -> list[int]:
        """The C functions to install in place of the form's. The first records its arguments and
        calls all of the form's functions; the others do nothing."""
        recorder, silent = sized("pointwise_recorder"), compiled.LIBRARY.pointwise_silent
        recorder.restype = silent.restype = Address
        first = recorder(c_int64(slot), ctypes.byref(self._state))
        return [silent() if place else first for place in range(len(self.form.functions))]


def recorded(
    snes: PETSc.SNES, forms: Sequence[Form], u: Floats | float, mutes_flux: bool
) -> tuple[list[Recording], Floats]:
    """Collective. Evaluates the program's residual at `u`, and returns each form's recording and
    that residual. With `mutes_flux`, the residual lacks `f1` in the cells."""
    if len(forms) > _SLOTS:
        raise InputError(f"the PetscDS has {len(forms)} different functions; {_SLOTS} can be read")
    dm, x, f = snes.getDM(), snes.getSolution().duplicate(), snes.getFunction()[0].duplicate()
    sizes = component_offsets(dm), dm.getCoordinateDim()
    recordings = [
        Recording(form, *sizes, mutes_flux and form.is_flux and not form.is_boundary)
        for form in forms
    ]
    x.array[:] = u
    try:
        for slot, recording in enumerate(recordings):
            _put(recording.form, recording.recorders(slot))
        snes.computeFunction(x, f)
        residual = np.array(f.array_r)
    finally:
        for form in forms:
            _put(form, form.functions)
        x.destroy()
        f.destroy()
    if anywhere(dm.comm.tompi4py(), any(each.is_irregular for each in recordings)):
        raise InputError(
            "the PetscDS cannot be read: one of its functions is called with auxiliary fields of "
            "different kinds, or at different times, or memory has run out"
        )
    return recordings, residual


def _put(form: Form, functions: Sequence[int]) -> None:
    for array in form.arrays:
        for place, function in enumerate(functions):
            array[place] = function
