"""The options of one run, read by their declarations."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from ...runtime.option_table import Option, number
from .files import Options, Value

T = TypeVar("T")


def input_file(text: str) -> str:
    """Marks an option whose value is looked up beside its options file."""
    return text


def formula(text: str) -> Any:
    """A number, or else the text. The value may start with a minus sign and a letter."""
    with suppress(ValueError):
        return number()(text)
    return text


@dataclass(frozen=True)
class Family:
    """Options that hold a name of the user's, as in `-region_NAME_p`."""

    word: str
    options: Sequence[Option[Any]]

    def split(self, name: str) -> tuple[str, Option[Any]] | None:
        if not name.lower().startswith(self.word + "_"):
            return None
        rest = name[len(self.word) + 1 :]
        fitting = [o for o in self.options if rest.lower().endswith("_" + o.name)]
        if not fitting:
            return None
        option = max(fitting, key=lambda candidate: len(candidate.name))
        return rest[: -len(option.name) - 1], option


class ParsedOptions:
    """`prefix` is how the user spelled the start of each name, for messages."""

    def __init__(self, values: Options, prefix: str = "") -> None:
        self.values, self.prefix = values, prefix

    def __contains__(self, option: Option[Any]) -> bool:
        return option.name in self.values

    def __getitem__(self, option: Option[T]) -> T:
        value = self.values.get(option.name)
        if value is None:
            return option.default
        if value.literal is not None:
            literal: T = value.literal
            return literal
        text = value.path() if option.parse is input_file and value.text else value.text
        return option.read(text, self.spelled(option))

    def names(self, option: Option[Any]) -> tuple[str, ...]:
        """Of an option that lists them, with commas between."""
        listed = self[option] or ()
        return (
            tuple(each.strip() for each in listed.split(",")) if isinstance(listed, str) else listed
        )

    def named(self, option: Option[T | None]) -> dict[str, T]:
        """The values of a family such as `geo_NAME`, by NAME."""
        prefix = option.with_name("")
        names = (name for name in self.values if name.startswith(prefix))
        return {n.removeprefix(prefix): cast(T, self[replace(option, name=n)]) for n in names}

    def texts(self) -> dict[str, str]:
        return {name: value.text for name, value in self.values.items()}

    def spelled(self, option: Option[Any]) -> str:
        return self.prefix + option.name

    def among(self, options: Sequence[Option[Any]]) -> list[Option[Any]]:
        return [option for option in options if option in self]

    def members(self, family: Family) -> dict[str, ParsedOptions]:
        """The options of each name in the family."""
        found: dict[str, dict[str, Value]] = {}
        for name, value in self.values.items():
            if split := family.split(name):
                found.setdefault(split[0], {})[split[1].name] = value
        return {
            name: ParsedOptions(values, f"{family.word}_{name}_") for name, values in found.items()
        }
