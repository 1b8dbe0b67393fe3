"""The integrals of a form on a mesh, read again whenever their data have changed."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...core.problem import Term
from ...laws.blocks import packed
from ...linalg.operators.matrix import local_rows
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere
from ..forms.names import naming
from ..forms.reading import evaluated, read_term
from ..forms.splitting import Integral
from .data import Data
from .library import Host
from .points import Points


class Tabulated:
    """One integral with its quadrature points and data. Every method is collective."""

    def __init__(self, integral: Integral, host: Host) -> None:
        self.integral, self._host, self._space, self._comm = integral, host, host.space, host.comm
        self.place()

    def place(self) -> None:
        """Finds the points on the host's present geometry."""
        integral, geometry = self.integral, self._host.geometry
        self.points = Points(geometry, integral.rule, integral.regions, bool(integral.bodies))
        with naming(*integral.names):
            self.data = Data(self._host, self.points, integral.sources)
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
    needs_range = False  # with its first data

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

    vector: PETSc.Vec = None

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


class TabulatedMatrix(Tabulated):
    """A quadratic integral. `rows` has this rank's rows of its Hessian."""

    def _read(self) -> None:
        points, basis = self.points, self.integral.strain.basis
        with collectively(self._comm), naming(*self.integral.names):
            entries = evaluated(self.integral.factors, self.data)
        blocks = packed(entries.reshape(-1, len(basis), len(basis)))
        blocks = blocks.reshape(*entries.shape[:2], blocks.shape[1])
        blocks = np.broadcast_to(blocks, (*points.shape, blocks.shape[2]))
        operator = self._space.operator(points, basis, np.eye(len(basis))[None, None])
        assembler = operator.assembler(points.weights.ravel(), np.empty(0, np.int64), False)
        matrix = assembler.assemble(np.ascontiguousarray(blocks.reshape(-1, blocks.shape[2])))
        self.rows = local_rows(matrix)


class TabulatedFactors(Tabulated):
    """An integral's factors alone. `are_zero` says that they vanish at every point."""

    def _read(self) -> None:
        with collectively(self._comm), naming(*self.integral.names):
            is_zero = not evaluated(self.integral.factors, self.data).any()
        self.are_zero = not anywhere(self._comm, self.points.shape[0] and not is_zero)
