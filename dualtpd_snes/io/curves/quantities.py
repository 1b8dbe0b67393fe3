"""The quantities that a magnetic curve may be given in, and how headings and titles name them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...laws.table import MU0
from ...runtime.arrays import Floats
from ..table_header import Vocabulary
from ..units import Unit, Units, has_factor, spellings, unit_in

_AMPERE, _PER = r"a(?:mp(?:ere)?s?)?(?:[ -]?t(?:urns?)?)?", r"(?:\s*/\s*|[ _]per[ _]|_)"
_PER_METRE = rf"(?:{_PER}m(?:et(?:er|re))?|[ .·*]?m\^?[-⁻][1¹])"
B_UNITS = {
    "T": Unit(1.0, r"t|teslas?|(?:wb|vs)/m\^?[2²]"),
    "mT": Unit(1e-3, "mt|m(?:illi)?tesla"),
    "G": Unit(1e-4, "gs?|gauss"),
    "kG": Unit(0.1, "kgs?|kgauss|kilogauss"),
}
H_UNITS = {
    "A/m": Unit(1.0, _AMPERE + _PER_METRE),
    "kA/m": Unit(1e3, f"k{_AMPERE}{_PER_METRE}"),
    "A/cm": Unit(1e2, f"{_AMPERE}{_PER}cm"),
    "A/mm": Unit(1e3, f"{_AMPERE}{_PER}mm"),
    "A/in": Unit(1 / 0.0254, f"{_AMPERE}{_PER}in(?:ch)?"),
    "Oe": Unit(1e-4 / MU0, "oe|oersteds?"),
    "kOe": Unit(0.1 / MU0, "koe|kilooersteds?"),
}
_RELATIVE = r"rel(?:ative?)?\.?|dimensionless"
# A magnetisation in A/m, as the polarisation that it makes.
_M_UNITS = {name: Unit(MU0 * u.size, u.spelling) for name, u in H_UNITS.items() if "A" in name} | {
    "MA/m": Unit(1e6 * MU0, "(?-i:MA)/m"),
    "emu/cm3": Unit(1e3 * MU0, r"emu\s*/\s*(?:cc|cm\^?[3³])"),
}
_MU0 = r"(?:mu|[µμu])_?[0₀o]\s*[*·._]?\s*"


@dataclass(frozen=True)
class Quantity:
    words: str  # for messages
    name: str  # a pattern for a heading, in lower case and without its unit
    in_prose: str  # and one for a title
    units: Units
    usual_unit: str | None = None  # None where the size of the numbers has to tell


def _symbol(letter: str) -> str:
    return rf"^{letter}(?:max|peak|pk|m|data|vals?|values?|list)?(?![a-z]|\d\d)"


# The first whose name fits a heading is meant.
MU0_H = Quantity(
    "mu0 H",
    rf"^{_MU0}h(?![a-z])",
    rf"(?<![-−+] )(?<![-−+]){_MU0}H\b",
    {name: Unit(unit.size / MU0, unit.spelling) for name, unit in B_UNITS.items()},
    "T",
)
J = Quantity(
    "J = B - mu0 H",
    rf"{_symbol('j')}|polari[sz]+a|intrinsic|ferric|^b_?i$|^b\s*-\s*(?:{_MU0})?h$|^(?:{_MU0}|4\s*(?:pi|π)\W*)m",
    r"\bJ\b|(?i:polari[sz]ation|intrinsic)",
    B_UNITS,
    "T",
)
NU = Quantity(
    "reluctivity",
    r"relu[ck]tivit|^(?:nu|ν)(?:_?r(?:el)?)?(?![a-z])|^h\s*/\s*b$",
    r"(?i:relu[ck]tivit\w+|\bnu\b|ν)",
    {
        "m/H": Unit(1.0, r"m\s*/\s*h|a/\(?(?:m\W?t|t\W?m)\)?|am/vs"),
        "relative": Unit(1 / MU0, _RELATIVE),
    },
    "m/H",
)
MU = Quantity(
    "permeability",
    r"perm[eé]abili|^(?:mu|[µμ])(?:_?r(?:el)?)?(?![a-z]|_?0)|^u_?r$|^b\s*/\s*h$",
    r"(?i:(?<!high.)(?<!low.)(?<!initial )(?<!max )(?<!maximum )permeability|\b(?:mu|[µμ])_?r\b)",
    {"relative": Unit(MU0, _RELATIVE), "H/m": Unit(1.0, r"h\s*/\s*m|vs/am|tm/a")},
)
H = Quantity(
    "H",
    rf"{_symbol('h')}|strength|intensity|feldst|magneti[sz]ing|magneti[sz]ation.(?:force|field)",
    r"\bH\b(?!\s*/\s*m)|(?i:field (?:strength|intensity)|magneti[sz]ing (?:force|field))",
    H_UNITS,
    "A/m",
)
M = Quantity(
    "magnetisation",
    rf"(?!m[- ]\d){_symbol('m')}|magneti[sz]ation|magnetisierung|aimantation",
    r"(?<![\w/])M\b(?![- ]?\d)|(?i:magneti[sz]ation(?!.(?:curve|charact|data|table|force|field)))",
    # In gauss it may or may not hold a factor of 4 pi.
    {"T": B_UNITS["T"], "mT": B_UNITS["mT"], **_M_UNITS},
)
B = Quantity(
    "B",
    rf"{_symbol('b')}|flux|indu[ck][tcz]i|flussdichte",
    r"\bB\b|(?i:flux density|induction)",
    B_UNITS,
    "T",
)
QUANTITIES = (MU0_H, J, NU, MU, H, M, B)
FLUXES, FIELDS, RATIOS = (B, J, M), (H, MU0_H), (MU, NU)

_ANY_UNIT = "|".join(spellings(each.units) for each in (B, H, M, MU, NU, MU0_H))
_UNIT_PART = re.compile(rf"[(\[].*|(?:\s+in\s+|[\s_/,]+)(?!{_RELATIVE})(?:{_ANY_UNIT})\W*$")
# Relatives of these quantities that are not the same thing.
_OTHER = re.compile(
    r"differential|incremental|(?<![a-z])(?:d[bhj]|log|ln|rms|eff|diff|[bhj]_?[crs]|[bhj]_?sat)(?![a-z])"
    r"|squar|\^\s*2|\*\*|²|loss|coerc|reman|recoil|error|deviation|^(?:b|h)2$"
)


def bare_name(heading: str) -> str:
    """In lower case, and without its unit. Empty if there is only a unit."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading).strip("#$\\{}* ")
    name = "" if _is_unit(spaced) else _UNIT_PART.sub("", spaced)
    # A hat marks a peak value.
    name = name.translate(str.maketrans("ĴĤĵĥ", "JHjh", "\u0302"))
    return re.sub(r"[\\{}$|]", "", name).strip(" _").lower()


def _is_unit(heading: str) -> bool:
    return re.fullmatch(rf"(?:in )?(?:{_ANY_UNIT})", heading) is not None


def named(heading: str) -> Quantity | None:
    brackets = re.findall(r"[(\[]([^)\]]*)", heading)
    qualifiers = " ".join(re.sub(_ANY_UNIT, "", text) for text in brackets).lower()
    name = bare_name(heading)
    if _OTHER.search(name) or re.search(r"rms|differential|incremental|recoil", qualifiers):
        return None
    found = next((each for each in QUANTITIES if re.search(each.name, name)), None)
    if found is None and re.search("field|feld|champ|campo", name):
        return by_unit(heading) or H
    return J if found is B and re.search("intrinsic|ferric|polari", qualifiers) else found


def by_unit(heading: str) -> Quantity | None:
    """What a column in this unit usually is, unless its name says that it is something else."""
    if _OTHER.search(bare_name(heading)) or "rms" in heading.lower():
        return None
    return next((each for each in (H, B) if unit_in(heading, each.units)), None)


def unit_of(heading: str, quantity: Quantity) -> str | None:
    if has_factor(heading):
        return None
    if quantity in RATIOS and re.search(r"(?i)(?:mu|[µμνu]|nu)\W?_?\W?r|[(\[][-1]?[)\]]", heading):
        return "relative"
    return unit_in(heading, quantity.units)


def likely_unit(quantity: Quantity, values: Floats) -> str:
    """Where nothing states one."""
    if quantity is M:
        return "T" if values.max() < 20 else "A/m"
    return quantity.usual_unit or ("relative" if values.max() > 0.5 else "H/m")


def in_prose(prose: Sequence[str]) -> list[Quantity]:
    """Those that titles speak of, other than to give one value such as `mu_r = 2000`."""
    text = "\n".join(prose)
    value = r"(?!\W{0,3}(?:of |is |max\w* |\w+ ?[=:])?\W{0,3}\d)"
    return [each for each in QUANTITIES if re.search(f"(?:{each.in_prose}){value}", text)]


def b_and_h(first: Quantity, a: Floats, second: Quantity, b: Floats) -> tuple[Floats, Floats]:
    """From a flux and a field or a ratio, or from a field and a ratio. All are in SI units."""
    if second in FIELDS:
        return a + (first is not B) * MU0 * b, b
    with np.errstate(all="ignore"):
        nu = b if second is NU else 1 / b
        flux = a / nu if first in FIELDS else a / (1 - (first is not B) * MU0 * nu)
        # At the origin a ratio may be written as anything.
        return np.where(a == 0, 0.0, flux), np.where(a == 0, 0.0, flux * nu)


WORDS = Vocabulary(lambda heading: named(heading) or by_unit(heading), _is_unit)
