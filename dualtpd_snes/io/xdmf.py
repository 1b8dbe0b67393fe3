"""The fields as XDMF with HDF5, which ParaView and meshio open."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree as xml

import numpy as np

from ..fem.meshes.piece import Labels
from ..fem.solution import Solution
from ..runtime.errors import InputError, on_root
from . import hdf5
from .drawn_mesh import DrawnMesh
from .files import check_writable, write_text
from .pictures.excitation import CurrentDensity

FORMAT = 1
MESH = ("points", "cells", "region")  # the datasets that do not change in time
_NOT_IN_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def data_path(path: str) -> str:
    return os.path.splitext(path)[0] + ".h5"


def check_output(path: str, argument: str) -> None:
    if not path.lower().endswith((".xdmf", ".xmf")):
        raise InputError(f"`{argument}` must end in .xdmf, unlike {path}")
    if ":" in os.path.basename(path):
        raise InputError(
            f"`{argument}`: XDMF cannot refer to a file with a colon in its name, {path}"
        )
    check_writable(path, argument)
    check_writable(data_path(path), argument)


def _region_names(labels: Labels) -> dict[int, str]:
    """The region's name for each value of the field `region`."""
    names = {
        position if group.tag is None else group.tag: group.key
        for position, group in reversed(list(enumerate(labels.regions, 1)))
    }
    outside = ("open boundary: air", "open boundary: shell") if labels.surroundings else ()
    return dict(sorted(names.items())) | {-tag: name for tag, name in enumerate(outside, 1)}


def _information(names: dict[int, str], dimension: int) -> xml.Element:
    """The regions' names as an XDMF Information element, which meshio reads into `field_data`."""
    table = xml.Element("main")
    for tag, name in names.items():
        key = _NOT_IN_XML.sub("?", name)
        xml.SubElement(table, "map", key=key, dim=str(dimension)).text = str(tag)
    element = xml.Element("Information", Name="regions", Value=str(len(names)))
    element.text = xml.tostring(table, "unicode")
    return element


class Item(NamedTuple):
    """A dataset in the HDF5 file."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def datasets_of(solution: Solution) -> tuple[dict[str, hdf5.Dataset], dict[str, Any]]:
    """The mesh and the fields, with attributes: the regions' names, and the fields at nodes."""
    mesh, drawn = solution.mesh, DrawnMesh(solution)
    owned = drawn.layout.owned
    tags = np.zeros(mesh.cell_marks.max(initial=0) + 1, np.int32)
    # Where groups overlap, the one with the fewest marks says the most.
    ranked = sorted(enumerate(mesh.labels.regions, 1), key=lambda item: -len(item[1].marks))
    for position, group in ranked:
        own = [mark for mark in group.marks if mark < len(tags)]
        tags[own] = position if group.tag is None else group.tag

    for tag, mark in enumerate(mesh.labels.surrounding_marks, 1):
        tags[mark : mark + 1] = -tag

    on_edges = solution.model.has_edges
    points = drawn.points[:owned]
    datasets = {
        "points": hdf5.Dataset(
            owned, lambda run: np.pad(points[run], ((0, 0), (0, 3 - mesh.dimension)))
        ),
        "cells": drawn.cells(),
        "u": drawn.field(solution.u_in) if on_edges else hdf5.Dataset.of(solution.local[:owned]),
        solution.du_name: drawn.field(solution.du_in),
        solution.sigma_name: drawn.field(solution.sigma_in),
        "region": drawn.repeated(tags[mesh.cell_marks]),
    }
    if solution.error_indicators is not None:
        datasets["error"] = drawn.spread(solution.error_indicators)
    if (unyielded := solution.unyielded).applies:
        datasets["unyielded"] = drawn.flags(unyielded.at)
    if contact := solution.contact:
        datasets["contact"] = drawn.at_nodes(contact.sides_in)
        datasets["contact_force"] = drawn.at_nodes(lambda q: contact.force_in(q)[..., 0])
    if currents := solution.currents:
        density = CurrentDensity(solution)
        datasets["J"] = drawn.field(density) if on_edges else drawn.scalar(density)
        if currents.has_tapes:
            datasets["K"] = hdf5.Dataset.of(currents.sheet_current[:owned])
    at_nodes = (
        [] if on_edges else [n for n in ("u", "contact", "contact_force", "K") if n in datasets]
    )
    return datasets, {
        "regions": json.dumps(_region_names(mesh.labels)),
        "at_nodes": " ".join(at_nodes),
    }


def describe(
    grid: xml.Element, path: str, items: Mapping[str, Item], at_nodes: Sequence[str]
) -> None:
    """Adds the mesh and the fields to a grid of the XDMF file `path`."""

    def add(parent: xml.Element, item: Item) -> None:
        xml.SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, item.shape)),
            DataType="Float" if item.dtype.kind == "f" else "Int",
            Precision=str(item.dtype.itemsize),
            Format="HDF",
        ).text = f"{os.path.basename(data_path(path))}:{item.path}"

    add(xml.SubElement(grid, "Geometry", GeometryType="XYZ"), items["points"])
    count, corners = items["cells"].shape
    kind = "Triangle" if corners == 3 else "Tetrahedron"
    add(
        xml.SubElement(grid, "Topology", TopologyType=kind, NumberOfElements=str(count)),
        items["cells"],
    )
    for name, item in items.items():
        if name not in MESH[:2]:
            kind, center = (
                "Vector" if item.shape[1:] else "Scalar",
                "Node" if name in at_nodes else "Cell",
            )
            add(
                xml.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=center),
                item,
            )


def write_grids(path: str, grid: xml.Element) -> None:
    """On one rank."""
    root = xml.Element("Xdmf", Version="3.0")
    xml.SubElement(root, "Domain").append(grid)
    xml.indent(root)
    write_text(
        path, '<?xml version="1.0" encoding="UTF-8"?>\n' + xml.tostring(root, "unicode") + "\n"
    )


def write_xdmf(path: str, solution: Solution) -> None:
    mesh, (datasets, found) = solution.mesh, datasets_of(solution)
    hdf5.write(
        mesh.comm, data_path(path), datasets, {"format": FORMAT, "regions": found["regions"]}
    )
    items, grid = {}, xml.Element("Grid", Name="dualtpd")
    for name, dataset in datasets.items():
        sample = dataset.rows(slice(0, 0))
        items[name] = Item(
            f"/{name}", (mesh.comm.allreduce(dataset.count), *sample.shape[1:]), sample.dtype
        )
    describe(grid, path, items, found["at_nodes"].split())
    if names := _region_names(mesh.labels):
        grid.append(_information(names, mesh.dimension))
    on_root(mesh.comm, lambda: write_grids(path, grid))
