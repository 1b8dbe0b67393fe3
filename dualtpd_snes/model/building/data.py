"""From a model's description to the data that the finite elements assemble."""

from __future__ import annotations

from collections.abc import Iterator

from ...fem.assembly.applied_field import AppliedField
from ...fem.assembly.boundary import Boundary, Condition
from ...fem.assembly.capacity import check_capacity
from ...fem.assembly.coil import Side
from ...fem.assembly.conductors import Circuit
from ...fem.assembly.data import ProblemData
from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.domain import Domain
from ...fem.assembly.materials import Materials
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
from .groups import argument_name, scopes
from .materials import MaterialBuilder
from .meshing import demand_of, domain_of
from .names import Formulas, unused_constants
from .obstacles import freed_for_contact, obstacles_of


def discretise(model: Description, domain: Domain | None = None) -> Discretisation:
    """Collective. On the model's own meshes, or on a `domain` that was adapted from them."""
    domain = domain or domain_of(model)
    finest = domain.history[0]
    check_capacity(demand_of(model), finest.comm, finest.total_cells, finest.dimension)
    return Discretisation(_DataBuilder(model, domain).data(), domain)


class _DataBuilder:
    def __init__(self, model: Description, domain: Domain) -> None:
        self._model, self._domain, self._mesh = model, domain, domain.meshes[0]
        self._has_edges = model.kind != "plaplace" and self._mesh.dimension == 3
        self._formulas = Formulas(model, self._mesh)

    def data(self) -> ProblemData:
        model, mesh, diagnostics = self._model, self._mesh, Diagnostics()
        self._check_formulation()
        unused, applied = unused_constants(model, mesh), self._applied_field()
        regions = MaterialBuilder(model, mesh, self._formulas, diagnostics).materials()
        diagnostics.warnings += unused
        exact = None if model.exact is None else self._field(model.exact, "exact")
        obstacles = obstacles_of(model, mesh, self._formulas)
        conditions, found = list(self._conditions(exact)), self._source_scopes()
        conditions = freed_for_contact(conditions, obstacles, diagnostics)
        return ProblemData(
            kind=model.kind,
            degree=model.order,
            is_bounded=is_bounded(model),
            is_refined=model.mesh.refine > 0,
            beta=model.beta if model.formulation == "augmented" else None,
            materials=Materials(regions, mesh, applied.B if applied else None, is_bounded(model)),
            boundary=Boundary(
                conditions,
                mesh.labels,
                model.kind != "plaplace",
                applied.potential if applied else None,
            ),
            densities=[
                (found[name], self._field(each, argument_name("source", "sources", name)))
                for name, each in {None: model.source, **model.sources}.items()
                if each is not None
            ],
            circuits=list(self._circuits(found)),
            reactions=list(self._reactions()),
            obstacles=obstacles,
            applied=applied,
            exact=exact,
            diagnostics=diagnostics,
        )

    def _field(self, formula: Formula, argument: str) -> Expression:
        return self._formulas.field(formula, argument, 3 if self._has_edges else 1)

    def _scalar(self, formula: Formula, argument: str) -> Expression:
        if self._has_edges:
            raise InputError(
                f"`{argument}` is for a scalar u: `ScalarProblem`, or a 2D mesh. Edge elements do "
                "not take it"
            )
        return self._field(formula, argument)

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
        return AppliedField(self._formulas.vector(model.applied_field, "applied_field"), self._mesh)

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
        own = {name: argument for name, argument in names.items() if name is not None}
        return scopes(self._mesh.labels.regions, "region", own)

    def _circuits(self, found: dict[str | None, Scope]) -> Iterator[Circuit]:
        for name, winding in windings_of(self._model).items():
            assert isinstance(winding.axis, dict) and isinstance(winding.shape, dict)
            sides = []
            for region, turns in winding.turns.items():
                arguments = {f: _side_argument(name, f, region) for f in ("turns", "axis", "shape")}
                axis, shape = winding.axis.get(region), winding.shape.get(region)
                if (axis or shape) and not self._has_edges:
                    argument = arguments["axis" if axis else "shape"]
                    raise InputError(f"`{argument}` needs a 3D coil's ampere_turns or turns")
                sides.append(Side(found[region], turns, axis, shape, arguments))
            current = self._formulas.number(winding.current, f"windings[{name!r}].current")
            yield Circuit(name, current + 0.0, sides)


def _side_argument(winding: str, field: str, region: str | None) -> str:
    return f"windings[{winding!r}].{field}[{region!r}]"
