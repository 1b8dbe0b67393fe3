"""The fields as XDMF with HDF5, which ParaView and meshio open."""

from __future__ import annotations

import os
from xml.etree import ElementTree as xml

import numpy as np

from ..arrays import Ints
from ..errors import InputError, on_root
from ..meshes.mesh import Mesh
from . import hdf5
from .files import check_writable, write_text
from .solution import Solution

FORMAT = 1


def data_path(path: str) -> str:
    return os.path.splitext(path)[0] + ".h5"


def check_output(path: str) -> None:
    if not path.lower().endswith((".xdmf", ".xmf")):
        raise InputError(f"-output must end in .xdmf, unlike {path}")
    if ":" in os.path.basename(path):
        raise InputError(f"-output: XDMF cannot refer to a file with a colon in its name, {path}")
    check_writable(path, "output")
    check_writable(data_path(path), "output")


def _in_3d(array: np.ndarray) -> hdf5.Dataset:
    """ParaView's vectors have three components."""
    return hdf5.Dataset(
        len(array), lambda run: np.pad(array[run], ((0, 0), (0, 3 - array.shape[1])))
    )


def _positive_cells(mesh: Mesh, run: slice) -> Ints:
    """VTK's volumes and integrals are signed."""
    cells, inverted = mesh.cells[run].copy(), ~mesh.are_positive(run)
    cells[inverted, -2:] = cells[inverted, :-3:-1]
    return cells


def write_xdmf(path: str, solution: Solution) -> None:
    mesh, space = solution.mesh, solution.space
    numbers, owned = mesh.vertices.global_numbers(), mesh.vertices.owned
    tags = np.zeros(mesh.cell_marks.max(initial=0) + 1, np.int32)
    # Where groups overlap, the one with the fewest marks says the most.
    ranked = sorted(enumerate(mesh.labels.regions, 1), key=lambda item: -len(item[1].marks))
    for position, group in ranked:
        own = [mark for mark in group.marks if mark < len(tags)]
        tags[own] = position if group.tag is None else group.tag

    on_edges = solution.model.has_edges
    u = space.cell_means(solution.local) if on_edges else solution.local[:owned]
    datasets = {
        "points": _in_3d(mesh.points[:owned]),
        "cells": hdf5.Dataset(len(mesh.cells), lambda run: numbers[_positive_cells(mesh, run)]),
        "u": hdf5.Dataset.of(u),
        solution.du_name: _in_3d(solution.du),
        solution.sigma_name: _in_3d(solution.sigma),
        "region": hdf5.Dataset.of(tags[mesh.cell_marks]),
    }
    hdf5.write(mesh.comm, data_path(path), datasets, {"format": FORMAT})

    root = xml.Element("Xdmf", Version="3.0")
    grid = xml.SubElement(xml.SubElement(root, "Domain"), "Grid", Name="dualtpd")

    def add(parent: xml.Element, name: str, center: str) -> None:
        sample = datasets[name].rows(slice(0, 0))
        shape = mesh.total_cells if center == "Cell" else mesh.vertices.total, *sample.shape[1:]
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
    topology = {"TopologyType": kind, "NumberOfElements": str(mesh.total_cells)}
    add(xml.SubElement(grid, "Topology", topology), "cells", "Cell")
    for name in list(datasets)[2:]:
        center = "Node" if name == "u" and not on_edges else "Cell"
        kind = "Vector" if datasets[name].rows(slice(0, 0)).ndim > 1 else "Scalar"
        add(
            xml.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=center),
            name,
            center,
        )
    xml.indent(root)
    text = '<?xml version="1.0" encoding="UTF-8"?>\n' + xml.tostring(root, "unicode") + "\n"
    on_root(mesh.comm, lambda: write_text(path, text))
