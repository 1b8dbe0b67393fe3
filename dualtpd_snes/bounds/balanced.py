"""A `sigma` near the computed one that balances the exact problem's load at every point."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, peak
from ..elements.patches import Patches
from ..elements.quadrature import rule
from ..elements.transfer import sigma_in
from ..laws.blocks import empty_blocks, set_isotropic
from ..meshes import polynomials
from ..meshes.sample import FacetSample, Form, Sample, transformed
from ..parallel import anywhere, largest, total
from ..problems.currents import Current
from ..problems.exact import Exact
from ..problems.null_spaces import CurlFree
from ..schur.inner import InnerSolver, Strength
from .primal import Primal
from .variation import Variation

_ROUNDING = 16 * np.finfo(float).eps
_MOST_CORRECTIONS = 6


class Balanced(ABC):
    # A bound on the energy that the rest of the solver's imbalance can hide.
    defect = 0.0
    # The work of `u` against the part of the load that it does not balance.
    unmatched = 0.0
    # In each cell, about the energy of the part of the data that it does not balance.
    unresolved: Floats

    @abstractmethod
    def at(self, sample: Sample) -> Floats: ...


def balanced(primal: Primal, tolerance: float) -> Balanced:
    """Its defect should be below `tolerance`."""
    model = primal.model
    if model.exact and model.has_derived_load:
        return _Known(model.exact)
    if model.current is not None:
        return _FieldStrength(primal, model.current, tolerance)
    return _Flux(primal, tolerance)


class _Known(Balanced):
    """A load that is derived from a solution is balanced by that solution's own `sigma`."""

    def __init__(self, exact: Exact) -> None:
        self._exact, self.unresolved = exact, np.zeros(len(exact.space.dofs))

    def at(self, sample: Sample) -> Floats:
        return self._exact.du_and_sigma(sample)[1]


class _Flux(Balanced):
    """Of a scalar problem: a Raviart-Thomas field, and the flux of the data's variation."""

    def __init__(self, primal: Primal, tolerance: float) -> None:
        model, mesh, lowest = primal.model, primal.mesh, primal.model.ladder.lowest
        d, fixed = mesh.dimension, model.boundary.fixed_facets(mesh)
        # From a flux to sigma, which for a planar curl is at right angles to it.
        self._turn = lowest.family.derivative(np.eye(d)[:, None])

        def outflow(sample: FacetSample) -> Floats:
            flux = sigma_in(primal.space, primal.sigma, sample) @ self._turn.T
            return np.asarray((flux * sample.normals).sum(axis=2) / sample.areas)[:, :, None]

        patches, leaks = Patches(mesh, fixed), None
        if primal.space.degree > 1 and anywhere(mesh.comm, not fixed.exterior.all()):
            # No curl can change a jump, so it has to be the computed one, at its full order.
            sides = patches.fixed_sides()
            patches, leaks = (
                Patches(mesh, sides.select(sides.exterior)),
                sides.select(~sides.exterior),
            )
        self._data = data = Variation(model, [(leaks, outflow)] if leaks else [])
        means = _flat_means(primal)
        for sample in primal.space.samples(rule(d, primal.space.degree + 2), data.cells):
            flux = np.zeros(sample.points.shape)
            data.add_to(flux, sample)
            means[sample.cells] -= np.einsum("q,cqi->ci", sample.shares, flux) @ self._turn

        at_corners = data.loads[:, None] / (d + 1) + data.side_loads @ (1 - np.eye(d + 1)) / d
        load = np.bincount(mesh.cells.ravel(), at_corners.ravel(), len(mesh.points))
        self.defect = _correct(primal, means, lowest.layout.collect(load.astype(float)), tolerance)
        fluxes = patches.side_fluxes(
            means @ self._turn.T, data.loads, data.side_loads, primal.stiffness, leaks
        )
        self._means = patches.mean_of(fluxes, lowest.volumes)
        self._slopes = fluxes @ np.ones(d + 1) / (d * lowest.volumes)
        left = (d * self._slopes * lowest.volumes + data.loads) ** 2 / lowest.volumes
        self.unresolved = primal.data_energy(data.misfit + left, data.facet_misfit)

    def at(self, sample: Sample) -> Floats:
        corners = self._slopes[sample.cells, None, None] * sample.mesh.arms(sample.cells)
        flat = polynomials.evaluate(
            1, corners + self._means[sample.cells, None], sample.barycentric
        )
        self._data.add_to(flat, sample)
        flux = sample.warped(Form.FLUX, flat)
        return (flux.reshape(-1, flux.shape[2]) @ self._turn).reshape(flux.shape)


class _FieldStrength(Balanced):
    """Of an edge problem: a lowest-order edge field, and the current's lift."""

    def __init__(self, primal: Primal, current: Current, tolerance: float) -> None:
        lowest, kernel, self._current = primal.model.ladder.lowest, primal.model.kernel, current
        assert isinstance(kernel, CurlFree)
        means, curl = _flat_means(primal), current.remainder
        for sample in primal.space.samples(cells=current.lifted_cells):
            means[sample.cells] -= sample.flat_means(Form.COVECTOR, current.lift(sample))
        if not current.is_of_coils:
            load = primal.model.load
            self.unmatched = abs((current.load(load) - load).dot(primal.u))
        self.defect = _correct(primal, means, lowest.tested_cellwise(curl), tolerance)
        self._means = kernel.patches.with_curl(means, curl, lowest.volumes / primal.stiffness)
        jumps = kernel.patches.tangential_jumps(self._means, curl)
        self.unresolved = primal.data_energy(current.misfit, current.facet_misfit)
        # Between air and iron, the air takes the mismatch.
        beside = kernel.patches.across(np.repeat(primal.stiffness[:, None], 4, axis=1))
        ease = np.maximum(beside, primal.stiffness[:, None])
        self.unresolved += lowest.volumes * (np.einsum("csi,csi->cs", jumps, jumps) / ease).mean(
            axis=1
        )

    def at(self, sample: Sample) -> Floats:
        halves = self._current.remainder[sample.cells] / 2
        flat = transformed(np.cross(np.eye(3), halves[:, None]), sample.arms)
        field = sample.warped(Form.COVECTOR, flat + self._means[sample.cells, None])
        return field + self._current.lift(sample)


def _flat_means(primal: Primal) -> Floats:
    if primal.space.points_per_cell == 1:
        return primal.sigma.copy()
    means = np.empty((len(primal.mesh.cells), primal.mesh.dimension))
    form, sigma = primal.space.family.derivative_form.partner, primal.space.by_cell(primal.sigma)
    for sample in primal.space.samples(primal.space.rule):
        means[sample.cells] = sample.flat_means(form, sigma[sample.cells])
    return means


def _correct(primal: Primal, means: Floats, load: PETSc.Vec, tolerance: float) -> float:
    """Brings the `means` into balance with a lowest-order load; a solve does so only roughly.

    Returns what is left of `r` times the size of `u`, which bounds `r . (u - u*)`.
    """
    ladder, comm = primal.model.ladder, primal.comm
    level = len(ladder.meshes) - 1
    space, fixed = ladder.lowest, ladder.owned_fixed(level)
    residual, sizes, step = (space.layout.vector() for _ in range(3))
    space.operator.apply_absolute_transpose(space.weights, means, sizes)
    rounding = _ROUNDING * (sizes.array_r + np.abs(load.array_r))
    reach = float(largest(comm, [peak(primal.local)])[0])

    def defect() -> float:
        space.operator.apply_transpose(space.weights, means, residual)
        residual.aypx(-1, load)
        residual.array[fixed] = 0
        return reach * total(comm, np.maximum(np.abs(residual.array_r) - rounding, 0).sum())

    if (left := defect()) <= tolerance:
        return left
    blocks, change = empty_blocks(*means.shape), np.empty_like(means)
    set_isotropic(blocks, primal.stiffness)
    solver = InnerSolver(comm, "bound_", ladder.preconditioning(level), Strength())
    try:
        solver.set_matrix(ladder.assembler(level).assemble(blocks), blocks)
        for _ in range(_MOST_CORRECTIONS):
            solver.refine(residual, step, min(max(0.3 * tolerance / left, 1e-7), 0.1))
            step.array[fixed] = 0
            space.operator.apply(step, change)
            change *= primal.stiffness[:, None]
            means += change
            before, left = left, defect()
            if not left < before:
                means -= change
                return before
            if left <= tolerance or left > before / 2:
                break
    finally:
        solver.destroy()
    return left
