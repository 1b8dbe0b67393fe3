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

from ...fem.meshes.splitting import KINDS
from ...runtime.errors import InputError
from ..text import decode, wide_encoding
from .guards import ending_files, limited_memory
from .library_gaps import complete, prepared, side_files
from .listing import Block, Listing, Unsupported
from .numerals import whole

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
    plain = data
    is_marked = data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    is_odd_text = ending in _TEXTS and (wide_encoding(data) or b"\n" not in data[:1000])
    is_odd_xml = ending == ".vtu" and not (data.isascii() or b"<AppendedData" in data)
    if is_marked or is_odd_text or is_odd_xml:
        plain = re.sub(r"^<\?xml.*?>", "", decode(data)).encode()
    plain = prepared(plain, ending)
    stored = len(plain) + sum(map(os.path.getsize, filter(os.path.exists, side_files(path))))
    if plain is data and len(data) == os.path.getsize(path) and path.lower().endswith(ending):
        listing = read_with_meshio(path, stored)
    else:
        with as_file(plain, re.sub(r"(?i)\.gz$", "", os.path.basename(path))) as copy:
            listing = read_with_meshio(copy, stored)
    complete(listing, plain, ending)
    return listing


def read_with_meshio(path: str, stored: int) -> Listing:
    """`stored` is the size of all the files that it reads."""
    import meshio

    if os.path.splitext(path)[1].lower() not in meshio.extension_to_filetypes:
        raise Unsupported("its name does not end as that of any format that we read")
    # It reads these kinds, and then fails to look their dimension up.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    printed = io.StringIO()
    try:
        # It prints its complaints, and exits where it should raise.
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(),
            limited_memory(stored),
            ending_files(),
        ):
            warnings.simplefilter("ignore")
            mesh = meshio.read(path)
    except InputError:
        raise
    except ImportError as error:
        raise Unsupported(f"reading it needs the Python package {error.name}") from None
    except FileNotFoundError as error:
        raise InputError(f"it needs {error.filename}, which is not there") from None
    except (SystemExit, Exception) as error:
        # A parser that stumbles cannot tell a dialect from a file that was cut short. Of its
        # exceptions, only those that it printed were written for users.
        said = printed.getvalue().partition("Error: Couldn't")[0].replace(path, "")
        said = " ".join(said.split())[:200] if isinstance(error, SystemExit) else ""
        raise Unsupported(
            "it is incomplete, or in a form that meshio does not read" + f" ({said})" * bool(said)
        ) from None
    complaints = [" ".join(text.split()) for text in printed.getvalue().split("Warning:")[1:]]
    for text in (text for text in complaints if "cannot handle" in text):
        raise Unsupported(f"meshio would leave cells out: {text.rstrip('.')}")
    listing = _listing(mesh)
    listing.warnings += [f"meshio says: {text}" for text in complaints]
    return listing


def _listing(mesh: Any) -> Listing:
    blocks = [Block(_kind(cells.type), whole(np.asarray(cells.data))) for cells in mesh.cells]
    listing = Listing(np.asarray(mesh.points, dtype=float), blocks)
    for name, arrays in mesh.cell_data.items():
        if [len(array) for array in arrays] != [len(block.nodes) for block in blocks]:
            raise Unsupported(f"only some of its elements have a value of {name}")
        for block, array in zip(blocks, arrays, strict=True):
            block.fields[name] = np.asarray(array)
    for name, rows_by_block in mesh.cell_sets.items():
        for block, rows in zip(blocks, rows_by_block, strict=False):
            if rows is not None and len(rows):
                block.groups[name, None] = np.asarray(rows, dtype=np.int64)
    for name, value in mesh.field_data.items():
        if len(pair := np.ravel(value).tolist()) == 2:
            listing.tag_names[pair[1], pair[0]] = name
        else:
            listing.unused.append(f"the field {name}")
    # A name with a colon is meshio's own record of the format.
    listing.unused += [f"the nodal field {name}" for name in mesh.point_data if ":" not in name]
    listing.unused += [f"the set of nodes {name}" for name in mesh.point_sets]
    return listing


def _kind(name: str) -> str:
    kind = _OTHER_NAMES.get(name, name.rstrip("0123456789"))
    if kind not in KINDS:
        raise Unsupported(f"it has {kind} cells")
    return kind
