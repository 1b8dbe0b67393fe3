"""Lagrange and Nedelec elements on the reference simplex. See docs/accuracy.md.

A basis function belongs to a vertex, an edge, a face or the cell. Neighbours agree on it by taking
that entity's vertices in the order of their keys. A cell's *kind* says how this differs
from its *own* order, which no numbering of the mesh affects.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...runtime.arrays import Floats, Ints
from ..meshes import polynomials
from ..meshes.quadrature_points import Form
from .quadrature import rule

# From an entity's vertices, in rising order, to its functions at the nodes, each with whether it
# is a gradient that a curl need not see.
_Functions = Callable[[int, int, tuple[int, ...]], Iterator[tuple[Floats, bool]]]


def _lagrange(
    dimension: int, degree: int, entity: tuple[int, ...]
) -> Iterator[tuple[Floats, bool]]:
    lattice = polynomials.lattice(dimension, degree)
    own = lattice[:, list(entity)]
    inner = np.flatnonzero(own.all(axis=1) & (own.sum(axis=1) == degree))
    for node in inner[np.lexsort(-own[inner].T[::-1])]:
        yield np.eye(len(lattice))[:, [node]], False


def _nedelec(dimension: int, degree: int, entity: tuple[int, ...]) -> Iterator[tuple[Floats, bool]]:
    """Of the first kind, to degree 3. Each degree adds to the last, and has its gradients apart."""
    at = polynomials.nodes(3, degree).T[list(entity), :, None]
    slopes = np.vstack([-np.ones(3), np.eye(3)])[list(entity)]

    def whitney(i: int, j: int) -> Floats:
        return at[i] * slopes[j] - at[j] * slopes[i]

    def gradient(function: Floats) -> Floats:
        return (polynomials.differentiation(3, degree) @ function[:, 0]).T

    if len(entity) == 2:
        yield whitney(0, 1), False
        for power in range(degree - 1):
            yield gradient(at[0] * at[1] * (at[1] - at[0]) ** power), True
    if len(entity) == 3 and degree > 1:
        odd, even = at[2] * whitney(0, 1), at[1] * whitney(0, 2) + at[0] * whitney(1, 2)
        yield from ((odd, False), (even, False))
        if degree > 2:
            height = 2 * at[2] - at[0] - at[1]
            yield from ((height * odd, False), (height * even, False))
            yield (at[1] - at[0]) * even, False
            yield gradient(at[0] * at[1] * at[2]), True
    if len(entity) == 4 and degree > 2:
        for other in (1, 2, 3):
            yield np.delete(at, [0, other], axis=0).prod(axis=0) * whitney(0, other), False


@dataclass(frozen=True)
class Family:
    """A family of elements: its basis functions, how they map to a cell, and its operator `D`."""

    functions: _Functions
    form: Form  # of u
    derivative_form: Form
    # `D u` from the gradient of `u`, (..., components, dimension).
    derivative: Callable[[Floats], Floats]


def _curl(gradient: Floats) -> Floats:
    return gradient[..., [2, 0, 1], [1, 2, 0]] - gradient[..., [1, 2, 0], [2, 0, 1]]


def _planar_curl(gradient: Floats) -> Floats:
    return gradient[..., 0, ::-1] * [1, -1]


GRADIENT = Family(_lagrange, Form.SCALAR, Form.COVECTOR, lambda g: g[..., 0, :])
# `u` is the component of a vector potential that is normal to the plane.
PLANAR_CURL = Family(_lagrange, Form.SCALAR, Form.FLUX, _planar_curl)
# The same in the plane of r and z, into which the direction round the axis points.
SECTION_CURL = Family(_lagrange, Form.SCALAR, Form.FLUX, lambda g: -_planar_curl(g))
CURL = Family(_nedelec, Form.COVECTOR, Form.FLUX, _curl)


class Element:
    """A reference element. Its functions are arrays (functions, nodes, components) of nodal values.

    The `active` functions come first. The rest are gradients, which a curl problem's solve omits.
    """

    def __init__(self, family: Family, dimension: int, degree: int) -> None:
        self.family, self.dimension, self.degree = family, dimension, degree
        self.nodes = polynomials.nodes(dimension, degree)
        self.entities, places, self.values, is_idle = self._basis(tuple(range(dimension + 1)))
        self.size, self.active = len(places), int(np.sum(~is_idle))
        # Each function's number among its entity's, and how many each dimension's entities have.
        self.places = places
        sizes = np.array([len(entity) for entity in polynomials.entities(dimension)])[self.entities]
        self.counts = [
            int(places[sizes == d + 1].max(initial=-1)) + 1 for d in range(dimension + 1)
        ]
        gradients = np.einsum(
            "inm,fmc->fnci", polynomials.differentiation(dimension, degree), self.values
        )
        self.derivatives = family.derivative(gradients)

    def _basis(self, ranks: tuple[int, ...]) -> tuple[Ints, Ints, Floats, np.ndarray]:
        rows = []
        for index, entity in enumerate(polynomials.entities(self.dimension)):
            rising = tuple(sorted(entity, key=ranks.__getitem__))
            functions = self.family.functions(self.dimension, self.degree, rising)
            rows += [(index, place, *function) for place, function in enumerate(functions)]
        entities, places, values, is_idle = zip(*sorted(rows, key=lambda row: row[3]), strict=True)
        return np.array(entities), np.array(places), np.array(values), np.array(is_idle)

    @cached_property
    def to_own(self) -> Floats:
        """For each kind of cell, the matrix from the global coefficients to its own."""
        orders = itertools.permutations(range(self.dimension + 1))
        return _cleaned(np.array([self.fit(self._basis(ranks)[2]).T for ranks in orders]))

    @cached_property
    def from_own(self) -> Floats:
        return _cleaned(np.linalg.inv(self.to_own))

    def fit(self, nodal: Floats) -> Floats:
        """The coefficients of functions of this element that are given at the nodes."""
        return np.asarray(nodal.reshape(len(nodal), len(self._fitting)) @ self._fitting)

    @cached_property
    def _fitting(self) -> Floats:
        return np.linalg.pinv(self.values.reshape(self.size, -1))

    def at(self, nodal: Floats, points: Floats) -> Floats:
        """`values` or `derivatives` at these points, with a row for each function."""
        return polynomials.evaluate(self.degree, nodal, points).reshape(len(nodal), -1)

    @cached_property
    def means(self) -> Floats:
        points, weights = rule(self.dimension, self.degree)
        return np.asarray(weights @ polynomials.evaluate(self.degree, self.values, points))

    @cached_property
    def on_sides(self) -> Ints:
        """The functions that have a trace on each side."""
        entities = [polynomials.entities(self.dimension)[index] for index in self.entities]
        sides = range(self.dimension + 1)
        return np.array([np.flatnonzero([side not in e for e in entities]) for side in sides])

    @cached_property
    def interpolation(self) -> tuple[Floats, Floats]:
        """Points, and the matrix from a reference field there to the coefficients.

        An edge element keeps the tangential moments on each entity, so that neighbours agree.
        """
        if self.family.form is Form.SCALAR:
            return self.nodes, np.eye(self.size)
        from scipy.linalg import block_diag

        points, moments, corners = [], [], np.eye(4)
        for entity in (e for e in polynomials.entities(3) if 1 < len(e) <= self.degree + 1):
            inner, weights = rule(len(entity) - 1, 2 * self.degree + 2)
            tests = weights * polynomials.basis(self.degree + 1 - len(entity), inner).T
            tangents = (corners[list(entity[1:])] - corners[entity[0]])[:, 1:]
            points.append(inner @ corners[list(entity)])
            moments.append(np.kron(tests, tangents))
        functionals = block_diag(*moments)
        of_basis = functionals @ self.at(self.values, np.vstack(points)).T
        return np.vstack(points), np.linalg.solve(of_basis, functionals).T


@cache
def element(family: Family, dimension: int, degree: int) -> Element:
    return Element(family, dimension, degree)


def kinds_of(numbers: Ints) -> np.ndarray:
    """Each cell's kind: the lexicographic rank of the permutation in which its vertices' keys
    come."""
    kinds, corners = np.zeros(len(numbers), np.uint8), numbers.shape[1]
    for i in range(corners - 1):
        kinds *= corners - i
        for j in range(i + 1, corners):
            kinds += numbers[:, j] < numbers[:, i]
    return kinds


def _cleaned(matrices: Floats) -> Floats:
    """The matrices, with entries rounded to the small fractions that they are in exact
    arithmetic."""
    whole = np.round(matrices * 5040) / 5040
    return np.where(np.abs(matrices - whole) < 1e-11, whole, matrices)
