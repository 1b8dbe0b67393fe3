"""A `sigma` near the computed one that balances the exact problem's load at every point."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..elements.patches import Patches
from ..elements.quadrature import rule
from ..elements.transfer import sigma_in
from ..meshes import polynomials
from ..meshes.piece import Facets
from ..meshes.sample import FacetSample, Form, Sample, transformed
from ..problems.currents import Current
from ..problems.exact import Exact
from ..problems.null_spaces import CurlFree
from ..runtime.arrays import Floats
from ..runtime.parallel import anywhere
from .axis import OffAxis
from .correction import Correction, flat_means
from .data import Sampler
from .lower_dual import KnownDual, LowerDual, SharingDual
from .primal import Primal
from .variation import Variation


class Equilibrated(ABC):
    # A bound on the energy that the rest of the solver's imbalance can hide.
    defect = 0.0
    # The work of `u` against the part of the load that it does not balance.
    unmatched = 0.0
    # In each cell, about the energy of the part of the data that it does not balance.
    unresolved: Floats
    # The `z` of reactions and Robin terms, whose `c z` the load is less.
    dual: LowerDual | None = None

    @abstractmethod
    def at(self, sample: Sample) -> Floats: ...


class _FiniteOnAxis(Equilibrated):
    def __init__(self, primal: Primal, tau: Equilibrated) -> None:
        self._field, self.defect, self.dual = OffAxis(primal.space, tau.at), tau.defect, tau.dual
        self.unmatched, self.unresolved = tau.unmatched, tau.unresolved

    def at(self, sample: Sample) -> Floats:
        return self._field.at(sample)


def finite_on_axis(primal: Primal, tau: Equilibrated) -> Equilibrated:
    return _FiniteOnAxis(primal, tau) if primal.plane.scales_flux else tau


def equilibrated(primal: Primal, tolerance: float) -> Equilibrated:
    """Its defect should be below `tolerance`."""
    model = primal.model
    if model.exact and model.has_derived_load:
        return _Known(model.exact, bool(model.lower))
    if model.current is not None:
        return _FieldStrength(primal, model.current, tolerance)
    return finite_on_axis(primal, _Flux(primal, tolerance))


class _Known(Equilibrated):
    """A load that is derived from a solution is balanced by that solution's own `sigma`."""

    def __init__(self, exact: Exact, has_lower_terms: bool) -> None:
        self._exact, self.unresolved = exact, np.zeros(len(exact.space.dofs))
        self.dual = KnownDual(exact) if has_lower_terms else None

    def at(self, sample: Sample) -> Floats:
        return self._exact.du_and_sigma(sample)[1]


class _Flux(Equilibrated):
    """Of a scalar problem: a Raviart-Thomas field, and the flux of the data's variation."""

    def __init__(self, primal: Primal, tolerance: float) -> None:
        model, mesh, lowest = primal.model, primal.mesh, primal.plane.lowest
        self._plane = primal.plane
        d, fixed = mesh.dimension, model.boundary.fixed_facets(mesh)
        # From a flux to sigma, which for a planar curl is at right angles to it.
        self._turn = lowest.family.derivative(np.eye(d)[:, None])

        def outflow(sample: FacetSample) -> Floats:
            flux = sigma_in(primal.space, primal.sigma, sample) @ self._turn.T
            return np.asarray((flux * sample.normals).sum(axis=2) / sample.areas)[:, :, None]

        patches, leaks = Patches(mesh, fixed), None
        is_inner = ~fixed.exterior & ~np.isin(fixed.marks, mesh.labels.axis_marks)
        if primal.space.degree > 1 and anywhere(mesh.comm, is_inner.any()):
            # No curl can change a jump, so it has to be the computed one, at its full order.
            sides = patches.fixed_sides()
            patches, leaks = (
                Patches(mesh, sides.select(sides.exterior)),
                sides.select(~sides.exterior),
            )
        means = flat_means(primal)
        self.dual = dual = SharingDual(primal, means, tolerance) if model.lower else None
        more: list[tuple[Facets, Sampler]] = [(leaks, outflow)] if leaks else []
        self._data = data = Variation(model, primal.plane, more, dual)
        for sample in primal.space.samples(rule(d, primal.space.degree + 2), data.cells):
            flux = np.zeros(sample.points.shape)
            data.add_to(flux, sample)
            means[sample.cells] -= np.einsum("q,cqi->ci", sample.shares, flux) @ self._turn

        at_corners = data.loads[:, None] / (d + 1) + data.side_loads @ (1 - np.eye(d + 1)) / d
        load = np.bincount(mesh.cells.ravel(), at_corners.ravel(), len(mesh.points))
        correction = Correction(primal, means, lowest.layout.collect(load.astype(float)))
        # With a dual variable, that has taken part in the correction already.
        self.defect = correction.defect() if dual else correction.reduce(tolerance)
        fluxes = patches.side_fluxes(
            means @ self._turn.T, data.loads, data.side_loads, primal.plane.stiffness, leaks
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
        flux = self._plane.to_sigma(sample.warped(Form.FLUX, flat), sample)
        return (flux.reshape(-1, flux.shape[2]) @ self._turn).reshape(flux.shape)


class _FieldStrength(Equilibrated):
    """Of an edge problem: a lowest-order edge field, and the current's lift."""

    def __init__(self, primal: Primal, current: Current, tolerance: float) -> None:
        lowest, kernel, self._current = primal.model.hierarchy.lowest, primal.model.kernel, current
        assert isinstance(kernel, CurlFree)
        means, curl = flat_means(primal), current.remainder
        for sample in primal.space.samples(cells=current.lifted_cells):
            means[sample.cells] -= sample.flat_means(Form.COVECTOR, current.lift(sample))
        if not current.is_of_coils:
            load = primal.model.load
            self.unmatched = abs((current.load(load) - load).dot(primal.u))
        self.defect = Correction(primal, means, lowest.tested_cellwise(curl)).reduce(tolerance)
        self._means = kernel.patches.with_curl(means, curl, lowest.volumes / primal.stiffness)
        jumps = kernel.patches.tangential_jumps(self._means, curl)
        self.unresolved = primal.data_energy(current.misfit, current.facet_misfit)
        # Between air and iron, the air takes the mismatch.
        beside = kernel.patches.across(
            np.repeat(primal.stiffness[:, None], 4, axis=1), are_sizes=True
        )
        ease = np.maximum(beside, primal.stiffness[:, None])
        self.unresolved += lowest.volumes * (np.einsum("csi,csi->cs", jumps, jumps) / ease).mean(
            axis=1
        )

    def at(self, sample: Sample) -> Floats:
        halves = self._current.remainder[sample.cells] / 2
        flat = transformed(np.cross(np.eye(3), halves[:, None]), sample.arms)
        field = sample.warped(Form.COVECTOR, flat + self._means[sample.cells, None])
        return field + self._current.lift(sample)
