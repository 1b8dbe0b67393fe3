"""Refuses a mesh that cannot fit, before any time is spent on it."""

from __future__ import annotations

from mpi4py import MPI

from ..errors import InputError
from ..inputs.given import Given
from ..memory import memory_of_all_nodes
from ..petsc_compat import LARGEST_INDEX
from . import options as o

# For each fine cell: the bytes that a default solve needs, the entries of the SNES vector, and
# the largest of a rank's own arrays that 32-bit integers index. See docs/cluster.md.
_NEEDS = {"triangle": (490, 2.5, 4), "tetrahedron": (500, 3.2, 4), "edges": (1200, 4.2, 20)}
_LARGEST_LOCAL = 2**31 - 1


def check_capacity(given: Given, comm: MPI.Comm, coarse_cells: int, dimension: int) -> None:
    cells = coarse_cells << dimension * min(given[o.MESH_REFINE], 100)
    scalar = "triangle" if dimension == 2 else "tetrahedron"
    kind = "edges" if dimension == 3 and given[o.PROBLEM] != "plaplace" else scalar
    size, entries, local_entries = _NEEDS[kind]
    problems = []
    available = memory_of_all_nodes(comm)
    if cells * size > available:
        problems.append(
            f"it needs about {cells * size / 1e9:.3g} GB of memory, and there are "
            f"{available / 1e9:.3g} GB, enough for {available / size:.3g} cells"
        )
    if cells * entries > LARGEST_INDEX:
        problems.append(
            f"this PETSc's indices end at {LARGEST_INDEX}, which is {LARGEST_INDEX / entries:.3g} "
            "cells (configure it --with-64-bit-indices)"
        )
    elif cells * local_entries > _LARGEST_LOCAL * comm.size:
        problems.append(f"one rank holds at most {_LARGEST_LOCAL / local_entries:.3g} cells")
    if problems:
        raise InputError(f"a mesh of {cells:.3g} cells is too large: {'; '.join(problems)}")
