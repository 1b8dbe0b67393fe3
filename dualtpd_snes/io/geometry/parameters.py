"""A script's parameters, followed through the statements that Gmsh reports as it runs them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ...runtime.diagnostics import listed
from ...runtime.errors import InputError


class Parameters:
    """Each variable carries the parameters that its value came from. A parameter has an effect
    once a statement other than an assignment reads a variable that carries it.

    Among the names that a statement reads, `r_*` stands for all that start with `r_`.
    """

    def __init__(self, given: Mapping[str, float]) -> None:
        self._given = given
        # As declared, so before the script converts a unit. None until there is a value.
        self._values: dict[str, float | None] = {}
        self._replaced: set[str] = set()
        self._two_valued: set[str] = set()
        self._used: set[str] = set()
        self._drawn_with: set[str] = set()
        self._carried: dict[str, set[str]] = {}
        self.clear()

    def clear(self) -> None:
        """The script has deleted all variables, and the given ones are set again."""
        self._carried = {name: {name} for name in self._given}

    def _sources(self, names: Iterable[str]) -> set[str]:
        found: set[str] = set()
        for name in names:
            if name.endswith("*"):
                found.update(*(s for n, s in self._carried.items() if n.startswith(name[:-1])))
            else:
                found.update(self._carried.get(name, ()))
        return found

    def read(self, names: Iterable[str], draws: bool) -> None:
        """A condition has an effect too, but draws nothing."""
        self._used |= (sources := self._sources(names))
        self._drawn_with |= sources if draws else set()

    def declare(self, name: str, value: float | None) -> None:
        """A declaration leaves a parameter that has its value already as it is."""
        if self._values.get(name) is None or name not in self._carried.get(name, ()):
            self.define(name, value)

    def define(self, name: str, value: float | None) -> None:
        self._used |= self._carried.get(name, set()) - {name}
        self._values[name], self._carried[name] = value, {name}
        self._replaced.discard(name)

    def assign(self, name: str, value: float | None, names: Iterable[str]) -> None:
        sources = self._sources(names)
        self._carried.pop(name, None)
        if name in self._values and (self._values[name] is None or name not in sources):
            if name in self._drawn_with | self._sources("*"):
                self._two_valued.add(name)
            self._values[name] = value
            self._used |= sources
        if name not in sources:
            self._replaced.add(name)
        if sources := sources | ({name} & self._values.keys()):
            self._carried[name] = sources

    def constants(self) -> dict[str, float]:
        """Those of which Gmsh used one value."""
        known = self._values.items()
        return {n: value for n, value in known if value is not None and n not in self._two_valued}

    def unused(self) -> list[str]:
        return [name for name in self._given if name not in self._used]

    def check(self, path: str) -> None:
        """That the script took each given value."""
        for name, value in self._given.items():
            if name in self._replaced or self._values.get(name, value) != value:
                raise InputError(
                    f"`mesh.constants[{name!r}]`: {path} assigns {name} itself, which would "
                    f"replace the value. Declare it with DefineConstant[ {name} = ... ]; alone"
                )
            if name not in self._values:
                known = self.constants()
                raise InputError(
                    f"`mesh.constants[{name!r}]`: {path} has no constant {name}; the lines that "
                    f"Gmsh ran declare {listed(known, 30) or 'none'}."
                    + "".join(
                        f" Did you mean `mesh.constants[{n!r}]`?"
                        for n in known
                        if n.lower() == name.lower()
                    )
                )
