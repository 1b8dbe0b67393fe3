"""The report's `magnetics`: energies, windings, forces and fluxes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.estimates.estimator import Estimate, Estimator
from ...fem.estimates.functional import Functional
from ...fem.meshes.coordinates import AXISYMMETRIC
from ...fem.solution import Solution
from ...io.columns import flattened
from ...io.report import plain
from ...laws.radial import norms
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from ...runtime.parallel import largest
from ..building.groups import GroupFinder, body_marks
from ..statement import arguments as a
from ..statement.description import MagneticDescription, refines_for_results
from .bodies import Body
from .energies import energy_errors, energy_results, integrals_by_mark, totals
from .fluxes import Rectangle, Surface
from .goals import Goal
from .inductance import Inductances
from .magnets import magnet_results
from .rotation_axis import RotationAxis
from .symmetry_factor import factor_warnings


class Magnetics:
    """Checks the requested results before the solve, and computes them afterwards."""

    def __init__(
        self, description: MagneticDescription, model: Discretisation, with_requests: bool = True
    ) -> None:
        mesh, self._model, self._description = model.mesh, model, description
        if mesh.dimension == 3 and description.depth:
            raise InputError("`depth` is for 2D meshes")
        if description.depth and mesh.coordinates == AXISYMMETRIC:
            raise InputError("`depth` has no meaning for a body of revolution")
        self._depth, self._copies = description.depth or 1.0, description.symmetry_factor
        # From the mesh's energies and linkages to the device's.
        self.scale = self._depth * self._copies
        self._center = self._checked_center(description.torque_center, "torque_center")
        self._is_refined_for = refines_for_results(description)
        self._bodies: dict[str, Body] = {}
        self._sections: dict[str, Surface | Rectangle] = {}
        self.warnings: list[str] = []
        if with_requests:
            self._prepare_requests()

    def _prepare_requests(self) -> None:
        description, model = self._description, self._model
        self._bodies = {n: self._body(n, self._center, "forces") for n in description.forces}
        coarsest = model.hierarchy.spaces[0].mesh
        check = partial(factor_warnings, coarsest, self._copies, model.solid_marks)
        key = self._copies, frozenset(model.solid_marks)
        self._factor_warnings = model.hierarchy.memory.recall("symmetry factor", key, check)
        for name in description.flux_surfaces:
            self._sections[name] = self._surface(name, "flux_surfaces", self.warnings)
        for name, corners in description.flux_rectangles.items():
            argument = f"flux_rectangles[{name!r}]"
            if name in self._sections:
                raise InputError(f"`{argument}` has the name of one of `flux_surfaces`; rename it")
            self._sections[name] = Rectangle(model.space, tuple(corners), argument)

    def _checked_center(self, center: Sequence[float] | None, argument: str) -> Floats:
        mesh = self._model.mesh
        if center and mesh.coordinates == AXISYMMETRIC:
            raise InputError(f"`{argument}` has no meaning for a body of revolution")
        axis = RotationAxis.of_sectors(mesh)
        point = np.array(center or (axis.point if axis else np.zeros(3)))
        if len(point) < mesh.dimension:
            raise InputError(f"`{argument}` needs three components on this mesh")
        return point[: mesh.dimension]

    def _body(self, name: str, center: Floats, argument: str) -> Body:
        marks = body_marks(GroupFinder(self._model.mesh.labels.regions, "region"), name, argument)
        return Body(name, marks, self._model, self._copies, center, self._is_refined_for)

    def _surface(self, name: str, argument: str, warnings: list[str]) -> Surface:
        find = GroupFinder(self._model.mesh.labels.boundaries, "facet")
        surface = Surface(self._model.space, find(name, argument))
        warnings += surface.warnings
        return surface

    def force(
        self, solution: Solution, body: str, center: Sequence[float] | None, warnings: list[str]
    ) -> dict[str, Any]:
        """The force and the torque on any body."""
        point = self._checked_center(center, "center") if center else self._center
        return self._body(body, point, "body").results(solution, self._depth, warnings)

    def flux(self, solution: Solution, section: object, warnings: list[str]) -> float:
        """The flux of B through any group of facets, or any rectangle."""
        found: Surface | Rectangle
        if a.is_sequence(section):
            found = Rectangle(solution.space, a.corners(section, "section"), "section")
        else:
            found = self._surface(a.group_name(section, "section"), "section", warnings)
        return float(self._depth * found.flux_and_area(solution)[0])

    def energies(self, solution: Solution, marks: tuple[int, ...]) -> dict[str, float]:
        """The volume, the energy and the co-energy of any cells."""
        return totals(integrals_by_mark(solution, self.scale), marks)

    def results(self, solution: Solution) -> dict[str, Any]:
        magnitudes, mesh, wanted = (
            norms(solution.du),
            solution.mesh,
            False if self._model.data.is_in_time else self._description.inductance_matrix,
        )
        self._inductances = Inductances(solution, self.scale, wanted, self.warnings)
        results = {
            **({"depth": self._depth} if mesh.body_dimension == 2 else {}),
            **({"axisymmetric": True} if mesh.coordinates == AXISYMMETRIC else {}),
            "symmetry_factor": self._copies,
            "largest_B": largest(solution.comm, [magnitudes.max(initial=0)])[0],
            "currents": solution.model.sources.totals,
            **energy_results(solution, self.scale),
            **self._inductances.results(),
            **self.forces_and_fluxes(solution, self.warnings),
        }
        if magnets := magnet_results(solution):
            results["magnets"] = magnets
        self.warnings += self._factor_warnings
        return results

    @property
    def has_goals(self) -> bool:
        return bool(self._bodies or self._sections or self._model.sources.windings)

    def goals(self, estimator: Estimator) -> list[Goal]:
        """The forces, torques, linkages and fluxes, for each of which an adjoint is solved."""
        solution, space, found = estimator.solution, estimator.solution.space, []

        def add(name: str, value: float, functional: Functional, whole: str, group: str) -> None:
            found.append(Goal(name, value, estimator.error(functional), whole, group))

        for name, body in self._bodies.items():
            group = f"magnetics.forces.{name}"
            for part, value, functional in body.components(solution, estimator.blocks, self._depth):
                add(
                    f"{group}.{part}", value, functional, f"{group}.{part.partition('.')[0]}", group
                )
        for name, winding in solution.model.sources.windings.items():
            column = f"magnetics.windings.{name}.flux_linkage"
            linkage = self.scale * winding.linkage(solution.local)
            winding.add_load(local := np.zeros(space.layout.size), self.scale)
            add(column, linkage, Functional(local), column, "windings")
        for name, section in self._sections.items():
            column = f"magnetics.fluxes.{name}.flux"
            section.add_load(space, local := np.zeros(space.layout.size))
            flux = self._depth * float(section.flux_and_area(solution)[0])
            add(column, flux, Functional(self._depth * local), column, "fluxes")
        return found

    def estimates(
        self, estimator: Estimator, results: dict[str, Any], goals: Sequence[Goal]
    ) -> dict[str, Estimate]:
        """By column name, for the `results` that this object has last computed."""
        found = {goal.name: goal.estimate for goal in goals}
        for name, section in results["fluxes"].items():
            (flux, uncertainty), area = found[f"magnetics.fluxes.{name}.flux"], section["area"]
            found[f"magnetics.fluxes.{name}.mean_B"] = Estimate(flux / area, uncertainty / area)
        found |= dict(self._inductances.estimates(estimator, found))
        values = dict(flattened(plain(results)))
        for name, correction, uncertainty in energy_errors(estimator, self.scale):
            if values.get(name) is not None:
                found[f"magnetics.{name}"] = Estimate(values[name] + correction, uncertainty)
        return found

    def forces_and_fluxes(self, solution: Solution, warnings: list[str]) -> dict[str, Any]:
        """The report's `forces` and `fluxes`, which do not depend on the gauge of A."""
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
