"""The roles that a model gives its mesh's boundary: the axis, periodic sides and an open one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...fem.meshes.periodic_pairing import Pairing, join, linked_pairings, named_pairing
from ...fem.meshes.serial_mesh import SerialMesh
from ...fem.meshes.surroundings import surround
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..statement.description import Description, MagneticDescription
from .groups import GroupFinder


@dataclass(frozen=True)
class Outline:
    """It is false if the boundary has no such role."""

    is_axisymmetric: bool
    signs: tuple[int, ...]  # of the field across each pair of periodic sides, or across all
    periodic_names: tuple[str, ...]
    open_boundary: bool | str

    @classmethod
    def of(cls, model: Description) -> Outline:
        signs = tuple(-1 if word == "odd" else 1 for word in model.periodic)
        opening = isinstance(model, MagneticDescription) and model.open_boundary
        names = tuple(map(str, model.periodic_boundaries))
        return cls(
            model.axisymmetric, signs, names, opening if isinstance(opening, bool) else str(opening)
        )

    def __bool__(self) -> bool:
        return bool(self.is_axisymmetric or self.signs or self.open_boundary)

    def apply(self, serial: SerialMesh) -> None:
        if self.is_axisymmetric:
            serial.revolve()
        if signs := self.signs:
            pairings = self._pairings(serial)
            if len(signs) > 1 and (not self.periodic_names or len(signs) != len(pairings)):
                raise InputError(
                    "`periodic` takes one word, or one for each pair of `periodic_boundaries`"
                )
            for motion in (each.motion for each in pairings if self.is_axisymmetric):
                if motion.turns or abs(motion.shift[0]) > 1e-6 * serial.size:
                    raise InputError(
                        f"an axisymmetric model can repeat only along z, not by {motion}"
                    )
            join(serial, pairings, np.resize(signs, len(pairings)).tolist())
        if name := self.open_boundary:
            find = GroupFinder(serial.labels.boundaries, "facet")
            surround(serial, find(name, "open_boundary") if isinstance(name, str) else None)

    def _pairings(self, serial: SerialMesh) -> list[Pairing]:
        groups = serial.labels.boundaries
        if not self.periodic_names:
            if pairings := linked_pairings(serial):
                return pairings
            raise InputError(
                "`periodic`: it has no periodic section that pairs two sides of its boundary. Name "
                f"them with `periodic_boundaries` A,B; its facet groups are "
                f"{listed(groups, 30) or 'none'}"
            )
        find = GroupFinder(groups, "facet")
        named = [find(name, "periodic_boundaries") for name in self.periodic_names]
        return [named_pairing(serial, named[i : i + 2]) for i in range(0, len(named), 2)]
