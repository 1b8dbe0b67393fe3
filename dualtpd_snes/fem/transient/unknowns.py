"""A step's unknowns: the field's increment, and each solid conductor's voltage integral `V`.

In a conductor `dt E = V w - dA`, where `w` has no curl and drops by 1 along the conductor. Where a
superconductor pins the flux, that difference is many orders smaller than its two parts. So the
field's unknowns are `y = dA - V phi`, with a mode `phi` that equals `w` in the conductor. The
conductor's law then reads `y` alone, and `V` acts only on the cells round the conductor.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...linalg.operators.base import Operator
from ...linalg.operators.bordered import Border, BorderedOperator
from ...runtime.arrays import Bools, Floats, peak
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere, largest, summed
from ..assembly.coil import Side
from ..assembly.conductors import Conductor
from ..assembly.discretisation import Discretisation
from ..assembly.null_spaces import CurlFree
from .conduction import Conduction

# Of a mode's largest strain. What a mode without curl leaves below this is rounding.
_ROUNDING = 1e-11


class Unknowns:
    """Every method is collective. `solids` are the windings' sides that conduct."""

    def __init__(self, model: Discretisation, solids: Sequence[tuple[Side, Conductor]]) -> None:
        self._model, self._layout = model, model.space.layout
        self.solids, self.border = [side for side, _ in solids], Border(self._layout, len(solids))
        self.fixed = model.hierarchy.owned_fixed(model.levels - 1)
        self._is_taken = model.hierarchy.left_out(model.levels - 1)[: self._layout.owned].copy()
        mode = self._along_edges if model.has_edges else self._at_nodes
        self._modes = _columns([_sparse(mode(*each)) for each in solids], self._layout.owned)

    def _at_nodes(self, side: Side, conductor: Conductor) -> Floats:
        """A node that two conductors share goes with the first."""
        space, mesh = self._model.space, self._model.mesh
        flags = (
            space.on_facets(mesh.marked(side.scope.marks))
            if side.is_tape
            else space.on_cells(mesh.in_group(side.scope.marks))
        )
        if anywhere(mesh.comm, (flags & space.vanishing()).any()):
            raise InputError(
                f"`{side.arguments['turns']}`: {side.scope.name} reaches the axis, so it is no "
                "ring to which a source could be connected"
            )
        own, mode = (
            np.flatnonzero(flags[: len(self._is_taken)] & ~self._is_taken),
            0.0 * self._is_taken,
        )
        self._is_taken[own] = True
        mode[own] = space.interpolate(
            lambda x: 1 / mesh.coordinates.weighted(np.ones((len(x), 1)), lambda: x), own
        )
        return mode

    def _along_edges(self, side: Side, conductor: Conductor) -> Floats:
        """It has the sense that the region would have as a stranded coil."""
        model, name, argument = self._model, side.scope.name, side.arguments["turns"]
        kernel, space = model.kernel, model.hierarchy.spaces[0]
        assert isinstance(kernel, CurlFree)
        inside = space.mesh.in_group(side.scope.marks)
        others = space.mesh.in_group(tuple(model.conducting_marks)) & ~inside
        if anywhere(space.mesh.comm, (space.on_cells(inside) & space.on_cells(others)).any()):
            raise InputError(
                f"`{argument}`: {name} touches another conductor, which would carry a part of its "
                "current. Give the current to a physical group that holds both"
            )
        if len(loops := kernel.coarse_loops(inside)) != 1:
            raise InputError(f"`{argument}`: the solid conductor {name} must offer one path")
        mode = kernel.on_top(loops[0])
        conductor.add_load(local := np.zeros(self._layout.size), 1 / side.turns)
        return np.asarray(mode.array_r * np.sign(self._layout.collect(local).dot(mode)))

    def vector(self, field: Floats | None = None) -> PETSc.Vec:
        """With `y = field` and `V = 0`."""
        vector = self.border.vector()
        vector.array[: self._layout.owned] = 0 if field is None else field
        return vector

    def field(self, x: PETSc.Vec) -> PETSc.Vec:
        """`y + V phi`."""
        field = self._layout.vector()
        field.array[:] = x.array_r[: self._layout.owned] + self._modes @ self.border.values(x)
        return field

    def of(self, field: PETSc.Vec, voltages: Floats) -> PETSc.Vec:
        """The inverse of `field`, given `V`."""
        return self.border.join(field.array_r - self._modes @ voltages, voltages)

    def load(self, field: Floats, on_voltages: Floats | float = 0.0) -> PETSc.Vec:
        """The load that does the work `field . dA + on_voltages . V`."""
        return self.border.join(field, summed(self.border.comm, field @ self._modes) + on_voltages)

    def points_of(self, index: int, term: Conduction) -> Bools:
        """Those of the term's points that lie in that solid conductor. It does not communicate."""
        side = self.solids[index]
        return np.isin(term.marks, side.scope.marks) & (side.is_tape == term.is_tape)

    def operator(self, inner: Operator, term: Conduction | None = None) -> Operator:
        """An operator on the field, as one on these unknowns. That of a `term` gives `-dt E`."""
        if not self.solids:
            return inner
        mode, values = self._layout.vector(), np.empty((inner.points, inner.components))
        columns = []
        for index in range(len(self.solids)):
            mode.array[:] = self._modes[:, index].toarray().ravel()
            inner.apply(mode, values)
            size = largest(inner.comm, [peak(values)])[0]
            if term and self._model.has_edges:
                values[self.points_of(index, term)] = 0
            elif term:
                values[:, 0] -= self.points_of(index, term) * term.unit_voltage
            values[np.abs(values) < _ROUNDING * size] = 0
            columns.append(_sparse(values))
        return BorderedOperator(inner, _columns(columns, values.size).tocsr(), self.border)


def _sparse(values: Floats) -> sparse.csc_matrix:
    return sparse.csc_matrix(values.reshape(values.size, 1))


def _columns(columns: list[sparse.csc_matrix], rows: int) -> sparse.csc_matrix:
    return sparse.hstack(columns, format="csc") if columns else sparse.csc_matrix((rows, 0))
