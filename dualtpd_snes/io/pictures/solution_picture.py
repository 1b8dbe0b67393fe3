"""A solution's picture: colours, flux lines or directions, outlines, magnets and currents."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...fem.solution import Solution
from ...runtime.arrays import Floats
from ...runtime.parallel import anywhere
from . import artists, symbols
from .colour_scale import ColourScale
from .frame import Frame
from .outlines import Outlines, facet_segments
from .quantities import Quantity
from .view import View

_LINES = 20
_HATCHES = {"unyielded": "///", "in contact": "..."}


class SolutionPicture:
    """Making it is collective. `draw` is for rank 0."""

    width = 6.4  # of its own figure, in inches

    def __init__(self, solution: Solution, view: View, unit: str) -> None:
        model, mesh = solution.model, solution.mesh
        self.frame = frame = Frame(model, view, unit)
        self._quantity = Quantity.named(model, view.quantity)
        default = 0 if self._quantity.field == "error" else _LINES
        self._lines = default if view.lines is None else view.lines
        self._sample(solution)
        self._outlines, self._magnets = Outlines.of(frame), symbols.magnetisation(frame)
        self._touching = (
            facet_segments(frame, solution.contact.facets) if solution.contact else None
        )
        # A source that fills the mesh is no conductor, and its symbols would hide the field.
        has_conductors = anywhere(mesh.comm, not mesh.in_group(tuple(model.sources.marks)).all())
        self._currents = symbols.currents(frame) if has_conductors else None

    def _sample(self, solution: Solution) -> None:
        frame, quantity, model = self.frame, self._quantity, solution.model
        pixels, is_outside = frame.pixels, frame.marks < 0
        fields = {quantity.field: (quantity.sampler(solution), quantity.size)}
        if self._lines:
            fields |= {"du": (solution.du_in, 3)} if model.has_edges else {"u": (solution.u_in, 1)}
        if (unyielded := solution.unyielded).applies:
            fields["unyielded"] = (lambda quadrature: unyielded.at(quadrature).astype(float)), 1
        if contact := solution.contact:
            fields["in contact"] = (lambda quadrature: 1.0 * contact.sides_in(quadrature)), 1
        values = dict(
            zip(fields, map(pixels.unfolded, pixels.sampled(*fields.values())), strict=True)
        )

        colours = quantity.of(values[quantity.field], frame.points(pixels.rows), frame.mesh)
        self._colours = np.where(is_outside, np.nan, pixels.image(colours))
        self._zones = {n: pixels.image(values[n][:, 0] != 0) for n in _HATCHES if n in values}
        self._potential: Floats | None = None
        self._directions: symbols.Symbols | None = None
        if self._lines and model.has_edges:
            self._directions = symbols.field_directions(
                pixels.image(frame.in_picture(values["du"]))
            )
        elif self._lines:
            self._potential = np.where(is_outside, np.nan, pixels.image(values["u"][:, 0]))
            if solution.space.is_azimuthal:
                # Flux lines are those of r A.
                self._potential *= np.abs(frame.xs) * frame.metres

    def draw(self, ax: Any) -> None:
        frame, outlines = self.frame, self._outlines
        self._draw_colours(ax)
        is_dark = self._quantity.is_potential
        ink = "white" if is_dark else "0.12"
        if self._potential is not None:
            self._draw_level_lines(ax, self._potential, ink)
        if self._directions:
            artists.draw_field_directions(ax, frame, self._directions, ink)
        if zones := {name: zone for name, zone in self._zones.items() if zone.any()}:
            self._hatch(ax, zones)
        artists.draw_cells(ax, frame, outlines)
        edges = [each for kind, each in outlines.boundaries.items() if kind != "axis"]
        style = {"color": "black", "linewidth": 1.0, "zorder": 3}
        artists.draw_segments(
            ax, np.concatenate([np.empty((0, 2, 2)), *edges]), "boundary", **style
        )
        style["path_effects"] = artists.halo(2.2, 0.8) if is_dark else []
        artists.draw_segments(ax, outlines.interfaces, "interfaces", **style)
        if self._touching is not None and len(self._touching):
            style = {"color": "crimson", "linewidth": 4.0, "zorder": 4, "clip_on": False}
            artists.draw_segments(ax, self._touching, "contact", **style)
        artists.draw_symbols(ax, frame, self._magnets, "magnetisation", artists.MAGNET)
        if self._currents:
            artists.draw_symbols(ax, frame, self._currents, "current", "black")
        artists.set_up(ax, frame, remark=artists.dots_remark(frame) if self._directions else "")

    def _draw_colours(self, ax: Any) -> None:
        from matplotlib.colors import LogNorm, Normalize

        frame, model = self.frame, self.frame.model
        solids = model.materials.magnetic_marks, model.sources.marks
        parts = [np.isin(frame.marks, list(marks)) for marks in solids if model.is_magnetic]
        scale = ColourScale.of(self._quantity, self._colours, parts, frame.view.range)
        norm = (LogNorm if scale.is_logarithmic else Normalize)(scale.low, scale.high)
        # A logarithmic scale would leave a hole at zero.
        colours = (
            np.maximum(self._colours, scale.low / 2) if scale.is_logarithmic else self._colours
        )
        palette = "viridis" if self._quantity.is_potential else _light_palette(scale.is_diverging)
        image = artists.draw_image(ax, frame, colours, "quantity", norm=norm, cmap=palette)
        bar = ax.figure.colorbar(image, ax=ax, extend=scale.extend)
        bar.set_label(self._quantity.label, **artists.PLAIN)

    def _draw_level_lines(self, ax: Any, potential: Floats, colour: str) -> None:
        known = potential[np.isfinite(potential)]
        if len(known) and np.ptp(known) > 1e-12 * np.abs(known).max():
            levels = np.linspace(known.min(), known.max(), self._lines + 2)[1:-1]
            style = {"colors": colour, "linewidths": 0.45, "linestyles": "solid"}
            ax.contour(self.frame.xs, self.frame.ys, potential, levels, **style)

    def _hatch(self, ax: Any, zones: dict[str, Floats]) -> None:
        from matplotlib.patches import Patch

        xs, ys = self.frame.xs, self.frame.ys
        for name, zone in zones.items():
            ax.contourf(
                xs, ys, zone, [0.5, 1.5], colors=[(1, 1, 1, 0.45)], hatches=[_HATCHES[name]]
            )
        keys = [(Patch(facecolor="0.9", hatch=_HATCHES[name]), name) for name in zones]
        above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
        artists.draw_legend(ax, keys, frameon=False, ncol=len(keys), **above)


def _light_palette(is_diverging: bool) -> Any:
    """Pale at zero, as in air, and without the darkest shades, so black lines show everywhere."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    name, first, last = ("RdBu_r", 0.08, 0.92) if is_diverging else ("YlOrRd", 0.0, 0.88)
    return ListedColormap(colormaps[name](np.linspace(first, last, 256)), name)
