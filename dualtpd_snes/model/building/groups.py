"""Which physical group a name means, and which options apply to each mark."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...cli.options.parsed import Family, ParsedOptions
from ...fem.meshes.piece import Group
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ...runtime.option_table import Option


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

    def __call__(self, name: str, option: str) -> Group:
        for index, key in zip(self._indices, (name, name, plain_name(name)), strict=True):
            if matching := index.get(key):
                # Several names of one tag, as in a MED file, are the same cells.
                if len({g.name for g in matching}) > 1 and len({g.marks for g in matching}) > 1:
                    raise InputError(
                        f"-{option}: {name!r} could mean {listed(matching, 8, ' or ')}"
                    )
                return replace(
                    matching[0],
                    marks=tuple(sorted({mark for g in matching for mark in g.marks})),
                    reversed_marks=tuple(mark for g in matching for mark in g.reversed_marks),
                    twist=next((g.twist for g in matching if g.twist), None),
                )
        real = f"it has {listed(self._groups, 60)}"
        if not self._groups:
            real = "it has none. If a field of the file holds the tags, name that with -mesh_tags"
        raise InputError(f"-{option}: the mesh has no {self._kind} group {name!r}; {real}")


@dataclass
class Scope:
    """Options with the marks that they apply to. The global options have no group."""

    given: ParsedOptions
    group: Group | None
    marks: tuple[int, ...]

    @property
    def name(self) -> str:
        return "domain" if self.group is None else self.group.key


def scopes(
    given: ParsedOptions, family: Family, groups: Sequence[Group], options: Sequence[Option[Any]]
) -> list[Scope]:
    """First the global options, for the marks that no group's options claim; then each group's."""
    found: dict[Group, ParsedOptions] = {}
    find = GroupFinder(groups, family.word)
    for name, member in given.members(family).items():
        for option in member.among(options):
            group = find(name, member.spelled(option))
            # A group may be named in one option and given by tag in another.
            merged = found.setdefault(group, ParsedOptions({}, member.prefix))
            value = member.values[option.name]
            if option in merged and merged.values[option.name].folder == value.folder:
                raise InputError(
                    f"-{merged.spelled(option)} and -{member.spelled(option)} are both for the "
                    f"group {group}; give only one"
                )
            merged.values[option.name] = value
    claimed = {mark for group in found for mark in group.marks}
    rest = {0, *(mark for group in groups for mark in group.marks)} - claimed
    own = [Scope(member, group, group.marks) for group, member in found.items()]
    return [Scope(given, None, tuple(sorted(rest))), *own]


def overlaps(own: Sequence[Scope]) -> Iterator[tuple[int, int]]:
    """For each mark that scopes share, the first of them with each of the others."""
    firsts: dict[int, int] = {}
    for index, scope in enumerate(own):
        for mark in scope.marks:
            if firsts.setdefault(mark, index) != index:
                yield firsts[mark], index


def overlap_error(first: Scope, second: Scope, thing: str, what: str) -> InputError:
    return InputError(
        f"the groups {first.group} and {second.group} share {thing}, and each has {what}; "
        "give it to only one of them"
    )
