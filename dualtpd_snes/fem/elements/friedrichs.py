"""Diagonal masses `m` with `sum m v^2 <= int |D v|^2`, for the certificate of a large solve."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats, chunks
from ...runtime.parallel import largest
from ..meshes import polynomials
from ..meshes.quadrature_points import Form
from .quadrature import rule
from .reference import Element
from .space import Space


def friedrichs_masses(space: Space, is_enclosed: bool) -> Floats:
    """Collective. The masses `m` of the owned unknowns: a lower bound on the mass matrix, times the
    least eigenvalue `1 / C^2` of Friedrichs' inequality.

    `is_enclosed` says that the whole boundary is fixed. For a scalar, the bounding box's least
    eigenvalue then bounds the domain's. Otherwise we assume that the domain is no softer than a rod
    as long as the box's diagonal, fixed at both ends if `is_enclosed`, and else at one.
    """
    mesh, layout, is_scalar = space.mesh, space.layout, space.family.form is Form.SCALAR
    ends = [[np.max(sign * x, initial=-np.inf) for x in mesh.points.T] for sign in (1, -1)]
    sides = largest(mesh.comm, np.array(ends)).sum(axis=0)
    eigenvalue = (np.pi if is_enclosed else np.pi / 2) ** 2 / (sides @ sides)
    if is_enclosed and is_scalar:
        eigenvalue = np.sum((np.pi / sides) ** 2)
    by_cell = space.volumes * (eigenvalue * _least_mass(space.element))
    for run in chunks(0 if is_scalar else len(by_cell)):
        # An edge function shrinks by at most the norm of its cell's map.
        corners = mesh.points[mesh.cells[run]]
        by_cell[run] /= np.sum((corners[:, 1:] - corners[:, :1]) ** 2, axis=(1, 2))
    local = sum(np.bincount(column, by_cell, layout.size) for column in space.dofs.T)
    return np.array(layout.unsigned.collect(np.asarray(local, float)).array_r)


def _least_mass(element: Element) -> float:
    """The least eigenvalue of the reference cell's mass matrix, for a unit volume."""
    points, weights = rule(element.dimension, 2 * element.degree)
    values = polynomials.evaluate(element.degree, element.values, points)
    mass = np.einsum("fqc,q,gqc->fg", values, weights, values)
    return float(np.linalg.eigvalsh(element.to_own.swapaxes(1, 2) @ mass @ element.to_own).min())
