"""The net load `f - c z` as a polynomial in each cell or facet, and bounds on what that misses.

Loads are in the reference measure: each point's value is the load of the whole host, were it all
like that point.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import collectively
from ..formulas.pieces import Pieces, Values
from ..meshes import polynomials
from .data import Terms


class LowerDual(Protocol):
    """The `z` of reactions and Robin terms. Arrays are (pieces, points)."""

    def shift(self, pieces: Pieces, u: Floats, f: Floats, c: Floats) -> Floats:
        """`z - u`. It is affine in `f`."""

    def slope(self, c: Floats) -> Floats | float:
        """The derivative of `z` by `f`."""


class NetLoad:
    """`z` must be a polynomial of the balanced degree in each host."""

    def __init__(self, terms: Terms, dual: LowerDual | None, is_measured: bool = True) -> None:
        self.terms, self._dual, primal = terms, dual, terms.primal
        count, nodes = len(terms.hosts), polynomials.nodes(terms.hosts.dimension, terms.degree)
        self.nodal = np.zeros((count, len(nodes)))
        # In each host: bounds on the error of the polynomial's mean, and on the largest residual.
        self.mean_errors, self.residuals = np.zeros((2, count))
        # Of the pieces where a formula is rough: the largest residual, and its integral.
        self._rough, self._lumps = np.zeros((2, count))
        self.sizes = np.zeros(count)  # a bound on the integral of the residual's size
        self._sampled = np.zeros(count)  # the rule's value for that
        # `int r^2` for the residual 1.
        self.unit_squares = np.zeros(count)
        # On the facets of a revolved scalar problem, residuals are over `2 pi r`, which is at most:
        self.circumferences, self._are_over_circumference = np.ones(count), False
        if primal.plane.scales_flux and terms.hosts.facets is not None:
            self._radii = primal.mesh.points[primal.mesh.facet_vertices(terms.hosts.facets), 0]
            self.circumferences = 2 * np.pi * self._radii.max(axis=1)
            self._are_over_circumference = True
        is_measured &= not terms.is_balanced
        waiting = []
        with collectively(primal.comm):
            for pieces in terms.pieces():
                loads, slack, spread = self._loads(pieces, is_measured)
                pieces.add(self.nodal, terms.fits.projected(loads, pieces, terms.degree))
                if is_measured and pieces.are_whole:
                    self._measure(pieces, loads, slack, spread)
                elif is_measured:
                    waiting.append((pieces.renewed(), loads, slack, spread))
        self._vanish_on_axis(np.arange(count))
        for each in waiting:
            self._measure(*each)
        if is_measured:
            self._conclude()

    def _divisors(self, pieces: Pieces) -> Floats | float:
        return pieces.quadrature.circumferences if self._are_over_circumference else 1.0

    def _loads(self, pieces: Pieces, is_measured: bool) -> tuple[Floats, Floats, Floats]:
        """At the points; and how far the true ones may be from their fit, for the sake of smooth
        formulas and of rough ones."""
        terms, quadrature, primal = self.terms, pieces.quadrature, self.terms.primal
        weights, degrees = (
            primal.plane.weights(quadrature) / quadrature.rule_weights,
            terms.measure_degrees,
        )
        f = terms.load(pieces)
        products = [(f, weights, degrees[pieces.hosts])]
        if self._dual and terms.has_coefficients:
            c, u = terms.coefficient(pieces), primal.u_in(quadrature)
            z = u + self._dual.shift(pieces, u, f.values[:, :, 0], c.values[:, :, 0])
            products.append((c, -z * weights, terms.degree + degrees[pieces.hosts]))
        loads = np.zeros(weights.shape)
        slack, spread = np.zeros((2, len(weights)))
        for datum, factor, degree in products:
            loads += datum.values[:, :, 0] * factor
            if is_measured and not datum.is_exact:
                error = datum.error(
                    factor[:, :, None], quadrature.rule_weights, terms.exact_degree, degree
                )
                pieces.add(self.mean_errors, error * pieces.simplices.fractions)
                smooth, rough = self._off_the_fit(datum, factor / self._divisors(pieces), degree)
                slack, spread = slack + smooth, spread + rough
        if is_measured and terms.has_coefficients:
            squares = pieces.weights * (self._divisors(pieces) / weights) ** 2
            pieces.add(self.unit_squares, squares.sum(axis=1))
        return loads, slack, spread

    def _off_the_fit(self, datum: Values, factor: Floats, degrees: Ints) -> tuple[Floats, Floats]:
        fits, mean = self.terms.fits, factor @ self.terms.fits.rule[1]
        deviation, has_any = np.zeros(len(mean)), degrees > 0
        deviation[has_any] = fits.largest((factor - mean[:, None])[has_any])
        distance = datum.remainder(fits.degree) * np.abs(mean)
        distance += datum.remainder(fits.degree - degrees) * deviation
        return (1 + fits.amplification) * distance, datum.spread * (np.abs(mean) + deviation)

    def _measure(self, pieces: Pieces, loads: Floats, slack: Floats, spread: Floats) -> None:
        terms, fits, hosts = self.terms, self.terms.fits, pieces.hosts
        self._vanish_on_axis(hosts)
        residuals = (loads - fits.values(self.nodal, pieces, terms.degree)) / self._divisors(pieces)
        if len(bent := np.flatnonzero(terms.measure_degrees[hosts])):
            # A measure need not be a polynomial.
            slack[bent] += fits.amplification * fits.unfitted(residuals[bent])
        largest, fractions = fits.largest(residuals) + slack + spread, pieces.simplices.fractions
        np.maximum.at(self.residuals, hosts, largest * (spread == 0))
        np.maximum.at(self._rough, hosts, largest * (spread > 0))
        pieces.add(self._lumps, fractions * largest * (spread > 0))
        pieces.add(self._sampled, fractions * (np.abs(residuals) @ fits.rule[1]))
        pieces.add(self.sizes, fractions * (np.sqrt(residuals**2 @ fits.rule[1]) + slack + spread))

    def _vanish_on_axis(self, hosts: Ints) -> None:
        """The flux through a facet does, so its polynomial must. The mean stays."""
        if self._are_over_circumference:
            rows, ends = np.nonzero(self._radii[hosts] == 0)
            tilts = 2 * polynomials.nodes(1, self.terms.degree).T[ends] - 1
            self.nodal[hosts[rows]] -= self.nodal[hosts[rows], ends, None] * tilts

    def _conclude(self) -> None:
        primal, lumps = self.terms.primal, self._lumps * self.circumferences
        # A sliver beside a jump counts by its integral, which also changes the mean of the rest.
        is_slight = lumps * primal.plane.size < primal.data_tolerance
        # A spike does not: packed as tightly as its height allows, it would change `u` too much.
        hosts = self.terms.hosts
        widths = primal.mesh.sizes(hosts.cells) * (self._lumps / self._rough) ** (
            1 / hosts.dimension
        )
        conductances = primal.plane.stiffness[hosts.cells] * widths ** (primal.mesh.dimension - 2)
        is_slight &= lumps < conductances * primal.plane.size
        self.mean_errors += 2 * lumps * is_slight
        self.residuals = np.maximum(self.residuals, self._rough * ~is_slight)
        # The mean is taken out, in proportion to `2 pi r`, which is at most twice its own mean.
        self.residuals += 2 * self.mean_errors / self.circumferences
        self.sizes += 2 * self.mean_errors / self.circumferences
        # For an estimate, the mean size stands in for a largest value that is infinite.
        is_unbounded = self.terms.subdivision.unbounded_hosts()
        self.residuals[is_unbounded] = 2 * self._sampled[is_unbounded]

    def means(self) -> Floats:
        return self.tested(0)[:, 0]

    def tested(self, degree: int) -> Floats:
        """The integrals with the hosts' nodal functions of that degree."""
        points, shares = self.terms.fits.rule
        tests = shares[:, None] * polynomials.basis(degree, points)
        return np.asarray(self.nodal @ (polynomials.basis(self.terms.degree, points).T @ tests))
