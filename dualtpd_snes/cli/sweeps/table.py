"""The results in a sweep's reports, as a table for the terminal and as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ...io.report import Report

_ALWAYS = ("converged", "reason", "iterations", "linear_iterations", "energy", "duality_gap")
_ALSO = (
    *("cells", "unknowns", "seconds", "errors", "magnetics", "error", "contact"),
    *("energy_bounds", "error_bound", "bounds_guaranteed", "u_unknowns", "probes", "probe_paths"),
)
_ON_TERMINAL = (
    *(
        "converged",
        "iterations",
        "energy",
        "duality_gap",
        "error_bound",
        "seconds.solve",
        "errors.",
        "contact.force",
    ),
    *("magnetics.largest_B", "magnetics.forces.", "magnetics.windings."),
)


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield name, value
        return
    for key, item in value.items() if isinstance(value, dict) else _labelled(value, name):
        yield from _flattened(item, f"{name}.{key}" if name else key)


def _labelled(items: list[Any], name: str) -> Iterable[tuple[str, Any]]:
    """Labels a list's items for column names: probes from 1 (without `given`), and else axes."""
    if items and isinstance(items[0], dict):
        rows = ({key: each for key, each in row.items() if key != "given"} for row in items)
        return ((str(number), row) for number, row in enumerate(rows, 1))
    if name == "energy_bounds":
        return zip(("lower", "upper"), items, strict=True)
    return zip(("r", "theta", "z") if name.endswith("_polar") else "xyz", items, strict=False)


def as_number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None


def _for_csv(value: Any) -> Any:
    """Quotes text that a spreadsheet would run as a formula, and lowers the case of booleans."""
    if isinstance(value, bool):
        return str(value).lower()
    is_risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" + value if is_risky and as_number(value) is None else value


class SweepTable:
    def __init__(self, labels: Sequence[Mapping[str, str]], reports: Mapping[int, Report]) -> None:
        """`labels` holds the options that vary, for every case."""
        self.varied = list(dict.fromkeys(name for label in labels for name in label))
        self.rows = [
            {
                "case": index,
                **labels[index],
                **dict(_flattened(self.essentials(reports[index]), "")),
            }
            for index in sorted(reports)
        ]
        names = (name for row in self.rows for name in row)
        self.columns = list(dict.fromkeys(["case", *self.varied, *_ALWAYS, *names]))

    @staticmethod
    def essentials(report: Report) -> Report:
        return {key: report[key] for key in (*_ALWAYS, *_ALSO) if key in report}

    def csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_for_csv, self.columns))
        writer.writerows([_for_csv(row.get(name)) for name in self.columns] for row in self.rows)
        return text.getvalue()

    def text(self) -> str:
        def cell(value: Any) -> str:
            return (
                f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
            )

        shown = (n for start in _ON_TERMINAL for n in self.columns if n.startswith(start))
        names = list(dict.fromkeys(["case", *self.varied, *shown]))
        columns = [
            [name.removeprefix("magnetics."), *(cell(row.get(name)) for row in self.rows)]
            for name in names
        ]
        padded = [[text.rjust(max(map(len, column))) for text in column] for column in columns]
        return "\n".join("  ".join(line) for line in zip(*padded, strict=True))
