"""What a finite element library provides for one unknown function and its conditions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, digest
from ...runtime.parallel import anywhere
from ..forms.measures import Compiler
from ..forms.unknowns import Unknowns
from .points import Geometry, Points
from .space import Space


class Host(ABC):
    """A library's function `u`, with Dirichlet conditions. Every method is collective.

    Raises FormError for a space or a mesh that cannot be tabulated, but only once `space` or
    `geometry` is used: the host's own assembly needs neither.
    """

    name: str
    compiler = Compiler()
    mesh: Any  # the UFL domain
    # Whether `-snes_type dualtpd` finds the form of one of the library's solvers by itself.
    shows_its_forms = False

    def __init__(self, u: Any, comm: Any) -> None:
        self.u, self.comm = u, comm

    @cached_property
    def space(self) -> Space:
        return self.space_of(self.u)

    @cached_property
    def geometry(self) -> Geometry:
        self._mesh_state = digest(self.coordinates())
        return self.create_geometry()

    def has_moved(self) -> bool:
        """Whether the mesh has moved since `geometry` was made, which is then made anew."""
        if has_moved := anywhere(self.comm, digest(self.coordinates()) != self._mesh_state):
            del self.geometry
        return has_moved

    @cached_property
    def unknowns(self) -> Unknowns:
        sizes = [field.components for field in self.space.fields]
        constant = self.space.constant_slopes(self.geometry)
        return Unknowns(self.u, self.geometry.gdim, sizes, constant)

    @contextmanager
    def holding(self, owned: Floats) -> Iterator[None]:
        """Within the block, `u` has these values."""
        saved = self.read(self.u)
        try:
            self.write(owned)
            yield
        finally:
            self.write(saved)

    def create_vector(self) -> PETSc.Vec:
        return PETSc.Vec().createMPI((len(self.owned_values(self.u)), PETSc.DECIDE), comm=self.comm)

    def read(self, function: Any) -> Floats:
        """A copy of the owned values of a function or a dual vector."""
        return np.array(self.owned_values(function))

    @abstractmethod
    def owned_values(self, function: Any) -> Floats:
        """As `read`, but a view wherever the library's layout allows one."""

    @abstractmethod
    def write(self, owned: Floats) -> None:
        """Sets `u`, with its ghosts."""

    @abstractmethod
    def coordinates(self) -> Floats: ...

    @abstractmethod
    def create_geometry(self) -> Geometry: ...

    @abstractmethod
    def space_of(self, function: Any) -> Space: ...

    @abstractmethod
    def is_data(self, terminal: Any) -> bool:
        """Whether it is one of the library's constants or functions."""

    @abstractmethod
    def values_of(self, terminal: Any) -> Floats:
        """A constant's values, or a function's local ones in the order of its space's layout."""

    @abstractmethod
    def shares_memory(self, function: Any) -> bool:
        """Whether this function is a view of `u`."""

    @abstractmethod
    def can_compile(self, expression: Any) -> bool: ...

    @abstractmethod
    def compiled(self, expression: Any, points: Points) -> Callable[[], Floats]:
        """The library's own evaluation of a terminal or its derivatives, as an array (cells,
        points, components)."""

    @abstractmethod
    def use_conditions(self, conditions: Sequence[Any]) -> None: ...

    @abstractmethod
    def boundary_values(self) -> Floats:
        """The prescribed value of each owned unknown, and infinity at the free ones."""

    @abstractmethod
    def argument(self, number: int) -> Any:
        """The test function (0) or the trial function (1) of the space of `u`."""

    @abstractmethod
    def number(self, form: Any) -> Callable[[], float]:
        """A function that assembles this functional."""

    @abstractmethod
    def vector(self, form: Any, is_timed: bool = True) -> Callable[[], Floats]:
        """A function that assembles the owned entries of this form, without any condition. A form
        that is not `is_timed` is rarely assembled, so its compilation counts most."""

    @abstractmethod
    def matrix(self, form: Any) -> Callable[[], PETSc.Mat]:
        """A function that assembles this form into one AIJ matrix, without any condition."""
