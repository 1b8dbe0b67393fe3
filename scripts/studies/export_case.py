"""Writes a problem as plain arrays for the peers: export_case.py CASE.npz 'OPTIONS' ACCURACY

With an accuracy above 0, a peer is timed to that share of its energy, or of the body's force.
"""

import shlex
import sys

import dualtpd_snes

# isort: split
import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dualtpd_snes.cli.options import table as o
from dualtpd_snes.cli.options.files import OptionReader
from dualtpd_snes.cli.run import Runner
from dualtpd_snes.fem.assembly.coil import POINTS, unit_current
from dualtpd_snes.fem.assembly.null_spaces import CurlFree
from dualtpd_snes.laws.table import MU0
from dualtpd_snes.linalg.operators.matrix import local_rows

runner = Runner(MPI.COMM_SELF)
report = runner.run(OptionReader(o.is_known, o.is_formula).command_line(shlex.split(sys.argv[2])))
solution = runner.solution
assert solution is not None
model, mesh, space = solution.model, solution.mesh, solution.space
case = {
    "points": mesh.points,
    "cells": mesh.cells,
    "fixed": mesh.facet_vertices(model.boundary.fixed_facets(mesh)),
    "free": mesh.facet_vertices(model.boundary.free_facets(mesh)),
    "p": float(report["options"].get("p", 0)),
    "iron": np.ones(len(mesh.cells), bool),
    "source": np.zeros((len(mesh.cells), space.components)),
    "accuracy": float(sys.argv[3]),
    "energy": report["energy"],
    "work": space.volumes @ np.abs(np.einsum("ci,ci->c", solution.du, solution.sigma)),
    "largest": np.linalg.norm(solution.du, axis=1).max(),
}


def linear_part(density: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Of a coil's current at its points: the value at the origin. The slopes go into the case."""
    places = POINTS[0] @ mesh.corners(np.flatnonzero(inside))
    roots = np.sqrt(POINTS[1])[:, None]
    basis = np.dstack([np.ones(places.shape[:2]), places])
    fit = np.linalg.pinv(roots * basis) @ (roots * density)
    case["slopes"] = np.zeros((3, len(inside), 3))
    case["slopes"][:, inside] = fit[:, 1:].swapaxes(0, 1)
    return fit[:, 0]


tables = [m for m in model.materials.all if isinstance(m.law, dualtpd_snes.TableLaw)]
if tables:
    # So finely sampled that any interpolation gives our law.
    pieces = np.linspace(0, 0.1, 401), np.linspace(0.105, 3, 580), np.geomspace(3.02, 1e4, 200)
    B = np.concatenate(pieces)
    assert isinstance(tables[0].law, dualtpd_snes.TableLaw)
    H = tables[0].law.phi(B)
    W = np.append(0, np.cumsum(np.diff(B) * (H[1:] + H[:-1]) / 2))
    iron = mesh.in_group(tuple(mark for material in tables for mark in material.scope.marks))
    case |= {"B": B, "H": H, "W": W, "air": 1 / MU0, "iron": iron}
if model.exact:
    means = [s.integrals(model.exact.du_and_sigma(s)[1]) for s in space.quadratures()]
    case["flux"] = np.concatenate(means) / space.volumes[:, None]
sides = {side.scope: side for circuit in model.data.circuits for side in circuit.sides}
for scope in [*(scope for scope, _ in model.data.densities), *sides]:
    inside, total = mesh.in_group(scope.marks)[:, None], model.sources.totals.get(scope.name)
    if total and isinstance(model.kernel, CurlFree):
        is_linear = bool(case["accuracy"])
        density = total * unit_current(model.kernel, sides[scope], set(), is_linear).density
        case["source"][inside[:, 0]] += linear_part(density, inside[:, 0]) if is_linear else density
    elif total:
        case["source"] += total * inside / (space.volumes @ inside)
if case["accuracy"] and (bodies := report.get("magnetics", {}).get("forces")):
    (group,) = (each for each in mesh.labels.regions if each.key in bodies)
    case["body"] = mesh.in_group(group.marks)
    weight, is_held = np.zeros(len(mesh.points)), np.zeros(len(mesh.points), bool)
    weight[mesh.cells[case["body"]]] = 1
    is_held[mesh.cells[mesh.in_group(tuple(model.solid_marks))]] = is_held[case["fixed"]] = True
    curl = local_rows(space.operator.matrix())
    laplacian = (curl.T @ sparse.diags(np.repeat(space.volumes, 2)) @ curl).tocsr()[~is_held]
    weight[~is_held] = spsolve(laplacian[:, ~is_held], -laplacian @ weight)
    case["weight"] = weight
np.savez(sys.argv[1], **case)
