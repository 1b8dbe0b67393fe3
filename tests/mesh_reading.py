"""What a mesh file is read as, in figures that tests can compare."""

import math
from typing import NamedTuple

import numpy as np
import support  # noqa: F401  (starts PETSc)

from dualtpd_snes.io.mesh_file import read_mesh


class Reading(NamedTuple):
    volume: float
    regions: dict  # the volume of each, by name or tag
    facets: dict  # how many each group has
    box: list  # the least and the largest coordinates
    warnings: list


def reading(path, content=None):
    """Writes the file first, if its `content` is given. Figures are rounded to nine places."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    piece, labels = read_mesh(str(path))
    corners = piece.points[piece.cells]
    sides = corners[:, 1:] - corners[:, :1]
    volumes = np.abs(np.linalg.det(sides)) / math.factorial(sides.shape[1])
    regions, facets = {}, {}
    for group in labels.regions:
        own = volumes[np.isin(piece.cell_marks, group.marks)].sum()
        regions[group.key] = round(regions.get(group.key, 0) + own, 9)
    for group in labels.boundaries:
        own = np.isin(piece.facets.marks, group.marks).sum()
        facets[group.key] = facets.get(group.key, 0) + own
    box = np.round([piece.points.min(axis=0), piece.points.max(axis=0)], 9).tolist()
    return Reading(round(volumes.sum(), 9), regions, facets, box, labels.diagnostics.warnings)
