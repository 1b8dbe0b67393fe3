"""Checkpoints. Everything is stored by cell, in an order that no number of ranks changes.

See docs/formats.md.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..core.iterate import State
from ..fem.assembly.discretisation import Discretisation
from ..fem.assembly.domain import Domain
from ..fem.elements.lagrange import Lagrange
from ..fem.elements.reference import element
from ..fem.elements.space import Space
from ..fem.elements.transfer import from_coefficients, sigma_at
from ..fem.meshes.coordinates import AXISYMMETRIC
from ..fem.meshes.lineage import Adapted
from ..fem.meshes.mesh import Mesh
from ..fem.meshes.subdivision import subdivided
from ..runtime.arrays import Floats, Ints, chunks
from ..runtime.errors import InputError, collectively
from ..runtime.parallel import Window, even_run, sorted_places, summed
from . import hdf5

FORMAT = 3
_KIND = "dualtpd checkpoint"


class InTime(NamedTuple):
    """What a transient needs to go on, besides its state."""

    values: dict[str, Any]  # in JSON's types
    arrays: dict[str, Floats]  # with a row for each cell


@dataclass
class Saved:
    state: State
    steps: int  # that led to it
    problem: str | None  # a key of the laws and data
    in_time: InTime | None = None


def _fingerprint(mesh: Mesh, as_faceted: bool = False) -> Floats:
    """Sums of the cells' coordinates with weights that depend on their order. The last is their
    scale, so that rounding on another machine can be told from another mesh.

    `as_faceted` takes the vertices that refinement has moved onto curves back to their chords.
    """
    sums = np.zeros(3)
    for run in chunks(len(mesh.cells)):
        corners = mesh.corners(run)
        if as_faceted and mesh.curves:
            curves = mesh.curves.part(np.arange(run.start, run.stop))
            corners[curves.cells] -= curves.shifts[:, : mesh.dimension + 1]
        values = corners.ravel()
        width, cells = corners[0].size, np.arange(run.start, run.stop)
        places = (width * mesh.places(cells)[:, None] + np.arange(width)).ravel().astype(np.uint64)
        for index, factor in enumerate((0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9)):
            sums[index] += (places * places * np.uint64(factor)).view(np.int64) / 2.0**63 @ values
        sums[2] += values @ values
    return summed(mesh.comm, sums)


def _by_cell(space: Space, local: Floats) -> hdf5.Dataset:
    if space.mesh.order is not None:
        return _as_stored(space.mesh, space.coefficients(local, slice(None)))
    return hdf5.Dataset(len(space.dofs), lambda run: space.coefficients(local, run))


def _as_stored(mesh: Mesh, rows: np.ndarray) -> hdf5.Dataset:
    if mesh.order is not None:
        rows = Window(mesh.comm, len(rows), mesh.order).placed(rows)
    return hdf5.Dataset.of(rows)


def _as_held(mesh: Mesh, rows: np.ndarray) -> np.ndarray:
    return rows if mesh.order is None else Window(mesh.comm, len(rows), mesh.order).read(rows)


def _stored_lineage(mesh: Mesh, parents: Ints, corners: Floats) -> Adapted:
    """From this rank's even run of the stored children of `mesh`."""
    comm, count = mesh.comm, len(mesh.cells)
    if mesh.order is not None:
        numbers = Window(comm, count, mesh.order).placed(mesh.first_cell + np.arange(count))
        parents = Window(comm, count, parents).read(numbers)
        sorting = Window(comm, len(parents), sorted_places(comm, parents, mesh.total_cells))
        parents, corners = sorting.placed(parents), sorting.placed(corners)
    return Adapted(comm, count, parents, corners)


def write_checkpoint(path: str, model: Discretisation, saved: Saved) -> None:
    space, state, (first, *adapted) = model.space, saved.state, model.domain.history
    sigma = space.by_cell(state.sigmas[0]) if space.points_per_cell > 1 else state.sigmas[0]
    datasets = {
        "u": _by_cell(space, space.layout.read(state.u)),
        "sigma": _as_stored(model.mesh, sigma),
    }
    if len(state.sigmas) > 1:
        nodal = Lagrange(model.mesh)
        phi = nodal.layout.vector()
        phi.array[:] = state.sigmas[1][:, 0]
        datasets["phi"] = _by_cell(nodal, nodal.layout.read(phi))
    for level, (coarse, mesh) in enumerate(pairwise(model.domain.history)):
        assert isinstance(mesh.lineage, Adapted)
        parents = mesh.lineage.inherit(coarse.places(np.arange(len(coarse.cells))))
        datasets[f"parents{level}"] = _as_stored(mesh, parents)
        datasets[f"corners{level}"] = _as_stored(mesh, mesh.lineage.corners)
    # What an earlier format can hold stays open to the releases that know no other.
    version = 2 if adapted or space.points_per_cell > 1 else 1
    if saved.in_time:
        version, (values, arrays) = FORMAT, saved.in_time
        datasets |= {f"in_time/{n}": _as_stored(model.mesh, rows) for n, rows in arrays.items()}
        text = json.dumps(values).encode() if first.comm.rank == 0 else b""
        datasets["transient"] = hdf5.Dataset.of(np.frombuffer(text, np.uint8))
    attributes = {
        "kind": _KIND,
        "format": version,
        "space": _space_name(model),
        "order": space.degree,
        "adaptations": len(adapted),
        "cells": first.total_cells,
        "fingerprint": _fingerprint(first),
        "steps": saved.steps,
        "problem": saved.problem,
    }
    hdf5.write(first.comm, path, datasets, attributes, checksums=True)


def _space_name(model: Discretisation) -> str:
    if model.mesh.coordinates == AXISYMMETRIC:
        return "revolved nodal" if model.kind == "plaplace" else "revolved curl"
    return "edge" if model.has_edges else "nodal" if model.kind == "plaplace" else "planar curl"


@contextmanager
def _opened(path: str, comm: MPI.Comm) -> Iterator[Any]:
    """The block must not communicate."""
    with collectively(comm):
        if not os.path.isfile(path):
            raise InputError(f"`start`: there is no checkpoint {path}")
        try:
            with hdf5.opened(path) as file:
                yield file
        except InputError:
            raise
        except PermissionError as error:
            raise InputError(f"cannot read the checkpoint {path}: {error.strerror}") from None
        except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(f"the checkpoint {path} is damaged: {error}") from None


def stored_domain(path: str, domain: Domain) -> Domain:
    """The requested domain, with the checkpoint's adapted levels added."""
    mesh = domain.meshes[-1]
    fingerprints = [_fingerprint(mesh), *([_fingerprint(mesh, True)] if mesh.curves else [])]
    with _opened(path, mesh.comm) as file:
        _check_mesh(path, file.attrs, mesh, fingerprints)
        levels = int(file.attrs.get("adaptations", 0))
    for level in range(levels):
        with _opened(path, mesh.comm) as file:
            own = slice(*even_run(mesh.comm, len(file[f"parents{level}"])))
            parents, corners = file[f"parents{level}"][own], file[f"corners{level}"][own]
            is_sound = corners.shape == (len(parents), *[mesh.dimension + 1] * 2)
            is_sound = is_sound and (corners >= 0).all() and (corners.sum(axis=2) == 1).all()
            if not is_sound or (np.diff(parents, prepend=0, append=mesh.total_cells - 1) < 0).any():
                raise ValueError("its cells do not lie in their parents")
        mesh = subdivided(mesh, _stored_lineage(mesh, parents, corners))
        domain = domain.with_mesh(mesh)
    return domain


def read_checkpoint(path: str, model: Discretisation) -> Saved:
    """Onto its `stored_domain`, at any order. Each rank reads its own cells."""
    mesh, space = model.mesh, model.space
    with _opened(path, mesh.comm) as file:
        if file.attrs["space"] != _space_name(model):
            raise InputError(
                f"the checkpoint {path} is from another kind of problem, with "
                f"{file.attrs['space']} elements; this has {_space_name(model)} ones"
            )
        own = slice(mesh.first_cell, mesh.first_cell + len(mesh.cells))
        names = ["u", "sigma", *(["phi"] if model.is_augmented and "phi" in file else [])]
        u, sigma, *phi = stored = [file[name][own] for name in names]
        steps, problem = int(file.attrs["steps"]), file.attrs.get("problem")
        order, sigma = int(file.attrs.get("order", 1)), sigma[:, None] if sigma.ndim == 2 else sigma
        if not 1 <= order <= 4 or u.shape != (
            len(mesh.cells),
            element(space.family, mesh.dimension, order).size,
        ):
            raise ValueError("u has the wrong shape")
        if sigma.shape[::2] != (len(mesh.cells), mesh.dimension):
            raise ValueError("sigma has the wrong shape")
        if not all(np.isfinite(values).all() for values in stored):
            raise ValueError("it holds values that are not finite")
        if (order, sigma.shape[1]) != (space.degree, space.points_per_cell):
            sigma = sigma_at(order, sigma, space.rule[0])
        values = json.loads(file["transient"][:].tobytes()) if "transient" in file else None
        arrays = {name: rows[own] for name, rows in file.get("in_time", {}).items()}
    in_time = values and InTime(values, {n: _as_held(mesh, rows) for n, rows in arrays.items()})
    u, sigma, *phi = (_as_held(mesh, rows) for rows in (u, sigma, *phi))
    u = u if order == space.degree else space.of_degree(order, u)
    multiplier = [from_coefficients(Lagrange(mesh), each).array_r[:, None].copy() for each in phi]
    sigmas = [sigma.reshape(-1, mesh.dimension), *multiplier]
    return Saved(State(sigmas, from_coefficients(space, u)), steps, problem, in_time)


def _check_mesh(path: str, attributes: Any, mesh: Mesh, fingerprints: list[Floats]) -> None:
    if attributes.get("kind") != _KIND:
        raise InputError(f"{path} is not a dualtpd checkpoint")
    if attributes["format"] > FORMAT:
        raise InputError(
            f"the checkpoint {path} has format {attributes['format']}, from a newer dualtpd; "
            f"this one reads up to {FORMAT}"
        )
    other = f"the checkpoint {path} is from another mesh"
    if attributes["cells"] != mesh.total_cells:
        before = " before it was adapted" if attributes.get("adaptations") else ""
        raise InputError(
            f"{other}, of {attributes['cells']} cells{before}; this has {mesh.total_cells}"
        )
    misses = [np.abs(attributes["fingerprint"] - each)[:2].max() for each in fingerprints]
    if min(misses) > 1e-9 * np.sqrt(fingerprints[0][2]):
        raise InputError(f"{other}, with as many cells but other vertices or units")
