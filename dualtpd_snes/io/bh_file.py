"""B-H curves as data sheets and other programs give them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..laws.table import MU0
from ..runtime.arrays import Floats
from ..runtime.diagnostics import listed
from ..runtime.errors import InputError
from .curves import quantities as q
from .curves.columns import Columns, Reading, Settings
from .curves.femm import is_femm, read_femm
from .curves.getdp import is_getdp, read_getdp
from .curves.json_file import is_json, read_json
from .curves.layouts import side_by_side, upright
from .curves.library import Library
from .curves.magnet import is_second_quadrant, magnet_curve
from .table import Table
from .table_text import parse_tables
from .text import MIB, read_text
from .units import scalings

LIMIT = 4 * MIB
_HIGHEST_POLARISATION = 2.6  # T; cobalt iron reaches 2.45


@dataclass
class CurveData:
    """A curve that rises from the origin, in T and A/m; for a magnet, `remanence - B` and `-H`."""

    source: str
    B: Floats
    H: Floats
    understood: str
    warnings: list[str]
    remanence: float = 0.0


def read_bh(
    path: str,
    columns: str | None = None,
    units: str | None = None,
    name: str | None = None,
) -> CurveData:
    """`columns` and `units` are texts such as `2,1` and `T,kA/m`."""
    settings = Settings(columns, *_given_units(units))
    library = _library(read_text(path, "B-H table", LIMIT), path, settings)
    table = library.pick(path, name)
    reading = Columns(table, settings).reading()
    remanence, doubts = 0.0, [doubt for column in reading.columns for doubt in column.doubts]
    if reading.is_of_magnet:
        B, H, remanence = magnet_curve(table, reading.B, reading.H, settings.advice)
        extent = (
            f"a magnet of {remanence:.4g} T, down to {remanence - B[-1]:.4g} T at {-H[-1]:.6g} A/m"
        )
    else:
        B, H = _rising_curve(table, reading.B, reading.H)
        _check_sizes(path, B, H, reading.is_unit_assumed, settings.advice)
        extent = f"up to {B[-1]:.4g} T at {H[-1]:.6g} A/m"

    source = f"{path}, {table.name}" if name else path
    understood = (
        f"{source}: {len(reading.B)} points; {', '.join(map(str, reading.columns))}; {extent}"
    )
    unused = library.unused + _unused(table, reading, settings)
    unused += (
        [] if name else [f"{each!r}, which {cause}" for each, cause in library.refused.items()]
    )
    warnings = table.warnings + [f"{path}: not used: {listed(unused, 8, '; ')}."] * bool(unused)
    warnings += [
        f"{path}: {text!r} is not applied to its numbers."
        for text in scalings(table.prose + table.shared_prose)
    ]
    if doubts:
        warnings.append(
            f"{path}: {listed(doubts, 8, '; ')}. A header such as `B (T),H (A/m)` settles that, "
            f"and so do `columns` and `units`."
        )
    warnings += [] if remanence else _oddities(path, B - MU0 * H)
    return CurveData(path, B, H, understood, warnings, remanence)


def curve_of_arrays(B: ArrayLike, H: ArrayLike) -> CurveData:
    """The curve of arrays in T and A/m, with the same checks as for a file."""
    try:
        b, h = np.array([B, H], float)
    except (TypeError, ValueError):
        b = h = np.empty(())
    if b.ndim != 1 or not len(b):
        raise InputError("`B` and `H` must be lists of numbers, of the same length")
    name, advice = "the B-H curve", "give `B` in T and `H` in A/m"
    table, remanence = Table(name, [], list(range(len(b))), [], row_word="index"), 0.0
    if is_second_quadrant(b, h):
        b, h, remanence = magnet_curve(table, b, h, advice)
    else:
        b, h = _rising_curve(table, b, h)
        _check_sizes(name, b, h, False, advice)
    warnings = [] if remanence else _oddities(name, b - MU0 * h)
    return CurveData(f"{len(b)} points", b, h, "", warnings, remanence)


def _given_units(text: str | None) -> tuple[str | None, str | None]:
    if not text:
        return None, None
    words = [word.strip().lower() for word in text.split(",")]
    b, h = ([unit for unit in units if unit.lower() in words] for units in (q.B_UNITS, q.H_UNITS))
    if not len(words) == 2 == len(b) + 1 == len(h) + 1:
        raise InputError(
            f"`units` needs one of {', '.join(q.B_UNITS)} and one of "
            f"{', '.join(q.H_UNITS)}, with a comma between, not {text!r}"
        )
    return b[0], h[0]


def _library(text: str, path: str, settings: Settings) -> Library:
    if is_json(text) or path.lower().endswith(".json"):
        library = read_json(text, path)
    elif is_femm(text):
        library = read_femm(text, path)
    elif is_getdp(text):
        library = read_getdp(text, path)
    else:
        library = Library(list(map(upright, parse_tables(text, path, q.WORDS, are_curves=True))))
    tables = library.tables
    are_curves = [Columns(table, settings).may_be_curve for table in tables]
    # A line of numbers above the header is no curve, though it might pass for a row.
    if len(tables) > 1 and len(tables[0].cells) == 1 and not any(tables[0].headings):
        are_curves[0] = False
    if tables and not any(are_curves):
        # The first table's own message will say what is wrong.
        are_curves[0] = True
    library.tables = []
    for table, is_curve in zip(tables, are_curves, strict=True):
        if is_curve:
            library.tables += [table] if settings.columns else side_by_side(table)
        else:
            library.unused.append(f"the table from {table.row_word} {table.lines[0]} on")
    return library


def _unused(table: Table, reading: Reading, settings: Settings) -> list[str]:
    used = [column.index for column in reading.columns]
    columns = [] if settings.columns else [c for c in table.numeric_columns if c not in used]
    diagnostics = (
        f"the text on line {line}, {text[:60]!r}" for line, text in table.diagnostics.items()
    )
    return [*map(table.column_name, columns), *diagnostics]


def _check_sizes(path: str, B: Floats, H: Floats, is_assumed: bool, advice: str) -> None:
    mu_r = (B[1:] / (MU0 * H[1:])).max()
    # With an assumed unit, a table in kA/m shows as saturation at a few A/m.
    if B[-1] > 20 or not 0.9 < mu_r < 1e7 or (is_assumed and B[-1] > 1.2 and H[-1] < 60):
        raise InputError(
            f"{path} ends at B = {B[-1]:g} T and H = {H[-1]:g} A/m"
            f"{' (units assumed)' * is_assumed}, with mu_r up to {mu_r:.3g}, which is no known "
            f"material: {advice}"
        )


def _oddities(path: str, polarisation: Floats) -> list[str]:
    highest, last = polarisation.max(), polarisation[-1]
    if highest > _HIGHEST_POLARISATION:
        cause = f"reaches {highest:.3g} T, more than any iron's"
    elif last < 0.97 * highest - 0.005:
        cause = f"falls from {highest:.3g} to {last:.3g} T, as when a table of J is called B"
    else:
        return []
    return [f"{path}: its polarisation B - mu0 H {cause}. Check its columns and units."]


def _rising_curve(table: Table, B: Floats, H: Floats) -> tuple[Floats, Floats]:
    for row in np.flatnonzero(~np.isfinite(B + H))[:1]:
        raise table.error(row, "B or H is not finite here")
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
            "two or more; for a linear material use `mu_r`",
        )
    return B, H
