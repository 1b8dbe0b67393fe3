"""The materials of FEMM's library, matlib.dat, and of its models."""

from __future__ import annotations

import re

from ...runtime.errors import InputError
from ..table import Table
from .library import Library

# What a material may have besides its curve, with the value that means none.
_NOT_APPLIED = {"lamfill": ("fill factor", 1), "j_re": ("current density", 0)}


def is_femm(text: str) -> bool:
    return re.search(r"(?i)<BHPoints>", text) is not None


def read_femm(text: str, path: str) -> Library:
    library, line, position = Library(), 1, 0
    for block in re.finditer(r"(?is)<BeginBlock>(.*?)(<EndBlock>|(?=<BeginBlock>)|\Z)", text):
        line, position = line + text.count("\n", position, block.start()), block.start()
        values = {k.lower(): v.strip('" \t') for k, v in re.findall(r"<(\w+)>\s*=(.*)", block[1])}
        name, rows = values.get("blockname", ""), dict[int, list[str]]()
        for number, own in enumerate(block[1].split("\n"), line):
            if own.strip() and "<" not in own:
                rows[number] = [*own.split(), ""][:2]
        if not block[2] or values.get("bhpoints", "0") != str(len(rows)):
            raise InputError(
                f"{path}, line {line}: the material {name!r} is incomplete; it announces "
                f"{values.get('bhpoints', 'no')} points, and has {len(rows)}"
            )
        if _differs(values.get("h_c"), 0):
            library.refused[name] = "is a magnet; give it `remanence` and `mu_r`"
        elif not rows:
            library.refused[name] = f"is linear; give it `mu_r={values.get('mu_x', 1)}`"
        else:
            table = Table(path, ["B (T)", "H (A/m)"], list(rows), list(rows.values()), name)
            table.warnings = [
                f"{path}: the {words} of {name}, {values[key]}, is not applied."
                for key, (words, none) in _NOT_APPLIED.items()
                if _differs(values.get(key), none)
            ]
            library.tables.append(table)
    return library


def _differs(text: str | None, value: float) -> bool:
    try:
        return text is not None and float(text) != value
    except ValueError:
        return True
