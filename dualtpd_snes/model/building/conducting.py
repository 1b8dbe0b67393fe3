"""From a model's conductivities, critical currents and capacities to the places that conduct."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from ...fem.assembly.conductors import Conducting
from ...fem.assembly.scope import Scope, overlap_error, overlaps
from ...fem.formulas.expression import Expression, Meaning
from ...fem.meshes.mesh import Mesh
from ...fem.transient.local_field import IN_CELLS, ON_TAPES
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from ..statement.arguments import Formula
from ..statement.description import Description, MagneticDescription, materials_of, tapes_of
from ..statement.materials import ELECTRIC
from .groups import argument_name, scopes
from .names import Formulas


def conducting_of(
    model: Description, mesh: Mesh, formulas: Formulas, diagnostics: Diagnostics
) -> list[Conducting]:
    materials = materials_of(model) | tapes_of(model)
    given = [
        _argument(n, field) for n, each in materials.items() for field in each._given(*ELECTRIC)
    ]
    if given and not isinstance(model, MagneticDescription):
        raise InputError(f"`{given[0]}` needs `Magnetostatics`; a scalar u has a `capacity`")
    if model.ts_max_time is None:
        for name in tapes_of(model):
            raise InputError(f"`{_argument(name, 'thickness')}` needs `ts_max_time`")
        diagnostics.warnings += [f"`{name}` has no effect without `ts_max_time`." for name in given]
        return []
    if isinstance(model, MagneticDescription):
        return list(_conductors(model, mesh, formulas, diagnostics))
    names = {name: f"capacities[{name!r}]" for name in model.capacities}
    found = _disjoint(scopes(mesh.labels.regions, "region", names), "cells", "a capacity")
    capacities = {None: 1.0 if model.capacity is None else model.capacity, **model.capacities}
    metals = (
        _metal(found[name], each, argument_name("capacity", "capacities", name), None, formulas)
        for name, each in capacities.items()
    )
    return [each for each in metals if each]


def tape_scopes(model: Description, mesh: Mesh) -> dict[str | None, Scope]:
    names = {name: _argument(name, "thickness") for name in tapes_of(model) if name}
    if names and mesh.dimension == 3:
        raise InputError(f"`{next(iter(names.values()))}` is for a line of a 2D mesh")
    found = _disjoint(scopes(mesh.labels.boundaries, "facet", names), "facets", "a thickness")
    return {name: found[name] for name in names}


def _argument(region: str | None, field: str) -> str:
    return f"{argument_name('material', 'materials', region)}.{field}"


def _disjoint(found: dict[str | None, Scope], thing: str, what: str) -> dict[str | None, Scope]:
    own = [scope for name, scope in found.items() if name is not None]
    for first, second in overlaps(own):
        raise overlap_error(own[first], own[second], thing, what)
    return found


def _conductors(
    model: Description, mesh: Mesh, formulas: Formulas, diagnostics: Diagnostics
) -> Iterator[Conducting]:
    """The model's `material` supplies what a region has not; a tape takes only its `n_value`."""
    materials, tapes = materials_of(model), tapes_of(model)
    names = {name: f"materials[{name!r}]" for name in materials if name is not None}
    found = scopes(mesh.labels.regions, "region", names)
    if not mesh.has_cells(found[None].marks):
        del found[None]
    used: set[tuple[str | None, str]] = set()

    def supplied(name: str | None, field: str) -> tuple[Formula | None, str]:
        is_own = (tapes | materials)[name]._given(field) or (name in tapes and field != "n_value")
        used.add((source := name if is_own else None, field))
        return getattr((tapes | materials)[source], field), _argument(source, field)

    for name, scope in (found | tape_scopes(model, mesh)).items():
        thickness = tapes[name].thickness if name in tapes else None
        sigma, critical = (supplied(name, field) for field in ELECTRIC[:2])
        if name in tapes and sigma[0] is None and critical[0] is None:
            raise InputError(f"the tape {scope.name} needs `{sigma[1]}` or `{critical[1]}`")
        if sigma[0] is not None and (
            metal := _metal(scope, sigma[0], sigma[1], thickness, formulas)
        ):
            yield metal
        if critical[0] not in (None, 0):
            if not isinstance(n := supplied(name, "n_value")[0], float):
                raise InputError(
                    f"`{critical[1]}` needs `{_argument(name, 'n_value')}`; inf is Bean's model"
                )
            yield _superconductor(scope, critical[0], critical[1], n, thickness, formulas)
    diagnostics.warnings += [
        f"`{_argument(name, field)}` applies to no conductor."
        for name, material in (materials | tapes).items()
        for field in material._given(*ELECTRIC)
        if (name, field) not in used
    ]


def _metal(
    scope: Scope, formula: Formula, argument: str, thickness: float | None, formulas: Formulas
) -> Conducting | None:
    parsed = formulas.field(formula, argument, 1)
    return None if parsed.is_zero else Conducting(scope, lambda _: parsed, 1, thickness)


def _superconductor(
    scope: Scope,
    formula: Formula,
    argument: str,
    n: float,
    thickness: float | None,
    formulas: Formulas,
) -> Conducting:
    of_field = (*IN_CELLS, *ON_TAPES) if thickness else IN_CELLS
    parse = partial(_critical, formulas, formula, argument)
    parsed = parse({"t": 0.0, **dict.fromkeys(of_field, np.ones(1))})
    for name in sorted(parsed.names & set(of_field) & formulas.defined):
        raise InputError(
            f"`{argument}` has {name}, which is both the flux density and a constant of the model; "
            "rename the constant"
        )
    return Conducting(
        scope, parse, n, thickness, parsed.is_timed, bool(parsed.names & set(of_field))
    )


def _critical(
    formulas: Formulas, formula: Formula, argument: str, names: Mapping[str, Meaning]
) -> Expression:
    return formulas.given(names).field(formula, argument, 1)
