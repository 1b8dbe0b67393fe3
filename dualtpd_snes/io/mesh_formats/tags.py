"""Groups from the field that holds a tag for each element."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from .listing import Block, Listing
from .numerals import TAG_DIGITS

# The fields that formats and converters keep for that. In the first, 0 means no group.
_WITHOUT_ZERO = ("gmsh:physical", "su2:tag", "ugrid:ref")
_USUAL = (
    *_WITHOUT_ZERO,
    *("medit:ref", "nastran:ref", "netgen:index", "tetgen:ref", "avsucd:material"),
    *("cell_tags", "CellEntityIds", "region"),
)
# Every file of its format has these, and they are tags only for a user who says so.
_ON_REQUEST = ("gmsh:geometrical", "unv:property", "unv:material")


def add_tagged_groups(listing: Listing, dimension: int, requested: Sequence[str]) -> None:
    """For the cells and the facets. `requested` names the fields that the user chose."""
    present = dict.fromkeys(name for block in listing.blocks for name in block.fields)
    for name in set(requested) - present.keys():
        has = f"it has {listed(present, 30)}" if present else "it has none"
        raise InputError(f"`mesh.tags` names the field {name!r}, which is not on its cells; {has}")
    used = set(_ON_REQUEST)
    for own in (dimension, dimension - 1):
        blocks = [block for block in listing.blocks if block.dimension == own]
        if chosen := _choice(listing, blocks, requested):
            names = {tag: name for (d, tag), name in listing.tag_names.items() if d == own}
            _group(listing, blocks, chosen, names)
            used.add(chosen)
    for name in (name for name in present if name not in used):
        listing.unused.append(f"the field {name} (if it holds the tags, give `mesh.tags={name!r}`)")


def _choice(listing: Listing, blocks: list[Block], requested: Sequence[str]) -> str | None:
    names = list(dict.fromkeys(name for block in blocks for name in block.fields))
    if chosen := [name for name in requested if name in names]:
        if len(chosen) > 1:
            raise InputError(f"`mesh.tags` names two fields of the same elements, {listed(chosen)}")
        # The user's tags must not mix with others of the same number.
        for block in blocks:
            block.groups, block.reversed_groups = {}, {}
        return chosen[0]
    if usual := [name for name in _USUAL if name in names]:
        return usual[0]
    likely = [n for n in names if n not in _ON_REQUEST and _tags(blocks, n) is not None]
    if len(likely) != 1 or any(block.groups for block in blocks):
        return None
    listing.warnings.append(
        f"the field {likely[0]} is taken to hold the tags. Confirm that, or name another, "
        "with `mesh.tags`."
    )
    return likely[0]


def _tags(blocks: list[Block], name: str) -> list[tuple[Block, np.ndarray]] | None:
    """None unless the field holds one whole number an element."""
    found = [(block, block.fields[name].ravel()) for block in blocks if name in block.fields]
    for block, values in found:
        if values.dtype.kind not in "biuf" or len(values) != len(block.nodes):
            return None
        if not ((np.abs(1.0 * values) < 10**TAG_DIGITS) & (values == np.round(1.0 * values))).all():
            return None
    return [(block, values.astype(np.int64)) for block, values in found]


def _group(listing: Listing, blocks: list[Block], name: str, names: dict[int, str]) -> None:
    if (tagged := _tags(blocks, name)) is None:
        raise InputError(f"its field {name} does not hold one whole number an element")
    has_tags = any(tags.any() for _, tags in tagged)
    # Gmsh's VTK files reverse a member by its sign, but also have -1 for no group.
    is_signed = name in ("CellEntityIds", "gmsh:physical")
    for block, tags in tagged:
        block.group_by(tags, names, is_signed)
        if name in _WITHOUT_ZERO or not has_tags:
            block.groups.pop((names.get(0), 0), None)
        if name == "CellEntityIds" and (names.get(1), 1) in block.reversed_groups:
            block.groups[None, -1] = block.reversed_groups.pop((names.get(1), 1))
            listing.warnings.append(
                "the tag -1 of CellEntityIds is taken for a group of its own. From Gmsh it means "
                "no group, or a reversed member of group 1."
            )
