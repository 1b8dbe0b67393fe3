"""Sources, currents and coils as one load, and the windings that they form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..elements.space import Space
from ..errors import InputError, collectively
from ..inputs.expression import Expression
from ..inputs.given import Given
from ..option_table import Option
from ..parallel import summed
from . import options as o
from .boundary import Parser
from .coil import unit_current
from .groups import Scope, scopes
from .null_spaces import Constants, CurlFree


@dataclass
class Winding:
    current: float  # in one turn
    linkage: PETSc.Vec  # its product with u is the flux linkage


class Sources:
    def __init__(
        self, given: Given, space: Space, kernel: Constants | CurlFree, parse: Parser
    ) -> None:
        self._space, self._kernel = space, kernel
        self.load = space.layout.vector()
        self.squared_norm = 0.0  # of the density, in L2
        self.marks: set[int] = set()
        self.windings: dict[str, Winding] = {}
        self.totals: dict[str, float] = {}  # through each region, where that has a meaning
        self.notes: list[str] = []
        self.given = False
        for scope in scopes(given, o.REGION, space.mesh.labels.regions, o.SOURCES):
            _check(scope.given, given[o.PROBLEM] != "plaplace", space.mesh.dimension)
            density = parse(scope.given, o.SOURCE)
            current = scope.given[o.CURRENT if o.CURRENT in scope.given else o.AMPERE_TURNS]
            self.given |= density is not None or current is not None
            if density and not density.is_zero:
                self._add_density(scope, density)
            elif current is not None:
                self._add_current(scope, current)

    def _add_density(self, scope: Scope, density: Expression) -> None:
        space, local = self._space, np.zeros(self._space.layout.size)
        inside = space.mesh.in_group(scope.marks)
        cells = None if inside.all() else np.flatnonzero(inside)
        with collectively(space.mesh.comm):
            if density.is_constant:
                value = density(np.zeros((1, 3)))[0]
                space.add_cellwise_source(local, value, cells)
                squares = space.volumes @ inside * (value @ value)
            else:
                squares = space.add_source(local, density, cells)
        squares, net = summed(space.mesh.comm, [squares, local.sum()])
        self.load.array[:] += space.layout.summed(local)[: space.layout.owned]
        self.squared_norm += squares
        self.marks.update(scope.marks)
        if space.components == 1:
            self.totals[scope.name] = float(net)

    def _add_current(self, scope: Scope, current: float) -> None:
        space, mesh = self._space, self._space.mesh
        if not mesh.has_cells(scope.marks):
            raise InputError("the global current has no cells: every region has its own source")
        if isinstance(self._kernel, CurlFree):
            density, sense = unit_current(self._kernel, scope)
            self.notes.append(f"{scope.name}: {current:g} ampere-turns, {sense}")
        else:
            inside = mesh.in_group(scope.marks)
            density = inside[:, None] / mesh.comm.allreduce(space.volumes @ inside)
        unit_load = space.tested_cellwise(density)
        self.load.axpy(current, unit_load)
        self.squared_norm += current**2 * mesh.comm.allreduce(space.volumes @ (density**2).sum(1))
        self.marks.update(scope.marks)
        self.totals[scope.name] = current

        turns, name = scope.given[o.TURNS], scope.given[o.WINDING] or scope.name
        winding = self.windings.setdefault(name, Winding(current / turns, space.layout.vector()))
        if not math.isclose(abs(winding.current), abs(current) / turns, rel_tol=1e-6):
            raise InputError(
                f"the winding {name} carries {abs(winding.current):g} A a turn, but "
                f"{abs(current) / turns:g} A in {scope.name}; check its currents and turns"
            )
        winding.linkage.axpy(math.copysign(turns, current * winding.current), unit_load)


def _check(given: Given, is_curl: bool, dimension: int) -> None:
    chosen = given.among([o.SOURCE, o.CURRENT, o.AMPERE_TURNS])
    if len(chosen) > 1:
        names = " and ".join("-" + given.spelled(option) for option in chosen[:2])
        raise InputError(f"{names} each define the source; give only one")
    carries = [o.CURRENT, o.AMPERE_TURNS]
    rules: list[tuple[Option[Any], object, str]] = [
        *((each, is_curl, "-problem magnetostatics") for each in carries),
        (o.CURRENT, dimension == 2, f"a 2D mesh; a 3D coil takes -{given.prefix}ampere_turns"),
        (o.COIL_AXIS, dimension == 3 and o.AMPERE_TURNS in given, "a 3D coil's ampere_turns"),
        *(
            (each, given.among(carries), "a current or ampere_turns")
            for each in (o.TURNS, o.WINDING)
        ),
    ]
    for option, allowed, need in rules:
        if option in given and not allowed:
            raise InputError(f"-{given.spelled(option)} needs {need}")
