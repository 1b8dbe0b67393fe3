"""The options that ask for results."""

from __future__ import annotations

from typing import Any

from ...runtime.option_table import Option, flag, number, numbers, one_of, whole
from .parsed import input_file

Text = Option[str | None]


OUTPUT = Text("output", "F.xdmf", str, None, "Write the fields to F.xdmf, with their data in F.h5.")
REPORT = Text("report", "F.json", str, None, "Write the report.")
PROBES = Text(
    "probes", "FILE", input_file, None, "A table of points at which to sample the fields."
)
PROBES_COLUMNS = Text(
    "probes_columns",
    "I,J[,K]",
    str,
    None,
    "The columns of the -probes table that hold x, y and z, counted from 1.",
)
PROBES_UNIT = Text(
    "probes_unit",
    "m|cm|mm|in",
    one_of("m", "cm", "mm", "in"),
    None,
    "The unit of the -probes table. The default is the unit in its header, or m.",
)
LINE = Option[tuple[float, ...] | None](
    "probe_line_NAME",
    "X0,Y0[,Z0],X1,Y1[,Z1],N",
    numbers(5, 7),
    None,
    "Sample the fields at N evenly spaced points of the line between these two ends, in m.",
)
ARC = Option[tuple[float, ...] | None](
    "probe_arc_NAME",
    "X,Y[,Z],R,FROM,TO,N",
    numbers(6, 7),
    None,
    "Sample the fields and their polar components at N evenly spaced points of an arc. The centre "
    "and the radius R are in m, and the angles FROM and TO in degrees. A full circle does not "
    "repeat its first point.",
)
FORCE = Text(
    "force",
    "BODY[,BODY]",
    str,
    None,
    "Report the force and the torque on each body. A body is a region, or several regions joined "
    "by +.",
)
TORQUE_CENTER = Option[tuple[float, ...] | None](
    "torque_center",
    "X,Y[,Z]",
    numbers(2, 3),
    None,
    "The point about which torques are taken. The default is a sector's axis, or else the origin.",
)
FLUX_SURFACES = Text(
    "flux_surfaces",
    "NAME[,NAME]",
    str,
    None,
    "Report the flux of B through each of these groups of facets. It is positive outwards on the "
    "boundary, and elsewhere along the facets' normal in the mesh file.",
)
RECTANGLE = Option[tuple[float, ...] | None](
    "flux_rectangle_NAME",
    "X0,Y0[,Z0],X1,Y1[,Z1]",
    numbers(4, 6),
    None,
    "Report the flux of B through the rectangle with these opposite corners, which must be normal "
    "to a coordinate axis. In 2D, report the flux through the segment, from its left to its right.",
)
DEPTH = Option("depth", "L", number(0), 1.0, "The length in z of a 2D magnetic model, in m.")
SYMMETRY_FACTOR = Option(
    "symmetry_factor",
    "N",
    whole(1),
    1,
    "The device consists of N mirror images or periods of the mesh. Energies, linkages, "
    "inductances, forces and torques are then those of the device; currents and fluxes stay those "
    "of the mesh.",
)
INDUCTANCE_MATRIX = Option[bool | None](
    "inductance_matrix",
    "0|1",
    flag,
    None,
    "Compute the inductances, at one or two linear solves for each winding. The default is 1 for "
    "up to 12 windings.",
)

FILES: list[Option[Any]] = [OUTPUT, REPORT, PROBES, PROBES_COLUMNS, PROBES_UNIT, LINE, ARC]
MAGNETIC: list[Option[Any]] = [
    *(FORCE, TORQUE_CENTER, FLUX_SURFACES, RECTANGLE),
    *(DEPTH, SYMMETRY_FACTOR, INDUCTANCE_MATRIX),
]
RECTANGLE_PREFIX = RECTANGLE.name.removesuffix("NAME")
