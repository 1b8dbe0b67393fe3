"""XDMF files. meshio reads one grid, and DOLFINx writes one more for each set of tags."""

from __future__ import annotations

import os
import sys
from xml.etree import ElementTree as xml

from ...runtime.errors import InputError
from ..text import decode
from .library import as_file, read_with_meshio
from .listing import Listing, Unsupported

# meshio takes these attributes to have these values, whatever the file says.
_ASSUMED = {
    "BaseOffset": ("0",),
    "Offset": ("0",),
    "Order": (),
    "Seek": ("0",),
    "Endian": ("native", sys.byteorder),
    "Compression": ("raw",),
    "ItemType": ("uniform",),
}
_IN_A_GRID = ("Grid", "Topology", "Geometry", "Attribute", "Information", "Time", "DataItem")


def data_files(data: bytes, path: str) -> list[str]:
    return [_data_file(item, path)[0] for item in _references(_parsed(data))]


def _parsed(data: bytes) -> xml.Element:
    try:
        return xml.fromstring(decode(data).lstrip())
    except xml.ParseError as error:
        raise InputError(f"it is not well-formed XML: {error}") from None


def _references(root: xml.Element) -> list[xml.Element]:
    return [item for item in root.iter("DataItem") if item.get("Format") in ("HDF", "Binary")]


def _data_file(item: xml.Element, path: str) -> tuple[str, str]:
    """The file, and the rest of the reference: in an HDF5 file, a colon and the dataset."""
    text = (item.text or "").strip()
    name = text.rpartition(":")[0] if item.get("Format") == "HDF" else text
    return os.path.join(os.path.dirname(path), name), text[len(name) :]


def read_xdmf(data: bytes, path: str) -> Listing:
    root, sizes = _parsed(data), {path: len(data)}
    for item in _references(root):
        file, dataset = _data_file(item, path)
        if not os.path.isfile(file):
            raise InputError(f"it needs {file}, which is not there")
        item.text, sizes[file] = os.path.abspath(file) + dataset, os.path.getsize(file)
    domain = root.find("Domain")
    geometries = list(root.iter("Geometry"))
    if domain is None or len(geometries) != 1:
        raise Unsupported(f"it holds {len(geometries)} meshes")
    grids = [grid for grid in domain.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError("it has no Grid with a Topology")
    unused = [
        f"the {'field' if part.tag == 'Attribute' else part.tag} {part.get('Name', '')}".strip()
        for grid in domain.iter("Grid")
        for part in grid
        if (part.tag not in _IN_A_GRID and not part.tag.endswith("}include"))
        or (part.tag == "Attribute" and grid not in grids)
    ]
    listings = []
    for grid in grids:
        grid[:] = [*filter(_is_read, grid), geometries[0]]
        _check_attributes(grid)
        for topology in grid.findall("Topology"):
            for key in {"Type", "TopologyType"} & set(topology.keys()):
                topology.set(key, topology.attrib[key].replace("PolyLine", "Polyline"))
        domain[:] = [grid]
        with as_file(xml.tostring(root), "grid.xdmf") as copy:
            listings.append(read_with_meshio(copy, sum(sizes.values())))
    whole = listings[0]
    for other in listings[1:]:
        whole.blocks += other.blocks
        whole.unused += other.unused
    whole.unused += unused
    return whole


def _is_read(part: xml.Element) -> bool:
    """meshio keeps the names of tags as XML within an Information. Any other is a comment."""
    has_names = part.tag == "Information" and (part.text or "").lstrip().startswith("<")
    return has_names or part.tag in ("Topology", "Attribute")


def _check_attributes(grid: xml.Element) -> None:
    for part in grid.iter():
        for key, value in part.items():
            is_about_hdf = part.get("Format") == "HDF" and key in ("Endian", "Compression")
            if key in _ASSUMED and value.lower() not in _ASSUMED[key] and not is_about_hdf:
                raise Unsupported(f'its {part.tag} has {key}="{value}"')
