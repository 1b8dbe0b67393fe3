"""Files that users take for meshes, each with its name and what to do with it."""

from __future__ import annotations

import re
import shlex

from ...runtime.errors import InputError
from ..text import decode

# The file is an argument of the program, so that only the shell's quoting applies to its name.
_WITH_NETGEN = (
    'Mesh it with Netgen, and give the .vol file: python -c "import sys; from netgen.{0} import '
    "{1}; {1}(sys.argv[1]).GenerateMesh().Save('converted.vol')\" {{argument}}"
)
_WITH_GMSH = (
    'a .geo file with the lines SetFactory("OpenCASCADE"); Merge "{0}"; Coherence; and a physical '
    "group for each part"
)
_FEMM = (
    "a model of FEMM's",
    "Draw its geometry in a Gmsh .geo file, and give that. `BHCurve.read` reads the B-H curves of "
    "a .fem file",
)
_BY_ENDING = {
    **dict.fromkeys(
        (".step", ".stp", ".iges", ".igs", ".brep"),
        ("a geometry", f"Mesh it first, or give {_WITH_GMSH.format('{file}')}"),
    ),
    **dict.fromkeys(
        (".dxf", ".dwg"),
        (
            "a CAD drawing",
            "In a CAD program, make faces of its outlines and export those as STEP. Then give "
            + _WITH_GMSH.format("drawing.step"),
        ),
    ),
    ".pro": (
        "a problem definition of GetDP's",
        "Give the .geo or .msh file that goes with it. `BHCurve.read` reads the B-H curves of a "
        ".pro file",
    ),
    ".sif": ("a solver input of Elmer's", "Give the folder that holds its mesh.header"),
    ".in2d": ("a 2D geometry of Netgen's", _WITH_NETGEN.format("geom2d", "SplineGeometry")),
    ".vol.bin": (
        "a binary archive of Netgen's",
        'Save it as text: python -c "import sys; from netgen.meshing import Mesh; m = Mesh(); '
        "m.Load(sys.argv[1]); m.Save('converted.vol')\" {argument}",
    ),
}
# These share their endings with Gmsh's scripts and Nastran's decks.
_BY_START = {
    r"algebraic3d\b": ("a geometry of Netgen's", _WITH_NETGEN.format("csg", "CSGeometry")),
    r"splinecurves2d": _BY_ENDING[".in2d"],
    r"\[Format\]": _FEMM,
}


def refuse_foreign(path: str, start: bytes) -> None:
    """`start` holds the file's first bytes."""
    text = re.sub(r"#.*", "", decode(start)).lstrip()
    plain_path = path.lower().removesuffix(".gz")
    found = [each for pattern, each in _BY_START.items() if re.match(pattern, text, re.IGNORECASE)]
    found += [each for ending, each in _BY_ENDING.items() if plain_path.endswith(ending)]
    for what, advice in found[:1]:
        advice = advice.format(file=path, argument=shlex.quote(path))
        raise InputError(f"{path} is {what}, which dualtpd does not read. {advice}")
