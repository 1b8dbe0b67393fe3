"""A report's `history` as CSV and as a plot."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .files import write_text
from .pictures.figures import figure

Columns = Mapping[str, list[Any]]
_MOST_LINES = 8
# Each panel's label, with the columns that it shows. A pattern's group names the line.
_PANELS = {
    "loss so far": r"loss|magnetics\.(?:regions|windings)\.(.*)\.loss",
    "current (A)": r"magnetics\.windings\.(.*)\.current",
    "voltage (V)": r"magnetics\.windings\.(.*)\.voltage",
    "flux linkage (Wb)": r"magnetics\.windings\.(.*)\.flux_linkage",
    "force (N)": r"magnetics\.forces\.(.*\.force\.[xyz])",
    "torque (N m)": r"magnetics\.forces\.(.*\.torque(?:\.[xyz])?)",
    "flux (Wb)": r"magnetics\.fluxes\.(.*)\.flux",
    "B (T)": r"(probes\.\d+\.B\.[xyz])",
}
_OF_SCALARS = {"energy": "energy", "u": r"(probes\.\d+)\.u"}


def write_history(path: str, columns: Columns) -> None:
    """No column's name starts with a name of the user's, so no spreadsheet takes one for code."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    write_text(path, text.getvalue())


def draw_history(path: str, columns: Columns) -> None:
    is_magnetic, times = "magnetics.energy" in columns, np.array(columns["t"])
    panels = {"power" + " (W)" * is_magnetic: None} | {
        label: lines
        for label, pattern in (_PANELS | ({} if is_magnetic else _OF_SCALARS)).items()
        if (lines := _lines(columns, pattern))
    }
    with figure(path, (7, 0.6 + 1.8 * len(panels))) as drawing:
        axes = drawing.subplots(len(panels), 1, sharex=True, squeeze=False)[:, 0]
        for ax, (label, curves) in zip(axes, panels.items(), strict=True):
            if curves is None and len(times) > 1:
                ax.stairs(np.diff(columns["loss"]) / np.diff(times), times, linewidth=1.5)
            for name, values in list((curves or {}).items())[:_MOST_LINES]:
                ax.plot(times, np.array(values, float), label=name or "all")
            if curves and any(curves):
                more = f"{_MOST_LINES} of {len(curves)}" if len(curves) > _MOST_LINES else None
                ax.legend(fontsize="small", title=more)
            ax.set_ylabel(label + " (J)" * (is_magnetic and label.startswith("loss")))
        axes[-1].set_xlabel("t" + " (s)" * is_magnetic)


def _lines(columns: Columns, pattern: str) -> dict[str, list[Any]]:
    matches = (re.fullmatch(pattern, name) for name in columns)
    return {"".join(m.groups("")): columns[m[0]] for m in matches if m and any(columns[m[0]])}
