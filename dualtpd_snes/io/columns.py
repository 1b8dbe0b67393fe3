"""A report's values by column name, such as `magnetics.forces.armature.force.y`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each value within a part of a report that has this name."""
    if not isinstance(value, dict | list):
        yield name, value
        return
    for key, item in value.items() if isinstance(value, dict) else _labelled(value, name):
        yield from flattened(item, f"{name}.{key}" if name else key)


def _labelled(items: list[Any], name: str) -> Iterable[tuple[str, Any]]:
    """Labels a list's items for column names: probes from 1 (without `given`), and else axes."""
    if items and isinstance(items[0], dict):
        rows = ({key: each for key, each in row.items() if key != "given"} for row in items)
        return ((str(number), row) for number, row in enumerate(rows, 1))
    if name in ("energy_bounds", "magnetics.coenergy_bounds"):
        return zip(("lower", "upper"), items, strict=True)
    return zip(("r", "theta", "z") if name.endswith("_polar") else "xyz", items, strict=False)
