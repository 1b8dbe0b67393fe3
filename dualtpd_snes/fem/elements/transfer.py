"""Fields from one space to another: on the same mesh, or on an adapted one."""

from __future__ import annotations

from functools import cache

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, chunks
from ..meshes import polynomials
from ..meshes.lineage import Adapted
from ..meshes.quadrature_points import CellQuadrature
from .quadrature import rule
from .space import Space


@cache
def _projection(dimension: int, degree: int, count: int) -> Floats:
    """The matrix from values at the `count` points of a rule to their L2 projection on polynomials
    of `degree - 1`."""
    rules = (rule(dimension, each) for each in range(1, 64))
    if (own := next((each for each in rules if len(each[1]) == count), None)) is None:
        raise ValueError(f"no quadrature rule has {count} points")
    return polynomials.projection(degree - 1, *own)


def sigma_at(degree: int, by_cell: Floats, points: Floats) -> Floats:
    """`sigma` at any barycentric points, by its projection on polynomials of `degree - 1`.
    `by_cell` is an array (cells, quadrature points, dimension)."""
    _, count, dimension = by_cell.shape
    projection = _projection(dimension, degree, count)
    return polynomials.evaluate(degree - 1, projection @ by_cell, points)


def sigma_in(space: Space, sigma: Floats, quadrature: CellQuadrature) -> Floats:
    if space.order.is_lowest:
        return quadrature.constant(sigma)
    return sigma_at(space.degree, space.by_cell(sigma)[quadrature.cells], quadrature.barycentric)


def from_coefficients(space: Space, coefficients: Floats) -> PETSc.Vec:
    """The vector of the function that has these coefficients in each cell's own basis."""
    local, vector = np.empty(space.layout.size), space.layout.vector()
    for run in chunks(len(coefficients)):
        space.assign(local, run, coefficients[run])
    vector.array[:] = local[: space.layout.owned]
    return vector


def onto_children(
    coarse: Space, fine: Space, lineage: Adapted, u: PETSc.Vec, sigma: Floats
) -> tuple[PETSc.Vec, Floats]:
    """Transfers `u` by interpolation, and `sigma` by projection, to the space on an adapted
    mesh."""
    d, coefficients = fine.mesh.dimension, np.empty(fine.dofs.shape)
    parents = lineage.inherit(coarse.as_polynomials(coarse.layout.read(u)))
    for run in chunks(len(parents), 2000):
        coefficients[run] = fine.in_children(parents[run], run, lineage.corners[run])
    sigma = lineage.inherit(sigma.reshape(len(coarse.dofs), coarse.points_per_cell, d))
    divided = np.flatnonzero((lineage.corners != np.eye(d + 1)).any(axis=(1, 2)))
    for run in chunks(len(divided) if fine.degree > 1 else 0, 2000):
        cells = divided[run]
        sigma[cells] = sigma_at(fine.degree, sigma[cells], fine.rule[0] @ lineage.corners[cells])
    return from_coefficients(fine, coefficients), sigma.reshape(-1, d)
