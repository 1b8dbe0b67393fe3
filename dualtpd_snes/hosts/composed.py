"""A program that composes `D` and its weights onto its SNES or DM. See docs/composed.md."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..laws.composed import ScaledLaw
from ..runtime.arrays import Floats, Ints
from ..runtime.errors import InputError, collectively
from ..runtime.parallel import anywhere
from .composed_objects import check_kinds, check_matrix, checked_arrays, composed_objects, own_rows
from .law_options import LawOptions
from .problem import SaddleProblem


@dataclass
class _Structure:
    """The objects and sizes that a problem was built for; any change needs a new problem.

    It holds a reference to `D`, so that no other matrix can take the same address.
    """

    D: PETSc.Mat
    sizes: dict[str, int]
    fixed: bytes
    singular: bool
    law: LawOptions


class ComposedReader:
    """Builds a `SaddleProblem` from the composed objects. Its load and boundary values are zero,
    since a solve takes them from the host's residual."""

    create_system = None
    reads_law_options = True

    def __init__(self) -> None:
        self._made: tuple[_Structure, SaddleProblem] | None = None
        self._arrays: dict[str, Floats] = {}

    @classmethod
    def of(cls, snes: PETSc.SNES) -> ComposedReader | None:
        return cls() if anywhere(snes.comm.tompi4py(), bool(composed_objects(snes))) else None

    def problem(self, snes: PETSc.SNES) -> SaddleProblem:
        comm, objects = snes.comm.tompi4py(), composed_objects(snes)
        with collectively(comm):
            check_kinds(objects)
            D = objects["D"]
            check_matrix(D, snes.getSolution(), comm)
            arrays = checked_arrays(objects, comm.rank)
            law = LawOptions.of(snes)
        fixed = own_rows(objects.get("fixed"), D)
        singular = any(matrix and matrix.getNullSpace() for matrix in snes.getJacobian()[:2])
        sizes = {name: len(array) for name, array in arrays.items()}
        structure = _Structure(D, sizes, fixed.tobytes(), singular, law)
        if anywhere(comm, not self._made or self._made[0] != structure):
            problem = _problem(structure, arrays, fixed)
            if not anywhere(comm, len(fixed)) and _ignores_constants(D):
                _refuse_what_holds_u(snes)
                problem.singular = True
            self._made, self._arrays = (structure, problem), arrays
        else:
            for name, array in arrays.items():
                self._arrays[name][:] = array
        assert self._made is not None
        return self._made[1]


def _problem(structure: _Structure, arrays: dict[str, Floats], fixed: Ints) -> SaddleProblem:
    D, weights = structure.D, arrays["weights"]
    comm, (rows, columns) = D.comm.tompi4py(), D.getLocalSize()
    components = max(D.getSize()[0] // max(comm.allreduce(len(weights)), 1), 1)
    with collectively(comm):
        if rows != components * len(weights):
            raise InputError(
                f"on rank {comm.rank}, dualtpd_D has {rows} rows and dualtpd_weights "
                f"{len(weights)} entries; each point needs one weight, and the same number of rows"
            )
        law = structure.law.law(components)
        if "coefficient" in arrays:
            law = ScaledLaw(law, arrays["coefficient"])
    return SaddleProblem(
        D,
        weights,
        law,
        np.zeros(columns),
        fixed=fixed,
        offset=arrays.get("offset"),
        singular=structure.singular,
    )


def _ignores_constants(D: PETSc.Mat) -> bool:
    u, strain = D.createVecs()
    sizes = []
    for values in (1.0, np.random.default_rng(0).uniform(-1, 1, u.getLocalSize())):
        u.array[:] = values
        D.mult(u, strain)
        sizes.append(strain.norm())
    return bool(sizes[0] < 1e-12 * sizes[1])


def _refuse_what_holds_u(snes: PETSc.SNES) -> None:
    """Raises InputError if the sum of the residual's entries depends on a constant in `u`. If `D`
    ignores constants, the entries of `D^T w sigma` add up to zero for any law."""
    u, residual = snes.getSolution().duplicate(), snes.getFunction()[0].duplicate()
    sums, size = [], 0.0
    for constant in (0, 1):
        u.set(constant)
        with np.errstate(all="ignore"):
            snes.computeFunction(u, residual)
        sums.append(residual.sum())
        size += residual.norm(PETSc.NormType.NORM_1)
    if abs(sums[1] - sums[0]) > 1e-9 * size:
        raise InputError(
            "dualtpd_D ignores a constant in u, but the SNES's residual does not. Compose "
            "dualtpd_fixed, the rows that prescribe u. A reaction or Robin term cannot replace "
            "them"
        )
