"""What an engineer reads off a magnetic field: energies, windings, forces and fluxes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...cli.options import results as o
from ...cli.options.parsed import ParsedOptions
from ...fem.assembly.discretisation import Discretisation
from ...fem.meshes.coordinates import AXISYMMETRIC
from ...fem.solution import Solution
from ...laws.base import Law
from ...laws.density import Density
from ...laws.laminated import LaminatedDensity
from ...laws.magnet import MagnetDensity
from ...laws.orthotropic import OrthotropicDensity
from ...laws.radial import dots, norms, ratios
from ...laws.table import TableLaw
from ...runtime.arrays import chunks
from ...runtime.errors import InputError
from ...runtime.parallel import largest, summed
from ..building.groups import GroupFinder
from .bodies import Body
from .fluxes import Rectangle, Surface
from .inductance import winding_results
from .rotation_axis import RotationAxis
from .symmetry_factor import factor_warnings


def _names(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def _curves(law: Law | Density, dimension: int) -> dict[int, TableLaw]:
    """Its tables, by what they are of: `|B|`, each component, or after those a magnet's loss."""
    laws: dict[int, Law | Density] = {0: law.steel if isinstance(law, LaminatedDensity) else law}
    if isinstance(law, OrthotropicDensity):
        laws = dict(enumerate(law.laws, 1))
    if isinstance(law, MagnetDensity):
        laws = {1 + dimension: law.curve}
    return {column: each for column, each in laws.items() if isinstance(each, TableLaw)}


class Magnetics:
    """Checks what the options ask for before the solve, and works it out afterwards."""

    def __init__(self, given: ParsedOptions, model: Discretisation) -> None:
        mesh, labels = model.mesh, model.mesh.labels
        if mesh.dimension == 3 and o.DEPTH in given:
            raise InputError("-depth is for 2D meshes")
        planar = given.among([o.DEPTH, o.TORQUE_CENTER])
        if planar and mesh.coordinates == AXISYMMETRIC:
            raise InputError(f"-{planar[0].name} has no meaning for a body of revolution")
        self._depth, self._copies = given[o.DEPTH], given[o.SYMMETRY_FACTOR]
        self._wants_matrix = given[o.INDUCTANCE_MATRIX]
        rotation_axis = RotationAxis.of_sectors(mesh)
        center = given[o.TORQUE_CENTER] or tuple(
            rotation_axis.point if rotation_axis else np.zeros(3)
        )
        if len(center) < mesh.dimension:
            raise InputError("-torque_center needs three components on this mesh")
        region, facet = (
            GroupFinder(labels.regions, "region"),
            GroupFinder(labels.boundaries, "facet"),
        )
        self._bodies = {}
        for body in _names(given[o.FORCE]):
            parts = [region(name.strip(), o.FORCE.name) for name in body.split("+")]
            marks = tuple(mark for part in parts for mark in part.marks)
            self._bodies[body] = Body(
                body, marks, model, self._copies, np.array(center[: mesh.dimension])
            )
        coarsest = model.hierarchy.spaces[0].mesh
        self._factor_warnings = factor_warnings(coarsest, self._copies, model.solid_marks)
        self._sections: dict[str, Surface | Rectangle] = {}
        self.warnings: list[str] = []
        for name in _names(given[o.FLUX_SURFACES]):
            surface = self._sections[name] = Surface(model.space, facet(name, o.FLUX_SURFACES.name))
            self.warnings += surface.warnings
        for option in (name for name in given.values if name.startswith(o.RECTANGLE_PREFIX)):
            corners = given[replace(o.RECTANGLE, name=option)] or ()
            name = option.removeprefix(o.RECTANGLE_PREFIX)
            if name in self._sections:
                raise InputError(f"-{option} has the name of one of -flux_surfaces; rename it")
            self._sections[name] = Rectangle(model.space, corners, option)

    def results(self, solution: Solution) -> dict[str, Any]:
        magnitudes, mesh = norms(solution.du), solution.mesh
        results = {
            **({"depth": self._depth} if mesh.body_dimension == 2 else {}),
            **({"axisymmetric": True} if mesh.coordinates == AXISYMMETRIC else {}),
            "symmetry_factor": self._copies,
            "largest_B": largest(solution.comm, [magnitudes.max(initial=0)])[0],
            "currents": solution.model.sources.totals,
            **self._energies(solution),
            **winding_results(
                solution, self._depth * self._copies, self._wants_matrix, self.warnings
            ),
            **self.forces_and_fluxes(solution, self.warnings),
        }
        self.warnings += self._factor_warnings
        return results

    def forces_and_fluxes(self, solution: Solution, warnings: list[str]) -> dict[str, Any]:
        """No gauge affects these."""
        forces = {
            name: body.results(solution, self._depth, warnings)
            for name, body in self._bodies.items()
        }
        fluxes = {}
        for name, section in self._sections.items():
            through, area = self._depth * section.flux_and_area(solution)
            fluxes[name] = {
                "flux": through,
                "area": area,
                "mean_B": through / area,
                "direction": section.direction,
            }
        return {"forces": forces, "fluxes": fluxes}

    def _energies(self, solution: Solution) -> dict[str, Any]:
        mesh, materials, volumes = solution.mesh, solution.model.materials, solution.space.weights
        drawn = range(
            1 + max([0, *(mark for group in mesh.labels.regions for mark in group.marks)])
        )
        count = max([len(drawn), *(mark + 1 for mark in mesh.labels.surrounding_marks)])
        # For |B|, for each of its components, and for a magnet's loss of B.
        last_b, tables = np.full((count, 2 + mesh.dimension), np.inf), []
        for material in materials.all:
            curves = _curves(material.law, mesh.dimension)
            for column, curve in curves.items():
                last_b[list(material.scope.marks), column] = curve.last_b
            tables += [material.scope] * bool(curves)
        by_mark = np.zeros((4, count))
        for run in chunks(len(volumes)):
            marks, (_, energy, coenergy) = solution.marks[run], solution.by_the_law(run)
            B, g = solution.du[run], solution.strain(run)
            losses = ratios(-dots(g, B - g), norms(B - g)) if materials.has_magnet else 0 * marks
            sizes = np.column_stack([norms(B), np.abs(B), losses])
            densities: list[Any] = [1, energy, coenergy, (sizes > last_b[marks]).any(axis=1)]
            for row, density in enumerate(densities):
                by_mark[row] += np.bincount(marks, volumes[run] * density, count)
        by_mark = self._depth * self._copies * summed(mesh.comm, by_mark)

        def totals(marks: tuple[int, ...] | range) -> dict[str, float]:
            sums = by_mark[:3, list(marks)].sum(axis=1)
            return dict(zip(("volume", "energy", "coenergy"), sums, strict=True))

        beyond = {}
        for scope in tables:
            volume, _, _, outside = by_mark[:, list(scope.marks)].sum(axis=1)
            beyond[scope.name] = outside / volume
        # An applied field has no finite energy in unbounded air.
        whole = totals(drawn if solution.model.applied else range(count))
        # A name may have several tags.
        regions: dict[str, tuple[int, ...]] = {}
        for group in mesh.labels.regions:
            regions[group.key] = (*regions.get(group.key, ()), *group.marks)
        outside = {}
        if (marks_outside := mesh.labels.surrounding_marks) and not solution.model.applied:
            outside["energy_outside"] = totals(marks_outside)["energy"]
        return {
            **outside,
            "energy": whole["energy"],
            "coenergy": whole["coenergy"],
            "regions": {name: totals(tuple(set(marks))) for name, marks in regions.items()},
            "beyond_table": beyond,
        }
