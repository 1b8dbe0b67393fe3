"""How far the equilibrated flux and its strain are from the computed ones."""

from __future__ import annotations

import numpy as np

from ...laws.kernels.choice import kernel_of
from ...laws.points import Points
from ...laws.radial import norms
from ...runtime.arrays import Floats, Ints
from ...runtime.errors import collectively
from ..elements.quadrature import rule
from ..elements.transfer import sigma_in
from .equilibrated import Equilibrated
from .primal import Primal

# A cell's fields may agree by chance, so its neighbours' differences count with this weight.
_OF_NEIGHBOURS = 0.4


def differences(primal: Primal, tau: Equilibrated, cells: Ints) -> Floats:
    """Collective. The largest `|g - grad F*(tau)|` and `|sigma - tau|` in each of these cells,
    as an array (2, cells)."""
    mesh, found = primal.mesh, np.zeros((2, len(cells)))
    layout, marks = mesh.joined(0).unsigned, mesh.cell_marks[cells]
    # Those of another material have other scales.
    for mark in sorted(set(mesh.comm.allreduce(np.unique(marks).tolist()))):
        own, is_near = cells[marks == mark], np.zeros(layout.size, bool)
        is_near[mesh.cells[own]] = True
        near = mesh.cells_in((mark,))
        near = near[layout.on_any_rank(is_near)[mesh.cells[near]].any(axis=1)]
        for row, sizes in zip(found, _in_cells(primal, tau, near), strict=True):
            np.maximum.at(at_vertices := np.zeros(layout.size), mesh.cells[near], sizes[:, None])
            around = layout.largest(at_vertices)[mesh.cells[own]].max(axis=1)
            row[marks == mark] = np.maximum(sizes[near.searchsorted(own)], _OF_NEIGHBOURS * around)
    return found


def _in_cells(primal: Primal, tau: Equilibrated, cells: Ints) -> Floats:
    space, d = primal.space, primal.mesh.dimension
    found = [np.empty((2, 0))]
    with collectively(primal.comm), np.errstate(all="ignore"):
        for quadrature in space.quadratures(rule(d, 2 * space.degree + 2), cells):
            law = kernel_of(primal.model.materials.law_in(quadrature))
            law.confine(primal.reach)
            g, s = primal.strain_in(quadrature).reshape(-1, d), tau.at(quadrature).reshape(-1, d)
            fluxes = norms(s - sigma_in(space, primal.sigma, quadrature).reshape(-1, d))
            if (radii := tau.radius(quadrature)) is not None:
                fluxes += radii.ravel()
            both = np.array([norms(law.misfit(Points.of(g, s)).x), fluxes])
            found.append(both.reshape(2, *quadrature.weights.shape).max(axis=2))
    return np.hstack(found)
