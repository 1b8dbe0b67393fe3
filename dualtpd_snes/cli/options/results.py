"""The options that ask for results."""

from __future__ import annotations

from typing import Any

from ...runtime.option_table import Option, flag, number, numbers, one_of, whole
from .parsed import input_file

Text = Option[str | None]

OUTPUT = Text("output", "F.xdmf", str, None, "Write the fields, with their data in F.h5.")
REPORT = Text("report", "F.json", str, None, "Write the report.")
PROBES = Text(
    "probes", "FILE", input_file, None, "A table of points at which to sample the fields."
)
PROBES_COLUMNS = Text("probes_columns", "I,J[,K]", str, None, "Its columns for x, y and z, from 1.")
PROBES_UNIT = Text(
    "probes_unit",
    "m|cm|mm|in",
    one_of("m", "cm", "mm", "in"),
    None,
    "Its unit, if not its header's or m.",
)
FORCE = Text(
    "force",
    "BODY[,BODY]",
    str,
    None,
    "The force and torque on each body: a region, or several joined by +.",
)
TORQUE_CENTER = Option[tuple[float, ...] | None](
    "torque_center",
    "X,Y[,Z]",
    numbers(2, 3),
    None,
    "The point that torques are about, else 0 or a sector's axis.",
)
FLUX_SURFACES = Text(
    "flux_surfaces",
    "NAME[,NAME]",
    str,
    None,
    "The flux of B through each group of facets: outwards on the boundary, else along the "
    "normal that the file gives.",
)
RECTANGLE = Option[tuple[float, ...] | None](
    "flux_rectangle_NAME",
    "X0,Y0[,Z0],X1,Y1[,Z1]",
    numbers(4, 6),
    None,
    "The flux of B along an axis through the rectangle with these opposite corners. In 2D, "
    "through the segment, from its left to its right.",
)
DEPTH = Option("depth", "L", number(0), 1.0, "The length in z of a 2D magnetic model, in m.")
SYMMETRY_FACTOR = Option(
    "symmetry_factor",
    "N",
    whole(1),
    1,
    "The whole is N mirror images or periods of the mesh. Energies, linkages, inductances, "
    "forces and torques are then those of the whole; currents and fluxes stay as meshed.",
)
INDUCTANCE_MATRIX = Option[bool | None](
    "inductance_matrix",
    "0|1",
    flag,
    None,
    "Find the incremental inductances, by a linear solve for each winding. On for up to 12.",
)

FILES: list[Option[Any]] = [
    *(OUTPUT, REPORT),
    *(PROBES, PROBES_COLUMNS, PROBES_UNIT),
]
MAGNETIC: list[Option[Any]] = [
    *(FORCE, TORQUE_CENTER, FLUX_SURFACES, RECTANGLE),
    *(DEPTH, SYMMETRY_FACTOR, INDUCTANCE_MATRIX),
]
RECTANGLE_PREFIX = RECTANGLE.name.removesuffix("NAME")
