"""Which physical group a name means, and which marks each datum applies to."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from ...fem.assembly.scope import Scope
from ...fem.meshes.piece import Group
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError

T = TypeVar("T")


def plain_name(text: str | None) -> str:
    """In any case, and with _ for spaces."""
    return re.sub(r"[\s_]+", "_", (text or "").strip()).lower()


class GroupFinder:
    """By name, then by tag, then by plain name. Groups that share a name count as one."""

    def __init__(self, groups: Sequence[Group], kind: str) -> None:
        self._groups, self._kind = groups, kind
        self._indices: list[dict[str | None, list[Group]]] = [{}, {}, {}]
        for group in groups:
            keys = group.name, str(group.tag), plain_name(group.name) or None
            for index, key in zip(self._indices, keys, strict=True):
                index.setdefault(key, []).append(group)

    def __call__(self, name: str, argument: str) -> Group:
        for index, key in zip(self._indices, (name, name, plain_name(name)), strict=True):
            if matching := index.get(key):
                # Several names of one tag, as in a MED file, are the same cells.
                if len({g.name for g in matching}) > 1 and len({g.marks for g in matching}) > 1:
                    raise InputError(
                        f"`{argument}`: {name!r} could mean {listed(matching, 8, ' or ')}"
                    )
                return replace(
                    matching[0],
                    marks=tuple(sorted({mark for g in matching for mark in g.marks})),
                    reversed_marks=tuple(mark for g in matching for mark in g.reversed_marks),
                    twist=next((g.twist for g in matching if g.twist), None),
                )
        real = f"it has {listed(self._groups, 60)}"
        if not self._groups:
            real = "it has none. If a field of the file holds the tags, name that with `mesh.tags`"
        raise InputError(f"`{argument}`: the mesh has no {self._kind} group {name!r}; {real}")


def scopes(groups: Sequence[Group], kind: str, names: Mapping[str, str]) -> dict[str | None, Scope]:
    """The scope of each name, after that of all other marks under the key None.

    `names` has, for each name, what messages call its argument.
    """
    find, owners = GroupFinder(groups, kind), dict[Group, str]()
    for name, argument in names.items():
        if (other := owners.setdefault(group := find(name, argument), name)) != name:
            raise InputError(
                f"`{names[other]}` and `{argument}` are both for the group {group}; give only one"
            )
    claimed = {mark for group in owners for mark in group.marks}
    rest = {0, *(mark for group in groups for mark in group.marks)} - claimed
    own: dict[str | None, Scope] = {
        name: Scope(group, group.marks) for group, name in owners.items()
    }
    return {None: Scope(None, tuple(sorted(rest))), **own}


def argument_name(singular: str, plural: str, group: str | None) -> str:
    """Such as `materials['core']`, or `material` where no group is named."""
    return singular if group is None else f"{plural}[{group!r}]"


def body_marks(find: GroupFinder, body: str, argument: str) -> tuple[int, ...]:
    """Of a region, or of several joined by `+`."""
    parts = [find(name.strip(), argument) for name in body.split("+")]
    return tuple(dict.fromkeys(mark for part in parts for mark in part.marks))


def find_by_name(named: Mapping[str, T], name: object, kind: str) -> T:
    """By its exact name, or else by its plain name."""
    matches = [key for key in named if plain_name(key) == plain_name(str(name))]
    if str(name) in named or len(matches) == 1:
        return named[str(name) if str(name) in named else matches[0]]
    raise InputError(f"there is no {kind} {name!r}" + f", only {listed(named)}" * bool(named))
