"""A constant `u` that obstacles hold, or leave alone. It does no work, so a width needs another
scale; and a solve only approaches it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...laws.kernels.choice import kernel_of
from ...laws.points import Points
from ...runtime.arrays import Floats, peak
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere, largest, summed, total
from ..assembly.discretisation import Discretisation
from ..elements.quadrature import rule

_ROUNDING = 1e-13


class Rest(NamedTuple):
    level: float
    # About what the load would cause without the obstacles: the work, the size of `u`, and
    # `|sigma| / |D u|`.
    work: float = 0.0
    size: float = 0.0
    stiffness: float = 1.0


def rest_of(model: Discretisation, u: Floats) -> Rest | None:
    """Collective. If the discrete data admit a constant solution. `u` has the Dirichlet data at the
    owned unknowns."""
    hierarchy, comm, finest = model.hierarchy, model.mesh.comm, model.levels - 1
    if any(periodic.sign < 0 for periodic in model.mesh.labels.periodic_boundaries):
        return None
    is_fixed, limits = hierarchy.fixed[-1][: len(u)], model.obstacles.limits(finest)
    load = model.load.array_r * ~is_fixed
    # Above the lowest order, a load of one sign has entries of both.
    pulls = hierarchy.restrict(finest, model.load).array_r if hierarchy.has_higher else load
    pulls = pulls * ~hierarchy.fixed[len(hierarchy.meshes) - 1][: len(pulls)]
    tops = [limits.lower, -limits.upper, u[is_fixed], -u[is_fixed], pulls, -pulls, np.abs(load)]
    floor, ceiling, high, low, up, down, most = largest(
        comm, [x.max(initial=-np.inf) for x in tops]
    )
    if min(up, down) > _ROUNDING * most or high > -low:
        return None
    level = high if high > -np.inf else float(np.clip(0, floor, -ceiling))
    bounds = limits.upper if up > down else limits.lower
    if most > 0 and high == -np.inf:
        level = -ceiling if up > down else floor
    is_unheld = (np.abs(load) > _ROUNDING * most) & (bounds != level)
    if not floor <= level <= -ceiling or (level and model.lower) or anywhere(comm, is_unheld.any()):
        return None
    return _with_scales(model, float(level), total(comm, np.abs(load).sum()))


def _with_scales(model: Discretisation, level: float, force: float) -> Rest | None:
    """The work is `int F*` of a uniform flux that carries this force out of a cube with the body's
    volume. None if a law has energy or stress without strain."""
    space, comm, d = model.space, model.mesh.comm, model.mesh.body_dimension
    volume = total(comm, space.volumes.sum())
    flux, work, at_zero = force / (2 * d * volume ** (1 - 1 / d)), 0.0, 0.0
    with collectively(comm):
        for quadrature in space.quadratures(rule(space.mesh.dimension, 1)):
            law = kernel_of(model.materials.law_in(quadrature))
            g = np.zeros((len(quadrature.weights), space.mesh.dimension))
            at_zero += peak(np.nan_to_num(law.energy(g))) + peak(np.nan_to_num(law.flux(g)))
            densities = law.relaxed().misfit(Points.of(g, g + flux / g.shape[1] ** 0.5)).gaps
            # Beyond a law's bound on the flux, the linear law gives the scale.
            work += quadrature.weights[:, 0] @ np.where(np.isfinite(densities), densities, flux**2)
    work, at_zero = summed(comm, [work, at_zero])
    if at_zero:
        return None
    return Rest(level, work, work / force, flux**2 * volume / work) if work else Rest(level)
