"""From the options of regions and windings to each `Winding`, with its senses and its current."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...model.building.groups import plain_name
from ...model.building.names import Formulas
from ...model.statement.windings import Winding
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ...runtime.option_table import Option
from ..options import problem as o
from ..options.parsed import ParsedOptions
from .groups import GroupOptions
from .spelling import Spelling

CARRIES = (o.CURRENT, o.AMPERE_TURNS)
_WOUND: list[Option[Any]] = [*CARRIES, o.TURNS, o.WINDING]


@dataclass
class _Claim:
    """An option that sets a winding's current: its own, or that of one of its regions."""

    option: str
    value: float
    turns: float
    folder: str | None  # of its options file
    formula: Any  # of the value
    is_own: bool = False
    # A voltage, or a current in time. Its `value` is 1, and no other claim can agree with it.
    is_varying: bool = False
    is_voltage: bool = False

    @property
    def amperes(self) -> float:
        return self.value / self.turns

    @property
    def current(self) -> Any:
        """In one turn. A formula stays one, so that the model shows which constants it uses."""
        if callable(function := self.formula):
            return function if self.turns == 1 else partial(_divided, function, self.turns)
        if not isinstance(self.formula, str):
            return self.formula / self.turns + 0.0
        return self.formula if self.turns == 1 else f"({self.formula}) / {self.turns!r}"

    def holds_under(self, leader: _Claim) -> bool:
        if self.is_varying or leader.is_varying:
            return self is leader
        if leader.is_own and self.folder != leader.folder:
            return False
        return math.isclose(abs(self.amperes), abs(leader.amperes), rel_tol=1e-6)


def _divided(function: Callable[[float], float], turns: float, t: float) -> float:
    return function(t) / turns


def windings_of(
    scopes: Sequence[GroupOptions],
    formulas: Formulas,
    is_in_time: bool,
    spelling: Spelling,
    warnings: list[str],
) -> dict[str, Winding]:
    """The first of the `scopes` has the global options."""
    given, sides = scopes[0].given, dict[str, list[GroupOptions]]()
    for scope in scopes:
        if scope.given.among(_WOUND):
            sides.setdefault(scope.given[o.WINDING] or scope.name, []).append(scope)
    own: dict[str, ParsedOptions] = {}
    claim = partial(_claim, formulas=formulas, is_in_time=is_in_time)
    for name, member in given.members(o.WINDINGS).items():
        spelled = member.prefix + next(iter(member.values))
        found = [name] if name in sides else [n for n in sides if plain_name(n) == plain_name(name)]
        if len(found) != 1:
            raise InputError(
                f"-{spelled}: there is no winding {name!r}"
                + (f", only {listed(sides)}" if sides else "")
                + f". Give each of its regions -region_NAME_winding {name} and -region_NAME_turns"
            )
        if (other := own.setdefault(found[0], member)) is not member:
            earlier = other.prefix + next(iter(other.values))
            raise InputError(f"-{spelled} and -{earlier} mean the same winding")
    windings = {}
    for name, regions in sides.items():
        member = own.get(name, ParsedOptions({}, f"{o.WINDINGS.word}_{name}_"))
        drives = [
            claim(member, each, 1.0)
            for each in member.among([o.WINDING_CURRENT, o.WINDING_VOLTAGE])
        ]
        drive = _leader(name, drives, True, warnings) if drives else None
        leader, turns = _circuit(name, regions, drive, claim, warnings)
        windings[name] = Winding(
            dict(zip((region.key for region in regions), turns, strict=True)),
            None if leader.is_voltage else leader.current,
            voltage=leader.formula if leader.is_voltage else None,
            resistance=member[o.WINDING_RESISTANCE],
            axis={r.key: axis for r in regions if (axis := r.given[o.COIL_AXIS])},
            shape={r.key: shape for r in regions if (shape := r.given[o.COIL])},
        )
        spelling.options_of[f"windings[{name!r}].current"] = leader.option
        for stated in o.WINDING_VOLTAGE, o.WINDING_RESISTANCE:
            spelling.options_of[f"windings[{name!r}].{stated.name}"] = member.spelled(stated)
        for region in regions:
            first = region.given.among(_WOUND)[0]
            for field, option in ("turns", first), ("axis", o.COIL_AXIS), ("shape", o.COIL):
                argument = f"windings[{name!r}].{field}[{region.key!r}]"
                spelling.options_of[argument] = region.given.spelled(option)
    return windings


def check_source(given: ParsedOptions, is_curl: bool, dimension: int, is_in_time: bool) -> None:
    chosen = given.among([o.SOURCE, *CARRIES])
    if len(chosen) > 1:
        names = " and ".join("-" + given.spelled(option) for option in chosen[:2])
        raise InputError(f"{names} each define the source; give only one")
    is_coil = dimension == 3 and given.among(_WOUND)
    rules: list[tuple[Option[Any], object, str]] = [
        *((each, is_curl, "-problem magnetostatics") for each in _WOUND),
        (
            o.CURRENT,
            dimension == 2 or is_in_time,
            f"a 2D mesh; a 3D coil takes -{given.prefix}ampere_turns",
        ),
        *((each, is_coil, "a 3D coil's ampere_turns or turns") for each in (o.COIL_AXIS, o.COIL)),
        *((each, o.SOURCE not in given, "a current, not a density") for each in _WOUND),
    ]
    for option, allowed, need in rules:
        if option in given and not allowed:
            raise InputError(f"-{given.spelled(option)} needs {need}")


def _claim(
    given: ParsedOptions, option: Option[Any], turns: float, formulas: Formulas, is_in_time: bool
) -> _Claim:
    folder = given.values[option.name].folder
    name, formula = given.spelled(option), given[option]
    is_voltage = option is o.WINDING_VOLTAGE
    is_varying = is_voltage or (is_in_time and formulas.is_timed(formula))
    if is_in_time and not is_varying:
        formulas = formulas.given({"t": 0.0})  # for the message about any other fault
    value, is_own = (
        1.0 if is_varying else formulas.number(formula, name),
        given.prefix.startswith(o.WINDINGS.word),
    )
    return _Claim(name, value, turns, folder, formula, is_own, is_varying, is_voltage)


def _circuit(
    name: str,
    scopes: list[GroupOptions],
    own: _Claim | None,
    claim_of: Callable[[ParsedOptions, Option[Any], float], _Claim],
    warnings: list[str],
) -> tuple[_Claim, list[float]]:
    """The claim that sets the current, and each region's signed turns."""
    turns = [scope.given[o.TURNS] for scope in scopes]
    claims = {
        index: claim_of(scope.given, option, turns[index])
        for index, scope in enumerate(scopes)
        for option in scope.given.among(CARRIES)
    }
    is_signed = min(turns) < 0
    leader = _leader(name, [*filter(None, [own]), *claims.values()], is_signed, warnings)
    if own and own.folder == leader.folder:
        leader = own
    # A region's current tells its sense, where the turns do not.
    for index, claim in claims.items():
        if claim.value and claim.holds_under(leader):
            sensed = math.copysign(turns[index], claim.value * leader.amperes)
            if turns[index] < 0 < sensed and _has_turns_from(scopes[index], claim.folder):
                raise InputError(
                    f"-{claim.option} {claim.value:g} contradicts the sign of its turns, since "
                    f"-{leader.option} gives the winding {name} {leader.amperes:g} A a turn"
                )
            turns[index] = sensed
        elif claim.value and not is_signed:
            turns[index] = math.copysign(turns[index], claim.value)
    if not (own or is_signed or leader.value) and len(scopes) > 1:
        if len(scopes) == 2:
            turns[1] *= -1
        senses = (f"{scope.name} {count:+g}" for scope, count in zip(scopes, turns, strict=True))
        warnings.append(
            f"the winding {name} carries no current, so the senses of its regions are a guess "
            f"({listed(senses)} turns). Give signed turns, and -winding_{name}_current 0."
        )
    return leader, turns


def _has_turns_from(scope: GroupOptions, folder: str | None) -> bool:
    return scope.given.values[o.TURNS.name].folder == folder


def _leader(name: str, claims: list[_Claim], is_signed: bool, warnings: list[str]) -> _Claim:
    """The command line overrides the files, and among files a region overrides its winding."""
    if not claims:
        raise InputError(f"the winding {name} needs -winding_{name}_current; 0 leaves it open")
    leader = max(claims, key=lambda claim: (claim.folder is None, not claim.is_own))
    for claim in claims:
        if claim.holds_under(leader):
            continue
        if claim.is_varying or leader.is_varying:
            if claim.folder == leader.folder:
                raise InputError(
                    f"-{leader.option} and -{claim.option} each drive the winding {name}. Give its "
                    "regions signed turns, and the winding one current or voltage"
                )
            warnings.append(f"-{leader.option} overrides -{claim.option} of the options file.")
            continue
        if claim.folder == leader.folder or not (is_signed or leader.is_own or claim.is_own):
            raise InputError(
                f"the winding {name} carries {abs(leader.amperes):g} A a turn by -{leader.option}, "
                f"but {abs(claim.amperes):g} A by -{claim.option}. Give its regions signed turns "
                f"and no current, and set or vary -winding_{name}_current"
            )
        warnings.append(
            f"-{leader.option} overrides -{claim.option} of the options file: the whole winding "
            f"{name} carries {leader.amperes:g} A a turn."
        )
    return leader
