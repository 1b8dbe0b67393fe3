"""The objects that a program has composed: found, checked and copied."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..runtime.arrays import Floats, Ints
from ..runtime.errors import InputError, collectively
from ..runtime.petsc_compat import indices
from ..runtime.private_memory import outer_solvers

_KINDS = {
    "D": PETSc.Mat,
    "weights": PETSc.Vec,
    "fixed": PETSc.IS,
    "offset": PETSc.Vec,
    "coefficient": PETSc.Vec,
}


def composed_objects(snes: PETSc.SNES) -> dict[str, PETSc.Object]:
    """The objects named `dualtpd_*`. Those on the SNES take precedence over those on its outer
    solvers, and those over the DM's."""
    holders = [snes, *outer_solvers(snes), snes.getDM()]
    return {
        name: found
        for holder in reversed(holders)
        for name in _KINDS
        if (found := holder.query(f"dualtpd_{name}"))
    }


def check_kinds(objects: dict[str, PETSc.Object]) -> None:
    for name in ("D", "weights"):
        if name not in objects:
            raise InputError(
                f"dualtpd_{name} is composed on neither the SNES nor its DM. dualtpd needs both "
                "dualtpd_D and dualtpd_weights"
            )
    for name, each in objects.items():
        if not isinstance(each, kind := _KINDS[name]):
            raise InputError(
                f"dualtpd_{name} must be of class {kind.__name__}, not {each.getClassName()}"
            )


def check_matrix(D: PETSc.Mat, x: PETSc.Vec, comm: MPI.Comm) -> None:
    if MPI.Comm.Compare(D.comm.tompi4py(), comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("dualtpd_D must be on the SNES's communicator")
    if not D.isAssembled():
        raise InputError("dualtpd_D is not assembled")
    if D.getLocalSize()[1] != x.getLocalSize():
        raise InputError(
            f"on rank {comm.rank}, dualtpd_D has {D.getLocalSize()[1]} local columns, but the "
            f"SNES has {x.getLocalSize()} unknowns"
        )


def checked_arrays(objects: dict[str, PETSc.Object], rank: int) -> dict[str, Floats]:
    """Checked copies of this rank's entries of each composed vector."""
    arrays = {name: v.array_r.copy() for name, v in objects.items() if isinstance(v, PETSc.Vec)}
    for name, array in arrays.items():
        is_offset = name == "offset"
        size = objects["D"].getLocalSize()[0] if is_offset else len(arrays["weights"])
        if len(array) != size:
            raise InputError(
                f"on rank {rank}, dualtpd_{name} has {len(array)} entries; it needs one for each "
                f"of the {size} {'rows of dualtpd_D' if is_offset else 'weights'}"
            )
        if not (np.isfinite(array) & (is_offset | (array > 0))).all():
            need = "finite" if is_offset else "positive and finite"
            raise InputError(f"every entry of dualtpd_{name} must be {need}")
    return arrays


def own_rows(given: PETSc.IS | None, D: PETSc.Mat) -> Ints:
    """The positions in this rank's part of `u` of the global rows that any rank has listed."""
    rows, size = given.getIndices() if given else indices(np.empty(0, int)), D.getSize()[1]
    with collectively(D.comm.tompi4py()):
        for row in rows[(rows < 0) | (rows >= size)][:1]:
            raise InputError(f"dualtpd_fixed holds {row}, but the SNES has rows 0 to {size - 1}")
    marks = D.createVecRight()
    marks.set(0)
    marks.setValues(rows, np.ones(len(rows)))
    marks.assemble()
    positions = np.flatnonzero(marks.array_r)
    marks.destroy()
    return positions
