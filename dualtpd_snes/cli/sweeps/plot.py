"""Plots a sweep's results and Schur solves against the option with the most values."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ...io.pictures.figures import figure
from ...io.report import Report
from ...runtime.errors import InputError
from .table import SweepTable, as_number, estimate_in

_BODIES = "magnetics.forces."
_UNITS = {"force": "N", "torque": "N m"}
_COLUMN = re.compile(r"(\s*(?:magnetics\.)?(?:regions|windings)\.[^.]*\.[^,]*|[^,]*),")
_MOST_IN_LEGEND = 12
# An axis's label, with its columns and the name of each.
Panel = tuple[str, dict[str, str]]


def wanted_columns(text: str) -> list[str]:
    """Splits `-sweep_plot` at its commas, except those inside a region's or a winding's name."""
    return [name.strip() for name in _COLUMN.findall(text + ",")]


def draw_sweep(path: str, table: SweepTable, columns: str | None) -> None:
    rows = [row for row in table.rows if row["converged"]]
    if not rows:
        # An earlier sweep's plot must not pass for this one's.
        with suppress(OSError):
            os.remove(path)
        return
    wanted = wanted_columns(columns) if columns else [None]
    panels = [panel for name in wanted for panel in _panels(table.columns, rows, name)]
    panels.append(("Schur solves", {"iterations": ""}))
    along = max(table.varied, key=lambda n: len({row.get(n) for row in rows}), default="case")
    others = [name for name in table.varied if name != along]
    lines: dict[str, list[Report]] = {}
    for row in rows:
        lines.setdefault(", ".join(f"{n} {row[n]}" for n in others if n in row), []).append(row)
    numbers = [as_number(row.get(along, "")) for row in rows]
    is_numeric = None not in numbers
    with figure(path, (5 * len(panels), 4)) as drawing:
        for ax, (title, names) in zip(drawing.subplots(1, len(panels)), panels, strict=True):
            for label, line in lines.items():
                xs = [(float if is_numeric else str)(row.get(along, "")) for row in line]
                for name, words in names.items():
                    _draw(ax, xs, line, name, ", ".join(filter(None, (words, label))))
            _scale(ax.set_xscale, numbers)
            _scale(ax.set_yscale, [row.get(name) for row in rows for name in names])
            ax.set(xlabel=along, ylabel=title)
            if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_LEGEND:
                ax.legend(fontsize="small")
        if ax.get_yscale() == "linear":
            ax.set_ylim(0, 1 + max(row["iterations"] for row in rows))
            ax.locator_params(axis="y", integer=True)


def _draw(ax: Any, xs: list[Any], rows: list[Report], name: str, label: str) -> None:
    """A result that has an estimate is drawn at its best value, with its error bar."""
    pairs = [estimate_in(row, name) or (row.get(name), math.nan) for row in rows]
    ys, bars = [math.nan if y is None else y for y, _ in pairs], [bar for _, bar in pairs]
    (line,) = ax.plot(xs, ys, "o-", label=label, markersize=4)
    if not all(map(math.isnan, bars)):
        ax.errorbar(xs, ys, bars, fmt="none", ecolor=line.get_color(), capsize=3)


def _panels(columns: list[str], rows: list[Report], wanted: str | None) -> list[Panel]:
    drawable = [n for n in columns if any(type(row.get(n)) in (int, float) for row in rows)]
    # The terminal leaves out that prefix.
    for name in (
        name
        for name in (f"{wanted}", f"magnetics.{wanted}", f"transient.{wanted}")
        if name in drawable
    ):
        return [(name, {name: ""})]
    losses = [n for n in ("transient.cycle_loss", "transient.loss") if n in drawable and not wanted]
    panels: list[tuple[str, dict[str, str]]] = [(name, {name: ""}) for name in losses[:1]]
    panels += [
        (f"{kind} ({unit})", names)
        for kind, unit in _UNITS.items()
        if wanted in (kind, None) and (names := _components(kind, drawable, rows))
    ]
    if wanted and not panels:
        raise InputError(f"-sweep_plot {wanted} is none of the columns {', '.join(drawable)}")
    return panels or [("energy", {"energy": ""})]


def _components(kind: str, columns: list[str], rows: list[Report]) -> dict[str, str]:
    """The components that are valid, and that symmetry has not made zero."""
    found, axes = {}, {"y": "z"} if rows[0].get("magnetics.axisymmetric") else {}
    for name in (name for name in columns if name.startswith(_BODIES)):
        body, is_of_kind, axis = name.removeprefix(_BODIES).rpartition(f".{kind}")
        flag = f"{_BODIES}{body}.meaningful.{kind}{axis}"
        if (
            is_of_kind
            and len(axis) < 3
            and any(row.get(name) and row.get(flag, True) for row in rows)
        ):
            found[name] = f"{body}, {axes.get(axis[1:], axis[1:])}" if axis else body
    return found


def _scale(choose: Any, values: Sequence[Any]) -> None:
    if None not in values and min(values) > 0 and max(values) > 30 * min(values):
        choose("log")
