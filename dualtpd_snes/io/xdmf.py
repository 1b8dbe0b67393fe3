"""The fields as XDMF with HDF5, which ParaView and meshio open."""

from __future__ import annotations

import json
import os
import re
from xml.etree import ElementTree as xml

import numpy as np

from ..fem.meshes.piece import Labels
from ..fem.solution import Solution
from ..runtime.errors import InputError, on_root
from . import hdf5
from .drawn_mesh import DrawnMesh
from .files import check_writable, write_text

FORMAT = 1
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


def write_xdmf(path: str, solution: Solution) -> None:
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
    names = _region_names(mesh.labels)
    attributes = {"format": FORMAT, "regions": json.dumps(names)}
    hdf5.write(mesh.comm, data_path(path), datasets, attributes)

    root = xml.Element("Xdmf", Version="3.0")
    grid = xml.SubElement(xml.SubElement(root, "Domain"), "Grid", Name="dualtpd")

    def add(parent: xml.Element, name: str, center: str) -> None:
        sample = datasets[name].rows(slice(0, 0))
        shape = drawn.total_cells if center == "Cell" else drawn.layout.total, *sample.shape[1:]
        xml.SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, shape)),
            DataType="Float" if sample.dtype.kind == "f" else "Int",
            Precision=str(sample.itemsize),
            Format="HDF",
        ).text = f"{os.path.basename(data_path(path))}:/{name}"

    add(xml.SubElement(grid, "Geometry", GeometryType="XYZ"), "points", "Node")
    kind = "Triangle" if mesh.dimension == 2 else "Tetrahedron"
    topology = {"TopologyType": kind, "NumberOfElements": str(drawn.total_cells)}
    add(xml.SubElement(grid, "Topology", topology), "cells", "Cell")
    for name in list(datasets)[2:]:
        center = "Node" if name in ("u", "contact", "contact_force") and not on_edges else "Cell"
        kind = "Vector" if datasets[name].rows(slice(0, 0)).ndim > 1 else "Scalar"
        add(
            xml.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=center),
            name,
            center,
        )
    if names:
        grid.append(_information(names, mesh.dimension))
    xml.indent(root)
    text = '<?xml version="1.0" encoding="UTF-8"?>\n' + xml.tostring(root, "unicode") + "\n"
    on_root(mesh.comm, lambda: write_text(path, text))
