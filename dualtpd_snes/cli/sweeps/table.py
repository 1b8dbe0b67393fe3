"""The results in a sweep's reports, as a table for the terminal and as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...io.columns import flattened
from ...io.digits import with_uncertainty
from ...io.report import Report

_ALWAYS = ("converged", "reason", "iterations", "linear_iterations", "energy", "duality_gap")
_ALSO = (
    *("cells", "unknowns", "seconds", "errors", "magnetics", "error", "contact"),
    *("energy_bounds", "error_bound", "bounds_guaranteed", "u_unknowns", "probes", "probe_paths"),
    *("estimates", "transient"),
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
        "transient.steps",
        "transient.loss",
        "transient.cycle_loss",
    ),
    *("magnetics.largest_B", "magnetics.forces.", "magnetics.windings."),
)


def as_number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None


def estimate_in(row: Report, name: str) -> tuple[float, float] | None:
    """The value and the uncertainty that a row has for a column."""
    value, uncertainty = (row.get(f"estimates.{name}.{key}") for key in ("value", "uncertainty"))
    return None if value is None or uncertainty is None else (value, uncertainty)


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
                **dict(flattened(self.essentials(reports[index]))),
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
        def cell(row: Report, name: str) -> str:
            if estimate := estimate_in(row, name):
                return with_uncertainty(*estimate)
            value = row.get(name)
            return (
                f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
            )

        shown = (n for start in _ON_TERMINAL for n in self.columns if n.startswith(start))
        names = list(dict.fromkeys(["case", *self.varied, *shown]))
        columns = [
            [name.removeprefix("magnetics."), *(cell(row, name) for row in self.rows)]
            for name in names
        ]
        padded = [[text.rjust(max(map(len, column))) for text in column] for column in columns]
        return "\n".join("  ".join(line) for line in zip(*padded, strict=True))
