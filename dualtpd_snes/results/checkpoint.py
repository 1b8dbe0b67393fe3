"""Checkpoints. Everything is stored by cell, in an order that no number of ranks changes.

See docs/formats.md.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, chunks
from ..elements.lagrange import Lagrange
from ..elements.space import Space
from ..errors import InputError, collectively
from ..meshes.mesh import Mesh
from ..parallel import summed
from ..problems.model import Model
from ..saddle.iterate import State
from . import hdf5

FORMAT = 1
_KIND = "dualtpd checkpoint"


@dataclass
class Saved:
    state: State
    steps: int  # that led to it
    problem: str | None  # a key of the laws and data


def _fingerprint(mesh: Mesh) -> Floats:
    """Sums of the cells' coordinates with weights that depend on their order. The last is their
    scale, so that rounding on another machine can be told from another mesh."""
    sums = np.zeros(3)
    for run in chunks(len(mesh.cells)):
        values = mesh.corners(run).ravel()
        places = (mesh.first_cell + run.start) * mesh.cells.shape[1] * mesh.dimension
        places = (places + np.arange(len(values))).astype(np.uint64)
        for index, factor in enumerate((0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9)):
            sums[index] += (places * places * np.uint64(factor)).view(np.int64) / 2.0**63 @ values
        sums[2] += values @ values
    return summed(mesh.comm, sums)


def _by_cell(space: Space, local: Floats) -> hdf5.Dataset:
    return hdf5.Dataset(len(space.dofs), lambda run: local[space.dofs[run]] * space.cell_signs(run))


def write_checkpoint(path: str, model: Model, saved: Saved) -> None:
    space, mesh, state = model.space, model.mesh, saved.state
    datasets = {
        "u": _by_cell(space, space.layout.read(state.u)),
        "sigma": hdf5.Dataset.of(state.sigmas[0]),
    }
    if len(state.sigmas) > 1:
        nodal = Lagrange(mesh)
        phi = nodal.layout.vector()
        phi.array[:] = state.sigmas[1][:, 0]
        datasets["phi"] = _by_cell(nodal, nodal.layout.read(phi))
    attributes = {
        "kind": _KIND,
        "format": FORMAT,
        "space": _space_name(model),
        "cells": mesh.total_cells,
        "fingerprint": _fingerprint(mesh),
        "steps": saved.steps,
        "problem": saved.problem,
    }
    hdf5.write(mesh.comm, path, datasets, attributes, checksums=True)


def _space_name(model: Model) -> str:
    return "edge" if model.has_edges else "nodal" if model.kind == "plaplace" else "planar curl"


def read_checkpoint(path: str, model: Model) -> Saved:
    """Each rank reads its own cells."""
    import h5py

    mesh, fingerprint = model.mesh, _fingerprint(model.mesh)
    spaces = {"u": model.space, **({"phi": Lagrange(mesh)} if model.is_augmented else {})}
    with collectively(mesh.comm):
        if not os.path.isfile(path):
            raise InputError(f"-restart: there is no checkpoint {path}")
        try:
            # Through a Python file HDF5 takes no lock, which NFS may refuse.
            with open(path, "rb") as disk, h5py.File(disk, "r") as file:
                _check(path, file.attrs, model, fingerprint)
                own = slice(mesh.first_cell, mesh.first_cell + len(mesh.cells))
                stored = {n: file[n][own] for n in ("sigma", *spaces) if n != "phi" or n in file}
                steps, problem = int(file.attrs["steps"]), file.attrs.get("problem")
            if stored["sigma"].shape != (len(mesh.cells), mesh.dimension):
                raise ValueError("sigma has the wrong shape")
            if not all(np.isfinite(values).all() for values in stored.values()):
                raise ValueError("it holds values that are not finite")
            owned = {n: _owned(space, stored[n]) for n, space in spaces.items() if n in stored}
        except InputError:
            raise
        except PermissionError as error:
            raise InputError(f"cannot read the checkpoint {path}: {error.strerror}") from None
        except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(f"the checkpoint {path} is damaged: {error}") from None
    u = model.space.layout.vector()
    u.array[:] = owned["u"]
    multiplier = [owned["phi"][:, None]] if "phi" in owned else []
    return Saved(State([stored["sigma"], *multiplier], u), steps, problem)


def _owned(space: Space, by_cell: Floats) -> Floats:
    local = np.empty(space.layout.size)
    local[space.dofs] = by_cell * space.cell_signs(slice(None))
    return local[: space.layout.owned]


def _check(path: str, attributes: Any, model: Model, fingerprint: Floats) -> None:
    if attributes.get("kind") != _KIND:
        raise InputError(f"{path} is not a dualtpd checkpoint")
    if attributes["format"] > FORMAT:
        raise InputError(
            f"the checkpoint {path} has format {attributes['format']}, from a newer dualtpd; "
            f"this one reads up to {FORMAT}"
        )
    other = f"the checkpoint {path} is from another"
    if attributes["cells"] != model.mesh.total_cells:
        raise InputError(
            f"{other} mesh, of {attributes['cells']} cells; this has {model.mesh.total_cells}"
        )
    if np.abs(attributes["fingerprint"] - fingerprint)[:2].max() > 1e-9 * np.sqrt(fingerprint[2]):
        raise InputError(f"{other} mesh, with as many cells but other vertices or units")
    if attributes["space"] != _space_name(model):
        raise InputError(
            f"{other} kind of problem, with {attributes['space']} elements; "
            f"this has {_space_name(model)} ones"
        )
