"""The results of a transient: one row for each time, and the sums over the steps."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...fem.transient.balance import Heat
from ...fem.transient.steps import Moment, Steps
from ...io.columns import flattened
from ...io.report import Report, plain
from ...laws.radial import ratios
from ...runtime.arrays import Floats
from ...runtime.parallel import summed
from .energies import regions_of

# Columns that say where or how a result is taken, or that only a static solve has.
_CONSTANT = re.compile(
    r"magnetics\.(depth|symmetry_factor|axisymmetric)|probe.*\.(point\.[xyz]|distance|angle)"
    r"|magnetics\..*\.(volume|area|direction|meaningful\.[\w.]+|knee)"
    r"|contact\..*\.measure"
)


@dataclass
class History:
    """It has only JSON's types, so that a checkpoint can keep it. Energies are the device's."""

    columns: dict[str, list[Any]] = field(default_factory=dict)
    loss: float = 0.0
    supplied: float = 0.0
    step_errors: float = 0.0
    first_stored: float = 0.0
    losses: dict[str, dict[str, float]] = field(
        default_factory=lambda: {"regions": {}, "windings": {}}
    )

    def append(self, row: Report) -> None:
        """A column has None at the times at which it has no value."""
        count = len(self.columns.get("t", ()))
        values = {
            name: value for name, value in flattened(plain(row)) if not _CONSTANT.fullmatch(name)
        }
        for name in self.columns | values:
            self.columns.setdefault(name, [None] * count).append(values.get(name))

    def add_heat(
        self, steps: Steps, heat: Heat, currents: tuple[Floats, Floats], dt: float
    ) -> None:
        """Collective. Of one step, at whose two ends the windings have these `currents`."""
        circuits, mesh, scale = steps.circuits, steps.model.mesh, steps.circuits.scale
        in_windings = circuits.resistances * dt * (currents[0] ** 2 + currents[1] ** 2) / 2
        # The source of a given current makes up for the heat in its resistance.
        beside = float(in_windings[~circuits.is_voltage].sum())
        if circuits.operator.count:
            in_windings[circuits.is_voltage] = scale * circuits.operator.shared(heat.at_points[-1])
        self.loss += scale * float(heat.sums.sum()) + beside
        self.supplied += beside
        self.step_errors += scale * float(heat.errors @ ratios(heat.sums, heat.sizes))
        for name, resistance, own in zip(
            circuits.names, circuits.resistances, in_windings, strict=True
        ):
            if resistance:
                self._add("windings", name, own)
        for term, at_points in zip(steps.conductions, heat.at_points, strict=False):
            parts = {part.scope.name: part.scope.marks for part in term.parts}
            marks = {mark for own in parts.values() for mark in own}
            by_mark = scale * summed(mesh.comm, np.bincount(term.marks, at_points, 1 + max(marks)))
            for name, own in (parts if term.is_tape else regions_of(mesh)).items():
                if shared := sorted(marks.intersection(own)):
                    self._add("regions", name, by_mark[shared].sum())

    def losses_of(self, steps: Steps) -> dict[str, dict[str, float]]:
        """`losses`, which are zero before the first step."""
        if not any(self.losses.values()):
            shapes = [len(term.weights) for term in steps.rates]
            nothing = Heat(
                np.zeros(2), np.zeros(2), np.zeros(2), [np.zeros(each) for each in shapes]
            )
            self.add_heat(steps, nothing, (steps.circuits.resistances,) * 2, 0.0)
        return self.losses

    def _add(self, kind: str, name: str, heat: float) -> None:
        self.losses[kind][name] = self.losses[kind].get(name, 0.0) + float(heat)

    def over_last(self, column: str, span: float) -> float:
        """The rise of a column in the last `span` of time."""
        times, values = self.columns["t"], [each or 0.0 for each in self.columns[column]]
        return float(values[-1] - np.interp(times[-1] - span, times, values))


def winding_currents(steps: Steps, moment: Moment) -> Floats:
    """Collective."""
    sigma = moment.sigmas[-1] if steps.circuits.operator.count else np.empty(0)
    return steps.circuits.currents(moment.drives, sigma)
