"""Firedrake as a `Host`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.formmanipulation import split_form
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import FormError, InputError
from ...runtime.layout import Layout
from ...runtime.parallel import anywhere, first_index
from ..forms.measures import Compiler
from ..tabulation.library import Host
from ..tabulation.points import Geometry, Points
from ..tabulation.space import Space
from .firedrake_mesh import FiredrakeField, FiredrakeGeometry, nodes_of

_CELL_SIZES = ufl.CellDiameter | ufl.Circumradius | ufl.CellVolume
_CELL_SIZES |= ufl.MinCellEdgeLength | ufl.MaxCellEdgeLength


class _Numbering:
    """Firedrake's vector has each rank's owned unknowns field by field. `local[k]` has the number
    in `layout` of each entry of the array of the field `k`, with its halo."""

    def __init__(self, space: Any) -> None:
        comm, sets = space.comm, [field.dof_dset for field in space]
        self.counts = [each.size * each.cdim for each in sets]
        start, owned = first_index(comm, sum(self.counts)), sum(self.counts)
        self.local: list[Ints] = []
        ghosts: list[Ints] = []
        for index, (own, count) in enumerate(zip(sets, self.counts, strict=True)):
            before, theirs = sum(self.counts[:index]), own.lgmap.indices[count:].astype(np.int64)
            field_starts = np.array(comm.allgather(first_index(comm, count)))
            owners = np.searchsorted(field_starts, theirs, side="right") - 1
            first_ghost = owned + sum(map(len, ghosts))
            ghosts.append(
                theirs + (np.array(comm.allgather(start + before)) - field_starts)[owners]
            )
            numbers = before + np.arange(count), first_ghost + np.arange(len(theirs))
            self.local.append(np.concatenate(numbers).astype(np.int32))
        self.layout = Layout(comm, owned, np.concatenate(ghosts))


class Firedrake(Host):
    name = "Firedrake"
    shows_its_forms = True

    def __init__(self, u: Any, parameters: Mapping[str, Any] | None = None) -> None:
        """`parameters` are the form compiler's."""
        if not isinstance(u, firedrake.Function) or u.dat.dtype != np.float64:
            raise InputError(
                "u must be a Function of Firedrake, with real values of double precision"
            )
        super().__init__(u, u.comm)
        self._space, self._parameters = u.function_space(), parameters
        everything = {**firedrake.parameters["form_compiler"], **(parameters or {})}
        blocks = (
            (lambda form: [each.form for each in split_form(form)])
            if len(self._space) > 1
            else None
        )
        self.compiler = Compiler(everything, joins_regions=True, blocks=blocks)
        self._numberings: dict[Any, _Numbering] = {}

    @cached_property
    def mesh(self) -> Any:
        if len(meshes := {field.mesh() for field in self._space}) > 1:
            raise FormError("the fields of u must be on one mesh")
        return meshes.pop()

    def owned_values(self, function: Any) -> Floats:
        parts = [
            np.ravel(dat.data_ro)[: field.dof_dset.size * field.dof_dset.cdim]
            for dat, field in zip(function.dat, self._space, strict=True)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def write(self, owned: Floats) -> None:
        with self.u.dat.vec_wo as vector:
            vector.array[:] = owned

    def coordinates(self) -> Floats:
        return np.asarray(self.mesh.coordinates.dat.data_ro)

    def create_geometry(self) -> Geometry:
        return FiredrakeGeometry(self.mesh)

    def _numbering(self, space: Any) -> _Numbering:
        if space not in self._numberings:
            self._numberings[space] = _Numbering(space)
        return self._numberings[space]

    def space_of(self, function: Any) -> Space:
        space = function.function_space()
        if any(field.boundary_set for field in space):
            raise FormError("restricted function spaces are not supported")
        numbering = self._numbering(space)
        pairs = zip(space, numbering.local, strict=True)
        return Space(numbering.layout, [FiredrakeField(field, local) for field, local in pairs])

    def is_data(self, terminal: Any) -> bool:
        return isinstance(terminal, firedrake.Constant | firedrake.Function)

    def values_of(self, terminal: Any) -> Floats:
        if isinstance(terminal, firedrake.Constant):
            return np.ravel(terminal.dat.data_ro)
        parts = [np.ravel(dat.data_ro_with_halos) for dat in terminal.dat]
        if len(parts) == 1:
            return parts[0]
        numbering = self._numbering(terminal.function_space())
        values = np.empty(numbering.layout.size)
        for local, part in zip(numbering.local, parts, strict=True):
            values[local] = part
        return values

    def shares_memory(self, function: Any) -> bool:
        pairs = ((a, b) for a in getattr(function, "dat", ()) for b in self.u.dat)
        return anywhere(self.comm, any(np.may_share_memory(a._data, b._data) for a, b in pairs))

    def can_compile(self, expression: Any) -> bool:
        return isinstance(expression, _CELL_SIZES)

    def compiled(self, expression: Any, points: Points) -> Callable[[], Floats]:
        constants = firedrake.FunctionSpace(self.mesh, "DG", 0)
        test = firedrake.TestFunction(constants)
        integral, volumes = (
            firedrake.assemble(each * test * ufl.dx).dat.data_ro_with_halos
            for each in (expression, 1)
        )
        cells = nodes_of(constants)[points.cells, 0]
        values = (integral[cells] / volumes[cells])[:, None, None]
        return lambda: values

    def use_conditions(self, conditions: Sequence[Any]) -> None:
        for each in conditions:
            if not isinstance(each, firedrake.DirichletBC):
                raise FormError(f"bcs must be Dirichlet conditions, not a {type(each).__name__}")
            if each.parent_function_space != self._space:
                raise FormError("a Dirichlet condition is not on the space of u")
        self._conditions = list(conditions)

    @cached_property
    def _scratch(self) -> Any:
        return firedrake.Function(self._space)

    def boundary_values(self) -> Floats:
        for dat in self._scratch.dat:
            dat.data_wo[...] = np.inf
        for each in self._conditions:
            each.apply(self._scratch)
        return self.read(self._scratch)

    def argument(self, number: int) -> Any:
        return firedrake.Argument(self._space, number)

    def _assembler(self, form: Any, **settings: Any) -> Any:
        return get_assembler(form, form_compiler_parameters=self._parameters, **settings)

    def number(self, form: Any) -> Callable[[], float]:
        assembler = self._assembler(form)
        return lambda: float(assembler.assemble())

    def vector(self, form: Any, is_timed: bool = True) -> Callable[[], Floats]:
        assembler, result = self._assembler(form), firedrake.Cofunction(self._space.dual())
        return lambda: self.read(assembler.assemble(tensor=result))

    def matrix(self, form: Any) -> Callable[[], PETSc.Mat]:
        if any(field.ufl_element().family() == "Real" for field in self._space):
            raise FormError("with a Real space, the whole residual must be convex")
        assembler = self._assembler(form, mat_type="aij")
        result = assembler.allocate()
        return lambda: assembler.assemble(tensor=result).petscmat
