"""Abaqus and CalculiX input decks: their parts, instances and element sets.

meshio is not used, since it gives some element sets to the wrong cells.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...runtime.arrays import Ints
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..text import check_expansion
from .abaqus_keywords import GENERATORS, Keyword, fields_of, label_key, read_keywords
from .abaqus_parts import add_part, placement_of
from .frames import Frame
from .includes import Includes
from .listing import Listing, Numbers, Unsupported, add_group
from .numerals import misfit, numbers_in, quoted

_MESH = ("NODE", "SYSTEM", "ELEMENT", "ELSET")
_SILENT = ("HEADING", "PREPRINT")


@dataclass
class _Scope:
    """A part, an instance, or the assembly with all that is outside it. Each has its own numbers
    for nodes and elements, and its own names for sets."""

    name: str = ""
    placement: Frame = Frame()
    keywords: list[Keyword] = field(default_factory=list)
    first_row: int = 0  # of its elements, among all of the deck's
    elements: Numbers = Numbers(np.empty(0, int), "element")
    sets: dict[str, tuple[str, Ints]] = field(default_factory=dict)  # by key: the name, the rows

    def rows(self, numbers: Ints) -> Ints:
        rows = self.elements.find(numbers)
        return np.where(rows < 0, -1, self.first_row + rows)

    def add(self, label: str, rows: Ints) -> None:
        """A set that is defined again grows."""
        name, before = self.sets.get(label_key(label), (label.replace('"', ""), rows))
        self.sets[label_key(label)] = name, np.union1d(before, rows)


def read_abaqus(data: bytes, includes: Includes) -> Listing:
    start, *keywords = read_keywords(data, includes)
    if not any(keyword.name == "NODE" for keyword in keywords):
        raise Unsupported("it has no *NODE")
    for name in (keyword.name for keyword in keywords if keyword.name in GENERATORS):
        raise Unsupported(
            f"it makes or moves a part of its mesh with *{name}",
            "have the program that made it write out every node and element",
        )
    listing = Listing(np.empty((0, 3)), [])
    if start.data.strip():
        listing.unused.append(f"the text {quoted(start.data.strip())}")
    assembly, instances = _scopes(keywords, listing)
    scopes = [*instances.values(), assembly]
    check_expansion(
        sum(len(piece) for scope in scopes for each in scope.keywords for piece in each.pieces),
        sum(len(piece) for each in keywords for piece in each.pieces),
        "its instances repeat its parts to",
    )
    for scope in scopes:
        _read_scope(scope, instances, listing)
    _add_groups(listing, scopes)
    return listing


def _scopes(keywords: list[Keyword], listing: Listing) -> tuple[_Scope, dict[str, _Scope]]:
    """The assembly, and the instances by key. Without any instance, the parts stand for them."""
    assembly = current = _Scope()
    parts, instances, placed = dict[str, _Scope](), dict[str, _Scope](), set()
    unclosed, passed_over = Counter[str](), dict[str, list[str]]()
    for keyword in keywords:
        name = keyword.name
        listing.unused += [f"the parameter {p} of *{name}" for p in keyword.unknown_parameters]
        if name in _MESH:
            current.keywords.append(keyword)
        elif name in ("PART", "INSTANCE"):
            known, label = parts if name == "PART" else instances, keyword["NAME"]
            if label_key(label) in known:
                raise InputError(f"it has two *{name} named {label}")
            current = known[label_key(label)] = _Scope(label.replace('"', ""))
            unclosed[name] += 1
        elif name == "ASSEMBLY":
            unclosed[name] += 1
        elif name in ("END PART", "END INSTANCE", "END ASSEMBLY"):
            current = assembly
            unclosed[name.removeprefix("END ")] -= 1
        elif name not in _SILENT:
            label = keyword.parameters.get(name) or keyword.parameters.get("NAME", "")
            passed_over.setdefault(name, []).extend([label] if label else [])
        if name == "INSTANCE":
            if (part := label_key(keyword["PART"])) not in parts:
                raise InputError(
                    f"it refers to the part {keyword['PART']}, which it does not define"
                )
            current.placement, current.keywords = placement_of(keyword), [*parts[part].keywords]
            placed.add(part)
    listing.unused += [f"*{k} {listed(labels, 3)}".strip() for k, labels in passed_over.items()]
    for key in (key for key in parts if instances and key not in placed):
        listing.unused.append(f"the part {parts[key].name}, which has no instance")
    for name in list(+unclosed)[:1]:
        listing.warnings.append(f"it has no *END {name}, so it may be incomplete.")
    return assembly, instances or parts


def _read_scope(scope: _Scope, instances: dict[str, _Scope], listing: Listing) -> None:
    scope.first_row = sum(len(block.nodes) for block in listing.blocks)
    numbers = add_part(listing, scope.keywords, scope.placement)
    scope.elements = Numbers(np.concatenate([np.empty(0, int), *numbers]), "element")
    in_turn = iter(numbers)
    for keyword in scope.keywords:
        if keyword.name == "ELEMENT":
            own = next(in_turn)
            if "ELSET" in keyword.parameters:
                scope.add(keyword["ELSET"], scope.rows(own))
        elif keyword.name == "ELSET":
            owner: _Scope | None = scope
            if "INSTANCE" in keyword.parameters:
                owner = instances.get(label_key(keyword["INSTANCE"]))
            if not owner:
                raise InputError(
                    f"it refers to the instance {keyword['INSTANCE']}, which it does not define"
                )
            is_ranges = "GENERATE" in keyword.parameters
            rows = _ranges(keyword, owner) if is_ranges else _members(keyword, owner, instances)
            scope.add(keyword["ELSET"], np.concatenate([np.empty(0, int), *rows]))


def _ranges(keyword: Keyword, scope: _Scope) -> list[Ints]:
    rows, lines = [], keyword.lines(int)
    for record, length in zip(lines.columns(3), lines.lengths, strict=True):
        first, last, step = record.tolist()
        if length > 3 or last < first or step < 0:
            thing = f"the set {keyword['ELSET']}"
            raise misfit(record[:length], thing, "a first element, a later one and a step")
        rows.append(scope.first_row + scope.elements.rows_in_range(first, last, step or 1))
    return rows


def _members(keyword: Keyword, scope: _Scope, instances: dict[str, _Scope]) -> list[Ints]:
    """Each is a number or a set's name, perhaps after an instance's name and a dot."""
    data = keyword.data
    if not re.search(r"[^\d\s,]", data):
        return [scope.rows(numbers_in(data.replace(",", " "), int))]
    rows = []
    for label in dict.fromkeys(fields_of(data)):
        owner, key = scope, label_key(label)
        if key not in scope.sets and "." in key:
            *_, instance, key = key.split(".")  # the assembly's name may come first
            owner = instances.get(instance, _Scope())
        if re.fullmatch(r"[0-9]+", key):
            rows.append(owner.rows(numbers_in(key if "." in label else label.strip('"'), int)))
        elif key in owner.sets:
            rows.append(owner.sets[key][1])
        else:
            raise InputError(
                f"it refers to the element set {quoted(label)}, which it does not define"
            )
    return rows


def _add_groups(listing: Listing, scopes: list[_Scope]) -> None:
    """As in Abaqus, an instance's set is INSTANCE.SET. A name that is unique needs no prefix."""
    uses, prefixed = Counter(key for scope in scopes for key in scope.sets), []
    for scope in scopes:
        for key, (name, rows) in scope.sets.items():
            if scope.name and uses[key] > 1:
                name = f"{scope.name}.{name}"
                prefixed += [name] if key in scopes[-1].sets else []
            add_group(listing, (name, None), rows)
    if prefixed:
        listing.warnings.append(
            "the assembly and its instances have sets of the same name. The plain name is the "
            f"assembly's set; for an instance's, give {listed(prefixed)}."
        )
