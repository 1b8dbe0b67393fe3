"""The formats that meshio reads for us."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...meshes.splitting import KINDS
from ..text import decode, wide_encoding
from .listing import Block, Listing, Unsupported

GMSH_TAGS_BY_ENTITY = (
    "in this format Gmsh tags elements by entity, not by physical group, unless "
    "Mesh.SaveElementTagType is 2. Check what each tag means."
)
_TEXTS = (".vtk", ".mesh", ".su2")
_OTHER_NAMES = {
    f"VTK_LAGRANGE_{name}": kind
    for name, kind in zip(
        ("CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE"),
        ("line", "triangle", "quad", "tetra", "hexahedron", "wedge"),
        strict=True,
    )
}


@contextlib.contextmanager
def as_file(data: bytes, name: str) -> Iterator[str]:
    """meshio needs a real file, and goes by the ending of its name."""
    with tempfile.TemporaryDirectory() as folder:
        with open(path := os.path.join(folder, name), "wb") as file:
            file.write(data)
        yield path


def read_other_format(data: bytes, path: str, ending: str) -> Listing:
    """`data` is the unpacked file. meshio gets a copy only if it would stumble over that."""
    if ending == ".vtu" and data.split(b"<AppendedData")[0].count(b"<Piece") > 1:
        # meshio would keep the last one alone.
        raise Unsupported("it is stored in several pieces")
    plain = data
    is_marked = data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    is_odd_text = ending in _TEXTS and (wide_encoding(data) or b"\n" not in data[:1000])
    is_odd_xml = ending == ".vtu" and not (data.isascii() or b"<AppendedData" in data)
    if is_marked or is_odd_text or is_odd_xml:
        plain = re.sub(r"^<\?xml.*?>", "", decode(data)).encode()
    if ending == ".vtk" and not plain.endswith(b"\n"):
        plain += b"\n"
    if plain is data and len(data) == os.path.getsize(path) and path.lower().endswith(ending):
        listing = read_with_meshio(path)
    else:
        with as_file(plain, re.sub(r"(?i)\.gz$", "", os.path.basename(path))) as copy:
            listing = read_with_meshio(copy)
    if plain.startswith(b" MeshVersionFormatted 2\n Dimension\n"):
        listing.warnings.append(GMSH_TAGS_BY_ENTITY)
    return listing


def read_with_meshio(path: str, file_format: str | None = None) -> Listing:
    import meshio

    # It reads these kinds, and then fails to look their dimension up.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    printed = io.StringIO()
    try:
        # It prints its complaints, and exits where it should raise.
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            mesh = meshio.read(path, file_format)
    except SystemExit:
        raise ValueError(printed.getvalue().replace(path, "")) from None
    except ImportError as error:
        raise Unsupported(f"reading it needs the Python package {error.name}") from None
    listing = _listing(mesh)
    complaints = (" ".join(text.split()) for text in printed.getvalue().split("Warning:")[1:])
    # Gmsh's further tags are partitions.
    listing.warnings += [f"meshio says: {text}" for text in complaints if "tag data" not in text]
    return listing


def _listing(mesh: Any) -> Listing:
    blocks = [Block(_kind(cells.type), np.asarray(cells.data, np.int64)) for cells in mesh.cells]
    listing = Listing(np.asarray(mesh.points, dtype=float), blocks)
    for name, arrays in mesh.cell_data.items():
        if [len(array) for array in arrays] != [len(block.nodes) for block in blocks]:
            raise Unsupported(f"only some of its elements have a value of {name}")
        for block, array in zip(blocks, arrays, strict=True):
            block.fields[name] = np.asarray(array)
    for name, rows_by_block in mesh.cell_sets.items():
        for block, rows in zip(blocks, rows_by_block, strict=False):
            if rows is not None and len(rows) and not name.startswith("gmsh:"):
                block.groups[name, None] = np.asarray(rows, dtype=np.int64)
    for name, value in mesh.field_data.items():
        if len(pair := np.ravel(value).tolist()) == 2:
            listing.tag_names[pair[1], pair[0]] = name
    # A name with a colon is meshio's own record of the format.
    listing.unused += [f"the nodal field {name}" for name in mesh.point_data if ":" not in name]
    listing.unused += [f"the set of nodes {name}" for name in mesh.point_sets]
    return listing


def _kind(name: str) -> str:
    kind = _OTHER_NAMES.get(name, name.rstrip("0123456789"))
    if kind not in KINDS:
        raise Unsupported(f"it has {kind} cells")
    return kind
