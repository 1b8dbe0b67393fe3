"""Windings: regions in series that carry one current."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ...runtime.errors import InputError
from . import arguments as a


@dataclass(frozen=True)
class Winding:
    """Stranded conductors in series, with `current` amperes in each turn.

    `turns` gives each region's number of turns; the key None stands for all cells that have no
    source of their own. Positive turns carry the current along +z in 2D, and round the axis on a
    body of revolution. `current` may be a formula of the model's constants, and 0 leaves the
    winding open.

    In time, give a `current` or a `voltage`, as a formula or a function of `t`. A voltage needs the
    `resistance` in ohms, outside any solid conductors. A region or a tape that conducts is a solid
    conductor, whose net current is its turns times the winding's current.

    In 3D the current follows the region's shape, and turns right-handedly about `axis` (or runs
    along it in a straight conductor). A hollow ring is wound round its cavity, unless `shape` is
    "hollow" rather than "toroidal". Either may be a dictionary by region.

    >>> Winding({"go": 500, "return": -500}, current=8).turns["return"]
    -500.0
    """

    turns: Mapping[Any, float]
    current: float | str | Callable[[float], float] | None = None
    _: KW_ONLY
    voltage: float | str | Callable[[float], float] | None = None
    resistance: float | str | None = None
    axis: Sequence[float] | Mapping[Any, Sequence[float]] | None = None
    shape: str | Mapping[Any, str] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.turns, Mapping) and self.turns):
            raise a.refusal("turns", "a dictionary of turns by region", self.turns)
        a.check_fields(
            self, {"turns": self._by_region(_turns), "resistance": a.optional(a.constant)}
        )
        a.check_fields(self, dict.fromkeys(("current", "voltage"), a.optional(_of_time)))
        if (self.current is None) == (self.voltage is None):
            raise InputError("a winding needs either a `current` or a `voltage`")
        checks = {"axis": a.vector(3), "shape": a.one_of("toroidal", "hollow")}
        a.check_fields(self, {name: self._by_region(check) for name, check in checks.items()})
        for name in checks:
            for region in getattr(self, name).keys() - self.turns.keys():
                raise InputError(
                    f"`{name}` names {region!r}, which is none of the `turns`' regions"
                )

    def _by_region(self, check: a.Check) -> a.Check:
        def checked(value: Any, name: str) -> a.FrozenDict:
            if not isinstance(value, Mapping):
                value = {} if value is None else dict.fromkeys(self.turns, check(value, name))
            named = a.by_name(check)({k: v for k, v in value.items() if k is not None}, name)
            return a.FrozenDict(({None: check(value[None], name)} if None in value else {}) | named)

        return checked


def _of_time(value: Any, name: str) -> Any:
    return value if callable(value) else a.constant(value, name)


def _turns(value: Any, name: str) -> float:
    if a.is_number(value) and value:
        return float(a.number()(value, name))
    raise a.refusal(name, "a number other than 0", value)
