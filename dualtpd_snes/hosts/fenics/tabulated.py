"""The integrals of an energy on a mesh, read again whenever their data have changed."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...core.problem import Term
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere
from .data import Data
from .points import Geometry, Points
from .reading import evaluated, read_term
from .space import Space
from .splitting import Integral
from .summands import naming


class Tabulated:
    """One integral with its quadrature points and data. Every method is collective."""

    def __init__(self, integral: Integral, space: Space, geometry: Geometry) -> None:
        self.integral, self._space, self._comm = integral, space, space.layout.comm
        self.place_on(geometry)

    def place_on(self, geometry: Geometry) -> None:
        integral = self.integral
        self.points = Points(geometry, integral.rule, integral.regions, bool(integral.bodies))
        with naming(*integral.names):
            self.data = Data(self.points, integral.sources)
        self._state: Hashable = None
        self._mixing = np.empty(0)

    def update(self) -> bool:
        """Reads the integral again if its data have changed, and returns whether they have."""
        if not anywhere(self._comm, (state := self.data.state()) != self._state):
            return False
        self._state = None
        try:
            self._read()
        finally:
            self.data.forget()
        self._state = state
        return True

    def _read(self) -> None:
        raise NotImplementedError


class TabulatedTerm(Tabulated):
    """A nonlinear integral, as a `Term` of the problem."""

    _term: Term | None = None
    # Whether the density need be convex only on a range of strains.
    allows_range = False

    @property
    def term(self) -> Term:
        assert self._term is not None
        return self._term

    def _read(self) -> None:
        points, old = self.points, self._term
        with collectively(self._comm), naming(*self.integral.names):
            found = read_term(self.integral, self.data, points.shape, self.allows_range)
        if old and not anywhere(self._comm, not np.array_equal(found.mixing, self._mixing)):
            operator = old.operator
        else:
            operator = new = self._space.operator(points, self.integral.strain.basis, found.mixing)
            new.state, self._mixing = old.operator.state + 1 if old else 0, found.mixing
        self.law = found.law
        # The problem holds on to the first one.
        self._term = term = old or Term(operator, points.weights, found.law)
        term.naming = partial(naming, *self.integral.names)
        term.operator, term.weights = operator, points.weights.ravel()
        term.law, term.offset, term.stands_for = found.law, found.offset, found.density


class TabulatedLoad(Tabulated):
    """A linear integral. `vector` is minus its derivative by `u`, and `sizes` holds the sum of the
    absolute contributions to each entry."""

    vector: PETSc.Vec | None = None

    def _read(self) -> None:
        points, basis = self.points, self.integral.strain.basis
        if not self._mixing.size:
            self._mixing = np.eye(len(basis))[None, None]
            self._operator = self._space.operator(points, basis, self._mixing)
        with collectively(self._comm), naming(*self.integral.names):
            factors = evaluated(self.integral.factors, self.data)
        values = np.negative(factors, out=np.empty((*points.shape, len(basis))))
        self.vector = self.vector or self._operator.vector()
        weights, values = points.weights.ravel(), values.reshape(-1, len(basis))
        self._operator.apply_absolute_transpose(np.abs(weights), values, self.vector)
        self.sizes = np.array(self.vector.array_r)
        self._operator.apply_transpose(weights, values, self.vector)
