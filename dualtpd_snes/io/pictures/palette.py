"""The colours and the legend of a model's regions."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.recipes import Material
from ...fem.meshes.piece import Labels
from ...laws.power import LinearLaw
from ...laws.table import MU0

_SHADES = {
    "air": ["#f3f7fb"],
    "material": ["#c5ccd4", "#8fa6bd", "#cfc8b8", "#8d9a94", "#d4d9e8", "#a99fb0"],
    "magnet": ["#f4b6b6", "#e3b5dc", "#f2a08f"],
    "conductor": ["#f5b861", "#9fd39b", "#8ecdf0", "#f3e37c", "#c9a27e", "#c3b1f0", "#7fd6c8"],
}
_MOST_NAMES = 3


@dataclass
class Swatch:
    marks: list[int]
    colour: str
    label: str


def winding_names(model: Discretisation) -> dict[int, str]:
    """Collective. For each mark of a winding's cells."""
    mesh = model.mesh
    own = {
        mark: name
        for name, winding in model.sources.windings.items()
        for side in winding.sides
        for mark in np.unique(mesh.cell_marks[side.cells]).tolist()
    }
    return {mark: name for each in mesh.comm.allgather(own) for mark, name in each.items()}


def region_name(labels: Labels, mark: int) -> str | None:
    """That of the smallest group with this mark."""
    groups = labels.regions_by_mark.get(mark)
    return min(groups, key=lambda group: len(group.marks)).key if groups else None


def swatches(model: Discretisation, marks: list[int], windings: dict[int, str]) -> list[Swatch]:
    """One for each combination of a material and a source among these marks."""
    materials = {mark: each for each in model.materials.all for mark in each.scope.marks}
    alike: dict[Hashable, list[int]] = {}
    for mark in marks:
        material = materials[mark]
        law = None if material.is_air else material.recipe
        source = windings.get(mark), mark in model.sources.marks, mark in model.lower.marks
        alike.setdefault((law, bool(material.remanence), source), []).append(mark)
    shades = {kind: itertools.cycle(colours) for kind, colours in _SHADES.items()}
    found = []
    for own in alike.values():
        mark, material = own[0], materials[own[0]]
        kind = "magnet" if material.remanence else "air" if material.is_air else "material"
        facts = [_description(model, material)]
        if mark in model.sources.marks:
            facts = [] if material.is_air else facts
            # A source that fills the picture needs no colour to set it apart.
            kind = "conductor" if len(alike) > 1 or mark in windings else "material"
            if name := windings.get(mark):
                facts.append(f"winding {name}, {model.sources.windings[name].current:.4g}\u00a0A")
            else:
                facts.append("source")
        facts += ["reaction"] * (mark in model.lower.marks)
        names = list(dict.fromkeys(filter(None, (region_name(model.mesh.labels, m) for m in own))))
        names = [] if names == [windings.get(mark)] else names
        names[_MOST_NAMES:] = ["..."] * (len(names) > _MOST_NAMES)
        parts = ", ".join(names), ", ".join(filter(None, facts))
        label = ": ".join(dict.fromkeys(filter(None, parts))) or "domain"
        found.append(Swatch(own, next(shades[kind]), label))
    return sorted(found, key=lambda each: windings.get(each.marks[0], ""))


def _description(model: Discretisation, material: Material) -> str:
    if not model.is_magnetic:
        return ""
    if material.remanence or material.is_air:
        return "magnet" if material.remanence else "air"
    law = material.law
    if material.is_linear and isinstance(law, LinearLaw) and not material.recipe.coefficient:
        return f"μr = {1 / (MU0 * law.coefficient):.4g}"
    return "linear" if material.is_linear else "nonlinear"
