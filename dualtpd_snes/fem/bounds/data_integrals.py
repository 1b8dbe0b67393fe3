"""What the loads, reactions and Robin terms add to each cell's energy and gap."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import collectively
from ..elements.quadrature import rule
from ..formulas.pieces import Pieces
from .data import Data, Terms
from .equilibrated import Equilibrated
from .net_load import LowerDual

_FINER = 8  # degrees


def data_integrals(data: Data, tau: Equilibrated) -> Floats:
    """Three rows: `int c u^2 / 2 - f u`, a bound on its error, and one on `int c (z - u)^2 / 2`."""
    results = np.zeros((3, len(data.constants)))
    results[0] -= data.constant_work()
    for index, terms in enumerate(data.terms):
        sums = np.zeros((len(terms.hosts), 3))
        with collectively(terms.primal.comm):
            for pieces in terms.pieces():
                own = _means(terms, pieces, tau.dual)
                pieces.add(sums, own.T * pieces.simplices.fractions[:, None])
        if terms.has_coefficients and terms.primal.space.is_azimuthal:
            sums[:, 1] += _change_with_the_rule(terms)
        if tau.oscillation:
            # By the triangle inequality, for what `z` takes of the residual.
            absorbed = tau.oscillation.absorbed[index]
            sums[:, 2] += absorbed + 2 * np.sqrt(absorbed * sums[:, 2])
        results += [terms.by_cell(column) for column in sums.T]
    return results


def _change_with_the_rule(terms: Terms) -> Floats:
    """Twice what a finer rule adds to `int c u^2 / 2` in each host, for a `u` that is a polynomial
    over the radius. All other integrands are the data times polynomials."""
    changes = np.zeros(len(terms.hosts))
    with collectively(terms.primal.comm):
        for sign, more in ((-1, 0), (1, _FINER)):
            own = rule(terms.hosts.dimension, terms.exact_degree + more)
            for pieces in terms.subdivision.pieces(own):
                c, u = (
                    terms.coefficient(pieces).values[:, :, 0],
                    terms.primal.u_in(pieces.quadrature),
                )
                pieces.add(changes, sign * (c * u**2 * pieces.weights).sum(axis=1))
    return np.abs(changes)


def _means(terms: Terms, pieces: Pieces, dual: LowerDual | None) -> Floats:
    primal, shares, k = terms.primal, pieces.quadrature.rule_weights, terms.primal.space.degree
    is_derived, degrees = primal.model.has_derived_load, terms.measure_degrees[pieces.hosts]
    weights = pieces.weights / (shares * pieces.simplices.fractions[:, None])
    u, f = primal.u_in(pieces.quadrature), terms.load(pieces)
    energy, error, gap = results = np.zeros((3, len(u)))
    if not is_derived:
        factor = u * weights
        energy -= (f.values[:, :, 0] * factor) @ shares
        error += f.error(factor[:, :, None], shares, terms.exact_degree, k + degrees)
    if dual and terms.has_coefficients:
        c = terms.coefficient(pieces)
        values = c.values[:, :, 0]
        shift = dual.shift(pieces, u, f.values[:, :, 0], values)
        # A derived load is `c z`.
        factor = (u / 2 - is_derived * (u + shift)) * u * weights
        energy += (values * factor) @ shares
        error += c.error(factor[:, :, None], shares, terms.exact_degree, 2 * k + degrees)
        # How far the enclosure of `f` leaves `z` open.
        play = dual.slope(values) * f.radius(terms.fits.degree)[:, None]
        factor = (np.abs(shift) + play) ** 2 / 2 * weights
        gap += (values * factor) @ shares
        gap += c.error(factor[:, :, None], shares, terms.exact_degree, 2 * k + 2 + degrees)
        if is_derived:
            error += ((values + c.spread[:, None]) * np.abs(u) * play * weights) @ shares
    return results
