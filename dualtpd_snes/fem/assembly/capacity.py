"""Refuses a mesh that cannot fit, before any time is spent on it."""

from __future__ import annotations

from dataclasses import dataclass

from mpi4py import MPI

from ...runtime.errors import InputError
from ...runtime.memory import memory_of_all_nodes
from ...runtime.petsc_compat import LARGEST_INDEX
from ..elements.quadrature import rule
from ..elements.reference import CURL, GRADIENT, element

# For each fine cell, order by order: the bytes that a default solve needs, without and with
# bounds. See docs/cluster.md.
_BYTES = {
    "triangles": [(490, 1000), (2300, 3500), (4600, 7200), (7800, 12700)],
    "tetrahedra": [(500, 900), (4600, 9900), (10700, 26900)],
    "edge elements": [(1200, 6000), (8200, 10200)],
}
_REACTION_BYTES = 150  # for each of its points
# An adaptive run holds the mesh before, and a deeper hierarchy.
_ADAPTIVE = 1.4
# At the lowest order: the entries of the SNES vector, and the largest of a rank's own arrays that
# 32-bit integers index.
_ENTRIES = {"triangles": (2.5, 4), "tetrahedra": (3.2, 4), "edge elements": (4.2, 20)}
_LARGEST_LOCAL = 2**31 - 1


@dataclass(frozen=True)
class Demand:
    """What sets the memory that a solve needs for each cell."""

    is_curl: bool
    order: int
    is_bounded: bool
    is_adaptive: bool
    is_axisymmetric: bool
    # The quadrature's degree for a reaction in all cells, or 0. No other is sure to cost much.
    reaction_degree: int


def _needs(demand: Demand, dimension: int, points: int | None) -> tuple[float, float, float]:
    has_edges, order = dimension == 3 and demand.is_curl, demand.order
    kind = "edge elements" if has_edges else "triangles" if dimension == 2 else "tetrahedra"
    if order > len(_BYTES[kind]):
        raise InputError(f"`order` is {order}, but {kind} go up to {len(_BYTES[kind])}")
    size = _BYTES[kind][order - 1][demand.is_bounded] * (_ADAPTIVE if demand.is_adaptive else 1)
    usual = len(rule(dimension, 2 * order)[1]) if order > 1 else 1
    points = points or usual
    more = len(rule(dimension, demand.reaction_degree)[1]) if demand.reaction_degree else 0
    size += _REACTION_BYTES * more
    if points == 1:
        return size, _ENTRIES[kind][0] + more, _ENTRIES[kind][1]
    width = element(CURL if has_edges else GRADIENT, dimension, order).size
    if demand.is_axisymmetric and demand.is_curl:
        # Each cell has its own table of `D`, where others have a map.
        size += 16 * usual * width
    return size * points / usual, points * dimension + more + width / 2, width**2


def obstacles(
    demand: Demand, comm: MPI.Comm, cells: int, dimension: int, points: int | None = None
) -> str:
    """To solving on so many cells, with so many `points` of sigma in each; or nothing."""
    size, entries, local_entries = _needs(demand, dimension, points)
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
    return "; ".join(problems)


def check_capacity(demand: Demand, comm: MPI.Comm, cells: int, dimension: int) -> None:
    if problems := obstacles(demand, comm, cells, dimension):
        raise InputError(f"a mesh of {cells:.3g} cells is too large: {problems}")
