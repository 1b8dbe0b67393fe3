"""The options that define a problem."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from ...runtime.option_table import (
    Option,
    choice,
    flag,
    number,
    number_or_formula,
    numbers,
    one_of,
    optional_text,
    whole,
)
from .parsed import Family, ParsedOptions, formula, input_file

Text = Option[str | None]
Number = Option[float | None]
Varying = Option[float | str | None]
Vector = Option[tuple[float, ...] | None]


def _turns(text: str) -> float:
    if value := number()(text):
        return value
    raise ValueError("a number other than 0")


def _parities(text: str) -> tuple[str, ...]:
    return tuple(one_of("even", "odd")(word.strip()) for word in text.split(","))


def _fraction(text: str) -> float:
    with suppress(ValueError):
        if (value := number(0)(text)) <= 1:
            return value
    raise ValueError("a number greater than 0 and at most 1")


def _n_value(text: str) -> float:
    with suppress(ValueError):
        if (value := float(text)) > 1:
            return value
    raise ValueError("a number greater than 1, or inf")


_BUILT_IN = ("square", "disk", "lshape", "cube")
PROBLEM = choice(
    "problem",
    "plaplace|pcurl|magnetostatics",
    "plaplace: -div sigma(grad u) = f, with Lagrange elements. pcurl: curl sigma(curl u) = f. "
    "magnetostatics: curl H(B) = J, in SI units. The last two use edge elements on a 3D mesh, and "
    "the potential A_z on a 2D mesh.",
)
MESH = Option(
    "mesh",
    "|".join([*_BUILT_IN, "FILE"]),
    str,
    "square",
    "A built-in mesh or a file. square is [0,1]^2, disk is the unit disk, lshape is [-1,1]^2 "
    "without the quadrant x > 0, y < 0, and cube is [-1,1]^3. A file may be from Gmsh, Netgen or "
    "Elmer, or in UNV, MED, Nastran, Abaqus or another format that meshio reads. A .geo file is a "
    "script, which Gmsh runs to make the mesh.",
)
GEO = Text("geo_NAME", "EXPR", formula, None, "Set the constant NAME of the .geo file.")
MESH_CACHE = Text(
    "mesh_cache",
    "DIR|none",
    str,
    None,
    "The folder that caches the meshes of .geo files, by default ~/.cache/dualtpd/meshes. none "
    "turns the cache off.",
)
DEFINE = Text(
    "define_NAME",
    "EXPR",
    formula,
    None,
    "Define NAME for use in other formulas. A sweep can vary it.",
)
GEO_PREFIX, DEFINE_PREFIX = (option.name.removesuffix("NAME") for option in (GEO, DEFINE))
AXISYMMETRIC = Option(
    "axisymmetric",
    "",
    flag,
    False,
    "The 2D mesh is the cross-section of a body of revolution: x is r, and y is z. Results are for "
    "the whole body.",
)
PERIODIC = Option[tuple[str, ...] | None](
    "periodic",
    "even|odd",
    _parities,
    None,
    "Make the field periodic (even) or antiperiodic (odd) between the sides that the mesh file "
    "pairs.",
)
PERIODIC_BOUNDARIES = Text(
    "periodic_boundaries",
    "A,B[,C,D]",
    str,
    None,
    "The periodic sides by name, in pairs, instead of the mesh file's pairs. -periodic may then "
    "list even or odd for each pair.",
)
OPEN_BOUNDARY = Text(
    "open_boundary",
    "[NAME]",
    optional_text,
    None,
    "Model unbounded air beyond the mesh's outer circle or sphere, or beyond the boundary NAME on "
    "it.",
)
APPLIED_FIELD = Text(
    "applied_field",
    "BX,BY[,BZ]",
    formula,
    None,
    "A uniform external B, in T. Its potential is added to all Dirichlet data.",
)
MESH_CELLS = Option(
    "mesh_cells",
    "N",
    whole(1),
    8,
    "The number of squares or cubes along a side of a built-in mesh, or of cells across the disk.",
)
MESH_REFINE = Option(
    "mesh_refine",
    "K",
    whole(0),
    0,
    "The number of uniform refinements, which also give the multigrid levels.",
)
MESH_UNIT = choice(
    "mesh_unit",
    "m|cm|mm|in",
    "The unit of the mesh's coordinates. Formulas, probes and results are in metres.",
)
MESH_TAGS = Text(
    "mesh_tags",
    "FIELD[,FIELD]",
    str,
    None,
    "The field of the mesh file that holds the cells' tags, and the field for the facets' tags if "
    "that is a different one.",
)
FORMULATION = choice(
    "formulation",
    "saddle|primal|augmented",
    "The unknowns of the SNES: (sigma, u) for saddle, u for primal, or the paper's (sigma, phi, u) "
    "for augmented, which needs edge elements.",
)
BETA = Option("beta", "X", number(0), 1.0, "The weight of phi in the augmented formulation.")
EXACT = Text(
    "exact",
    "EXPR",
    formula,
    None,
    "A known solution u. It gives the Dirichlet data, the load unless a source is given, and the "
    "error norms in the report.",
)

P = Varying(
    "p",
    "EXPR",
    number_or_formula(1),
    None,
    "The exponent of a power law, |sigma| = |D u|^(p-1). If no material is given, p is 2.",
)
MU_R = Number("mu_r", "M", number(0), None, "A constant relative permeability. Air is the default.")
BH = Text(
    "bh",
    "FILE",
    input_file,
    None,
    "A file with a B-H curve: a table, JSON, or a file of GetDP or FEMM.",
)
BH_AXES = [
    Text(
        f"bh_{axis}",
        "FILE",
        input_file,
        None,
        f"The B-H curve of anisotropic steel along {axis}; by default that of -bh.",
    )
    for axis in "xyz"
]
BH_NAME = Text(
    "bh_name",
    "NAME",
    str,
    None,
    "The name or number of the curve to use, if the B-H file has several.",
)
BH_COLUMNS = Text(
    "bh_columns", "I,J", str, None, "The columns of the B-H file that hold B and H, counted from 1."
)
BH_UNITS = Text(
    "bh_units",
    "B,H",
    str,
    None,
    "The units of the B-H file: T, mT, G or kG for B, and A/m, kA/m, A/cm, A/mm, A/in, Oe or kOe "
    "for H.",
)
LAW = Text(
    "law",
    "NAME|module.Class",
    str,
    None,
    "The kind of law: power, with -p; linear, with -mu_r; exponential, the paper's "
    "Phi(t) = (a0 + a1 exp(-a2 t)) t; minimal_surface, F = sqrt(1 + t^2) - 1; total_variation, "
    "F = t; huber, Phi = min(t, b); born_infeld, Phi = t / sqrt(1 - (t / b)^2); or your own "
    "subclass of dualtpd_snes.Law or Density.",
)
LAW_COEFFICIENTS = Vector(
    "law_coefficients",
    "A,B,...",
    numbers(),
    None,
    "The law's parameters: a0,a1,a2 for exponential (by default 10,73.89,1), b for huber and "
    "born_infeld (by default 1), or the arguments of your own class.",
)
COEFFICIENT = Varying(
    "coefficient",
    "EXPR",
    number_or_formula(0),
    None,
    "A factor that multiplies the law. The global -coefficient and -yield_stress apply in every "
    "region without its own value. A region that sets only these two keeps the global law.",
)
YIELD_STRESS = Varying(
    "yield_stress",
    "EXPR",
    number_or_formula(0, inclusive=True),
    None,
    "A stress that is added to the law. The strain is zero where |sigma| is below it. This gives "
    "Bingham flow, or Herschel-Bulkley flow with -p.",
)
STRAIN_LIMIT = Varying(
    "strain_limit",
    "EXPR",
    number_or_formula(0),
    None,
    "An upper bound on |D u|, for any radial law. This gives elastoplastic torsion or a sandpile.",
)
REMANENCE = Text(
    "remanence",
    "BX,BY[,BZ]",
    formula,
    None,
    "A magnet's remanence in T, as numbers or formulas; -mu_r is then the recoil permeability. If "
    "-bh is a demagnetisation curve, -remanence gives only the direction.",
)
KNEE = Number(
    "knee",
    "B",
    number(),
    None,
    "The report counts a magnet as demagnetised where B along the remanence is below this value, "
    "in T. The default is the knee of the magnet's -bh curve, if it has one.",
)
STACKING_FACTOR = Number(
    "stacking_factor",
    "K",
    _fraction,
    None,
    "The fraction of a laminated stack's volume that is steel. The global value applies to every "
    "-bh or -mu_r material that has no remanence and no stacking factor of its own.",
)
STACKING_AXIS = Vector(
    "stacking_axis",
    "X,Y,Z",
    numbers(3),
    None,
    "The normal of the laminations. The default is z in 3D, and the normal of the mesh's plane in "
    "2D.",
)

CONDUCTIVITY = Varying(
    "conductivity",
    "EXPR",
    number_or_formula(0, inclusive=True),
    None,
    "A metal's conductivity in S/m, for eddy currents in time. With -current, the region is a "
    "solid conductor with that net current.",
)
CRITICAL_CURRENT_DENSITY = Varying(
    "critical_current_density",
    "EXPR",
    number_or_formula(0, inclusive=True),
    None,
    "A superconductor's Jc in A/m^2. The formula may use t, B, Bx, By and Bz; and on a tape Bn and "
    "Bt, across and along it.",
)
N_VALUE = Number(
    "n_value",
    "N",
    _n_value,
    None,
    "The exponent in E = Ec (J / Jc)^n, with Ec = 1e-4 V/m. inf is Bean's model.",
)
THICKNESS = Number(
    "thickness",
    "D",
    number(0),
    None,
    "As -region_NAME_thickness, it makes the line NAME of a 2D mesh a tape, D metres thick.",
)

SOURCE = Text("source", "EXPR", formula, None, "The source f, or the current density in A/m^2.")
_AMPERES = number_or_formula(-math.inf)
CURRENT = Varying("current", "EXPR", _AMPERES, None, "The total current through a 2D region, in A.")
AMPERE_TURNS = Varying(
    "ampere_turns",
    "EXPR",
    _AMPERES,
    None,
    "The total current through the meshed cross-section of a stranded 3D coil, in A.",
)
COIL_AXIS = Vector(
    "coil_axis",
    "X,Y,Z",
    numbers(3),
    None,
    "A 3D coil's current turns right-handedly about this vector, or runs along it in a straight "
    "conductor. In a toroidal winding, the magnetic flux turns right-handedly about it. The "
    "default is the positive direction of the nearest coordinate axis.",
)
COIL = Text(
    "coil",
    "toroidal|hollow",
    one_of("toroidal", "hollow"),
    None,
    "The current's path in a coil that is a hollow ring: round the cavity (toroidal, the default), "
    "or along the ring (hollow). For a sector of a toroid, toroidal makes the ring's axis the "
    "default -coil_axis.",
)
TURNS = Option(
    "turns",
    "N",
    _turns,
    1.0,
    "The number of the winding's turns in this region; negative where the current returns.",
)
WINDING = Text(
    "winding",
    "NAME",
    str,
    None,
    "The winding that the region belongs to. Regions of one winding are in series.",
)
WINDING_CURRENT = Varying(
    "current",
    "EXPR",
    _AMPERES,
    None,
    "The current in each turn of the winding NAME, in A; 0 leaves the winding open. A region with "
    "-turns but no -winding forms a winding with the region's name.",
)

WINDING_VOLTAGE = Varying(
    "voltage", "EXPR", _AMPERES, None, "In time, the voltage across the winding NAME, in V."
)
WINDING_RESISTANCE = Varying(
    "resistance",
    "EXPR",
    number_or_formula(0, inclusive=True),
    None,
    "The resistance of the winding NAME in ohms, without that of its solid conductors. A voltage "
    "needs it.",
)

DIRICHLET = Text(
    "dirichlet",
    "EXPR",
    formula,
    None,
    "The boundary value of u, or of its tangential part for edge elements. The default is 0.",
)
FLUX = Text(
    "flux",
    "EXPR",
    formula,
    None,
    "The Neumann data: sigma . n, or H x n for edge elements. 0 is the natural condition.",
)
ROBIN = Text(
    "robin",
    "EXPR",
    formula,
    None,
    "The coefficient c >= 0 of the condition sigma . n + c u = g, where g is the same boundary's "
    "flux, or 0.",
)
REACTION = Text(
    "reaction",
    "EXPR",
    formula,
    None,
    "The coefficient c >= 0 of a term c u^2 / 2 in the energy, for a scalar u.",
)
CAPACITY = Text(
    "capacity",
    "EXPR",
    formula,
    None,
    "In time, the coefficient c >= 0 of c du/dt for a scalar u. The default is 1.",
)
LOWER_BOUND = Text(
    "lower_bound",
    "EXPR",
    formula,
    None,
    "An obstacle below a scalar u: u >= EXPR at the nodes. A boundary that has a bound and no "
    "condition of its own loses the global Dirichlet condition, as in Signorini's problem.",
)
UPPER_BOUND = Text("upper_bound", "EXPR", formula, None, "An obstacle above a scalar u: u <= EXPR.")

DOMAIN: list[Option[Any]] = [MESH, MESH_CELLS, MESH_REFINE, MESH_UNIT, MESH_TAGS]
GENERAL: list[Option[Any]] = [PROBLEM, *DOMAIN, GEO, MESH_CACHE, FORMULATION, BETA, EXACT, DEFINE]
SETTING: list[Option[Any]] = [
    AXISYMMETRIC,
    PERIODIC,
    PERIODIC_BOUNDARIES,
    OPEN_BOUNDARY,
    APPLIED_FIELD,
]
BH_SETTINGS: list[Option[Any]] = [BH_NAME, BH_COLUMNS, BH_UNITS]
CURVES: list[Option[Any]] = [BH, *BH_AXES, *BH_SETTINGS]
LAWS: list[Option[Any]] = [P, MU_R, *CURVES, LAW, LAW_COEFFICIENTS]
# A region that has only these keeps the global law.
MODIFIERS: list[Option[Any]] = [
    COEFFICIENT,
    YIELD_STRESS,
    STRAIN_LIMIT,
    STACKING_FACTOR,
    STACKING_AXIS,
    CONDUCTIVITY,
    CRITICAL_CURRENT_DENSITY,
    N_VALUE,
]
MATERIAL: list[Option[Any]] = [*LAWS, *MODIFIERS, REMANENCE, KNEE, THICKNESS]
SOURCES: list[Option[Any]] = [SOURCE, CURRENT, AMPERE_TURNS, COIL_AXIS, COIL, TURNS, WINDING]
CONDITIONS: list[Option[Any]] = [DIRICHLET, FLUX, ROBIN]
TERMS: list[Option[Any]] = [REACTION, CAPACITY]
BOUNDS: list[Option[Any]] = [LOWER_BOUND, UPPER_BOUND]
REGION = Family("region", MATERIAL + SOURCES + TERMS + BOUNDS)
BOUNDARY = Family("boundary", CONDITIONS + BOUNDS)
WINDINGS = Family("winding", [WINDING_CURRENT, WINDING_VOLTAGE, WINDING_RESISTANCE])
FAMILIES = (REGION, BOUNDARY, WINDINGS)


# Those that may vary in space, and so may be functions in Python.
FIELDS = [P, COEFFICIENT, YIELD_STRESS, STRAIN_LIMIT, REMANENCE, SOURCE, EXACT]
FIELDS += [*CONDITIONS, *TERMS, *BOUNDS, CONDUCTIVITY, CRITICAL_CURRENT_DENSITY]
# And those that may vary in time.
FIELDS += [APPLIED_FIELD, CURRENT, AMPERE_TURNS, WINDING_CURRENT, WINDING_VOLTAGE]


def mesh_source(given: ParsedOptions) -> str:
    """A built-in mesh's name, or a file's path."""
    value = given.values.get(MESH.name)
    return (
        value.path()
        if value and value.text not in _BUILT_IN
        else value.text
        if value
        else MESH.default
    )
