"""Which physical group a name means, and which options apply to each mark."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..inputs.given import Family, Given
from ..meshes.piece import Group
from ..option_table import Option


def find_group(groups: Sequence[Group], name: str, kind: str, option: str) -> Group:
    """By name, then by tag, then by name with any case and with _ for spaces."""

    def plain(text: str | None) -> str:
        return re.sub(r"[\s_]+", "_", (text or "").strip()).lower()

    for matching in (
        [group for group in groups if group.name == name],
        [group for group in groups if str(group.tag) == name],
        [group for group in groups if name and plain(group.name) == plain(name)],
    ):
        if len({group.name for group in matching}) > 1:
            raise InputError(f"-{option}: {name!r} could mean {' or '.join(map(str, matching))}")
        if matching:
            marks = sorted({mark for group in matching for mark in group.marks})
            return Group(matching[0].name, matching[0].tag, tuple(marks))
    real = f"it has {', '.join(map(str, groups))}" if groups else "it has none"
    raise InputError(f"-{option}: the mesh has no {kind} group {name!r}; {real}")


@dataclass
class Scope:
    """Options with the marks that they apply to. The global options have no group."""

    given: Given
    group: Group | None
    marks: tuple[int, ...]

    @property
    def name(self) -> str:
        return "domain" if self.group is None else self.group.key


def scopes(
    given: Given, family: Family, groups: Sequence[Group], options: Sequence[Option[Any]]
) -> list[Scope]:
    """First the global options, for the marks that no group's options claim; then each group's."""
    found: dict[Group, Given] = {}
    for name, member in given.members(family).items():
        for option in member.among(options):
            group = find_group(groups, name, family.word, member.spelled(option))
            # A group may be named in one option and given by tag in another.
            merged = found.setdefault(group, Given({}, member.prefix))
            merged.values[option.name] = member.values[option.name]
    claimed = {mark for group in found for mark in group.marks}
    rest = {0, *(mark for group in groups for mark in group.marks)} - claimed
    own = [Scope(member, group, group.marks) for group, member in found.items()]
    return [Scope(given, None, tuple(sorted(rest))), *own]


def refuse_overlap(own: Sequence[Scope], thing: str, what: str) -> None:
    for index, first in enumerate(own):
        for second in own[index + 1 :]:
            if set(first.marks) & set(second.marks):
                raise InputError(
                    f"the groups {first.group} and {second.group} share {thing}, and each has "
                    f"{what}; give it to only one of them"
                )
