"""The options of each region or boundary, however the user has named it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...fem.meshes.piece import Group
from ...model.building.groups import GroupFinder
from ...runtime.errors import InputError
from ...runtime.option_table import Option
from ..options.parsed import Family, ParsedOptions


class GroupOptions(NamedTuple):
    key: str | None  # of the model's dictionaries; None for the global options
    name: str  # in the report
    given: ParsedOptions


def by_group(
    given: ParsedOptions, family: Family, groups: Sequence[Group], options: Sequence[Option[Any]]
) -> list[GroupOptions]:
    """First the global options, and then those of each group that has one of these `options`."""
    found: dict[Group, GroupOptions] = {}
    find = GroupFinder(groups, family.word)
    for name, member in given.members(family).items():
        for option in member.among(options):
            group = find(name, member.spelled(option))
            # A group may be named in one option and given by tag in another.
            own = GroupOptions(name, group.key, ParsedOptions({}, member.prefix))
            merged, value = found.setdefault(group, own).given, member.values[option.name]
            if option in merged and merged.values[option.name].folder == value.folder:
                raise InputError(
                    f"-{merged.spelled(option)} and -{member.spelled(option)} are both for the "
                    f"group {group}; give only one"
                )
            merged.values[option.name] = value
    return [GroupOptions(None, "domain", given), *found.values()]
