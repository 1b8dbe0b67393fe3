"""An allowance for jumps of the data within cells, where there are reactions or Robin terms.

A jump that runs just inside a cell lies beyond all points of its rules, which then agree on a wrong
integral. The formulas' comparisons show it at points much nearer to the corners.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import collectively
from ..inputs.expression import Expression
from ..meshes import polynomials
from ..meshes.sample import FacetSample, Sample
from .primal import Primal

# Of the way to the centre. A jump along the cells' sides is not within them.
_INSET = 1e-6


def energy_across_jumps(primal: Primal) -> Floats:
    """For each cell, the change in its energy if all of it were on the other side of its jumps."""
    model, mesh, space = primal.model, primal.mesh, primal.space
    # The formulas, each with the power of u that it multiplies.
    in_cells = [(cells, c.formula, 2) for cells, c in model.lower.reactions]
    in_cells += [(cells, source, 1) for cells, source in model.sources.densities]
    on_facets = [(facets, c.formula, 2) for facets, c in model.lower.robins]
    on_facets += [(facets, flux, 1) for facets, flux in model.boundary.flux_data(mesh)]
    energies = np.zeros(len(mesh.cells))
    with collectively(mesh.comm):
        for cells, formula, power in in_cells:
            for sample in space.samples(_probes(mesh.dimension), cells) if formula.may_jump else []:
                densities = _jumps(primal, sample, formula, power)
                energies[sample.cells] += densities * space.volumes[sample.cells]
        for facets, formula, power in on_facets:
            if formula.may_jump:
                side = FacetSample(mesh, space.curves, facets, _probes(mesh.dimension - 1))
                densities = _jumps(primal, side, formula, power)
                np.add.at(energies, facets.cells, densities * side.areas.sum(axis=1))
    return energies


def unseen_share(dimension: int, degree: int) -> float:
    """About the part of a cell between one side and the nearest points of such a Gauss rule."""
    return min(1.45 * dimension / (degree // 2 + 1) ** 2, 1.0)


def _probes(dimension: int) -> tuple[Floats, Floats]:
    points = (1 - _INSET) * polynomials.nodes(dimension, 3) + _INSET / (dimension + 1)
    return points, np.full(len(points), 1 / len(points))


def _jumps(primal: Primal, sample: Sample, formula: Expression, power: int) -> Floats:
    is_cut, jumps = np.ptp(sample.of(formula.pieces), axis=(1, 2)) > 0, np.zeros(len(sample.points))
    if is_cut.any():
        cut = sample.part(is_cut)
        sizes = np.abs(primal.u_in(cut)).max(axis=1)
        jumps[is_cut] = np.ptp(cut.of(formula), axis=(1, 2)) * sizes**power / power
    return jumps
