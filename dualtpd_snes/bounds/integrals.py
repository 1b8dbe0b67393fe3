"""Each cell's energy and Fenchel-Young gap, with the error of their quadrature."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..elements.quadrature import rule
from ..laws.kernels.choice import kernel_of
from ..laws.points import Points
from ..laws.radial import dots
from ..meshes.sample import Sample
from ..runtime.arrays import Floats, Ints
from ..runtime.errors import collectively
from ..runtime.parallel import total
from .equilibrated import Equilibrated
from .jumps import energy_across_jumps, unseen_share
from .lower_integrals import LowerIntegrals
from .primal import Primal

# The quadrature's error is pursued until it is below this share of the gap.
_ENOUGH = 0.04
# Two rules may agree by chance, which matters in a cell that holds this share of the gap.
_WEIGHTY = 0.003
_SAFETY = 2.0


def integrals(primal: Primal, tau: Equilibrated) -> tuple[Floats, Floats]:
    """The two, (2, cells), and an allowance for each cell: twice their change with its last rule.

    Ever finer rules go to the cells in which that change, or the gap, is large.
    """
    d, order, comm = primal.mesh.dimension, primal.space.degree, primal.comm
    first = max(2 * order, primal.space.order.quadrature)
    lower = LowerIntegrals(primal, tau.dual) if tau.dual else None
    values, cells = _integrate(primal, tau, lower, first, None), None
    jumps = energy_across_jumps(primal, partial(_densities, primal, tau))
    changes = np.zeros(values.shape[1])
    for more in (2, 8, 16, 32)[: 6 - d]:
        finer = _integrate(primal, tau, lower, first + more, cells)
        which = slice(None) if cells is None else cells
        with np.errstate(all="ignore"):
            changes[which] = _SAFETY * np.abs(finer - values[:, which]).sum(axis=0)
        changes[which] += unseen_share(d, first + more) * jumps[which]
        values[:, which] = finer
        gap = total(comm, values[1].sum()) + 1e-13 * primal.work
        is_due = (values[1] > _WEIGHTY * gap) & (more == 2)
        if total(comm, changes.sum()) > _ENOUGH * gap:
            is_due |= changes > _ENOUGH * (values[1] + gap / primal.mesh.total_cells) / 2
        cells = np.flatnonzero(is_due)
    return values, changes


def _integrate(
    primal: Primal, tau: Equilibrated, lower: LowerIntegrals | None, degree: int, cells: Ints | None
) -> Floats:
    parts, quadrature = [np.empty((2, 0))], rule(primal.mesh.dimension, degree)
    with collectively(primal.comm), np.errstate(all="ignore"):
        for sample in primal.space.samples(quadrature, cells):
            parts.append(np.einsum("cq,kcq->kc", sample.weights, _densities(primal, tau, sample)))
            if lower:
                parts[-1] += lower.in_cells(sample)
        on_facets = lower.on_facets(degree, cells) if lower else 0.0
    return np.hstack(parts) + on_facets


def _densities(primal: Primal, tau: Equilibrated, sample: Sample) -> Floats:
    materials, d = primal.model.materials, primal.mesh.dimension
    law, s = kernel_of(materials.law_in(sample)), tau.at(sample).reshape(-1, d)
    g = primal.strain_in(sample).reshape(-1, d)
    law.confine(primal.reach)
    gap, energy = law.misfit(Points.of(g, s)).gaps, law.energy(g)
    if primal.model.has_derived_load:
        offset = materials.offset_in(sample)
        energy = energy - dots(g if offset is None else g - offset, s)
    return np.array([energy, gap]).reshape(2, -1, sample.barycentric.shape[-2])
