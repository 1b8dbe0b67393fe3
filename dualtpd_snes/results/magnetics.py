"""What an engineer reads off a magnetic field: energies, windings, forces and fluxes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, chunks
from ..errors import InputError
from ..inputs.given import Given
from ..laws.radial import norms
from ..laws.table import TableLaw
from ..parallel import largest, summed
from ..problems.groups import find_group
from ..problems.model import Model
from . import options as o
from .fluxes import Rectangle, Surface
from .forces import force_and_torque
from .solution import Solution


def _names(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


class Magnetics:
    """Checks what the options ask for before the solve, and works it out afterwards."""

    def __init__(self, given: Given, model: Model) -> None:
        mesh, labels = model.mesh, model.mesh.labels
        if mesh.dimension == 3 and o.DEPTH in given:
            raise InputError("-depth is for 2D meshes")
        self._depth = given[o.DEPTH]
        center = given[o.TORQUE_CENTER] or (0.0,) * mesh.dimension
        if len(center) < mesh.dimension:
            raise InputError("-torque_center needs three components on this mesh")
        self._center = np.array(center[: mesh.dimension])
        self._bodies = {
            body: tuple(
                mark
                for name in body.split("+")
                for mark in find_group(labels.regions, name.strip(), "region", "force").marks
            )
            for body in _names(given[o.FORCE])
        }
        self._sections: dict[str, Surface | Rectangle] = {
            name: Surface(mesh, find_group(labels.boundaries, name, "facet", "flux_surfaces"))
            for name in _names(given[o.FLUX_SURFACES])
        }
        for option in (name for name in given.values if name.startswith(o.RECTANGLE_PREFIX)):
            corners = given[replace(o.RECTANGLE, name=option)] or ()
            name = option.removeprefix(o.RECTANGLE_PREFIX)
            if name in self._sections:
                raise InputError(f"-{option} has the name of one of -flux_surfaces; rename it")
            self._sections[name] = Rectangle(mesh, corners, option)
        self.warnings: list[str] = []

    def results(self, solution: Solution) -> dict[str, Any]:
        magnitudes = norms(solution.du)
        results = {
            "largest_B": largest(solution.comm, [magnitudes.max(initial=0)])[0],
            "currents": solution.model.sources.totals,
            **self._energies(solution, magnitudes),
            "windings": {},
            "forces": {},
            "fluxes": {},
        }
        for name, winding in solution.model.sources.windings.items():
            linkage = self._depth * winding.linkage.dot(solution.u)
            results["windings"][name] = {
                "current": winding.current,
                "flux_linkage": linkage,
                "inductance": linkage / winding.current if winding.current else None,
            }
        for name, marks in self._bodies.items():
            force, torque, touches = force_and_torque(solution, marks, self._center)
            planar = solution.mesh.dimension == 2
            results["forces"][name] = {
                "force": self._depth * (force[:2] if planar else force),
                "torque": self._depth * (torque[2] if planar else torque),
            }
            if touches:
                self.warnings.append(
                    f"{name} touches a material or a conductor, so its force includes the stress "
                    "there. Leave air round it, or join the neighbour to it with +."
                )
        for name, section in self._sections.items():
            through, area = self._depth * section.flux_and_area(solution)
            results["fluxes"][name] = {"flux": through, "area": area, "mean_B": through / area}
        return results

    def _energies(self, solution: Solution, magnitudes: Floats) -> dict[str, Any]:
        mesh, materials, volumes = solution.mesh, solution.model.materials, solution.space.volumes
        count = 1 + max([0, *(mark for group in mesh.labels.regions for mark in group.marks)])
        last_b = np.full(count, np.inf)
        tables = [(m.scope, m.law) for m in materials.all if isinstance(m.law, TableLaw)]
        for scope, law in tables:
            last_b[list(scope.marks)] = law.last_b
        by_mark = np.zeros((4, count))
        for run in chunks(len(volumes)):
            marks, (_, energy, coenergy) = mesh.cell_marks[run], solution.by_the_law(run)
            densities: list[Any] = [1, energy, coenergy, magnitudes[run] > last_b[marks]]
            for row, density in enumerate(densities):
                by_mark[row] += np.bincount(marks, volumes[run] * density, count)
        by_mark = self._depth * summed(mesh.comm, by_mark)

        def totals(marks: tuple[int, ...] | range) -> dict[str, float]:
            sums = by_mark[:3, list(marks)].sum(axis=1)
            return dict(zip(("volume", "energy", "coenergy"), sums, strict=True))

        beyond = {}
        for scope, _ in tables:
            volume, _, _, outside = by_mark[:, list(scope.marks)].sum(axis=1)
            beyond[scope.name] = outside / volume
        whole = totals(range(count))
        return {
            "energy": whole["energy"],
            "coenergy": whole["coenergy"],
            "regions": {group.key: totals(group.marks) for group in mesh.labels.regions},
            "beyond_table": beyond,
        }
