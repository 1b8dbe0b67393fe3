"""Reads a mesh file into triangles or tetrahedra with their physical groups."""

from __future__ import annotations

import contextlib
import math
import os
import re
import shlex
from collections.abc import Callable, Sequence

import numpy as np

from ..fem.meshes.builder import connect
from ..fem.meshes.coordinates import AXISYMMETRIC
from ..fem.meshes.motion import Motion
from ..fem.meshes.piece import Labels, Piece
from ..fem.meshes.serial_mesh import Link, SerialMesh
from ..runtime.arrays import Floats
from ..runtime.diagnostics import Diagnostics, listed
from ..runtime.errors import InputError
from .geometry.script import Script, is_script
from .mesh_formats import elmer
from .mesh_formats.abaqus import read_abaqus
from .mesh_formats.abaqus_keywords import read_keywords
from .mesh_formats.foreign import refuse_foreign
from .mesh_formats.gmsh import read_gmsh
from .mesh_formats.includes import Includes
from .mesh_formats.library import read_other_format
from .mesh_formats.library_gaps import side_files
from .mesh_formats.listing import Listing, Unsupported
from .mesh_formats.med import read_med
from .mesh_formats.nastran import read_nastran
from .mesh_formats.nastran_cards import bulk_data
from .mesh_formats.netgen import read_netgen
from .mesh_formats.simplices import simplices
from .mesh_formats.tags import add_tagged_groups
from .mesh_formats.unv import read_unv
from .mesh_formats.xdmf import data_files, read_xdmf
from .text import MIB, check_file, plain_text, read_bytes

LIMIT = 8192 * MIB
_READERS: dict[str, Callable[[bytes], Listing]] = {
    ".vol": read_netgen,
    **dict.fromkeys((".med", ".rmed", ".mmed"), read_med),
    **dict.fromkeys((".unv", ".uff"), read_unv),
}
_NASTRAN, _XDMF = (".bdf", ".nas", ".fem"), (".xdmf", ".xmf")
_EXPORT = "export it as Gmsh 4.1, UNV or MED from the program that made it"
_MOST_NAMED = 100  # of the parts of a file that are not used


def read_mesh(
    path: str,
    metres_per_unit: float = 1.0,
    tag_fields: Sequence[str] = (),
    shape: Callable[[SerialMesh], None] | None = None,
    name: str | None = None,
) -> tuple[Piece, Labels]:
    """`shape` gives the boundary its roles. Messages call the file by its `name`."""
    name = name or path
    if not elmer.elmer_folder(path) and not check_file(path, "mesh file", LIMIT):
        raise InputError(f"the mesh file {name} is empty")
    refuse_other_programs(path)
    try:
        piece, labels = connect_listing(_listing(path), metres_per_unit, tag_fields, shape)
    except Unsupported as cause:
        advice = (cause.advice or _EXPORT).replace("{file}", shlex.quote(name))
        message = f"the mesh {name} is unsupported: {cause}. To convert it, {advice}"
        raise InputError(message) from None
    except MemoryError:
        raise InputError(f"the mesh {name} needs more memory than there is") from None
    except InputError as error:
        raise InputError(f"the mesh {name}: {error}") from None
    labels.diagnostics.warnings = [f"{name}: {warning}" for warning in labels.diagnostics.warnings]
    return piece, labels


def companion_files(path: str) -> list[str]:
    """The other files that hold a part of the mesh. A run asks for them before all else, so a
    file of another program is refused here, before Gmsh could take it for a script."""
    if folder := elmer.elmer_folder(path):
        return [os.path.join(folder, name) for name in elmer.FILES]
    refuse_other_programs(path)
    includes = Includes(path, _contents)
    # Reading the mesh will say what is wrong.
    with contextlib.suppress(InputError, OSError):
        if is_script(path):
            return Script(path).files[1:]
        if _ending(path) in _XDMF:
            return sorted(set(data_files(_contents(path), path)))
        if _ending(path) == ".inp":
            read_keywords(_contents(path), includes)
        elif _ending(path) in _NASTRAN:
            bulk_data(plain_text(_contents(path)), includes, [])
        else:
            return sorted(side_files(path))
    return sorted(includes.files)


def refuse_other_programs(path: str) -> None:
    if os.path.isfile(path):  # a pipe can be read only once
        with contextlib.suppress(OSError), open(path, "rb") as file:
            refuse_foreign(path, file.read(2**16))


def _ending(path: str) -> str:
    return os.path.splitext(path.lower().removesuffix(".gz"))[1]


def _contents(path: str) -> bytes:
    return read_bytes(path, "mesh file", LIMIT)


def _listing(path: str) -> Listing:
    try:
        return _read(path)
    except (InputError, Unsupported, MemoryError):
        raise
    except Exception as error:
        # The readers name what they can foresee. No file may end a run with a traceback.
        raise Unsupported("it is incomplete, or in a form that we do not read") from error


def _read(path: str) -> Listing:
    if folder := elmer.elmer_folder(path):
        return elmer.read_elmer(folder, _contents)
    ending, data = _ending(path), _contents(path)
    # Fluent's files have the same ending as Gmsh's.
    is_fluent = data[:1000].lstrip().startswith(b"(")
    if (re.fullmatch(r"\.g?msh\d*", ending) and not is_fluent) or data.startswith(b"$MeshFormat"):
        return read_gmsh(data)
    if ending in _READERS:
        return _READERS[ending](data)
    if ending == ".inp":
        return read_abaqus(data, Includes(path, _contents))
    if ending in _NASTRAN:
        return read_nastran(data, Includes(path, _contents))
    if ending in _XDMF:
        return read_xdmf(data, path)
    return read_other_format(data, path, ending)


def connect_listing(
    listing: Listing,
    metres_per_unit: float,
    tag_fields: Sequence[str],
    shape: Callable[[SerialMesh], None] | None,
) -> tuple[Piece, Labels]:
    """Splits, checks and connects the listed elements. Messages call the mesh "it"."""
    listing.blocks = [block for block in listing.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in listing.blocks), default=0)
    if dimension < 2 and listing.unused:
        raise Unsupported(f"it has no 2D or 3D cells that we read, but {listed(listing.unused)}")
    if dimension < 2:
        raise InputError(
            "it has no triangles or tetrahedra. Gmsh saves only what is in a physical group, so "
            "put the surfaces or volumes in one"
        )
    add_tagged_groups(listing, dimension, tag_fields)
    own = Diagnostics(warnings=listing.warnings)
    listing.points = listing.points * metres_per_unit
    points, cells, facets, arcs = simplices(listing, dimension, own)
    axes = _plane(points[np.unique(cells.vertices)], own) if dimension == 2 else (0, 1, 2)
    if listing.unit and not math.isclose(listing.unit, metres_per_unit, rel_tol=1e-6):
        own.warnings.append(
            f"it gives its unit of length as {listing.unit:g} m, but `mesh.unit` makes that "
            f"{metres_per_unit:g} m."
        )
    if listing.unused:
        own.warnings.append(f"not used: {listed(listing.unused, _MOST_NAMED, '; ')}.")
    links = [Link(pairs, _motion(matrix, axes, metres_per_unit)) for pairs, matrix in listing.links]
    serial = connect(
        points[:, axes], cells, facets, arcs._replace(bulges=arcs.bulges[:, axes]), links
    )
    labels = serial.labels
    labels.axes, labels.diagnostics = axes, Diagnostics.joined([own, labels.diagnostics])
    if shape:
        shape(serial)
    if listing.links and not labels.periodic_boundaries:
        labels.diagnostics.warnings.append(
            "its periodic sides are not joined. Each takes the boundary condition that it "
            "is given, Dirichlet by default. `periodic` even or odd joins them."
        )
    if listing.is_axisymmetric and labels.coordinates != AXISYMMETRIC:
        labels.diagnostics.warnings.append(
            "its elements are axisymmetric, but without `axisymmetric` it is solved as planar."
        )
    return serial.finished()


def _motion(matrix: Floats | None, axes: tuple[int, ...], unit: float) -> Motion | None:
    return None if matrix is None else Motion(matrix[np.ix_(axes, axes)], unit * matrix[axes, 3])


def _plane(points: Floats, diagnostics: Diagnostics) -> tuple[int, ...]:
    """The file's two axes that a 2D mesh extends along."""
    extent = np.ptp(points, axis=0)
    normal = 2 - int(np.argmin(extent[::-1]))
    if extent[normal] > 1e-9 * extent.max():
        raise InputError(
            "it has no 3D cells, and its surface does not lie in a plane of constant x, y or z. "
            "Turn a 2D model into such a plane. For a 3D one, mesh the volumes and put them in "
            "a physical group"
        )
    if normal < 2:
        first, out = ("y", "+x") if normal == 0 else ("x", "-y")
        diagnostics.warnings.append(
            f"it lies in the {first}z plane. In all options and results, x is its {first}, y is "
            f"its z, and a positive current runs along its {out}."
        )
    return tuple(axis for axis in range(3) if axis != normal)
