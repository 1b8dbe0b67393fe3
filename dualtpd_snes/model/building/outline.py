"""The roles that the options give a mesh's boundary: the axis, periodic sides and an open one."""

from __future__ import annotations

import numpy as np

from ...cli.options import problem as o
from ...cli.options.parsed import ParsedOptions
from ...fem.meshes.periodic_pairing import Pairing, join, linked_pairings, named_pairing
from ...fem.meshes.serial_mesh import SerialMesh
from ...fem.meshes.surroundings import surround
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from .groups import GroupFinder


def has_outline(given: ParsedOptions) -> bool:
    """It refuses what cannot be, before any mesh is made."""
    if o.PERIODIC_BOUNDARIES in given and o.PERIODIC not in given:
        raise InputError("-periodic_boundaries needs -periodic even or odd")
    if o.OPEN_BOUNDARY in given and given[o.PROBLEM] != "magnetostatics":
        raise InputError("-open_boundary needs -problem magnetostatics")
    return given[o.AXISYMMETRIC] or o.PERIODIC in given or o.OPEN_BOUNDARY in given


def shape_outline(given: ParsedOptions, serial: SerialMesh) -> None:
    if given[o.AXISYMMETRIC]:
        serial.revolve()
    if signs := given[o.PERIODIC]:
        pairings = _pairings(given, serial)
        if len(signs) > 1 and (o.PERIODIC_BOUNDARIES not in given or len(signs) != len(pairings)):
            raise InputError(
                "-periodic takes one word, or one for each pair of -periodic_boundaries"
            )
        for motion in (each.motion for each in pairings if given[o.AXISYMMETRIC]):
            if motion.turns or abs(motion.shift[0]) > 1e-6 * serial.size:
                raise InputError(f"an axisymmetric model can repeat only along z, not by {motion}")
        join(serial, pairings, np.resize(signs, len(pairings)).tolist())
    if (name := given[o.OPEN_BOUNDARY]) is not None:
        find = GroupFinder(serial.labels.boundaries, "facet")
        surround(serial, find(name, o.OPEN_BOUNDARY.name) if name else None)


def _pairings(given: ParsedOptions, serial: SerialMesh) -> list[Pairing]:
    groups = serial.labels.boundaries
    if (text := given[o.PERIODIC_BOUNDARIES]) is None:
        if pairings := linked_pairings(serial):
            return pairings
        raise InputError(
            "-periodic: it has no periodic section that pairs two sides of its boundary. Name them "
            f"with -periodic_boundaries A,B; its facet groups are {listed(groups, 30) or 'none'}"
        )
    find = GroupFinder(groups, "facet")
    named = [find(name.strip(), o.PERIODIC_BOUNDARIES.name) for name in text.split(",")]
    if len(named) % 2:
        raise InputError(f"-periodic_boundaries needs pairs of names, not {text!r}")
    return [named_pairing(serial, named[i : i + 2]) for i in range(0, len(named), 2)]
