"""From options to a model's description."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from mpi4py import MPI

from ...fem.formulas.expression import PLAIN_NUMBER
from ...fem.meshes.builtin import SHAPES
from ...fem.meshes.mesh import Mesh as DistributedMesh
from ...io.probe_file import ProbeList, read_probes
from ...model.building.groups import GroupFinder, argument_name
from ...model.building.meshing import domain_of
from ...model.building.names import RESERVED, Formulas, names_in
from ...model.statement.conditions import Condition, Dirichlet, Neumann, Robin
from ...model.statement.description import CurlDescription, Description, MagneticDescription
from ...model.statement.materials import Material
from ...model.statement.mesh import Mesh
from ...model.statement.paths import Arc, Line
from ...runtime.errors import InputError, on_root
from ...runtime.option_table import Option
from ...runtime.petsc_compat import options_under
from ...runtime.reuse import Memory
from ..options import accuracy, results, table, transient
from ..options import problem as o
from ..options.parsed import ParsedOptions
from .groups import GroupOptions, by_group
from .materials import MaterialParser
from .spelling import Spelling
from .windings import check_source, windings_of

# The class for each value of -problem.
Kinds = Mapping[str, type[Description]]
DESCRIPTIONS: Kinds = {
    each.kind: each for each in (Description, CurlDescription, MagneticDescription)
}
_AS_THEY_ARE: list[Option[Any]] = [
    *(o.SOURCE, o.REACTION, o.EXACT, o.AXISYMMETRIC, o.PERIODIC, o.APPLIED_FIELD),
    *(*o.BOUNDS, o.CAPACITY, *transient.FIELDS),
    *(*accuracy.ALL, o.FORMULATION, o.BETA, table.NESTED),
    *(results.DEPTH, results.SYMMETRY_FACTOR, results.TORQUE_CENTER, results.INDUCTANCE_MATRIX),
]
# By field of a description, the options that give it as they are, or as a list of names.
PLAIN = {option.name: option for option in _AS_THEY_ARE}
LISTS: dict[str, Option[Any]] = {
    "periodic_boundaries": o.PERIODIC_BOUNDARIES,
    "forces": results.FORCE,
    "flux_surfaces": results.FLUX_SURFACES,
}


class ModelParser:
    """Collective. It makes the mesh, whose groups and constants tell what the options mean."""

    def __init__(
        self, given: ParsedOptions, comm: MPI.Comm, memory: Memory, spelling: Spelling
    ) -> None:
        self._given, self._comm, self._memory, self._spelling = given, comm, memory, spelling
        self.warnings: list[str] = []

    def outline(self, kinds: Kinds) -> Description:
        """The model as far as its mesh depends on it: without anything that names a group."""
        given, kind = self._given, kinds[self._given[o.PROBLEM]]
        values: dict[str, Any] = {n: given[each] for n, each in PLAIN.items() if each in given}
        values |= {name: given.names(each) for name, each in LISTS.items() if each in given}
        if o.OPEN_BOUNDARY in given:
            values["open_boundary"] = given[o.OPEN_BOUNDARY] or True
        if rectangles := given.named(results.RECTANGLE):
            values["flux_rectangles"] = rectangles
        for name in sorted(values.keys() - {each.name for each in fields(kind)}):
            argument = f"{name}[{next(iter(rectangles))!r}]" if name == "flux_rectangles" else name
            raise InputError(f"`{argument}` needs `Magnetostatics`")
        return kind(
            self._mesh(),
            material=Material(p=given[o.P]),
            constants=self._constants(),
            solver=self._solver(),
            tables=given.named(transient.TABLE),
            probe_paths=self._paths(),
            comm=None if self._comm == MPI.COMM_WORLD else self._comm,
            **values,
        )

    def completed(self, outline: Description) -> Description:
        given, mesh = self._given, domain_of(outline).meshes[0]
        outline = self._without_shadowed_constants(outline, mesh)

        find = GroupFinder(mesh.labels.boundaries, "facet")
        tapes = [
            find(name, member.spelled(o.THICKNESS))
            for name, member in given.members(o.REGION).items()
            if o.THICKNESS in member
        ]

        def regions(options: list[Option[Any]]) -> list[GroupOptions]:
            return by_group(given, o.REGION, [*mesh.labels.regions, *tapes], options)

        is_magnetic = isinstance(outline, MagneticDescription)
        parser = MaterialParser(
            is_magnetic, mesh.dimension, self._comm, self._memory, self._spelling
        )
        materials = {region.key: parser.material(region) for region in regions(o.MATERIAL)}
        self.warnings += parser.warnings
        boundaries = by_group(given, o.BOUNDARY, mesh.labels.boundaries, o.CONDITIONS)
        conditions = {each.key: self._condition(each) for each in boundaries}
        values: dict[str, Any] = {"material": materials.pop(None), "boundary": conditions.pop(None)}
        formulas, is_in_time = Formulas(outline, mesh), outline.ts_max_time is not None
        for region in (sourced := regions(o.SOURCES)):
            check_source(
                region.given, isinstance(outline, CurlDescription), mesh.dimension, is_in_time
            )
        windings = windings_of(sourced, formulas, is_in_time, self._spelling, self.warnings)
        values |= {"windings": windings} if windings else {}
        return replace(
            outline,
            materials=materials,
            boundaries={name: each for name, each in conditions.items() if each},
            sources=self._by_region("sources", sourced, o.SOURCE),
            reactions=self._by_region("reactions", regions(o.TERMS), o.REACTION),
            capacities=self._by_region("capacities", regions(o.TERMS), o.CAPACITY),
            region_bounds=self._bounds("region_bounds", regions(o.BOUNDS)),
            boundary_bounds=self._bounds(
                "boundary_bounds", by_group(given, o.BOUNDARY, mesh.labels.boundaries, o.BOUNDS)
            ),
            probes=self._probes(mesh),
            **values,
        )

    def _mesh(self) -> Mesh:
        given, cache = self._given, self._given[o.MESH_CACHE]
        value = given.values.get(o.MESH.name)
        settings: dict[str, Any] = {
            "unit": given[o.MESH_UNIT],
            "refine": given[o.MESH_REFINE],
            "cells": given[replace(o.MESH_CELLS, default=0)] or None,
            "constants": given.named(o.GEO),
            "tags": tuple(filter(None, given.names(o.MESH_TAGS))),
            "cache": cache != "none" and (cache or True),
        }
        if value and isinstance(mesh := value.literal, Mesh):
            if all(getattr(mesh, name) == each for name, each in settings.items()):
                return mesh
            return self._memory.recall(
                "mesh", (mesh, str(settings)), lambda: replace(mesh, **settings)
            )
        key = given[o.MESH] if given[o.MESH] in SHAPES else value, str(settings)
        return self._memory.recall("mesh", key, lambda: Mesh(o.mesh_source(given), **settings))

    def _constants(self) -> dict[str, float | str]:
        """The definitions, and any other option that holds a number and that a formula uses."""
        values, defined = self._given.values, self._given.named(o.DEFINE)
        used = names_in(value.text for name, value in values.items() if table.is_formula(name))
        found: dict[str, float | str] = {}
        for name in sorted(used & values.keys() - RESERVED - self._given.named(o.GEO).keys()):
            if name.startswith(o.DEFINE_PREFIX):
                found[name] = name.removeprefix(o.DEFINE_PREFIX)
            elif PLAIN_NUMBER.fullmatch(values[name].text) and not name.startswith(o.GEO_PREFIX):
                found[name] = float(values[name].text)
        return found | defined

    def _without_shadowed_constants(self, model: Description, mesh: DistributedMesh) -> Description:
        """A geometry's constant `depth` goes before the option of that name."""
        shadowed = mesh.labels.constants.keys() - self._given.named(o.DEFINE).keys()
        return replace(
            model, constants={n: v for n, v in model.constants.items() if n not in shadowed}
        )

    def _solver(self) -> dict[str, str]:
        """The command has given PETSc all other options of its own at its start."""
        known = options_under("")
        return {
            name: value.text
            for name, value in self._given.values.items()
            if name.startswith(table.SOLVER_FAMILIES)
            or (table.is_for_petsc(name) and known.get(name) != value.text)
        }

    def _paths(self) -> dict[str, Line | Arc]:
        paths: dict[str, Line | Arc] = {}
        for option, make in (results.LINE, _line), (results.ARC, _arc):
            for name, numbers in self._given.named(option).items():
                spelled = option.with_name(name)
                if name in paths:
                    raise InputError(f"-{spelled} has the name of a line; rename it")
                self._spelling.options_of[f"probe_paths[{name!r}]"] = spelled
                try:
                    paths[name] = make(*numbers)
                except InputError as error:
                    raise InputError(f"-{spelled}: {error}") from None
        return paths

    def _condition(self, boundary: GroupOptions) -> Condition | None:
        given, argument = boundary.given, argument_name("boundary", "boundaries", boundary.key)
        if not (chosen := given.among(o.CONDITIONS)):
            return None
        if len(chosen) > 1 and o.DIRICHLET in chosen:
            first, second = map(given.spelled, chosen[:2])
            raise InputError(f"-{first} and -{second} exclude each other")
        parts = {"": chosen[0], ".value": o.DIRICHLET, ".flux": o.FLUX, ".coefficient": o.ROBIN}
        self._spelling.options_of |= {
            argument + n: given.spelled(each) for n, each in parts.items()
        }
        if (value := given[o.DIRICHLET]) is not None:
            return Dirichlet(value)
        flux, robin = given[o.FLUX] or 0.0, given[o.ROBIN]
        return Neumann(flux) if robin is None else Robin(robin, flux)

    def _by_region(
        self, plural: str, regions: list[GroupOptions], option: Option[Any]
    ) -> dict[str | None, Any]:
        own = [region for region in regions[1:] if option in region.given]
        self._spelling.options_of |= {f"{plural}[{r.key!r}]": r.given.spelled(option) for r in own}
        return {region.key: region.given[option] for region in own}

    def _bounds(self, field: str, groups: list[GroupOptions]) -> dict[str | None, Any]:
        self._spelling.options_of |= {
            f"{field}[{group.key!r}]" + index: group.given.spelled(option)
            for group in groups[1:]
            for side, option in enumerate(o.BOUNDS)
            for index in (f"[{side}]", "")
            if option in group.given
        }
        return {group.key: tuple(group.given[each] for each in o.BOUNDS) for group in groups[1:]}

    def _probes(self, mesh: DistributedMesh) -> ProbeList | None:
        given, value = self._given, self._given.values.get(results.PROBES.name)
        if value is None or value.literal is not None:
            for option in given.among([results.PROBES_COLUMNS, results.PROBES_UNIT]):
                self.warnings.append(f"-{option.name} has no effect without a file of -probes.")
            return value.literal if value else None
        settings = given[results.PROBES_COLUMNS], given[results.PROBES_UNIT]
        frame = mesh.labels.axes, mesh.coordinates.axis_names

        def read() -> ProbeList:
            return on_root(
                mesh.comm, lambda: read_probes(value.path(), mesh.dimension, *settings, *frame)
            )

        return self._memory.recall("probes", (value, mesh.dimension, settings, frame), read)


def _line(*numbers: Any) -> Line:
    *ends, count = numbers
    return Line(ends[: len(ends) // 2], ends[len(ends) // 2 :], count)


def _arc(*numbers: Any) -> Arc:
    *center, radius, start, stop, count = numbers
    return Arc(radius, start, stop, count, center=center)
