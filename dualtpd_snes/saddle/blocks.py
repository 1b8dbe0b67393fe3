"""Symmetric d x d blocks, one a point, stored as upper triangles."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Floats
from ..parallel import first_index
from ..petsc_compat import indices


def empty_blocks(points: int, d: int) -> Floats:
    return np.empty((points, d * (d + 1) // 2))


def dimension_of(blocks: Floats) -> int:
    return math.isqrt(2 * blocks.shape[1])


def set_isotropic(blocks: Floats, coefficient: float | Floats) -> None:
    d = dimension_of(blocks)
    rows, columns = np.triu_indices(d)
    np.multiply(np.reshape(coefficient, (-1, 1)), rows == columns, out=blocks)


def unpacked(blocks: Floats) -> Floats:
    """The same blocks as an array (points, d, d)."""
    d = dimension_of(blocks)
    place = np.empty((d, d), int)
    rows, columns = np.triu_indices(d)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return blocks[:, place]


def block_diagonal(comm: MPI.Comm, dense: list[Floats], out: PETSc.Mat | None = None) -> PETSc.Mat:
    """An AIJ matrix of arrays (points, d, d), one after the other. `out` is refilled."""
    lengths = np.concatenate([np.full(len(b) * b.shape[1], b.shape[1]) for b in dense])
    first, columns = first_index(comm, len(lengths)), []
    for blocks in dense:
        points, d, _ = blocks.shape
        numbers = first + np.arange(points * d).reshape(points, 1, d)
        columns.append(np.broadcast_to(numbers, blocks.shape).ravel())
        first += points * d
    csr = (
        indices(np.append(0, np.cumsum(lengths))),
        indices(np.concatenate(columns)),
        np.concatenate([blocks.ravel() for blocks in dense]),
    )
    if out is None:
        sizes = (len(lengths), PETSc.DECIDE)
        return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)
    out.setValuesCSR(*csr)
    out.assemble()
    return out
