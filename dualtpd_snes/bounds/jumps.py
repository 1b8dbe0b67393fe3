"""An allowance for jumps of the data and the laws within cells.

A jump that runs just inside a cell lies beyond all points of its rules, which then agree on a wrong
integral. The formulas' comparisons show it at points much nearer to the corners.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..inputs.expression import Expression
from ..meshes import polynomials
from ..meshes.sample import FacetSample, Sample
from ..runtime.arrays import Bools, Floats
from ..runtime.errors import collectively
from .primal import Primal

# Of the way to the centre. A jump along the cells' sides is not within them.
_INSET = 1e-6


def energy_across_jumps(primal: Primal, densities_in: Callable[[Sample], Floats]) -> Floats:
    """For each cell, the change in its energy if all of it were on the other side of its jumps.

    `densities_in` gives those of the energy and of the gap.
    """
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
        for marks, formula in model.materials.jumping_formulas():
            for sample in space.samples(_probes(mesh.dimension), mesh.cells_in(marks)):
                if len((cut := sample.part(_are_cut(sample, formula))).points):
                    changes = np.ptp(densities_in(cut), axis=2).sum(axis=0)
                    energies[cut.cells] += changes * space.volumes[cut.cells]
    return energies


def unseen_share(dimension: int, degree: int) -> float:
    """About the part of a cell between one side and the nearest points of such a Gauss rule."""
    return min(1.45 * dimension / (degree // 2 + 1) ** 2, 1.0)


def _probes(dimension: int) -> tuple[Floats, Floats]:
    points = (1 - _INSET) * polynomials.nodes(dimension, 3) + _INSET / (dimension + 1)
    return points, np.full(len(points), 1 / len(points))


def _are_cut(sample: Sample, formula: Expression) -> Bools:
    return np.asarray(np.ptp(sample.of(formula.pieces), axis=1).any(axis=1))


def _jumps(primal: Primal, sample: Sample, formula: Expression, power: int) -> Floats:
    is_cut, jumps = _are_cut(sample, formula), np.zeros(len(sample.points))
    if is_cut.any():
        cut = sample.part(is_cut)
        sizes = np.abs(primal.space.values(primal.local, cut)).max(axis=(1, 2))
        heights = np.ptp(cut.of(formula), axis=1).sum(axis=1)
        if power == 1:
            # A load that no rule has seen has left no trace in u either.
            sizes += heights * primal.mesh.sizes(cut.cells) ** 2 / primal.stiffness[cut.cells]
        jumps[is_cut] = heights * sizes**power / power
    return jumps
