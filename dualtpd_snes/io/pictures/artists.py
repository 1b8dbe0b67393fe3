"""Outlines, symbols and text on Matplotlib axes. Each artist's `gid` says what it shows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...runtime.arrays import Floats
from .frame import Frame
from .outlines import Outlines
from .symbols import ACROSS, Symbols

# Names are the user's, and may hold dollar signs and underscores.
PLAIN = {"parse_math": False, "usetex": False}
MAGNET = "#0b3fb5"
_SHORTEST_ARROW = 24  # in pixels


def set_up(ax: Any, frame: Frame, margin: float = 0.0, remark: str = "") -> None:
    """The limits, labels and title. `margin` is in pixels."""
    names = [frame.mesh.coordinates.axis_names[axis] for axis in frame.axes]
    (left, bottom), (right, top) = frame.window + margin * frame.pixel * np.array([[-1], [1]])
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_xlabel(f"{names[0]} ({frame.unit})")
    ax.set_ylabel(f"{names[1]} ({frame.unit})")
    if frame.mesh.dimension == 3:
        level = round(frame.level, 7) / frame.metres + 0.0
        ax.set_title(f"{'xyz'[frame.normal]} = {level:.4g} {frame.unit}{remark}", fontsize="medium")


def dots_remark(frame: Frame) -> str:
    return f";  dots along {'+' if frame.towards > 0 else '−'}{'xyz'[frame.normal]}"


def draw_image(ax: Any, frame: Frame, image: np.ndarray, gid: str, **style: Any) -> Any:
    return ax.imshow(image, extent=frame.window.T.ravel(), origin="lower", gid=gid, **style)


def draw_segments(ax: Any, segments: Floats, gid: str, **style: Any) -> Any:
    """As one line with gaps, which is drawn much faster than a collection."""
    from matplotlib.lines import Line2D

    points = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    # Round ends close a thick line's corners, but would bead a thin one where they overlap.
    caps = "round" if style["linewidth"] > 1 else "butt"
    plain = {"linestyle": "-", "marker": "", "solid_capstyle": caps, "snap": False}
    return ax.add_line(Line2D(*points.T, gid=gid, **plain, **style))


def halo(width: float, alpha: float = 1.0) -> list[Any]:
    """A white edge, which sets black apart from a dark colour."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground="white", alpha=alpha)]


def draw_cells(ax: Any, frame: Frame, outlines: Outlines) -> None:
    if outlines.cells is not None and outlines.tiny_cells is not None:
        draw_segments(ax, outlines.cells, "cells", color="black", alpha=0.5, linewidth=0.3)
        shade = np.multiply.outer(outlines.tiny_cells, [0, 0, 0, 0.35])
        draw_image(ax, frame, shade, "tiny cells")


def draw_symbols(ax: Any, frame: Frame, symbols: Symbols, gid: str, colour: str) -> None:
    """An arrow as long as the direction's part in the plane, or a circle with a dot (towards the
    viewer) or a cross."""
    places, radii = frame.places(symbols.pixels), symbols.radii * frame.pixel
    across = symbols.directions[:, 2]
    if (flat := np.abs(across) < ACROSS).any():
        lengths = np.maximum(3.4 * radii[flat], _SHORTEST_ARROW * frame.pixel)
        arrows = lengths[:, None] * symbols.directions[flat, :2]
        style = {"color": colour, "edgecolor": "white", "linewidth": 0.3, "zorder": 4}
        head = {"headwidth": 3.2, "headlength": 3.2, "headaxislength": 2.9, "minshaft": 2}
        _draw_arrows(ax, places[flat], arrows, lengths.max() / 7, gid, **style, **head)
    for name, own in (("out", across >= ACROSS), ("in", across <= -ACROSS)):
        if not own.any():
            continue
        ring = {"facecolors": "white", "edgecolors": colour, "linewidths": 0.7}
        _draw_disks(ax, places[own], radii[own], f"{gid} {name}", **ring)
        if name == "out":
            _draw_disks(ax, places[own], 0.35 * radii[own], "dots", facecolors=colour, linewidths=0)
        else:
            crosses = _crosses(places[own], 0.65 * radii[own])
            draw_segments(ax, crosses, "crosses", color=colour, linewidth=0.8, zorder=4.1)


def draw_field_directions(ax: Any, frame: Frame, symbols: Symbols, colour: str) -> None:
    """As `draw_symbols`, but light enough to cover the picture."""
    places, radii = frame.places(symbols.pixels), symbols.radii * frame.pixel
    across = symbols.directions[:, 2]
    if (flat := np.abs(across) < ACROSS).any():
        arrows = 2 * radii[flat, None] * symbols.directions[flat, :2]
        _draw_arrows(ax, places[flat], arrows, radii.max() / 4.5, "field", color=colour)
    dots, crosses = across >= ACROSS, across <= -ACROSS
    style = {"facecolors": colour, "linewidths": 0, "zorder": 1}
    if dots.any():
        _draw_disks(ax, places[dots], 0.25 * radii[dots], "field out", **style)
    segments = _crosses(places[crosses], 0.35 * radii[crosses])
    draw_segments(ax, segments, "field in", color=colour, linewidth=0.6)


def draw_legend(ax: Any, entries: list[tuple[Any, str]], **style: Any) -> None:
    # Matplotlib leaves out an entry whose label starts with an underscore.
    legend = ax.legend([key for key, _ in entries], ["-"] * len(entries), fontsize="small", **style)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)


def _draw_arrows(
    ax: Any, places: Floats, arrows: Floats, width: float, gid: str, **style: Any
) -> None:
    true_to_scale = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "xy"}
    ax.quiver(*places.T, *arrows.T, pivot="mid", width=width, gid=gid, **true_to_scale, **style)


def _draw_disks(ax: Any, places: Floats, radii: Floats, gid: str, **style: Any) -> None:
    from matplotlib.collections import EllipseCollection

    where = {"units": "xy", "offsets": places, "offset_transform": ax.transData, "zorder": 4}
    disks = EllipseCollection(2 * radii, 2 * radii, 0, gid=gid, **where | style)
    ax.add_collection(disks, autolim=False)


def _crosses(places: Floats, arms: Floats) -> Floats:
    strokes = np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])
    return np.asarray(places[:, None, None] + np.multiply.outer(arms, strokes)).reshape(-1, 2, 2)
