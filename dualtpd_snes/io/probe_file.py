"""Lists of points to sample."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.diagnostics import Diagnostics
from ..runtime.errors import InputError
from .table import Table
from .table_header import Vocabulary
from .table_text import parse_tables
from .text import MIB, read_text
from .units import Unit, scalings, spellings, stated_unit, unit_in

LIMIT = 32 * MIB
LENGTH_UNITS = {
    "mm": Unit(1e-3, "mm|millimet(?:er|re)s?"),
    "cm": Unit(1e-2, "cm|centimet(?:er|re)s?"),
    "m": Unit(1.0, "m|met(?:er|re)s?"),
    "in": Unit(0.0254, r"inch(?:es)?|in(?=\W*$)"),
}
_OTHER_UNITS = r"[uµμnkd]m|microns?|micromet(?:er|re)s?|ft|feet|mils?"
_ANY_UNITS = LENGTH_UNITS | {"a unit that we do not know": Unit(np.nan, _OTHER_UNITS)}
_AXIS = r"(?i)\W*(?:(?:pos(?:ition)?|coord(?:inate)?|point)[\W_]*)?([xyz])(?![a-z])"
_RADIAL_AND_AXIAL = [_AXIS.replace("[xyz]", names) for names in ("r|radius|rho", "z")]
_WORDS = Vocabulary(re.compile(_AXIS).match, re.compile(spellings(_ANY_UNITS)).fullmatch)


class ProbeList(NamedTuple):
    points: Floats  # in metres
    diagnostics: Diagnostics
    given: list[dict[str, str]]  # each point's other columns, if there are any
    source: str = "`probes`"  # what messages call the list
    advice: str = "Points are in metres"  # for a point outside the mesh


def read_probes(
    path: str,
    dimension: int,
    columns: str | None = None,
    unit: str | None = None,
    mesh_axes: Sequence[int] = (0, 1, 2),
    axis_names: str = "xyz",
) -> ProbeList:
    """`mesh_axes` are those of the mesh's file that became x, y and z."""
    table, *others = parse_tables(read_text(path, "probe list", LIMIT), path, _WORDS)
    for line in [*table.diagnostics, *(other.lines[0] for other in others)][:1]:
        raise InputError(
            f"{path}, line {line}: text or another table interrupts the list of points"
        )
    axes, diagnostics = "xyz"[:dimension], Diagnostics(warnings=table.warnings)
    chosen = table.chosen_columns(columns, dimension) if columns else None
    if columns and chosen is None:
        raise InputError(
            f"`probes.columns` needs {dimension} column numbers from 1 to {len(table.headings)}, "
            f"not {columns!r}"
        )
    if axis_names == "rz" and not chosen:
        named = [
            [c for c, h in enumerate(table.headings) if re.match(each, h)]
            for each in _RADIAL_AND_AXIAL
        ]
        if all(len(own) == 1 for own in named):
            chosen, axes = [own[0] for own in named], "rz"
    chosen = chosen or _find_columns(table, mesh_axes[:dimension], diagnostics)
    values = [table.column(column) for column in chosen]
    units = _units(table, chosen, unit, diagnostics)
    points = np.column_stack(values) * [LENGTH_UNITS[each].size for each in units]
    places = [f"{a} in column {c + 1} ({u})" for a, c, u in zip(axes, chosen, units, strict=True)]
    diagnostics.notes.append(f"{path}: {len(points)} points; {', '.join(places)}")
    diagnostics.warnings += [f"{path}: {text!r} is not applied." for text in scalings(table.prose)]
    rest = {
        column: heading
        if heading and table.headings.count(heading) == 1
        else f"column {column + 1}"
        for column, heading in enumerate(table.headings)
        if column not in chosen and any(row[column] for row in table.cells)
    }
    given = [{name: row[column] for column, name in rest.items()} for row in table.cells if rest]
    advice = "If the list is not in metres, give `probes.unit`"
    return ProbeList(points, diagnostics, given, path, advice)


def _find_columns(table: Table, mesh_axes: Sequence[int], diagnostics: Diagnostics) -> list[int]:
    matches = [re.match(_AXIS, heading) for heading in table.headings]
    named = [[c for c, m in enumerate(matches) if m and m[1].lower() == axis] for axis in "xyz"]
    numeric, dimension = table.numeric_columns, len(mesh_axes)
    for axes in (mesh_axes, range(dimension)):
        if all(len(named[axis]) == 1 for axis in axes):
            for column in (c for axis in set(range(3)) - set(axes) for c in named[axis]):
                if len(set(np.nan_to_num(table.values(column)))) > 1:
                    diagnostics.warnings.append(
                        f"{table.path}: {table.column_name(column)} varies, but the mesh is planar."
                    )
            return [named[axis][0] for axis in axes]
    if not any(named) and len(numeric) == 3 and dimension == 2:
        in_plane = [numeric[axis] for axis in mesh_axes]
        if not table.column(*set(numeric) - set(in_plane)).any():
            numeric = in_plane
    if any(named) or len(numeric) != dimension:
        raise InputError(
            f"{table.path} has {len(numeric)} columns of numbers and does not show which are "
            f"{', '.join('xyz'[:dimension])}: name them in a header, or give `probes.columns`"
        )
    if any(
        table.headings[c] and not _WORDS.is_unit(table.headings[c].strip("()[] ")) for c in numeric
    ):
        diagnostics.warnings.append(
            f"{table.path}: {', '.join(map(table.column_name, numeric))} are taken for "
            f"{', '.join('xyz'[:dimension])}. Confirm that with `probes.columns`."
        )
    return numeric


def _units(
    table: Table, columns: list[int], option: str | None, diagnostics: Diagnostics
) -> list[str]:
    if option:
        if {unit_in(table.headings[column], _ANY_UNITS) for column in columns} - {None, option}:
            diagnostics.warnings.append(
                f"{table.path}: `probes.unit` overrides the header's units."
            )
        return [option] * len(columns)
    units = [_unit(table, c, axis, diagnostics) for c, axis in zip(columns, "xyz", strict=False)]
    if None in units and set(units) - {None, "m"}:
        diagnostics.warnings.append(
            f"{table.path}: only some coordinates have a unit; the others are taken in metres."
        )
    return [unit or "m" for unit in units]


def _unit(table: Table, column: int, axis: str, diagnostics: Diagnostics) -> str | None:
    text = heading = table.headings[column]
    unit = unit_in(heading, _ANY_UNITS)
    is_stated = unit is not None or re.search(r"[(\[/]\s*\w", heading)
    symbol = rf"(?i:\b(?:{axis}|coordinates|positions|points|lengths|dimensions|all))"
    stated = stated_unit(table.prose, symbol, _ANY_UNITS)
    if unit and stated and stated.units != [unit]:
        diagnostics.warnings.append(
            f"{table.path}: the header's {unit} is taken, against {stated.text!r}."
        )
    if stated and not is_stated:
        is_stated, text = True, stated.text
        unit = stated.units[0] if len(stated.units) == 1 else None
        if not stated.is_certain:
            diagnostics.warnings.append(
                f"{table.path}: the unit is taken from {text!r}. Confirm it with `probes.unit`."
            )
    if is_stated and unit not in LENGTH_UNITS:
        raise InputError(
            f"{table.path}: the unit in {text!r} is not one we know; convert the points to m, cm, "
            "mm or in, or name theirs with `probes.unit`"
        )
    return unit
