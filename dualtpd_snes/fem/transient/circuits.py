"""Windings in time: `U = R I + scale d(c . x) / dt`, with either `I` or `U` given.

`c . x` sums the turns times the mean potential of each stranded side, or times the `V` of each
solid one. A given current is the load `I c`. A given voltage is `scale g^2 / (2 R dt)`, with
`g = c . x - U dt / scale`, whose `sigma` is `-I`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...laws.power import LinearLaw
from ...linalg.operators.dense_rows import DenseRows
from ...runtime.arrays import Floats
from ...runtime.parallel import summed
from ..assembly.discretisation import Discretisation
from ..assembly.null_spaces import CurlFree
from .unknowns import Unknowns


@dataclass(frozen=True)
class Drive:
    """What a winding is connected to."""

    at: Callable[[float], float]  # the current or the voltage at a time
    is_voltage: bool
    resistance: float


class Circuits:
    """Every method is collective. Its arrays have an entry for each winding, on every rank."""

    def __init__(self, model: Discretisation, drives: Mapping[str, Drive], scale: float) -> None:
        """The device is `scale` times the mesh."""
        self.names, self._drives, self.scale = list(drives), list(drives.values()), scale
        self.is_voltage = np.array([each.is_voltage for each in self._drives], bool)
        self.resistances = np.array([each.resistance for each in self._drives])
        sides = [
            (index, side, conductor)
            for index, circuit in enumerate(model.data.circuits)
            for side, conductor in zip(
                circuit.sides, model.sources.windings[circuit.name].sides, strict=True
            )
        ]
        solids = [each for each in sides if each[1].is_solid]
        self.unknowns = unknowns = Unknowns(model, [each[1:] for each in solids])
        # Each solid conductor's net current, for one ampere in each winding.
        self.turns = np.zeros((len(solids), len(drives)))
        for row, (index, side, _) in enumerate(solids):
            self.turns[row, index] = side.turns
        layout, rows = model.space.layout, [sparse.csr_matrix((0, unknowns.border.sizes[0]))]
        for index in range(len(drives)):
            local = np.zeros(layout.size)
            stranded = [each[1:] for each in sides if each[0] == index and not each[1].is_solid]
            for _, conductor in stranded:
                conductor.add_load(local, 1.0)
            load = layout.collect(local)
            if stranded and isinstance(model.kernel, CurlFree):
                model.kernel.project(
                    load, tuple(m for side, _ in stranded for m in side.scope.marks)
                )
            rows.append(
                sparse.csr_matrix(unknowns.load(load.array_r, self.turns[:, index]).array_r)
            )
        self._rows = sparse.vstack(rows, format="csr")
        self.operator = DenseRows(self._rows[self.is_voltage], unknowns.vector(), unknowns.fixed)

    def drives(self, time: float) -> Floats:
        return np.array([each.at(time) for each in self._drives])

    def add_load(self, drives: Floats, load: PETSc.Vec) -> None:
        load.array[:] += np.where(self.is_voltage, 0, drives) @ self._rows

    def law(self, dt: float) -> LinearLaw:
        """Of `operator`, whose weights are 1."""
        return LinearLaw(self._at_points(self.scale / dt / np.maximum(self.resistances, 1e-300)))

    def offset(self, dt: float, drives: Floats) -> Floats:
        return -dt / self.scale * self._at_points(drives)[:, None]

    def _at_points(self, values: Floats) -> Floats:
        return np.asarray(values[self.is_voltage][: self.operator.points])

    def currents(self, drives: Floats, sigma: Floats) -> Floats:
        """`sigma` is that of `operator`."""
        currents = drives.copy()
        currents[self.is_voltage] = 0.0 - self.operator.shared(sigma)
        return currents

    def voltages(self, drives: Floats, rate: PETSc.Vec) -> Floats:
        """`rate` is the unknowns' derivative in time."""
        induced = self.scale * summed(self.operator.comm, self._rows @ rate.array_r)
        return np.where(self.is_voltage, drives, self.resistances * drives + induced)

    def steady(self, drives: Floats) -> Floats:
        """The `sigma` of `operator` in a field that does not change."""
        return -self._at_points(drives / np.maximum(self.resistances, 1e-300))[:, None]
