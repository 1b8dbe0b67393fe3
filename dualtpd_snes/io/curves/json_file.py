"""Curves in JSON: named arrays, a list of records or a list of pairs, at any depth."""

from __future__ import annotations

import json
import re
from typing import Any

from ...runtime.errors import InputError
from ..table import Table
from . import quantities as q
from .library import Library

_VALUES = ("values", "value", "data", "points", "rows")
_HEADERS = ("columns", "header", "headers", "headings", "labels")
_Prose = list[list[str]]  # of the objects round a node, the nearest first
_NAMES = ("name", "material", "grade", "id", "title", "label")


def is_json(text: str) -> bool:
    return re.match(r"\s*(?:\{\s*[\"}]|\[\s*[\[{])", text) is not None


def read_json(text: str, path: str) -> Library:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise InputError(
                f"{path} has the key {max(found, key=keys.count)!r} twice in one object"
            )
        return found

    finder = _Finder(path)
    try:
        # Numbers stay text, as in any other table.
        root = json.loads(
            text, object_pairs_hook=without_repeats, parse_float=_Number, parse_int=_Number
        )
        finder.visit(root, [], [[]], {})
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    return finder.library


class _Number(str):
    """With a decimal point that cannot be taken for a mark between thousands."""

    def __new__(cls, text: str) -> _Number:
        return super().__new__(cls, text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text)


class _Finder:
    def __init__(self, path: str) -> None:
        self._path, self.library = path, Library()

    def visit(self, node: Any, keys: list[str], prose: _Prose, parent: dict[str, Any]) -> None:
        """`keys` lead to the node, with the names that are met on the way."""
        if isinstance(node, dict):
            lower = {key.lower(): value for key, value in node.items()}
            keys = keys + [lower[key] for key in _NAMES if type(lower.get(key)) is str][:1]
            prose = [_prose(node), *prose]
            columns = {
                k: c for k, v in node.items() if (c := _column(k, v)) and k.lower() not in _HEADERS
            }
            curve = dict(column for key, column in columns.items() if q.WORDS.is_name(column[0]))
            if len(curve) >= 2:
                self._add(keys, curve, prose)
            for key, value in node.items():
                if len(curve) < 2 or key not in columns or columns[key][0] not in curve:
                    self.visit(value, [*keys, key], prose, lower)
        elif isinstance(node, list) and node:
            self._visit_list(node, keys, prose, parent)

    def _visit_list(
        self, items: list[Any], keys: list[str], prose: _Prose, parent: dict[str, Any]
    ) -> None:
        if all(isinstance(item, dict) and _is_flat(list(item.values())) for item in items):
            names = dict.fromkeys(name for item in items for name in item)
            self._add(keys, {n: [item.get(n) for item in items] for n in names}, prose)
        elif all(map(_is_flat, items)):
            headers = [parent[key] for key in _HEADERS if _is_flat(parent.get(key))]
            self._add_rows(items, keys, prose, headers[0] if headers else None)
        elif not _is_flat(items):
            for item in items:
                self.visit(item, keys, prose, {})
        elif any(isinstance(item, _Number) for item in items):
            self.library.unused.append(f"the list {'.'.join(keys)}")

    def _add_rows(
        self, rows: list[list[Any]], keys: list[str], prose: _Prose, header: list[Any] | None
    ) -> None:
        if (
            all(type(cell) is str and not re.match(r"[-+.]?\d", cell) for cell in rows[0])
            and rows[1:]
        ):
            header, *rows = rows
        width = max(map(len, rows))
        columns = [[row[c] if c < len(row) else None for row in rows] for c in range(width)]
        if len(rows) == 2 < width:
            columns = rows
        if header is None and len(columns) != 2:
            self.library.unused.append(f"the table {'.'.join(keys)}")
            return
        # A key such as B_mur or JH may be all that says what the numbers are.
        spelled = [
            " ".join(re.split(r"[_\W]+|(?<=\b[BJMH])(?=[BJMH](?![a-z]))", key)) for key in keys[-2:]
        ]
        headings = [*map(str, header or []), *[""] * len(columns)]
        self._add(
            keys, list(zip(headings, columns, strict=False)), [[*prose[0], *spelled], *prose[1:]]
        )

    def _add(self, keys: list[str], named: Any, prose: _Prose) -> None:
        headings, columns = zip(*(named.items() if isinstance(named, dict) else named), strict=True)
        name = "; ".join(key for key in keys if key.lower() not in _VALUES)
        if len({len(column) for column in columns}) > 1:
            sizes = " and ".join(
                f"{len(c)} of {h or 'another'}" for h, c in zip(headings, columns, strict=True)
            )
            self.library.refused[name] = f"has {sizes}"
            return
        cells = [
            ["null" if cell is None else str(cell).strip() for cell in row]
            for row in zip(*columns, strict=True)
        ]
        lines = list(range(1, len(cells) + 1))
        table = Table(
            self._path, list(headings), lines, cells, name, row_word=f"{name} point".strip()
        )
        table.prose, table.shared_prose = prose[0], [text for texts in prose[1:] for text in texts]
        self.library.tables.append(table)


def _is_flat(node: Any) -> bool:
    return (
        isinstance(node, list) and bool(node) and not any(isinstance(n, list | dict) for n in node)
    )


def _column(key: str, node: Any) -> tuple[str, list[Any]] | None:
    """The heading and the values of an array, which may come in an object with its unit."""
    if isinstance(node, dict):
        lower = {name.lower(): value for name, value in node.items()}
        unit = lower.get("unit", lower.get("units"))
        key = f"{key} ({unit})" if isinstance(unit, str) else key
        # pandas numbers its rows.
        numbered = list(node.values()) if all(map(str.isdigit, node)) else None
        node = next((lower[name] for name in _VALUES if name in lower), numbered)
    return (key, node) if _is_flat(node) else None


def _prose(node: dict[str, Any]) -> list[str]:
    """An object's texts, with `"H_unit": "Oe"` and `"units": {"H": "Oe"}` as sentences."""
    texts = []
    for key, value in node.items():
        words = re.sub(r"_|(?<=[A-Za-z])(?=[A-Z][a-z])", " ", key)
        if key.lower() in ("meta", "metadata", "info") and isinstance(value, dict):
            texts += _prose(value)
        elif "unit" not in key.lower():
            texts += [value] if type(value) is str and not key.startswith("__") else []
            texts += [words] if value is True else []
            texts += (
                [f"{words} = {value}"] if isinstance(value, _Number) and float(value) != 1 else []
            )
        elif isinstance(value, dict):
            texts += [f"{_symbol(name)} in {unit}" for name, unit in value.items()]
        elif subject := re.sub(r"(?i)units?|\bof\b", "", words).strip():
            texts.append(f"{_symbol(subject)} in {value}")
        else:
            texts.append(f"units: {value}")
    return texts


def _symbol(name: str) -> str:
    quantity = q.named(name)
    return quantity.words if quantity in (q.B, q.H) else name.upper() if len(name) == 1 else name
