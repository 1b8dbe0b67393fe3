"""A scalar problem's terms `c u^2 / 2 - f u` in cells and on facets, with `c` and `f` enclosed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere
from ..assembly.lower_terms import Coefficient
from ..assembly.null_spaces import Constants
from ..formulas.expression import Expression
from ..formulas.pieces import Pieces, Values
from ..formulas.remainders import Datum
from ..formulas.simplices import Hosts
from ..formulas.subdivision import Subdivision
from ..meshes.piece import Facets
from .fits import Fits
from .primal import Primal

# The degrees by which the fits pass those of the balanced load, for `f` and again for a varying
# `c`. With fewer, Taylor's remainder would hide what the balanced load really misses.
_MORE_DEGREES = 2


class Terms:
    """Those of some cells, or of some facets. With a derived load, the known solution stands for
    `f`."""

    def __init__(
        self,
        primal: Primal,
        hosts: Hosts,
        loads: Sequence[tuple[Ints | Facets, Expression]],
        coefficients: Sequence[tuple[Ints | Facets, Coefficient]],
        constants: Floats,
        may_be_curved: bool,
    ) -> None:
        """`constants` are added to `f` in each host."""
        space, mesh = primal.space, primal.mesh
        self.primal, self.hosts, self.constants = primal, hosts, constants
        self.has_coefficients, self._coefficients = bool(coefficients), [c for _, c in coefficients]
        self.degree = space.degree + 1  # of the load that the flux balances
        of_load = max([0, *(formula.degree for _, formula in loads)])
        of_c = max([0, *(c.formula.degree for c in self._coefficients)])
        of_z = max(of_load, self.degree) if primal.model.has_derived_load else self.degree
        of_measure = mesh.coordinates.measure_degree
        needed = max(of_load, of_c + of_z if coefficients else 0) + of_measure
        needed = math.inf if may_be_curved else needed
        most = self.degree + _MORE_DEGREES * (1 + bool(of_c))
        self.fits = Fits(hosts.dimension, int(np.clip(needed, self.degree, most)))
        self.exact_degree = 2 * self.fits.degree
        # Whether `f - c z` is a polynomial that the flux balances as it is.
        self.is_balanced = needed <= self.degree
        # That of the measure in the reference coordinates, if cells are at most quadratic.
        self.measure_degrees = of_measure + mesh.dimension * hosts.are_curved

        data = []
        for where, formula in loads:
            is_exact = formula.is_constant or needed <= most
            data.append(
                Datum(formula, hosts.among(where), None if is_exact else self._weights(True))
            )
        for where, c in coefficients:
            weights = None if c.formula.is_constant else self._weights(False)
            data.append(Datum(c.formula, hosts.among(where), weights))
        self._loads, self._of_c = range(len(loads)), range(len(loads), len(data))
        self.subdivision = Subdivision(hosts, data).refine(primal.data_tolerance)

    def _weights(self, is_load: bool) -> Floats:
        """About what the remainders of `f`, or of `c`, add to the width."""
        primal, hosts, fit, exact = self.primal, self.hosts, self.fits.degree, self.exact_degree
        nodal, k = primal.local[primal.space.dofs[hosts.cells]], primal.space.degree
        # With a load that `u` has not felt, the degrees that matter must still have a weight.
        size, swing = primal.size + 1e-150, np.ptp(nodal, axis=1)
        oscillation = self.fits.amplification * primal.mesh.sizes(hosts.cells) * primal.strain_error
        uses = [(exact, 2 * size), (exact - k, swing), (fit, oscillation + 1e-150)]
        if not is_load:
            uses = [(degree, size * weight) for degree, weight in uses]
            uses += [(exact - 2 * k, size * swing), (fit - k - 1, oscillation * swing)]
        weights, rows = np.zeros((len(hosts), exact + 1)), np.arange(len(hosts))
        for degree, weight in uses:
            weights[rows, np.maximum(degree - self.measure_degrees, 0)] += weight * hosts.measures
        return weights

    def pieces(self, chosen: Bools | None = None) -> Iterator[Pieces]:
        """Of all hosts, or of the `chosen` ones."""
        hosts = self.subdivision.simplices.hosts
        return self.subdivision.pieces(self.fits.rule, True if chosen is None else chosen[hosts])

    def load(self, pieces: Pieces) -> Values:
        found = self.subdivision.sum_of(self._loads, pieces)
        found.values += self.constants[pieces.hosts, None, None]
        return found

    def coefficient(self, pieces: Pieces) -> Values:
        found = self.subdivision.sum_of(self._of_c, pieces)
        if found.values.min(initial=0) < 0:
            for index, c in zip(self._of_c, self._coefficients, strict=True):
                # It refuses what is more than rounding.
                c.at(pieces.quadrature.part(self.subdivision.data[index].inside[pieces.hosts]))
            found.values = np.maximum(found.values, 0)
        return found

    def coefficient_range(self) -> Floats:
        """The least and the largest `c` in each host."""
        ranges = (self.subdivision.range_of(index) for index in self._of_c)
        return np.maximum(sum(ranges, np.zeros((2, len(self.hosts)))), 0)

    def by_cell(self, values: Floats) -> Floats:
        return np.bincount(self.hosts.cells, values, len(self.primal.mesh.cells)).astype(float)


class Data:
    """Flat cells with nothing but a constant source are in none of the `terms`."""

    def __init__(self, primal: Primal) -> None:
        model, mesh, space = primal.model, primal.mesh, primal.space
        self._primal, lower, self.constants = primal, model.lower, model.sources.constants()
        if model.removed_density is not None:
            self.constants -= model.removed_density
        sources = [(cells, f) for cells, f in model.sources.densities if not f.is_constant]
        fluxes = list(model.boundary.flux_data(mesh))
        if model.exact and model.has_derived_load:
            sources = [(cells, model.exact.u) for cells, _ in lower.reactions]
            fluxes = [(facets, model.exact.u) for facets, _ in lower.robins]
        is_curved = np.zeros(len(mesh.cells), bool)
        is_curved[space.curves.cells if space.curves else []] = True
        is_host = (is_curved | (mesh.coordinates.measure_degree > 0)) & (
            (self.constants != 0) | model.hierarchy.singular
        )
        for cells, _ in (*sources, *lower.reactions):
            is_host[cells] = True
        is_facet = np.zeros(mesh.cells.shape, bool)
        for facets, _ in (*fluxes, *lower.robins):
            is_facet[facets.cells, facets.sides] = True
        self.in_cells = []
        for are_curved in (False, True)[: 1 + bool(space.curves)]:
            cells = np.flatnonzero(is_host & (is_curved == are_curved))
            hosts, constants = Hosts(space, cells), self.constants[cells]
            self.in_cells.append(
                Terms(primal, hosts, sources, lower.reactions, constants, are_curved)
            )
        hosts = Hosts(space, mesh.facets.select(is_facet[mesh.facets.cells, mesh.facets.sides]))
        zeros = np.zeros(len(hosts))
        on_facets = Terms(primal, hosts, fluxes, lower.robins, zeros, bool(space.curves))
        self.terms = [*self.in_cells, on_facets]
        self.constants[is_host] = 0
        self.has_coefficients = bool(lower.reactions or lower.robins)
        self.doubts = [doubt for terms in self.terms for doubt in terms.subdivision.doubts()]
        self.may_float = isinstance(model.kernel, Constants) and model.kernel.count > 0
        if self.may_float and not model.has_derived_load:
            self._remove_net_load(is_host)

    def loads(self) -> Floats:
        """Collective. `int f + int g` in each cell."""
        loads = self.constants * self._primal.space.volumes
        with collectively(self._primal.comm):
            for terms in self.terms:
                sums = np.zeros(len(terms.hosts))
                for pieces in terms.pieces():
                    pieces.add(sums, (terms.load(pieces).values[:, :, 0] * pieces.weights).sum(1))
                loads += terms.by_cell(sums)
        return loads

    def _remove_net_load(self, is_host: Bools) -> None:
        """The solve has removed that of its own quadrature from each floating part."""
        primal, kernel = self._primal, self._primal.model.kernel
        assert isinstance(kernel, Constants)
        holds = np.sum(
            [terms.by_cell(terms.coefficient_range()[1]) for terms in self.terms], axis=0
        )
        net = primal.part_means(kernel, self.loads())
        for terms in self.in_cells:
            terms.constants -= net[terms.hosts.cells]
        self.constants -= net * ~is_host
        if anywhere(primal.comm, primal.part_means(kernel, holds).any()):
            self.doubts.append("a reaction or Robin term that the solve misses may hold a part")

    def constant_work(self) -> Floats:
        """`int f u` in each of the cells that are in none of the terms."""
        work, cells = np.zeros(len(self.constants)), np.flatnonzero(self.constants)
        for run in chunks(len(cells)):
            work[cells[run]] = self._primal.space.integrals(self._primal.local, cells[run])[:, 0]
        return work * self.constants
