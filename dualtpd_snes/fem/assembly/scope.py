"""The cells or facets to which one datum applies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...runtime.errors import InputError
from ..meshes.piece import Group


@dataclass(frozen=True)
class Scope:
    """A physical group's marks or, with no group, the marks that no group's datum claims."""

    group: Group | None
    marks: tuple[int, ...]

    @property
    def name(self) -> str:
        return "domain" if self.group is None else self.group.key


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
