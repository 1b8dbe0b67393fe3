"""The options that ask for pictures."""

from __future__ import annotations

from typing import Any

from ...io.pictures.view import plane_of
from ...runtime.option_table import Option, flag, numbers, one_of, whole

Text = Option[str | None]
Numbers = Option[tuple[float, ...] | None]

PLOT = Text(
    "plot", "F.png", str, None, "Draw u, or |B| with flux lines; in 3D, a slice with arrows."
)
PLOT_MODEL = Text(
    "plot_model",
    "F.png",
    str,
    None,
    "Before the solve, draw the materials, magnets, windings and boundary conditions.",
)
PLOT_QUANTITY = Text(
    "plot_quantity",
    "NAME",
    str,
    None,
    "What the colours show: u, du, sigma, B, H, J, mu_r, error, or a component such as Bx or Br.",
)
PLOT_RANGE = Numbers(
    "plot_range",
    "LOW,HIGH",
    numbers(2),
    None,
    "The ends of the colour bar. The default leaves out the peak of a singularity.",
)
PLOT_LINES = Option[int | None](
    "plot_lines", "N", whole(0), None, "The number of flux lines or level lines; by default 20."
)
PLOT_WINDOW = Numbers(
    "plot_window",
    "X0,Y0,X1,Y1",
    numbers(4),
    None,
    "The lower left and the upper right corner of the picture, in the picture's unit.",
)
PLOT_UNIT = Text(
    "plot_unit",
    "m|cm|mm|in",
    one_of("m", "cm", "mm", "in"),
    None,
    "The picture's unit of length; by default that of -mesh_unit.",
)
PLOT_SLICE = Option[tuple[int, float] | None](
    "plot_slice",
    "AXIS=VALUE",
    plane_of,
    None,
    "The plane of a 3D mesh's slice, in m. The default is the middle in z.",
)
PLOT_WHOLE = Option(
    "plot_whole",
    "",
    flag,
    False,
    "Draw all sectors, three periods of a translation, or both sides of an axis of revolution.",
)
PLOT_MESH = Option("plot_mesh", "", flag, False, "Draw the cells.")

FILES = (PLOT, PLOT_MODEL)
ALL: list[Option[Any]] = [
    *(*FILES, PLOT_QUANTITY, PLOT_RANGE, PLOT_LINES),
    *(PLOT_WINDOW, PLOT_UNIT, PLOT_SLICE, PLOT_WHOLE, PLOT_MESH),
]
