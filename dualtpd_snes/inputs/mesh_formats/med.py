"""Salome's MED files. meshio refuses a family without groups, and cells without a family."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from ...runtime.arrays import rows_by_value
from ...runtime.diagnostics import listed
from ..text import decode
from .listing import Block, Listing, Unsupported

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


def read_med(data: bytes) -> Listing:
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:
        name, mesh = _only(file["ENS_MAA"], "meshes")
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {})
        mesh = mesh if "NOE" in mesh else _only(mesh, "time steps")[1]
        listing = Listing(_rows(mesh["NOE/COO"]), [])
        of_cells = _families(families.get("ELEME", {}))
        listing.blocks = [_block(code, cells, of_cells) for code, cells in mesh["MAI"].items()]
        of_nodes = (n for names in _families(families.get("NOEUD", {})).values() for n in names)
        listing.unused += [f"the group of nodes {each}" for each in of_nodes]
        listing.unused += [f"the field {each}" for each in file.get("CHA", {})]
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
    block = Block(kinds[0], _rows(cells["NOD"]).astype(np.int64) - 1)
    for family, rows in rows_by_value(cells["FAM"][()]) if "FAM" in cells else []:
        names: list[Any] = families.get(family) or ([None] if family else [])
        block.groups |= {(name, family): rows for name in names}
    return block
