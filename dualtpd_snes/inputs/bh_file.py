"""B-H tables as data sheets and other programs give them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..laws.table import MU0
from .table import Table, parse_table, unit_in
from .text import MIB, read_text

LIMIT = 4 * MIB
B_UNITS = {"T": 1.0, "mT": 1e-3, "G": 1e-4, "kG": 0.1}
H_UNITS = {"A/m": 1.0, "kA/m": 1e3, "A/cm": 1e2, "A/mm": 1e3, "Oe": 1e-4 / MU0, "kOe": 0.1 / MU0}

_AMPERE, _PER = r"a(?:mp(?:ere)?s?)?(?:[ -]?t(?:urns?)?)?", r"(?:\s*/\s*|[ _]per[ _]|_)"
_METRE = r"m(?:et(?:er|re))?"
_B_PATTERNS = {
    "mT": "mt|millitesla",
    "kG": "kgs?|kgauss|kilogauss",
    "G": "gs?|gauss",
    "T": r"t|teslas?|(?:wb|vs)/m\^?[2²]",
}
_H_PATTERNS = {
    "kA/m": f"k{_AMPERE}(?:{_PER}{_METRE}|[ .·*]?m\\^?[-⁻][1¹])",
    "A/cm": f"{_AMPERE}{_PER}cm",
    "A/mm": f"{_AMPERE}{_PER}mm",
    "A/m": f"{_AMPERE}(?:{_PER}{_METRE}|[ .·*]?m\\^?[-⁻][1¹])",
    "kOe": "koe",
    "Oe": "oe|oersteds?",
}
_NAMES = {
    "J": r"^j(?:max|peak|pk)?(?![a-z])|polari[sz]ation",
    "B": r"^b(?:max|peak|pk|m)?(?![a-z])|flux|indu[ck]tion|flussdichte",
    "H": r"^h(?:max|peak|pk|m)?(?![a-z])|strength|intensity|feldst|magneti[sz]ing",
}


@dataclass
class BHCurve:
    """Rising from the origin, in T and A/m."""

    B: Floats
    H: Floats
    understood: str


def read_bh(
    path: str, columns: str | None = None, units: str | None = None, prefix: str = ""
) -> BHCurve:
    """`columns` and `units` are the texts of the options that settle them, under `prefix`."""
    table = parse_table(read_text(path, "B-H table", LIMIT), path)
    advice = (
        f"say which columns hold B and H with -{prefix}bh_columns (such as 2,1), "
        f"and their units with -{prefix}bh_units (such as T,kA/m)"
    )
    b_unit, h_unit = _given_units(units, prefix)
    roles = [_role(heading) for heading in table.headings]
    if columns:
        b_column, h_column = _given_columns(table, columns, prefix)
    else:
        b_column, h_column = _find_columns(table, roles, bool(units), advice)
    b_unit = b_unit or _unit(table, b_column, _B_PATTERNS, advice)
    h_unit = h_unit or _unit(table, h_column, _H_PATTERNS, advice)
    assumed = " (units assumed)" if not (b_unit and h_unit) else ""
    b_unit, h_unit = b_unit or "T", h_unit or "A/m"
    H = table.column(h_column) * H_UNITS[h_unit]
    is_polarisation = roles[b_column] == "J"
    B = table.column(b_column) * B_UNITS[b_unit] + is_polarisation * MU0 * H

    count = len(B)
    B, H = _rising_curve(table, B, H)
    mu_r = (B[1:] / (MU0 * H[1:])).max()
    # With an assumed unit, a table in kA/m shows as saturation at a few A/m.
    if B[-1] > 20 or not 0.9 < mu_r < 1e7 or (assumed and B[-1] > 1.2 and H[-1] < 60):
        raise InputError(
            f"{path} ends at B = {B[-1]:g} T and H = {H[-1]:g} A/m{assumed}, with mu_r up to "
            f"{mu_r:.3g}, which is no known material: {advice}"
        )
    understood = (
        f"{path}: {count} points; {'J = B - mu0 H' if is_polarisation else 'B'} in column "
        f"{b_column + 1} ({b_unit}), H in column {h_column + 1} ({h_unit}){assumed}; "
        f"up to {B[-1]:.4g} T at {H[-1]:.6g} A/m"
    )
    if table.next_block:
        understood += f"; the numbers from line {table.next_block} on are another table"
    return BHCurve(B, H, understood)


def _role(heading: str) -> str | None:
    name = re.sub(r"^[\W_]+", "", heading.lower())
    named = [role for role, pattern in _NAMES.items() if re.search(pattern, name)]
    if named:
        return named[0]
    if unit_in(heading, _H_PATTERNS) and not re.match(r"m(?![a-z])|magneti[sz]ation", name):
        return "H"
    return "B" if re.search(r"(?i:tesla|gauss)|(?<=[(\[ ])(m?T|k?G)[)\]]?$", heading) else None


def _unit(table: Table, column: int, patterns: dict[str, str], advice: str) -> str | None:
    heading = table.headings[column]
    unit = unit_in(heading, patterns)
    if unit is None and re.search(r"[(\[]\s*[^\s)\]]{2,}|/", heading):
        raise InputError(f"{table.path}: the unit in {heading!r} is not one we know: {advice}")
    return unit


def _given_units(text: str | None, prefix: str) -> tuple[str | None, str | None]:
    if not text:
        return None, None
    words = [word.strip().lower() for word in text.split(",")]
    b, h = ([unit for unit in units if unit.lower() in words] for units in (B_UNITS, H_UNITS))
    if not len(words) == 2 == len(b) + 1 == len(h) + 1:
        raise InputError(
            f"-{prefix}bh_units needs one of {', '.join(B_UNITS)} and one of "
            f"{', '.join(H_UNITS)}, with a comma between, not {text!r}"
        )
    return b[0], h[0]


def _given_columns(table: Table, text: str, prefix: str) -> tuple[int, int]:
    names = {str(index + 1): index for index in range(len(table.headings))}
    chosen = [names.get(word.strip()) for word in text.split(",")]
    if len(chosen) != 2 or chosen[0] is None or chosen[1] is None or chosen[0] == chosen[1]:
        raise InputError(
            f"-{prefix}bh_columns needs the column numbers of B and of H, from 1 to {len(names)} "
            f"in {table.path}, not {text!r}"
        )
    return chosen[0], chosen[1]


def _find_columns(
    table: Table, roles: list[str | None], units_given: bool, advice: str
) -> tuple[int, int]:
    numeric = table.numeric_columns
    b, j, h = ([column for column in numeric if roles[column] == role] for role in "BJH")
    b = b or j
    if not (b and h):
        unnamed = {column: table.column(column) for column in numeric if not roles[column]}
        if len(numeric) > 2:
            unnamed = {c: v for c, v in unnamed.items() if _could_be_curve(v)}
        if b or h:
            b, h = b or list(unnamed), h or list(unnamed)
        elif not units_given or len(unnamed) == 2:
            b = [column for column, values in unnamed.items() if 0 < values.max() <= 6]
            h = [column for column, values in unnamed.items() if values.max() >= 20]
    if len(b) != 1 or len(h) != 1:
        raise InputError(f"{table.path} does not show which column is B and which is H: {advice}")
    return b[0], h[0]


def _could_be_curve(values: Floats) -> bool:
    steps = np.diff(values)
    monotone = (steps >= 0).all() or (steps <= 0).all()
    return bool(monotone and steps.any() and not (steps == 1).all())


def _rising_curve(table: Table, B: Floats, H: Floats) -> tuple[Floats, Floats]:
    rows = np.arange(len(B))
    if len(B) > 1 and (np.diff(B) <= 0).all() and (np.diff(H) <= 0).all() and B[-1] >= 0:
        rows = rows[::-1]
    # Programs write the origin with rounding errors, and some repeat a point.
    at_origin = (np.abs(B[rows]) <= 1e-9) & (np.abs(H[rows]) <= 1e-6)
    rows = rows[np.argmin(at_origin) :] if not at_origin.all() else rows[:0]
    rows = rows[(np.diff(B[rows], prepend=np.nan) != 0) | (np.diff(H[rows], prepend=np.nan) != 0)]
    B, H = np.append(0.0, B[rows]), np.append(0.0, H[rows])
    for step in np.flatnonzero((np.diff(B) <= 0) | (np.diff(H) <= 0))[:1]:
        raise table.error(
            rows[step],
            f"the curve does not rise from B = {B[step]:g} T, H = {H[step]:g} A/m to "
            f"B = {B[step + 1]:g} T, H = {H[step + 1]:g} A/m. Give one rising branch from the "
            "origin, not a hysteresis loop",
        )
    if len(rows) < 2:
        raise table.error(
            len(table.lines) - 1,
            f"the table ends here with {len(rows)} point(s) besides the origin. A curve needs "
            "two or more; for a linear material use -mu_r",
        )
    return B, H
