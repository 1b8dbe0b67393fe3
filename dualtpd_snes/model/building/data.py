"""From a model's description to the data that the finite elements assemble."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...fem.assembly.applied_field import AppliedField
from ...fem.assembly.boundary import Boundary, Condition
from ...fem.assembly.capacity import check_capacity
from ...fem.assembly.coil import Side
from ...fem.assembly.conductors import Circuit, Conducting
from ...fem.assembly.data import ProblemData
from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.domain import Domain
from ...fem.assembly.materials import Materials
from ...fem.assembly.recipes import Material
from ...fem.assembly.scope import Scope, overlap_error, overlaps
from ...fem.formulas.expression import Expression
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from ..statement.arguments import Formula
from ..statement.conditions import Dirichlet, Robin
from ..statement.description import (
    Description,
    MagneticDescription,
    is_bounded,
    windings_of,
)
from ..statement.windings import Winding
from .conducting import conducting_of, tape_scopes
from .groups import argument_name, plain_name, scopes
from .materials import MaterialBuilder
from .meshing import demand_of, domain_of
from .names import Formulas, unused_constants
from .obstacles import freed_for_contact, obstacles_of


def discretise(model: Description, domain: Domain | None = None) -> Discretisation:
    """Collective. On the model's own meshes, or on a `domain` that was adapted from them."""
    domain = domain or domain_of(model)
    builder = DataBuilder(model, domain)
    if model.ts_max_time is None:
        return Discretisation(builder.data(), domain)
    return Discretisation(
        builder.data(builder.formulas.number(model.ts_init_time or 0, "ts_init_time")), domain
    )


class DataBuilder:
    def __init__(self, model: Description, domain: Domain) -> None:
        finest = domain.history[0]
        check_capacity(demand_of(model), finest.comm, finest.total_cells, finest.dimension)
        self._model, self._domain, self._mesh = model, domain, domain.meshes[0]
        self._has_edges = model.kind != "plaplace" and self._mesh.dimension == 3
        # The second are those of the data that may change in time.
        self.formulas = self._now = Formulas(model, self._mesh)

    def data(self, time: float | None = None) -> ProblemData:
        """Of a static model, or at a time."""
        model, mesh, diagnostics = (
            self._model,
            self._mesh,
            Diagnostics.joined([self.formulas.diagnostics]),
        )
        self._now = self.formulas if time is None else self.formulas.given({"t": time})
        self._check_formulation()
        unused, applied = unused_constants(model, mesh), self._applied_field()
        self._regions: list[Material] = MaterialBuilder(
            model, mesh, self.formulas, diagnostics
        ).materials()
        diagnostics.warnings += unused
        conducting = conducting_of(model, mesh, self.formulas, diagnostics)
        exact, obstacles = self._exact(), obstacles_of(model, mesh, self._now)
        conditions, self._found = list(self._conditions(exact)), self._source_scopes()
        conditions = freed_for_contact(conditions, obstacles, diagnostics)
        return ProblemData(
            kind=model.kind,
            degree=model.order,
            is_bounded=is_bounded(model),
            is_refined=model.mesh.refine > 0,
            beta=model.beta if model.formulation == "augmented" else None,
            materials=self._materials(applied),
            boundary=self._boundary(conditions, applied),
            densities=self._densities(),
            circuits=list(self._circuits(conducting, diagnostics)),
            reactions=list(self._reactions()),
            obstacles=obstacles,
            applied=applied,
            exact=exact,
            diagnostics=diagnostics,
            conducting=conducting,
            is_in_time=time is not None,
        )

    def changed(self, data: ProblemData, time: float, arguments: Iterable[str]) -> ProblemData:
        """The `data` with new values of these arguments, at another time."""
        self._now = self.formulas.given({"t": time})
        names = {re.split(r"\W", argument)[0] for argument in arguments}
        if names & {"source", "sources"}:
            data = replace(data, densities=self._densities())
        if names & {"lower_bound", "upper_bound", "region_bounds", "boundary_bounds"}:
            data = replace(data, obstacles=obstacles_of(self._model, self._mesh, self._now))
        if "exact" in names:
            data = replace(data, exact=self._exact())
        if "applied_field" in names:
            data = self._under(data, self._applied_field())
        if names & {"exact", "applied_field", "boundary", "boundaries"}:
            conditions = freed_for_contact(
                list(self._conditions(data.exact)), data.obstacles, Diagnostics()
            )
            data = replace(data, boundary=self._boundary(conditions, data.applied))
        return data

    def switched_off(self, data: ProblemData) -> ProblemData:
        """Without sources, boundary data and bounds."""
        conditions = freed_for_contact(list(self._conditions(None)), data.obstacles, Diagnostics())
        boundary = self._boundary([replace(each, data=None) for each in conditions], None)
        return replace(
            self._under(data, None), boundary=boundary, densities=[], exact=None, obstacles=[]
        )

    def _under(self, data: ProblemData, applied: AppliedField | None) -> ProblemData:
        """Beyond an open boundary, the materials carry the applied field."""
        is_open = self._mesh.labels.surroundings and (applied or data.applied)
        return replace(
            data, applied=applied, materials=self._materials(applied) if is_open else data.materials
        )

    def _materials(self, applied: AppliedField | None) -> Materials:
        field = applied.B if applied else None
        return Materials(self._regions, self._mesh, field, is_bounded(self._model))

    def _boundary(self, conditions: list[Condition], applied: AppliedField | None) -> Boundary:
        holds_axis, potential = (
            self._model.kind != "plaplace",
            applied.potential if applied else None,
        )
        return Boundary(conditions, self._mesh.labels, holds_axis, potential)

    def _densities(self) -> list[tuple[Scope, Expression]]:
        return [
            (self._found[name], self._field(each, argument_name("source", "sources", name)))
            for name, each in {None: self._model.source, **self._model.sources}.items()
            if each is not None
        ]

    def _exact(self) -> Expression | None:
        return None if self._model.exact is None else self._field(self._model.exact, "exact")

    def _field(self, formula: Formula, argument: str) -> Expression:
        return self._now.field(formula, argument, 3 if self._has_edges else 1)

    def _scalar(self, formula: Formula, argument: str) -> Expression:
        if self._has_edges:
            raise InputError(
                f"`{argument}` is for a scalar u: `ScalarProblem`, or a 2D mesh. Edge elements do "
                "not take it"
            )
        return self.formulas.field(formula, argument, 1)

    def _check_formulation(self) -> None:
        model, name = self._model, "`formulation='augmented'`"
        if model.formulation != "augmented":
            return
        if not self._has_edges:
            raise InputError(f"{name} is for pcurl and magnetostatics on a 3D mesh")
        if model.order > 1 or is_bounded(model) or len(self._domain.history) > 1:
            raise InputError(
                f"{name} is the paper's: of order 1, on uniform meshes and without bounds. Use "
                "`formulation='saddle'`"
            )
        if self._mesh.labels.periodic_boundaries:
            raise InputError(f"{name} is the paper's, without periodic sides. Use saddle")

    def _applied_field(self) -> AppliedField | None:
        model = self._model
        if not isinstance(model, MagneticDescription) or model.applied_field is None:
            return None
        if model.exact is not None:
            raise InputError(
                "`applied_field` and `exact` each give the boundary data; give only one"
            )
        return AppliedField(self._now.vector(model.applied_field, "applied_field"), self._mesh)

    def _conditions(self, exact: Expression | None) -> Iterator[Condition]:
        """Where the model has no `boundary`, `u` is the exact solution, or zero."""
        model, labels = self._model, self._mesh.labels
        names = {name: f"boundaries[{name!r}]" for name in model.boundaries}
        for name, scope in scopes(labels.boundaries, "boundary", names).items():
            given = model.boundary if name is None else model.boundaries[name]
            argument, data, robin = argument_name("boundary", "boundaries", name), exact, None
            if isinstance(given, Robin):
                robin = self._scalar(given.coefficient, f"{argument}.coefficient")
            if isinstance(given, Dirichlet):
                data = self._field(given.value, f"{argument}.value")
            elif given:
                data = self._field(given.flux, f"{argument}.flux")
            is_flux = not (given is None or isinstance(given, Dirichlet))
            data = None if data is None or data.is_zero else data
            if labels.surroundings and name is None and (exact or (data and not is_flux)):
                raise InputError(
                    "`open_boundary` leaves no place for the values of `exact` or "
                    "`boundary.value`. For a field from outside, give `applied_field`"
                )
            yield Condition(scope, is_flux, data, robin, argument)

    def _reactions(self) -> Iterator[tuple[Scope, Expression]]:
        model = self._model
        names = {name: f"reactions[{name!r}]" for name in model.reactions}
        found = scopes(self._mesh.labels.regions, "region", names)
        own = [found[name] for name in names]
        for first, second in overlaps(own):
            raise overlap_error(own[first], own[second], "cells", "a reaction")
        for name, formula in {None: model.reaction, **model.reactions}.items():
            if formula is not None:
                yield (
                    found[name],
                    self._scalar(formula, argument_name("reaction", "reactions", name)),
                )

    def _source_scopes(self) -> dict[str | None, Scope]:
        """A region has a density, or is a side of one winding."""
        model = self._model
        names: dict[str | None, str] = {name: f"sources[{name!r}]" for name in model.sources}
        names |= {} if model.source is None else {None: "source"}
        for name, winding in windings_of(model).items():
            for region in winding.turns:
                argument = _side_argument(name, "turns", region)
                if (other := names.setdefault(region, argument)) != argument:
                    raise InputError(
                        f"`{other}` and `{argument}` each define the source; give only one"
                    )
        self._tapes = {plain_name(n): each for n, each in tape_scopes(model, self._mesh).items()}
        own = {
            n: each
            for n, each in names.items()
            if n is not None and plain_name(n) not in self._tapes
        }
        for name in model.sources.keys() - own.keys():
            raise InputError(f"`{names[name]}`: a tape takes a net current, and no density")
        return scopes(self._mesh.labels.regions, "region", own)

    def _circuits(
        self, conducting: list[Conducting], diagnostics: Diagnostics
    ) -> Iterator[Circuit]:
        """In time their currents are 1, since the steps have their own."""
        marks = {mark for each in conducting if not each.is_tape for mark in each.scope.marks}
        for name, winding in windings_of(self._model).items():
            assert isinstance(winding.axis, dict) and isinstance(winding.shape, dict)
            sides = []
            for region, turns in winding.turns.items():
                arguments = {f: _side_argument(name, f, region) for f in ("turns", "axis", "shape")}
                axis, shape = winding.axis.get(region), winding.shape.get(region)
                if (axis or shape) and not self._has_edges:
                    argument = arguments["axis" if axis else "shape"]
                    raise InputError(f"`{argument}` needs a 3D coil's ampere_turns or turns")
                tape = None if region in self._found else self._tapes[plain_name(region)]
                scope = tape or self._found[region]
                is_solid = bool(tape) or self._conducts(scope, marks, arguments["turns"])
                if is_solid and abs(turns) > 1:
                    diagnostics.warnings.append(
                        f"{scope.name} conducts, so it is one solid conductor with {turns:g} times "
                        "the winding's current. A stranded coil has no conductivity."
                    )
                sides.append(Side(scope, turns, axis, shape, arguments, is_solid, bool(tape)))
            yield Circuit(name, self._current(name, winding, diagnostics), sides)

    def _conducts(self, scope: Scope, marks: set[int], argument: str) -> bool:
        if not marks.intersection(scope.marks):
            return False
        inside, outside = (
            self._mesh.has_cells(tuple(m for m in scope.marks if (m in marks) == is_in))
            for is_in in (True, False)
        )
        if inside and outside:
            raise InputError(
                f"`{argument}`: only a part of {scope.name} conducts, so it is neither a solid "
                "conductor nor a stranded coil"
            )
        return inside

    def _current(self, name: str, winding: Winding, diagnostics: Diagnostics) -> float:
        if self._model.ts_max_time is not None:
            return 1.0
        if winding.voltage is not None:
            raise InputError(f"`windings[{name!r}].voltage` needs `ts_max_time`")
        if winding.resistance is not None:
            diagnostics.warnings.append(
                f"`windings[{name!r}].resistance` has no effect without `ts_max_time`."
            )
        return self.formulas.number(winding.current, f"windings[{name!r}].current") + 0.0


def _side_argument(winding: str, field: str, region: str | None) -> str:
    return f"windings[{winding!r}].{field}[{region!r}]"
