"""Python's keywords and typed objects as options, so that either can change a model."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ...io.probe_file import ProbeList
from ...laws.base import Law
from ...laws.density import Density
from ...model.solving.run import PRINTING, petsc_options
from ...model.statement import arguments as a
from ...model.statement.conditions import Condition, Dirichlet, Robin
from ...model.statement.description import CHECKS, Description
from ...model.statement.materials import BHCurve, Material
from ...model.statement.mesh import Mesh
from ...model.statement.paths import Arc, Line
from ...model.statement.windings import Winding
from ...runtime.errors import on_root
from ...runtime.option_table import flag
from ..options import problem as o
from ..options import results, table, transient
from ..options.files import OptionReader, Options, Value, normal_name
from ..options.parsed import Family, input_file
from .model import LISTS, PLAIN

Pairs = Iterator[tuple[str, Any]]
_WOUND = [each for each in o.SOURCES if each is not o.SOURCE]
_BY_REGION = {
    "materials": o.MATERIAL,
    "sources": [o.SOURCE],
    "reactions": [o.REACTION],
    "capacities": [o.CAPACITY],
}
_BOUNDS = {"region_bounds": o.REGION, "boundary_bounds": o.BOUNDARY}
_DECLARATIONS = {
    "mesh": [*o.DOMAIN, o.GEO, o.MESH_CACHE],
    "constants": [o.DEFINE],
    "forces": [results.FORCE],
    "flux_rectangles": [results.RECTANGLE],
    "probe_paths": [results.LINE, results.ARC],
    "windings": [*_WOUND, *o.WINDINGS.options],
    "tables": [transient.TABLE],
}


def with_files(options: Options, files: Sequence[Any], comm: MPI.Comm) -> tuple[Options, list[str]]:
    """Collective. With the warnings of reading the files."""
    paths, reader = (
        [a.path(f, "files") for f in files],
        OptionReader(table.is_known, table.is_formula),
    )

    def read() -> tuple[Options, list[str]]:
        found: Options = {}
        for path in paths:
            found |= reader.file(Value(path).path())
        return found, reader.warnings

    found, warnings = on_root(comm, read) if paths else ({}, [])
    return options | _named_now(found), warnings


def with_keywords(options: Options, keywords: Mapping[str, Any], warnings: list[str]) -> Options:
    """A typed field replaces all options that state it. None removes an option."""
    options, typed = dict(options), {n: v for n, v in keywords.items() if _is_typed(n, v)}
    for field, value in typed.items():
        options = {name: each for name, each in options.items() if not _states(name, field)}
        options |= {} if value is None else _typed_options(field, CHECKS[field](value, field))
    given = {normal_name(n): v for n, v in keywords.items() if n not in typed}
    table.check_names(dict.fromkeys(given, Value("")))
    values = {name: _value(name, each) for name, each in given.items()}
    for name in (name for name in given if given[name] is None and name not in options):
        # A misspelt group or constant is still an option's name.
        if name not in table.DECLARED and not table.is_for_petsc(name):
            warnings.append(f"`{name}` is None, but the model has no option of that name.")
    options = {name: each for name, each in options.items() if name not in values}
    return options | _named_now({name: each for name, each in values.items() if each})


def options_of(model: Description) -> Options:
    """The options that state a typed model."""
    options = {o.PROBLEM.name: Value(model.kind, "", is_typed=True)}
    for field in fields(model):
        if field.name != "comm" and (value := getattr(model, field.name)) != field.default:
            options |= _typed_options(field.name, value)
    return options


def _named_now(options: Options) -> Options:
    """A file that is named again is read again, and is found from today's working directory."""
    naming, working = uuid.uuid4().hex, os.getcwd()
    return {name: replace(each, naming=naming, working=working) for name, each in options.items()}


def _is_typed(name: str, value: object) -> bool:
    return name in CHECKS and (isinstance(value, Mesh) or not table.declaration(name))


def _states(name: str, field: str) -> bool:
    """Whether the option is a part of that field."""
    option, has_group = table.declaration(name), any(f.split(name) for f in o.FAMILIES)
    if field == "solver":
        return table.is_for_petsc(name)
    if field in _DECLARATIONS:
        return option in _DECLARATIONS[field]
    if field in _BOUNDS:
        return option in o.BOUNDS and bool(_BOUNDS[field].split(name))
    if field in ("boundary", "boundaries"):
        return option in o.CONDITIONS and has_group == (field == "boundaries")
    return option in _BY_REGION.get(field, o.MATERIAL) and has_group == (field != "material")


def _text(value: object) -> str | None:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if a.is_number(value):
        number: Any = value
        return (
            str(int(number))
            if abs(number) < 1e15 and number == int(number)
            else repr(float(number))
        )
    if a.is_sequence(value):
        items: Any = value
        texts = [_text(each) for each in items]
        return None if None in texts else ",".join(map(str, texts))
    return None


def _value(name: str, value: Any) -> Value | None:
    option = table.declaration(name)
    if value is None or (value is False and option is o.OPEN_BOUNDARY):
        return None
    if isinstance(value, bool | np.bool_):
        is_printing = table.is_for_petsc(name) and PRINTING.search(name)
        is_flag = option and option.parse is flag
        return Value("") if value else None if is_printing else Value("0" if is_flag else "false")
    if option is results.PROBES and not isinstance(value, str | os.PathLike):
        listed: ProbeList = CHECKS["probes"](value, name)
        return Value(f"<{len(listed.points)} points>", literal=listed)
    if option is transient.TABLE and not isinstance(value, str | os.PathLike):
        columns = CHECKS["tables"]({name: value}, "tables")[name]
        return Value(f"<{len(columns[0])} rows>", literal=columns)
    if option in (*LISTS.values(), o.MESH_TAGS) and a.is_sequence(value):
        names = a.several(a.group_name)(value, name)
        return Value(",".join(names), literal=names) if names else None
    if (text := _text(value)) is not None:
        return Value(text)
    curves = value if a.is_sequence(value) and option is o.BH else [value]
    if option in (o.BH, *o.BH_AXES) and all(isinstance(each, BHCurve) for each in curves):
        return Value(repr(value), literal=value)
    if option is o.LAW and isinstance(value, Law | Density):
        return Value(f"<{type(value).__name__}>", literal=value)
    if option in (*o.FIELDS, transient.INITIAL) and callable(value):
        return Value(
            f"<function {getattr(value, '__name__', type(value).__name__)}>", literal=value
        )
    takes = "a file's path" if option and option.parse is input_file else "a text or numbers"
    raise a.refusal(name, takes, value)


def _typed_options(field: str, value: Any) -> Options:
    """As if from an options file, which a keyword overrides."""
    values = {name: _value(name, each) for name, each in _pairs(field, value)}
    if isinstance(value, Mesh):
        text = value.source if isinstance(value.source, str) else "<arrays>"
        values[o.MESH.name] = Value(text, literal=value)
    return {name: replace(each, folder="", is_typed=True) for name, each in values.items() if each}


def _pairs(field: str, value: Any) -> Pairs:
    if field in LISTS:
        yield LISTS[field].name, value
    elif field in PLAIN or field in ("probes", "open_boundary"):
        yield field, value
    elif field == "mesh":
        yield from _of_mesh(value)
    elif field == "material":
        yield from vars(value).items()
    elif field == "boundary":
        yield from _of_condition(value) if value else ()
    elif field == "solver":
        yield from petsc_options(value).items()
    else:
        for name, each in value.items():
            yield from _of_item(field, name, each)


def _of_item(field: str, name: str, value: Any) -> Pairs:
    if isinstance(value, Material):
        # With no option at all, the region would take the global material.
        own = vars(value).items() if value._given() else [(o.LAW.name, "linear")]
        yield from _in_group(o.REGION, name, iter(own))
    elif isinstance(value, Condition):
        yield from _in_group(o.BOUNDARY, name, _of_condition(value))
    elif isinstance(value, Winding):
        drives = ((each.name, getattr(value, each.name)) for each in o.WINDINGS.options)
        yield from _in_group(o.WINDINGS, name, drives)
        for region in value.turns:
            yield from _in_group(o.REGION, region, _of_side(name, value, region))
    elif isinstance(value, Line):
        yield results.LINE.with_name(name), [*value.start, *value.end, value.count]
    elif isinstance(value, Arc):
        numbers = [*value.center, value.radius, value.start, value.stop, value.count]
        yield results.ARC.with_name(name), numbers
    elif field in _BOUNDS:
        pairs = zip((each.name for each in o.BOUNDS), value, strict=True)
        yield from _in_group(_BOUNDS[field], name, pairs)
    elif field in _BY_REGION:
        yield f"{o.REGION.word}_{name}_{_BY_REGION[field][0].name}", value
    else:
        yield _DECLARATIONS[field][0].with_name(name), value


def _in_group(family: Family, group: str | None, pairs: Pairs) -> Pairs:
    prefix = "" if group is None else f"{family.word}_{group}_"
    return ((prefix + name, value) for name, value in pairs)


def _of_mesh(mesh: Mesh) -> Pairs:
    yield from ((o.GEO.with_name(name), value) for name, value in mesh.constants.items())
    yield o.MESH_UNIT.name, mesh.unit
    yield o.MESH_REFINE.name, mesh.refine
    yield o.MESH_CELLS.name, mesh.cells
    yield o.MESH_TAGS.name, mesh.tags
    yield o.MESH_CACHE.name, None if mesh.cache is True else mesh.cache or "none"


def _of_condition(condition: Condition) -> Pairs:
    if isinstance(condition, Dirichlet):
        yield o.DIRICHLET.name, condition.value
        return
    yield o.FLUX.name, condition.flux
    yield o.ROBIN.name, condition.coefficient if isinstance(condition, Robin) else None


def _of_side(name: str, winding: Winding, region: str | None) -> Pairs:
    assert isinstance(winding.axis, Mapping) and isinstance(winding.shape, Mapping)
    yield o.WINDING.name, name
    yield o.TURNS.name, winding.turns[region]
    yield o.COIL_AXIS.name, winding.axis.get(region)
    yield o.COIL.name, winding.shape.get(region)
