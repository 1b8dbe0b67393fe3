"""XDMF files. meshio reads one grid, and DOLFINx writes one more for each set of tags."""

from __future__ import annotations

import os
from xml.etree import ElementTree as xml

from .library import as_file, read_with_meshio
from .listing import Listing, Unsupported


def data_files(data: bytes, path: str) -> list[str]:
    return [_data_file(item, path)[0] for item in _references(xml.fromstring(data))]


def _references(root: xml.Element) -> list[xml.Element]:
    return [item for item in root.iter("DataItem") if item.get("Format") == "HDF"]


def _data_file(item: xml.Element, path: str) -> tuple[str, str]:
    name, _, dataset = (item.text or "").strip().rpartition(":")
    return os.path.join(os.path.dirname(path), name), dataset


def read_xdmf(data: bytes, path: str) -> Listing:
    root = xml.fromstring(data)
    for item in _references(root):
        file, dataset = _data_file(item, path)
        item.text = f"{os.path.abspath(file)}:{dataset}"
    domain = root.find("Domain")
    geometries = list(root.iter("Geometry"))
    if domain is None or len(geometries) != 1:
        raise Unsupported(f"it holds {len(geometries)} meshes")
    grids = [grid for grid in domain.iter("Grid") if grid.find("Topology") is not None]
    unused = [
        f"the field {field.get('Name')}"
        for grid in domain.iter("Grid")
        if grid not in grids
        for field in grid.findall("Attribute")
    ]
    listings = []
    for grid in grids:
        grid[:] = [part for part in grid if part.tag in ("Topology", "Attribute", "Information")]
        grid.append(geometries[0])
        for topology in grid.findall("Topology"):
            for key in {"Type", "TopologyType"} & set(topology.keys()):
                topology.set(key, topology.attrib[key].replace("PolyLine", "Polyline"))
        domain[:] = [grid]
        with as_file(xml.tostring(root), "grid.xdmf") as copy:
            listings.append(read_with_meshio(copy))
    whole = listings[0]
    for other in listings[1:]:
        whole.blocks += other.blocks
        whole.unused += other.unused
    whole.unused += unused
    return whole
