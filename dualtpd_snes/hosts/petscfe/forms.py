"""Which pointwise functions a DM's weak forms hold, and where."""

from __future__ import annotations

import ctypes
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

from petsc4py import PETSc

from ...runtime.petsc_compat import INT, call, region_of
from ...runtime.private_memory import is_finite_element
from .calls import Address, got, label_values

# A label with more values than this numbers the cells, and names no regions.
_MOST_VALUES = 2000
_ESSENTIAL = 1

Key = tuple[Address, int]  # a label and one of its values


@dataclasses.dataclass
class Form:
    """The pointwise functions whose sum is `f0` or `f1`, with all the keys that have just these
    functions."""

    field: int
    element: Address
    cells: Address  # the label of the PetscDS's cells, if it has not all
    is_boundary: bool
    is_flux: bool
    functions: tuple[int, ...]
    # PETSc's own arrays of them, one for each key.
    arrays: list[Any] = dataclasses.field(default_factory=list)
    keys: list[Key] = dataclasses.field(default_factory=list)

    @property
    def components(self) -> int:
        return int(got("PetscFEGetNumComponents", self.element, kind=INT))

    @property
    def name(self) -> str:
        return f"{'boundary ' * self.is_boundary}f{int(self.is_flux)}"


def elements_of(dm: PETSc.DM) -> list[Address]:
    """Each field's PetscFE, or none unless the DM has a PetscDS and all its fields have one."""
    if dm.getType() not in ("plex", "forest", "p4est", "p8est") or not got(
        "DMGetNumDS", dm, kind=INT
    ):
        return []
    found = [got("DMGetField", dm, INT(index), None) for index in range(dm.getNumFields())]
    kinds = (got("PetscObjectGetClassId", each, kind=ctypes.c_int) for each in found)
    return found if all(map(is_finite_element, kinds)) else []


def component_offsets(dm: PETSc.DM) -> list[int]:
    counts = (got("PetscFEGetNumComponents", each, kind=INT) for each in elements_of(dm))
    return list(itertools.accumulate(counts, initial=0))


def forms_of(dm: PETSc.DM, field: int) -> list[Form]:
    """Collective. A field's forms, the same on every rank, with `f1` in the cells first."""
    comm, keys, found = dm.comm.tompi4py(), _keys_of(dm), []
    for number in range(got("DMGetNumDS", dm, kind=INT)):
        cells, ds = map(Address, region_of(dm, number))
        if got("PetscDSGetNumFields", ds, kind=INT) <= field:
            continue
        element = got("PetscDSGetDiscretization", ds, INT(field))
        for weak_form, own_keys in [(got("PetscDSGetWeakForm", ds), keys), *_boundaries(ds)]:
            for key in own_keys:
                for kind, functions, array in _lists(weak_form, key, field):
                    found.append(Form(field, element, cells, *kind, functions, [array], [key]))

    # Addresses differ between ranks, so equal lists are told by the place of the first.
    first: dict[object, int] = {}
    own = [
        first.setdefault((f.element.value, f.cells.value, f.name, f.functions), place)
        for place, f in enumerate(found)
    ]
    everyones = comm.allgather({p: own[p] for p, form in enumerate(found) if form.functions})
    merged: dict[object, Form] = {}
    for place in sorted(set().union(*everyones)):
        form = found[place]
        same = merged.setdefault((form.name, *(each.get(place) for each in everyones)), form)
        if same is not form and not any(_is_same(form.arrays[0], each) for each in same.arrays):
            same.arrays += form.arrays
            same.keys += form.keys
    return sorted(merged.values(), key=lambda form: (form.is_boundary, not form.is_flux))


def _is_same(first: Any, second: Any) -> bool:
    return ctypes.cast(first, Address).value == ctypes.cast(second, Address).value


def _keys_of(dm: PETSc.DM) -> list[Key]:
    """Collective. Every pair of a label and a value that could be a weak form's key. PETSc has no
    list of those keys."""
    comm, keys = dm.comm.tompi4py(), [(Address(), 0)]
    names = {dm.getLabelName(number) for number in range(dm.getNumLabels())}
    for name in sorted(set().union(*comm.allgather(names))):
        label = got("DMGetLabel", dm, name.encode())
        own = label_values(label)[: _MOST_VALUES + 1].tolist() if label else []
        values = set().union({1}, *comm.allgather(own))
        keys += [(label, value) for value in sorted(values) if len(values) <= _MOST_VALUES]
    return keys


def _boundaries(ds: Address) -> Iterator[tuple[Address, list[Key]]]:
    """The weak form and the keys of each natural boundary condition."""
    for number in range(got("PetscDSGetNumBoundary", ds, kind=INT)):
        weak_form, kind, label = Address(), ctypes.c_int(), Address()
        count, values = INT(), ctypes.POINTER(INT)()
        first, then = (
            map(ctypes.byref, (weak_form, kind)),
            map(ctypes.byref, (label, count, values)),
        )
        call("PetscDSGetBoundary", ds, INT(number), *first, None, *then, *[None] * 6)
        if not kind.value & _ESSENTIAL:
            yield weak_form, [(label, value) for value in values[: count.value]]


def _lists(
    weak_form: Address, key: Key, field: int
) -> Iterator[tuple[tuple[bool, bool], tuple[int, ...], Any]]:
    for is_boundary in (False, True):
        lists = [(INT(), ctypes.POINTER(Address)()) for _ in range(2)]
        outputs = (ctypes.byref(output) for pair in lists for output in pair)
        getter = f"PetscWeakFormGet{'Bd' * is_boundary}Residual"
        call(getter, weak_form, key[0], INT(key[1]), INT(field), INT(0), *outputs)
        for is_flux, (count, array) in zip((False, True), lists, strict=True):
            yield (is_boundary, is_flux), tuple(array[: count.value]) if count else (), array
