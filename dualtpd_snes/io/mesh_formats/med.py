"""Salome's MED files. meshio refuses a family without groups, and cells without a family."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from ...runtime.arrays import rows_by_value
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..text import decode
from .guards import limited_memory
from .listing import Block, Listing, Unsupported
from .numerals import whole

_KINDS = {
    "vertex": "PO1",
    "line": "SE2 SE3",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_METRES = {"mm": 1e-3, "cm": 1e-2, "um": 1e-6}  # Salome writes m whatever the model's unit
_READ = ("INFOS_GENERALES", "ENS_MAA", "FAS", "CHA", "NOE", "MAI", "PROFILS", "GAUSS")


def read_med(data: bytes) -> Listing:
    import h5py

    try:
        with limited_memory(len(data)), h5py.File(io.BytesIO(data), "r") as file:
            return _listing(file)
    except (InputError, Unsupported):
        raise
    except Exception:
        # Damage may turn any object of the file into any other, or into nothing.
        raise Unsupported("it is incomplete, or not an HDF5 file with MED's layout") from None


def _listing(file: Any) -> Listing:
    name, mesh = _only(file["ENS_MAA"], "meshes")
    if mesh.attrs.get("TYP", 0):
        raise Unsupported("it is a structured grid")
    if mesh.attrs.get("REP", 0):
        raise Unsupported("its nodes are not in Cartesian coordinates")
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {})
    step = mesh if "NOE" in mesh else _only(mesh, "time steps")[1]
    listing = Listing(_rows(step["NOE/COO"]).astype(float), [])
    listing.unit = _METRES.get(decode(np.bytes_(mesh.attrs.get("UNI", ""))[:16]).strip(" \0"))
    of_cells = _families(families.get("ELEME", {}))
    listing.blocks = [_block(code, cells, of_cells) for code, cells in step.get("MAI", {}).items()]
    of_nodes = (n for names in _families(families.get("NOEUD", {})).values() for n in names)
    listing.unused += [f"the group of nodes {each}" for each in of_nodes]
    listing.unused += [f"the field {each}" for each in file.get("CHA", {})]
    listing.unused += [f"the HDF5 group {each}" for each in (*file, *step) if each not in _READ]
    names = (name for family in of_cells.values() for name in family)
    if torn := [name for name in names if re.fullmatch(r"G_\dD_-\d+", name)]:
        listing.warnings.append(
            f"Gmsh has moved the reversed members of a group to {listed(torn)}, so that group "
            "lacks them. Gmsh's own format keeps them."
        )
    return listing


def _only(group: Any, things: str) -> tuple[str, Any]:
    if len(group) != 1:
        raise Unsupported(f"it holds {len(group)} {things}")
    name = next(iter(group))
    return name, group[name]


def _rows(dataset: Any) -> np.ndarray:
    return np.asarray(dataset[()]).reshape(int(dataset.attrs["NBR"]), -1, order="F")


def _families(stored: Any) -> dict[int, list[str]]:
    """A family is one combination of groups."""
    return {
        int(family.attrs["NUM"]): [
            decode(row.tobytes().split(b"\0")[0]).strip()
            for row in (family["GRO/NOM"][()] if "GRO/NOM" in family else [])
        ]
        for family in stored.values()
    }


def _block(code: str, cells: Any, families: dict[int, list[str]]) -> Block:
    kinds = [kind for kind, codes in _KINDS.items() if code in codes.split()]
    if not kinds:
        raise Unsupported(f"it has elements of type {code}")
    if "NOD" not in cells:
        raise Unsupported(f"it gives its {code} elements by their faces or edges, not their nodes")
    block = Block(kinds[0], whole(_rows(cells["NOD"])) - 1)
    if "FAM" in cells and cells["FAM"].shape != (len(block.nodes),):
        raise InputError(f"only some of its {code} elements have a family")
    for family, rows in rows_by_value(cells["FAM"][()]) if "FAM" in cells else []:
        names: list[Any] = families.get(family) or ([None] if family else [])
        block.groups |= {(name, family): rows for name in names}
    return block
