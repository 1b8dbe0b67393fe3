"""Bounds on each cell's `int F(g)` and Fenchel-Young gap, with the error of their quadrature."""

from __future__ import annotations

import numpy as np

from ...laws.kernels.choice import kernel_of
from ...laws.points import Points
from ...laws.radial import dots, norms
from ...runtime.arrays import Bools, Floats
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere, total
from ..elements.quadrature import rule
from ..formulas.pieces import Pieces
from .equilibrated import Equilibrated
from .parameters import Parameters, around
from .primal import Primal

# The quadrature's error is pursued until it is below this share of the gap.
_ENOUGH = 0.04
# Two rules may agree by chance, which matters in a piece that holds this share of the gap.
_WEIGHTY = 0.003
_SAFETY = 2.0


def integrals(primal: Primal, tau: Equilibrated, parameters: Parameters) -> tuple[Floats, Floats]:
    """The two and, unless the solve has seen all data, `int |g - grad F*(tau)|`, as (3, cells); and
    an allowance for each cell: twice the change of the two with its last rule.

    Ever finer rules go to the pieces in which that change, or the gap, is large.
    """
    d, order, comm = primal.mesh.dimension, primal.space.degree, primal.comm
    first = max(2 * order, primal.space.order.quadrature, parameters.least_rule)
    hosts, cells = parameters.subdivision.simplices.hosts, len(primal.mesh.cells)
    changes, is_due = np.zeros(len(hosts)), np.ones(len(hosts), bool)
    values, count = _integrate(primal, tau, parameters, first, is_due), total(comm, len(hosts))
    for more in (2, 8, 16, 32)[: 6 - d]:
        finer = _integrate(primal, tau, parameters, first + more, is_due)
        np.copyto(changes, _SAFETY * np.abs(finer[:2] - values[:2]).sum(axis=0), where=is_due)
        np.copyto(values, finer, where=is_due)
        gap = total(comm, values[1].sum()) + 1e-13 * primal.work
        is_due = (values[1] > _WEIGHTY * gap) & (more == 2)
        if total(comm, changes.sum()) > _ENOUGH * gap:
            is_due |= changes > _ENOUGH * (values[1] + gap / count) / 2
        if not anywhere(comm, is_due.any()):
            break
    by_cell = np.array([np.bincount(hosts, row, cells) for row in (*values, changes)], float)
    return by_cell[:3], by_cell[3]


def sampled_gap(primal: Primal, tau: Equilibrated) -> float:
    """Collective. By one rule on whole cells, and so no bound."""
    gap, d = 0.0, primal.mesh.dimension
    with collectively(primal.comm):
        for quadrature in primal.space.quadratures(rule(d, 2 * primal.space.degree)):
            law = kernel_of(primal.model.materials.law_in(quadrature))
            law.confine(primal.reach)
            points = Points.of(
                primal.strain_in(quadrature).reshape(-1, d), tau.at(quadrature).reshape(-1, d)
            )
            gap += float(quadrature.weights.ravel() @ law.misfit(points).gaps)
    return total(primal.comm, gap)


def _integrate(
    primal: Primal, tau: Equilibrated, parameters: Parameters, degree: int, chosen: Bools
) -> Floats:
    sums = np.zeros((3, len(chosen)))
    with collectively(primal.comm):
        for pieces in parameters.subdivision.pieces(rule(primal.mesh.dimension, degree), chosen):
            weights = pieces.weights
            for row, density in zip(
                sums, _densities(primal, tau, parameters, pieces), strict=False
            ):
                row[pieces.rows] = np.einsum("cq,cq->c", weights, density.reshape(weights.shape))
    return sums


def _densities(
    primal: Primal, tau: Equilibrated, parameters: Parameters, pieces: Pieces
) -> list[Floats]:
    """The upper bound's is the largest over the corners of the enclosures, and the lower bound's
    is the least."""
    quadrature, d = pieces.quadrature, primal.mesh.dimension
    du, is_derived = primal.du_in(quadrature).reshape(-1, d), primal.model.has_derived_load
    if primal.model.exact and is_derived:
        known = primal.model.exact.du_and_sigma(quadrature)[0].reshape(-1, d)
        fields = around(known, parameters.exact_radii(pieces))
    else:
        fields = [tau.at(quadrature).reshape(-1, d)]
        if (radii := tau.radius(quadrature)) is not None:
            fields = around(fields[0], radii.ravel())
    energies, gaps, errors = [], [], []
    for law, offset, is_stiff, is_soft in parameters.corners(pieces):
        g = du if offset is None else du + offset
        stored = law.energy(g)
        if is_stiff and not is_derived:
            energies.append(stored)
        for field in fields if is_soft or is_derived else []:
            s, energy = field, stored
            if is_derived:
                s = law.flux(field if offset is None else field + offset)
                energies.append(energy := stored - dots(du, s))
            misfit = law.misfit(Points.of(g, s))
            gaps.append((energy, misfit.gaps))
            errors.append(misfit.x)
    upper = _largest(energies)
    gap = _largest([own if energy is upper else own + (upper - energy) for energy, own in gaps])
    if len(fields) == 1 and not parameters.subdivision.data:
        return [upper, gap]
    return [upper, gap, _largest([norms(error) for error in errors])]


def _largest(arrays: list[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else np.asarray(np.max(arrays, axis=0))
