"""Tells a residual in `u` alone from a saddle system, and says what such a host can do."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..linalg.operators.matrix import local_rows
from ..runtime.errors import InputError
from ..runtime.parallel import summed


def hides_its_law() -> InputError:
    return InputError(
        "this SNES offers only a residual in u alone, which hides its law. The ways in "
        "(docs/hosts.md):\n"
        "  PetscFE and PetscDS  nothing to add, if it has one field\n"
        "  C or Fortran         compose dualtpd_D and dualtpd_weights onto the SNES, and\n"
        "                       name the law by options (docs/composed.md)\n"
        "  DOLFINx              from_ufl(energy, u, bcs)\n"
        "  other Python         SaddleProblem(D, weights, law, load).precondition(snes)\n"
        "  any language         a saddle system for (sigma, u), with its assembled Jacobian"
    )


def looks_primal(jacobian: PETSc.Mat) -> bool:
    """Whether this is the Jacobian of a residual in `u` alone.

    Outside identity rows, such a Jacobian's diagonal has one sign, and most `J_ij` have the sign of
    `J_ji`. A saddle system has zeros or both signs on its diagonal, or else a skew coupling.
    """
    matrix, mirror = jacobian.convert("aij", PETSc.Mat()), PETSc.Mat()
    matrix.transpose(mirror)
    rows, start = local_rows(matrix), matrix.getOwnershipRange()[0]
    diagonal = rows.diagonal(start)
    diagonal = diagonal[(np.ravel((rows != 0).sum(axis=1)) > 1) | (diagonal == 0)]
    pairs = rows.sign().multiply(local_rows(mirror).sign())
    # Positive for each pair of one sign, and negative for each skew one.
    agreement = pairs.sum() - pairs.diagonal(start).sum()
    counts = [(diagonal <= 0).sum(), (diagonal >= 0).sum(), agreement]
    not_positive, not_negative, agreement = summed(matrix.comm.tompi4py(), counts)
    matrix.destroy()
    mirror.destroy()
    return not (not_positive and not_negative) and bool(agreement >= 0)
