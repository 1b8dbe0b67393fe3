"""Ghosts of Morton's runs and of Scotch's parts, for docs/cluster.md. It needs Gmsh."""

from __future__ import annotations

import dualtpd_snes  # noqa: F401

# isort: split
import numpy as np
from common import ROOT, meshed, publish, table
from mpi4py import MPI

from dualtpd_snes import Mesh, ScalarProblem
from dualtpd_snes.fem.meshes.partition import graph_ranks
from dualtpd_snes.model.building.meshing import domain_of

rows = []
for title, recipe in (("TEAM 13", ("team13", 3, 0.38)), ("the core, 2D", ("core", 2, 0.4))):
    path = meshed(*recipe, ROOT / "build/meshes")
    mesh = domain_of(ScalarProblem(Mesh.read(path), comm=MPI.COMM_SELF)).meshes[-1]
    for count in (2, 8, 64):
        runs = np.arange(mesh.total_cells) * count // mesh.total_cells
        row = [title, str(count)]
        for ranks in (runs, graph_ranks(mesh.piece(), mesh.labels, count)):
            held = len(np.unique(mesh.cells.astype(np.int64) * count + ranks[:, None]))
            row.append(f"{held / len(mesh.points) - 1:.1%}")
        rows.append(row)
publish("cluster.md", "partitions", table(["ghost vertices", "ranks", "Morton", "Scotch"], rows))
