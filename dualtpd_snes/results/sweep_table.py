"""The figures of a sweep's reports, as a table for the terminal, as CSV and as a plot."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..errors import InputError
from .plot import figure
from .report import Report

_ALWAYS = ("converged", "reason", "iterations", "linear_iterations", "energy", "duality_gap")
_ALSO = (
    *("cells", "unknowns", "seconds", "errors", "magnetics", "error"),
    *("energy_bounds", "error_bound", "bounds_guaranteed", "u_unknowns"),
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
    ),
    *("magnetics.largest_B", "magnetics.windings.", "magnetics.forces."),
)


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        keys = ("lower", "upper") if name == "energy_bounds" else "xyz"
        for key, item in (
            value.items() if isinstance(value, dict) else zip(keys, value, strict=False)
        ):
            yield from _flattened(item, f"{name}.{key}" if name else key)
    else:
        yield name, value


def _as_number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None


def _for_csv(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    is_risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" + value if is_risky and _as_number(value) is None else value


class SweepTable:
    def __init__(self, labels: Sequence[Mapping[str, str]], reports: Mapping[int, Report]) -> None:
        """`labels` holds the options that vary, for every case."""
        self._varied = list(dict.fromkeys(name for label in labels for name in label))
        self.rows = [
            {
                "case": index,
                **labels[index],
                **dict(_flattened(self.essentials(reports[index]), "")),
            }
            for index in sorted(reports)
        ]
        names = (name for row in self.rows for name in row)
        self._columns = list(dict.fromkeys(["case", *self._varied, *_ALWAYS, *names]))

    @staticmethod
    def essentials(report: Report) -> Report:
        return {key: report[key] for key in (*_ALWAYS, *_ALSO) if key in report}

    def csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_for_csv, self._columns))
        writer.writerows([_for_csv(row.get(name)) for name in self._columns] for row in self.rows)
        return text.getvalue()

    def text(self) -> str:
        def cell(value: Any) -> str:
            return (
                f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
            )

        names = ["case", *self._varied, *(n for n in self._columns if n.startswith(_ON_TERMINAL))]
        columns = [
            [name.removeprefix("magnetics."), *(cell(row.get(name)) for row in self.rows)]
            for name in names
        ]
        padded = [[text.rjust(max(map(len, column))) for text in column] for column in columns]
        return "\n".join("  ".join(line) for line in zip(*padded, strict=True))

    def draw(self, path: str, column: str) -> None:
        """That column and the Schur solves, against the option with the most values."""
        rows = [row for row in self.rows if row["converged"]]
        if not rows:
            return
        drawable = [
            n for n in self._columns if any(type(row.get(n)) in (int, float) for row in rows)
        ]
        if column not in drawable:
            raise InputError(f"-sweep_plot {column} is none of the columns {', '.join(drawable)}")
        along = max(self._varied, key=lambda n: len({row.get(n) for row in rows}), default="case")
        others = [name for name in self._varied if name != along]
        lines: dict[str, list[Report]] = {}
        for row in rows:
            lines.setdefault(", ".join(f"{n} {row[n]}" for n in others if n in row), []).append(row)
        numbers = [_as_number(row.get(along, "")) for row in rows]
        is_numeric = None not in numbers
        with figure(path, (10, 4)) as drawing:
            for ax, name in zip(drawing.subplots(1, 2), (column, "iterations"), strict=True):
                for label, line in lines.items():
                    xs = [(float if is_numeric else str)(row.get(along, "")) for row in line]
                    ys = [math.nan if row.get(name) is None else row[name] for row in line]
                    ax.plot(xs, ys, "o-", label=label, markersize=4)
                _scale(ax.set_xscale, numbers)
                _scale(ax.set_yscale, [row.get(name) for row in rows])
                ax.set(xlabel=along, ylabel="Schur solves" if name == "iterations" else name)
            if 1 < len(lines) <= 12:
                ax.legend(fontsize="small")


def _scale(choose: Any, values: Sequence[Any]) -> None:
    if None not in values and min(values) > 0 and max(values) > 30 * min(values):
        choose("log")
