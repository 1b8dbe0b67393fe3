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


_BUILT_IN = ("square", "disk", "lshape", "cube")
PROBLEM = choice(
    "problem",
    "plaplace|pcurl|magnetostatics",
    "Scalar Lagrange elements; a curl with a power law; or B-H problems in SI units. The last "
    "two use edge elements on a 3D mesh, and the potential A_z on a 2D one.",
)
MESH = Option(
    "mesh",
    "|".join([*_BUILT_IN, "FILE"]),
    str,
    "square",
    "[0,1]^2; the unit disk; [-1,1]^2 less the quadrant x > 0, y < 0; [-1,1]^3; or a file of "
    "Gmsh, Netgen, Elmer, UNV, MED, Nastran, Abaqus or another format that meshio reads. A .geo "
    "file is a script, which Gmsh runs to make the mesh.",
)
GEO = Text("geo_NAME", "EXPR", formula, None, "Set that constant of the .geo file.")
MESH_CACHE = Text(
    "mesh_cache",
    "DIR|none",
    str,
    None,
    "Where the meshes of .geo files are kept, if not in ~/.cache/dualtpd/meshes.",
)
DEFINE = Text(
    "define_NAME", "EXPR", formula, None, "A name for other formulas, which a sweep can vary."
)
GEO_PREFIX, DEFINE_PREFIX = (option.name.removesuffix("NAME") for option in (GEO, DEFINE))
AXISYMMETRIC = Option(
    "axisymmetric",
    "",
    flag,
    False,
    "The 2D mesh is a section of a body of revolution: x is r, and y is z. Results are the "
    "whole body's.",
)
PERIODIC = Option[tuple[str, ...] | None](
    "periodic",
    "even|odd",
    _parities,
    None,
    "Join the sides that the mesh's periodic section pairs. The field repeats across them, or "
    "changes its sign.",
)
PERIODIC_BOUNDARIES = Text(
    "periodic_boundaries",
    "A,B[,C,D]",
    str,
    None,
    "Join these boundaries instead, in pairs. -periodic may then list a word for each pair.",
)
OPEN_BOUNDARY = Text(
    "open_boundary",
    "[NAME]",
    optional_text,
    None,
    "Air goes on without end beyond the outer circle or sphere, or beyond that group on it.",
)
APPLIED_FIELD = Text(
    "applied_field",
    "BX,BY[,BZ]",
    formula,
    None,
    "A uniform field in T, in which the model lies. Its potential is added to all Dirichlet data.",
)
MESH_CELLS = Option(
    "mesh_cells",
    "N",
    whole(1),
    8,
    "Squares or cubes a side of a built-in mesh; cells across the disk.",
)
MESH_REFINE = Option(
    "mesh_refine", "K", whole(0), 0, "Uniform refinements, which also give the multigrid levels."
)
MESH_UNIT = choice(
    "mesh_unit", "m|cm|mm|in", "The mesh's unit of length. Everything else is in metres."
)
MESH_TAGS = Text(
    "mesh_tags",
    "FIELD[,FIELD]",
    str,
    None,
    "The file's field with the cells' tags, and that with the facets' if it is another.",
)
ORDER = Option(
    "order",
    "K",
    whole(1),
    1,
    "The elements' degree: up to 4 on triangles, 3 on tetrahedra, and 2 for edge elements.",
)
ERROR_BOUND = Option(
    "error_bound", "", flag, False, "Bound the exact problem's energy from below and from above."
)
ERROR_RTOL = Number(
    "error_rtol",
    "X",
    number(1e-12, inclusive=True),
    None,
    "Refine the mesh where the error is, until the bounds' width over the integral of "
    "|sigma . D u| is below X.",
)
MAX_UNKNOWNS = Option[int | None](
    "max_unknowns",
    "N",
    whole(1),
    None,
    "Stop that refinement before u has more unknowns. It also stops at the memory's limit.",
)
FORMULATION = choice(
    "formulation",
    "saddle|primal|augmented",
    "The SNES vector: (sigma, u); u alone; or the paper's (sigma, phi, u) for edge elements.",
)
BETA = Option("beta", "X", number(0), 1.0, "The weight of phi in the augmented formulation.")
EXACT = Text(
    "exact",
    "EXPR",
    formula,
    None,
    "A known solution. It gives the Dirichlet data, the load unless there is a source, and errors.",
)

P = Varying(
    "p",
    "EXPR",
    number_or_formula(1),
    None,
    "A power law, |sigma| = |D u|^(p-1). Without a material, 2.",
)
MU_R = Number("mu_r", "M", number(0), None, "A constant relative permeability. Air is the default.")
BH = Text("bh", "FILE", input_file, None, "A B-H curve: a table, JSON, or from GetDP or FEMM.")
BH_AXES = [
    Text(
        f"bh_{axis}",
        "FILE",
        input_file,
        None,
        f"Anisotropic steel's curve along {axis}, if not -bh.",
    )
    for axis in "xyz"
]
BH_NAME = Text("bh_name", "NAME", str, None, "Which of that file's curves to take.")
BH_COLUMNS = Text("bh_columns", "I,J", str, None, "Which of its columns hold B and H, from 1.")
BH_UNITS = Text(
    "bh_units",
    "B,H",
    str,
    None,
    "Its units: T, mT, G or kG, and A/m, kA/m, A/cm, A/mm, A/in, Oe or kOe.",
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
    "a0,a1,a2 (10,73.89,1 if not given), b (1), or the arguments of your own class.",
)
COEFFICIENT = Varying(
    "coefficient",
    "EXPR",
    number_or_formula(0),
    None,
    "A factor on the law. Like -yield_stress, it holds in every region that has not its own, and "
    "a region that has only these keeps the global law.",
)
YIELD_STRESS = Varying(
    "yield_stress",
    "EXPR",
    number_or_formula(0, inclusive=True),
    None,
    "Added to |sigma|, below which there is no strain: Bingham flow, or with -p Herschel-Bulkley.",
)
STRAIN_LIMIT = Varying(
    "strain_limit",
    "EXPR",
    number_or_formula(0),
    None,
    "A wall on the strain, |D u| <= this, with any radial law: elastoplastic torsion, sandpiles.",
)
REMANENCE = Text(
    "remanence",
    "BX,BY[,BZ]",
    formula,
    None,
    "A magnet's remanence in T, as numbers or formulas; -mu_r is its recoil. With a curve of the "
    "second quadrant as its -bh, it gives only the direction.",
)
KNEE = Number(
    "knee",
    "B",
    number(),
    None,
    "The B in T, along a magnet's magnetisation, below which the report counts it as past its "
    "knee. A curve of the second quadrant has its own.",
)
STACKING_FACTOR = Number(
    "stacking_factor",
    "K",
    _fraction,
    None,
    "The fraction of steel in a stack of sheets. It holds for every -bh or -mu_r without a "
    "remanence, in the regions that have not their own.",
)
STACKING_AXIS = Vector(
    "stacking_axis", "X,Y,Z", numbers(3), None, "The sheets' normal, if not z or that of a 2D mesh."
)

SOURCE = Text("source", "EXPR", formula, None, "f, or the current density in A/m^2.")
_AMPERES = number_or_formula(-math.inf)
CURRENT = Varying("current", "EXPR", _AMPERES, None, "The total current through a 2D region, in A.")
AMPERE_TURNS = Varying(
    "ampere_turns",
    "EXPR",
    _AMPERES,
    None,
    "The current through the cross-section of a stranded 3D coil, as meshed.",
)
COIL_AXIS = Vector(
    "coil_axis",
    "X,Y,Z",
    numbers(3),
    None,
    "The coil's sense: its current turns right-handedly about this direction, or runs along it if "
    "the conductor is straight. In a toroidal winding the flux turns so. The default is the "
    "positive direction of the nearest axis.",
)
COIL = Text(
    "coil",
    "toroidal|hollow",
    one_of("toroidal", "hollow"),
    None,
    "A coil that is a hollow ring is wound round its cavity (the default), or its current runs "
    "along the ring. A sector of a toroid that is called toroidal takes the ring's axis.",
)
TURNS = Option(
    "turns",
    "N",
    _turns,
    1.0,
    "The turns of the region's winding. They are negative where its current runs back.",
)
WINDING = Text("winding", "NAME", str, None, "Regions with the same NAME are in series.")
WINDING_CURRENT = Varying(
    "current",
    "EXPR",
    _AMPERES,
    None,
    "The current in each turn of that winding, in A; 0 leaves it open. A region with turns and no "
    "winding is one of its own name.",
)

DIRICHLET = Text("dirichlet", "EXPR", formula, None, "u, or its tangential part. The default is 0.")
FLUX = Text(
    "flux",
    "EXPR",
    formula,
    None,
    "sigma . n, or H x n for edge elements. 0 is the natural condition.",
)
ROBIN = Text(
    "robin",
    "EXPR",
    formula,
    None,
    "c >= 0 of the condition sigma . n + c u = g, where g is the same boundary's flux, or 0.",
)
REACTION = Text(
    "reaction", "EXPR", formula, None, "c >= 0 of a term c u^2 / 2 in the energy, for a scalar u."
)

DOMAIN: list[Option[Any]] = [MESH, MESH_CELLS, MESH_REFINE, MESH_UNIT, MESH_TAGS]
GENERAL: list[Option[Any]] = [PROBLEM, *DOMAIN, GEO, MESH_CACHE, FORMULATION, BETA, EXACT, DEFINE]
SETTING: list[Option[Any]] = [
    AXISYMMETRIC,
    PERIODIC,
    PERIODIC_BOUNDARIES,
    OPEN_BOUNDARY,
    APPLIED_FIELD,
]
ACCURACY: list[Option[Any]] = [ORDER, ERROR_BOUND, ERROR_RTOL, MAX_UNKNOWNS]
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
]
MATERIAL: list[Option[Any]] = [*LAWS, *MODIFIERS, REMANENCE, KNEE]
SOURCES: list[Option[Any]] = [SOURCE, CURRENT, AMPERE_TURNS, COIL_AXIS, COIL, TURNS, WINDING]
CONDITIONS: list[Option[Any]] = [DIRICHLET, FLUX, ROBIN]
TERMS: list[Option[Any]] = [REACTION]
REGION = Family("region", MATERIAL + SOURCES + TERMS)
BOUNDARY = Family("boundary", CONDITIONS)
WINDINGS = Family("winding", [WINDING_CURRENT])
FAMILIES = (REGION, BOUNDARY, WINDINGS)


# Those that may vary in space, and so may be functions in Python.
FIELDS = [P, COEFFICIENT, YIELD_STRESS, STRAIN_LIMIT, REMANENCE, SOURCE, EXACT, *CONDITIONS, *TERMS]


def is_bounded(given: ParsedOptions) -> bool:
    return given[ERROR_BOUND] or given[ERROR_RTOL] is not None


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
