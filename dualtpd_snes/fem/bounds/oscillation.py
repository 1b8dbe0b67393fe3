"""What it costs to balance the residual `r` that the polynomial loads leave of the data.

In a convex cell of diameter `h`, an `r` of mean zero is balanced by some flux without outflow and
with `|delta| <= (h / 2) max|r|^(1 - 1/d) mean|r|^(1/d)`. By the theorem of the largest flow and the
least cut, the least such bound is the largest `|int_S r| / perimeter(S)` over the subsets `S`; and
one with the fraction `v <= 1/2` of the volume `V` has a perimeter above `(2 v)^(1 - 1/d) V / h`.

A residual on a facet is first carried into its cell, along the rays from the opposite vertex.
Where a reaction or Robin term is strong, adding `r / c` to `z` costs less.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Floats, Ints
from ..meshes.mesh import local_edges
from ..meshes.quadrature_points import CellQuadrature, Form
from .net_load import NetLoad
from .primal import Primal

# Near the axis a flux with `|delta| / r <= 3 h max|residual| / r(centroid)` takes its place: this
# many times `h max|r| / 2` at the centroid. It carries the residual along the rays to the cell of
# half the size, and balances it there.
_NEAR_AXIS = 6


class Oscillation:
    def __init__(self, primal: Primal, loads: Sequence[NetLoad]) -> None:
        # In each cell, bounds on `|delta|` and on the error of the net load's integral.
        self._radii, self.mean_errors = np.zeros((2, len(primal.mesh.cells)))
        # For each of the loads and in each of its hosts, a bound on `int r^2 / (2 c)`.
        self.absorbed = [np.zeros(len(load.residuals)) for load in loads]
        for load, absorbed in zip(loads, self.absorbed, strict=True):
            if not load.residuals.any():
                continue
            terms, cells = load.terms, load.terms.hosts.cells
            radii = load.residuals * _radii_for_one(primal, load)
            costs = load.residuals**2 * load.unit_squares / (2 * terms.coefficient_range()[0])
            if primal.plane.scales_flux and terms.hosts.facets is None:
                costs[_circumferences(primal, cells).min(axis=1) == 0] = np.inf
            is_absorbed = costs < radii**2 * primal.space.volumes[cells] / (
                2 * primal.stiffness[cells]
            )
            absorbed[is_absorbed] = costs[is_absorbed]
            self._radii += terms.by_cell(radii * ~is_absorbed)
            self.mean_errors += terms.by_cell(load.mean_errors * ~is_absorbed)

    def radius(self, quadrature: CellQuadrature) -> Floats:
        """A bound on `|delta|` at each point."""
        radii = quadrature.constant(self._radii)
        if len(quadrature.curved) and radii.any():
            sizes = np.abs(quadrature.warps(Form.FLUX))
            radii[quadrature.curved] *= np.sqrt(sizes.sum(2).max(axis=2) * sizes.sum(3).max(axis=2))
        return radii


def _radii_for_one(primal: Primal, load: NetLoad) -> Floats:
    """`|delta|` on the flat cells, for a residual of 1."""
    cells, d = load.terms.hosts.cells, primal.mesh.dimension
    corners, (first, second) = primal.mesh.corners(cells), local_edges(d).T
    diameters = np.sqrt(((corners[:, first] - corners[:, second]) ** 2).sum(axis=2).max(axis=1))
    within = np.fmin(load.sizes / load.residuals, 1) ** (1 / d) * load.circumferences / 2
    if primal.plane.scales_flux:
        circumferences = _circumferences(primal, cells)
        near_axis = _NEAR_AXIS * load.circumferences / (2 * circumferences.mean(axis=1))
        within = np.fmin(within / circumferences.min(axis=1), near_axis)
    along_rays = 0 if load.terms.hosts.facets is None else 1 / d
    return np.asarray((within + along_rays) * diameters / primal.plane.lowest.volumes[cells])


def _circumferences(primal: Primal, cells: Ints) -> Floats:
    return 2 * np.pi * primal.mesh.corners(cells)[:, :, 0]
