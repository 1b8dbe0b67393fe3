"""Bounds on each cell's `int F(g)` and Fenchel-Young gap, with the error of their quadrature."""

from __future__ import annotations

import numpy as np

from ..elements.quadrature import rule
from ..laws.points import Points
from ..laws.radial import dots, norms
from ..problems.subdivision import Pieces
from ..runtime.arrays import Bools, Floats
from ..runtime.errors import collectively
from ..runtime.parallel import total
from .equilibrated import Equilibrated
from .parameters import Parameters, around
from .primal import Primal

# The quadrature's error is pursued until it is below this share of the gap.
_ENOUGH = 0.04
# Two rules may agree by chance, which matters in a cell that holds this share of the gap.
_WEIGHTY = 0.003
_SAFETY = 2.0


def integrals(primal: Primal, tau: Equilibrated, parameters: Parameters) -> tuple[Floats, Floats]:
    """The two and `int |g - grad F*(tau)|`, (3, cells); and an allowance for each cell: twice the
    change of the two with its last rule.

    Ever finer rules go to the cells in which that change, or the gap, is large.
    """
    d, order, comm = primal.mesh.dimension, primal.space.degree, primal.comm
    # The second rule is exact for `|g|^2` times a polynomial that encloses a formula.
    first = max(2 * order, primal.space.order.quadrature)
    first = max(first, (parameters.degree + 2 * order - 4) * parameters.vary)
    values = _integrate(primal, tau, parameters, first, None)
    changes, is_due = np.zeros(values.shape[1]), np.ones(values.shape[1], bool)
    for more in (2, 8, 16, 32)[: 6 - d]:
        finer = _integrate(primal, tau, parameters, first + more, is_due)[:, is_due]
        changes[is_due] = _SAFETY * np.abs(finer - values[:, is_due])[:2].sum(axis=0)
        values[:, is_due] = finer
        gap = total(comm, values[1].sum()) + 1e-13 * primal.work
        is_due = (values[1] > _WEIGHTY * gap) & (more == 2)
        if total(comm, changes.sum()) > _ENOUGH * gap:
            is_due |= changes > _ENOUGH * (values[1] + gap / primal.mesh.total_cells) / 2
    return values, changes


def _integrate(
    primal: Primal, tau: Equilibrated, parameters: Parameters, degree: int, chosen: Bools | None
) -> Floats:
    sums = np.zeros((len(primal.mesh.cells), 3))
    if chosen is not None and not total(primal.comm, chosen.sum()):
        return sums.T
    with collectively(primal.comm):
        for pieces in parameters.subdivision.pieces(rule(primal.mesh.dimension, degree), chosen):
            weights = pieces.weights
            densities = _densities(primal, tau, parameters, pieces).reshape(3, *weights.shape)
            pieces.add(sums, np.einsum("cq,kcq->ck", weights, densities))
    return sums.T


def _densities(primal: Primal, tau: Equilibrated, parameters: Parameters, pieces: Pieces) -> Floats:
    """The upper bound's is the largest over the corners of the enclosures, and the lower bound's
    is the least."""
    sample, d = pieces.sample, primal.mesh.dimension
    du, is_derived = primal.du_in(sample).reshape(-1, d), primal.model.has_derived_load
    if primal.model.exact and is_derived:
        known = primal.model.exact.du_and_sigma(sample)[0].reshape(-1, d)
        fields = around(known, parameters.exact_radii(pieces))
    else:
        fields = [tau.at(sample).reshape(-1, d)]
        if (radii := tau.radius(sample)) is not None:
            fields = around(fields[0], radii.ravel())
    energies, gaps, errors, offsets = [], [], [], parameters.offsets(pieces)
    for law, is_stiff, is_soft in parameters.corners(pieces):
        for offset in offsets:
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
                errors.append(norms(misfit.x))
    upper = _largest(energies)
    gap = _largest([own if energy is upper else own + (upper - energy) for energy, own in gaps])
    return np.array([upper, gap, _largest(errors)])


def _largest(arrays: list[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else np.asarray(np.max(arrays, axis=0))
