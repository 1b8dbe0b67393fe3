"""Writes the tape or the cube as plain arrays: export_conductor.py CASE.npz 'OPTIONS' AMPLITUDE

A tape's line is opened into one layer of cells, which an H-formulation needs.
"""

import shlex
import sys

import dualtpd_snes  # noqa: F401

# isort: split
import numpy as np
from mpi4py import MPI

from dualtpd_snes.cli.job import Job
from dualtpd_snes.cli.options import table as o
from dualtpd_snes.cli.options.files import OptionReader
from dualtpd_snes.model.building.data import discretise
from dualtpd_snes.runtime.reuse import Memory

options = OptionReader(o.is_known, o.is_formula).command_line(shlex.split(sys.argv[2]))
description = Job.parse(options, MPI.COMM_SELF, Memory())[0]
model = discretise(description)
mesh, (part,) = model.mesh, model.data.conducting
points, cells = mesh.points.copy(), mesh.cells.copy()
outer = mesh.facet_vertices(mesh.facets.select(mesh.facets.exterior))
if part.thickness:
    line = np.unique(mesh.facet_vertices(mesh.marked(part.scope.marks)))
    lower = line[np.argsort(points[line, 0])]
    upper, renamed = lower.copy(), np.arange(len(points))
    renamed[lower[1:-1]] = upper[1:-1] = len(points) + np.arange(len(line) - 2)
    is_above = points[cells, 1].mean(axis=1) > 0
    cells[is_above] = renamed[cells[is_above]]
    points = np.vstack([points, points[lower[1:-1]] + [0, part.thickness]])
    # Flat triangles would have a spurious field, so only the two short cells at the ends are such.
    layer = np.column_stack([lower[:-1], lower[1:], upper[1:], upper[:-1]])
    conductor, tips = layer[1:-1], np.array([layer[0, :3], layer[-1, [0, 1, 3]]])
else:
    inside = mesh.in_group(part.scope.marks)
    conductor, tips, cells = cells[inside], cells[:0], cells[~inside]
    # The planes x = 0 and y = 0 hold the field's lines, which is natural for H.
    outer = outer[~(np.abs(points[outer][:, :, :2]) < 1e-12).all(axis=1).any(axis=1)]
np.savez(
    sys.argv[1],
    points=points,
    conductor=conductor,
    tips=tips,
    air=cells,
    fixed=outer,
    critical=part.formula({})(np.zeros((1, 3)))[0, 0],
    n=part.n,
    amplitude=float(sys.argv[3]),
    scale=getattr(description, "symmetry_factor", 1),
)
