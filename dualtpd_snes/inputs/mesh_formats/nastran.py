"""Nastran's bulk data. meshio reads the cards, once they are as it expects them."""

from __future__ import annotations

import re

from ...runtime.errors import InputError
from ..text import decode
from .library import GMSH_TAGS_BY_ENTITY, as_file, read_with_meshio
from .listing import Listing, Unsupported

_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), 2),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), 3),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), 4),
    **dict.fromkeys(("CTRIA6", "CTRAX6", "CTRIAX6"), 6),
    **{"CQUAD8": 8, "CQUAD9": 9, "CTETRA": 10, "CPYRA": 13, "CPENTA": 15, "CHEXA": 20},
}  # with the most nodes of each; angles and offsets may follow them


def read_nastran(data: bytes) -> Listing:
    text = decode(data)
    is_from_gmsh = "Created by Gmsh" in text[:100]
    text = re.sub(r"\$.*", "", text).upper().expandtabs(8)
    text, ending, _ = re.split(r"BEGIN\s+BULK.*", text)[-1].partition("ENDDATA")
    cards = [_fields(card) for card in re.split(r"\n(?=[A-Z])", text) if card[:1].isalpha()]
    if not any(card[0] == "GRID" for card in cards):
        raise Unsupported("it has no GRID cards")
    if is_from_gmsh and not ending:
        raise InputError("it is truncated: it has no ENDDATA")
    lines, unused = ["BEGIN BULK"], []
    for name, *fields in cards:
        name = name.replace("CPYRAM", "CPYRA")
        if name == "GRID":
            number, frame, *point = (*fields, "", "", "", "")[:5]
            if frame.strip("0"):
                raise Unsupported(f"its node {number} is in the coordinate system {frame}")
            lines.append(",".join([name, number, "", *(x.replace("D", "E") or "0" for x in point)]))
        elif name in _ELEMENTS:
            # Without a property, an element takes its own number for one.
            nodes = filter(None, fields[2 : 2 + _ELEMENTS[name]])
            lines.append(",".join([name, fields[0], fields[1] or fields[0], *nodes]))
        elif name.startswith(("INCLUDE", "GRDSET", "=")):
            raise Unsupported(f"it has the card {name}")
        else:
            unused.append(f"the {name} cards")
    with as_file("\n".join([*lines, "ENDDATA\n"]).encode(), "cards.bdf") as copy:
        listing = read_with_meshio(copy)
    listing.unused += unused
    listing.is_axisymmetric = any(card[0].endswith("AX6") for card in cards)
    if not ending:
        listing.warnings.append("it has no ENDDATA, so it may be incomplete.")
    if is_from_gmsh:
        listing.warnings.append(GMSH_TAGS_BY_ENTITY)
    return listing


def _fields(card: str) -> list[str]:
    """The name and the data of a card with its continuations, in small, large or free format."""
    fields = [re.split(r"[\s,*]", card, maxsplit=1)[0][:8]]
    for line in filter(str.strip, card.split("\n")):
        is_large = "*" in line[:8].split(",")[0]
        count, width = (4, 16) if is_large else (8, 8)
        if "," in line:
            own = line.split(",")[1:]
            has_marker = len(own) == count + 1 and not own[-1].strip()[:1].isdigit()
            own = own[:-1] if has_marker else own + [""] * (count - len(own))
        else:
            own = [line[start : start + width] for start in range(8, 72, width)]
        fields += ["" if field.strip() in ("+", "*") else field.strip() for field in own]
    return fields
