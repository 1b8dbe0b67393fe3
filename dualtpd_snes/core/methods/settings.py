"""What one SNES has read from PETSc's options database."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from petsc4py import PETSc

from ...runtime.option_table import Option

T = TypeVar("T")
# Values by option name, which take the place of the database's for one solve.
Overrides = Mapping[str, Any]


class Settings:
    """Reading again changes only what the database holds."""

    def __init__(self, options: list[Option[Any]]) -> None:
        self.options = options
        self._given: dict[str, Any] = {}

    def __getitem__(self, option: Option[T]) -> T:
        value: T = self._given.get(option.name, option.default)
        return value

    def is_given(self, option: Option[Any]) -> bool:
        return option.name in self._given

    def give(self, option: Option[T], value: T) -> None:
        self._given[option.name] = value

    def override(self, values: Overrides) -> None:
        self._given.update(values)

    def read(self, prefix: str) -> None:
        database = PETSc.Options()
        for option in self.options:
            name = prefix + option.name
            if database.hasName(name):
                self._given[option.name] = option.read(database.getString(name, ""), name)
