"""Which regions form each winding, with their senses, and its current."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...model.building.groups import Scope, plain_name
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ...runtime.option_table import Option
from ..options import problem as o
from ..options.parsed import ParsedOptions

CARRIES = (o.CURRENT, o.AMPERE_TURNS)
# The value of a current's option, which may be a formula.
Amperes = Callable[[ParsedOptions, Option[Any]], float]


@dataclass
class Circuit:
    name: str
    current: float  # in one turn
    sides: list[tuple[Scope, float]]  # with their signed turns


@dataclass
class _Claim:
    """An option that sets a winding's current: its own, or that of one of its regions."""

    option: str
    value: float
    turns: float
    folder: str | None  # of its options file
    is_own: bool = False

    @property
    def amperes(self) -> float:
        return self.value / self.turns

    def holds_under(self, leader: _Claim) -> bool:
        if leader.is_own and self.folder != leader.folder:
            return False
        return math.isclose(abs(self.amperes), abs(leader.amperes), rel_tol=1e-6)


def circuits(
    given: ParsedOptions, scopes: Sequence[Scope], amperes: Amperes, warnings: list[str]
) -> list[Circuit]:
    sides: dict[str, list[Scope]] = {}
    for scope in scopes:
        if scope.given.among([*CARRIES, o.TURNS, o.WINDING]):
            sides.setdefault(scope.given[o.WINDING] or scope.name, []).append(scope)
    own: dict[str, _Claim] = {}
    for name, member in given.members(o.WINDINGS).items():
        claim = _claim(member, o.WINDING_CURRENT, 1.0, amperes)
        claim.is_own = True
        found = [name] if name in sides else [n for n in sides if plain_name(n) == plain_name(name)]
        if len(found) != 1:
            raise InputError(
                f"-{claim.option}: there is no winding {name!r}"
                + (f", only {listed(sides)}" if sides else "")
                + f". Give each of its regions -region_NAME_winding {name} and -region_NAME_turns"
            )
        if own.setdefault(found[0], claim) is not claim:
            raise InputError(f"-{claim.option} and -{own[found[0]].option} mean the same winding")
    return [
        _circuit(name, regions, own.get(name), amperes, warnings) for name, regions in sides.items()
    ]


def _claim(given: ParsedOptions, option: Option[Any], turns: float, amperes: Amperes) -> _Claim:
    folder = given.values[option.name].folder
    return _Claim(given.spelled(option), amperes(given, option), turns, folder)


def _circuit(
    name: str, scopes: list[Scope], own: _Claim | None, amperes: Amperes, warnings: list[str]
) -> Circuit:
    turns = [scope.given[o.TURNS] for scope in scopes]
    claims = {
        index: _claim(scope.given, option, turns[index], amperes)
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
    return Circuit(name, leader.amperes + 0.0, list(zip(scopes, turns, strict=True)))


def _has_turns_from(scope: Scope, folder: str | None) -> bool:
    return scope.given.values[o.TURNS.name].folder == folder


def _leader(name: str, claims: list[_Claim], is_signed: bool, warnings: list[str]) -> _Claim:
    """The command line overrides the files, and among files a region overrides its winding."""
    if not claims:
        raise InputError(f"the winding {name} needs -winding_{name}_current; 0 leaves it open")
    leader = max(claims, key=lambda claim: (claim.folder is None, not claim.is_own))
    for claim in claims:
        if claim.holds_under(leader):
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
