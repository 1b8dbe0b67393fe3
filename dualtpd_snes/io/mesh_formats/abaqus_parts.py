"""The nodes and elements of one Abaqus part, in the place of its instance."""

from __future__ import annotations

import re

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError
from .abaqus_keywords import Keyword, label_key
from .frames import Frame, from_cylindrical, orthonormal_axes
from .listing import Block, Listing, Numbers, Unsupported, kind_of
from .numerals import Lines, quoted, whole

# By dimension. The number in the name is that of the nodes.
_TYPES = {
    3: r"(?:DCC?|DC|AC|EMC|C)3D(\d\d?)\w*",
    2: r"(?:CP[SE]G?|[DA]?CG?AX|(?:DC|AC|EMC)2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)\w*",
    1: r"(?:T[23]D|R2D|DC1D|RAX)(\d)\w*",
}
_BEAM = r"(?:B[23]|D?SAX|MG?AX)([123])H?"  # with its order
_AXISYMMETRIC = r"[DA]?CG?AX.*"
# These fill no space, so the mesh is whole without them.
_DISCRETE = r"MASS|ROTARYI|HEATCAP|(?:SPRING|DASHPOT|CONN|D?GAP|DCOUP|JOINT)\w*"


def add_part(listing: Listing, keywords: list[Keyword], placement: Frame) -> list[Ints]:
    """Appends its points and blocks. Returns the element numbers of each *ELEMENT in turn."""
    labels, points = _nodes(keywords, listing)
    nodes, numbers = Numbers(labels, "node"), []
    for keyword in (each for each in keywords if each.name == "ELEMENT"):
        name = label_key(keyword["TYPE"]).upper()
        if re.fullmatch(_DISCRETE, name):
            listing.unused.append(f"the {name} elements")
            numbers.append(np.empty(0, int))
            continue
        dimension, size = _shape(name)
        table = keyword.lines(int).records(1 + size, f"a {name} element")
        # A line's middle node stands between its ends.
        own = table[:, [1, 3, 2]] if (dimension, size) == (1, 3) else table[:, 1:]
        rows = len(listing.points) + nodes.rows(own)
        listing.blocks.append(Block(kind_of(dimension, size), rows))
        listing.is_axisymmetric |= bool(re.fullmatch(_AXISYMMETRIC, name))
        numbers.append(table[:, 0])
    listing.points = np.vstack([listing.points, placement.to_global(points)])
    return numbers


def placement_of(instance: Keyword) -> Frame:
    """Its first data line translates the part. The second then turns it about a line."""
    rows = instance.table(7)
    if len(rows) > 2:
        raise InputError(f"its *INSTANCE {instance['NAME']} has more than two data lines")
    shift = rows[0, :3] if len(rows) else np.zeros(3)
    if len(rows) < 2 or not rows[1, 6]:
        return Frame(shift)
    start, axis = rows[1, :3], rows[1, 3:6] - rows[1, :3]
    if not axis.any():
        raise InputError(f"its *INSTANCE {instance['NAME']} turns about an axis of no length")
    axis /= np.linalg.norm(axis)
    cosine, sine, _ = from_cylindrical(np.array([[1, rows[1, 6], 0]]))[0]
    axes = cosine * np.eye(3) + sine * np.cross(axis, np.eye(3))
    axes += (1 - cosine) * np.outer(axis, axis)
    return Frame(start + (shift - start) @ axes, axes)


def _nodes(keywords: list[Keyword], listing: Listing) -> tuple[Ints, Floats]:
    labels, points, frame = [np.empty(0, int)], [np.empty((0, 3))], Frame()
    for keyword in keywords:
        if keyword.name == "SYSTEM":
            frame = _system(keyword.lines())
        elif keyword.name == "NODE":
            table, system = keyword.table(4), label_key(keyword.parameters.get("SYSTEM", "R"))[:1]
            if system not in ("r", "c"):
                raise Unsupported(f"it has *NODE, SYSTEM={keyword.parameters['SYSTEM']}")
            local = from_cylindrical(table[:, 1:]) if system == "c" else table[:, 1:]
            labels.append(whole(table[:, 0]))
            points.append(frame.to_global(local))
    every = np.concatenate(labels)
    distinct, from_end, counts = np.unique(every[::-1], return_index=True, return_counts=True)
    for twice in distinct[counts > 1][:1]:
        listing.warnings.append(f"node {twice} is listed twice. As in Abaqus, the last one counts.")
    last = np.sort(len(every) - 1 - from_end)
    return every[last], np.vstack(points)[last]


def _system(lines: Lines) -> Frame:
    """From the origin and a point on the x axis, and then a point in the xy plane."""
    if not len(rows := lines.columns(6)):
        return Frame()
    origin, along = rows[0, :3], rows[0, 3:] - rows[0, :3]
    if len(rows) > 1:
        return Frame(origin, orthonormal_axes(along, rows[1, :3] - origin, "its *SYSTEM"))
    if lines.lengths[0] <= 3 or not rows.any():
        return Frame(origin)
    # The z axis stays as it is.
    axes = orthonormal_axes(np.eye(3)[2], along, "its *SYSTEM")
    return Frame(origin, np.roll(axes, -1, axis=0))


def _shape(name: str) -> tuple[int, int]:
    """The dimension, and the number of nodes."""
    if name == "STRI65":
        return 2, 6
    if beam := re.fullmatch(_BEAM, name):
        return 1, 3 if beam[1] == "2" else 2
    for dimension, rule in _TYPES.items():
        if match := re.fullmatch(rule, name):
            return dimension, int(match[1])
    raise Unsupported(f"it has elements of type {quoted(name)}")
