"""A model's picture: regions by material, magnets, currents, and the kinds of boundary."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from . import artists, palette, symbols
from .frame import Frame
from .outlines import Outlines
from .view import OF_SOLUTIONS, View

# Okabe and Ito's colours, which stay apart for the colour-blind.
_BOUNDARIES = {
    "Dirichlet": "#0072b2",
    "flux": "#e69f00",
    "Robin": "#d55e00",
    "periodic": "#009e73",
    "antiperiodic": "#cc79a7",
    "open": "#56b4e9",
    "axis": "#777777",
}
_MOST_SWATCHES, _MOST_TEXTS = 12, 60
_TEXT_HEIGHT = 12  # in pixels, about


class ModelPicture:
    """Making it is collective. `draw` is for rank 0."""

    width = 7.6  # of its own figure, in inches

    def __init__(self, model: Discretisation, view: View, unit: str) -> None:
        for name in (name for name in OF_SOLUTIONS if getattr(view, name) is not None):
            raise InputError(f"`{name}` is for the picture of a solution, not that of a model")
        self.frame = frame = Frame(model, view, unit, shows_boundary=True)
        self._marks, self._windings = frame.marks, palette.winding_names(model)
        self._outlines, self._magnets = Outlines.of(frame), symbols.magnetisation(frame)
        self._currents = symbols.currents(frame)
        self._sides = self._currents.firsts()
        self._signs = np.zeros(len(self._sides.pixels))
        if frame.mesh.dimension == 2 and self._windings:
            self._signs = symbols.turn_signs(frame, self._sides)

    def draw(self, ax: Any) -> None:
        frame, outlines = self.frame, self._outlines
        present = np.unique(self._marks[self._marks >= 0]).tolist()
        entries = self._draw_regions(ax, present)
        artists.draw_cells(ax, frame, outlines)
        style = {"color": "black", "linewidth": 0.7, "zorder": 3}
        artists.draw_segments(ax, outlines.interfaces, "interfaces", **style)
        for kind, segments in outlines.boundaries.items():
            style = {"color": _BOUNDARIES[kind], "linewidth": 1 if kind == "axis" else 2.2}
            line = artists.draw_segments(ax, segments, kind, zorder=3.1, **style)
            entries.append((line, kind + " (not in view)" * (not len(segments))))
        artists.draw_symbols(ax, frame, self._magnets, "magnetisation", artists.MAGNET)
        artists.draw_symbols(ax, frame, self._currents, "current", "black")
        self._draw_winding_names(ax)
        self._draw_region_names(ax, set(present) - set(self._windings))
        has_symbols = len(self._magnets.pixels) or len(self._currents.pixels)
        remark = artists.dots_remark(frame) if has_symbols else ""
        # The margin keeps the boundary's colours clear of the axes' own lines.
        artists.set_up(ax, frame, 0 if frame.is_cropped or frame.view.window else 12, remark)
        place: dict[str, Any] = {"loc": "upper right"}
        # Only a layout engine makes room beside the axes.
        if ax.figure.get_layout_engine():
            place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        artists.draw_legend(ax, entries, borderaxespad=0.2, **place)

    def _draw_regions(self, ax: Any, present: list[int]) -> list[tuple[Any, str]]:
        from matplotlib.colors import to_rgba
        from matplotlib.patches import Patch

        swatches = palette.swatches(self.frame.model, present, self._windings)
        # The last row, which -1 selects, stays transparent.
        colours = np.zeros((max(present, default=0) + 2, 4), np.uint8)
        for swatch in swatches:
            colours[swatch.marks] = np.round(255 * np.array(to_rgba(swatch.colour)))
        artists.draw_image(ax, self.frame, colours[self._marks], "regions", interpolation="nearest")
        entries = [
            (Patch(facecolor=each.colour, edgecolor="0.3", linewidth=0.5), _wrapped(each.label))
            for each in swatches[:_MOST_SWATCHES]
        ]
        if more := len(swatches) - len(entries):
            entries.append((Patch(visible=False), f"and {more} more"))
        return entries

    def _draw_winding_names(self, ax: Any) -> None:
        """With the sign of the turns: right of each side's symbol if there is room, else below."""
        sides, frame = self._sides, self.frame
        marks, places = self._marks.ravel()[sides.pixels].tolist(), frame.places(sides.pixels)
        for i in range(len(marks)) if len(marks) <= _MOST_TEXTS else []:
            if name := self._windings.get(marks[i]):
                text, gap = name + ["", "+", "−"][int(self._signs[i])], sides.radii[i] + 2
                row, column = divmod(int(sides.pixels[i]), frame.shape[1])
                end = min(column + int(gap + len(text) * _TEXT_HEIGHT / 2), frame.shape[1] - 1)
                if (self._marks[row, column : end + 1] == marks[i]).all():
                    _draw_text(ax, places[i] + [gap * frame.pixel, 0], text, "winding", ha="left")
                else:
                    _draw_text(ax, places[i] - [0, gap * frame.pixel], text, "winding", va="top")

    def _draw_region_names(self, ax: Any, marks: set[int]) -> None:
        """Each at its region's deepest point that is clear of the symbols, if there is room."""
        frame, best = self.frame, dict[str, tuple[float, int]]()
        taken = np.divmod(np.append(self._magnets.pixels, self._currents.pixels), frame.shape[1])
        free = self._marks.copy()
        for row, column in zip(*taken, strict=True):
            # Names are wider than high.
            free[max(row - 15, 0) : row + 16, max(column - 32, 0) : column + 33] = -1
        for rows, columns, depths in symbols.patches_of(free, marks if len(marks) > 1 else set()):
            name = palette.region_name(frame.mesh.labels, int(free[rows[0], columns[0]]))
            if name and depths.max() > best.get(name, (_TEXT_HEIGHT / 2, 0))[0]:
                distances = np.hypot(rows - rows.mean(), columns - columns.mean())
                at = np.where(depths >= 0.9 * depths.max(), distances, np.inf).argmin()
                best[name] = depths.max(), rows[at] * frame.shape[1] + columns[at]
        for name, (_, pixel) in best.items() if len(best) <= _MOST_TEXTS else []:
            _draw_text(ax, frame.places(np.array([pixel]))[0], name, "region")


def _wrapped(label: str) -> str:
    return textwrap.fill(label, 28)


def _draw_text(
    ax: Any, place: Floats, text: str, gid: str, ha: str = "center", va: str = "center"
) -> None:
    style = {"fontsize": "x-small", "color": "black", "path_effects": artists.halo(1.5, 0.7)}
    where = {"ha": ha, "va": va, "zorder": 4.5, "clip_on": True, "in_layout": False}
    ax.text(*place, text, gid=gid, **where, **style, **artists.PLAIN)
