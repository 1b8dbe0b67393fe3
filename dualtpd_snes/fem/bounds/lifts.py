"""Fluxes on the reference cell that balance a polynomial source, or a polynomial on one side."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...runtime.arrays import Floats
from ..elements.quadrature import rule
from ..meshes import polynomials
from ..meshes.mesh import local_sides


def _least_lifts(d: int, degree: int) -> tuple[Floats, Floats]:
    """From a source of that degree without a mean, and from such a flux through each side, to the
    least reference field of one degree more that balances it."""
    inner, on_side = polynomials.nodes(d, degree), polynomials.nodes(d - 1, degree + 1)
    slopes = polynomials.basis(degree + 1, inner) @ polynomials.differentiation(d, degree + 1)
    rows = [-slopes.transpose(1, 2, 0).reshape(len(inner), -1)]
    for side, gradient in zip(local_sides(d), np.vstack([-np.ones(d), np.eye(d)]), strict=True):
        traces = polynomials.basis(degree + 1, on_side @ np.eye(d + 1)[side])
        rows.append(np.kron(traces, -d * gradient))
    inverse = np.linalg.pinv(np.vstack(rows), 1e-11).T
    of_sides = inverse[len(inner) :].reshape(d + 1, len(on_side), -1)
    return inverse[: len(inner)], polynomials.basis(degree, on_side).T @ of_sides


@cache
def lifts(d: int, degree: int) -> tuple[Floats, Floats]:
    """The same from the values at the points of a rule of twice the degree, whose mean is left out.

    Each degree of the data gets a field of one more. Otherwise a linear source would leave parts of
    a high degree in the flux, which the elements could not take out again.
    """
    in_cell, on_sides = np.zeros(()), np.zeros(())
    for own in range(1, degree + 1):
        raised = np.kron(polynomials.basis(own + 1, polynomials.nodes(d, degree + 1)).T, np.eye(d))
        of_source, of_fluxes = _least_lifts(d, own)
        in_cell = in_cell + _part(d, degree, own) @ of_source @ raised
        on_sides = on_sides + _part(d - 1, degree, own) @ of_fluxes @ raised
    return in_cell, on_sides


def _part(dimension: int, degree: int, own: int) -> Floats:
    """From values at those points to what the degree `own` adds to their nearest polynomial."""
    reference_rule = rule(dimension, 2 * degree)
    raised = polynomials.basis(own - 1, polynomials.nodes(dimension, own))
    lower = raised @ polynomials.projection(own - 1, *reference_rule)
    return np.asarray(polynomials.projection(own, *reference_rule) - lower).T
