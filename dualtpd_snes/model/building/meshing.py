"""From the options to a hierarchy of meshes: built in, from a file, or from a geometry."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from functools import partial

from mpi4py import MPI

from ...cli.options import problem as o
from ...cli.options.parsed import ParsedOptions
from ...fem.assembly.capacity import check_capacity
from ...fem.meshes.builtin import SHAPES, Shape
from ...fem.meshes.hierarchy import from_root, from_shape
from ...fem.meshes.mesh import Mesh
from ...fem.meshes.piece import Labels, Piece
from ...io.geometry.cache import default_cache
from ...io.geometry.mesher import meshed
from ...io.geometry.script import is_script
from ...io.geometry.traced_run import Usage
from ...io.mesh_file import read_mesh
from ...io.probe_file import LENGTH_UNITS
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, collectively
from .names import geometry_values, mentioned
from .outline import has_outline, shape_outline


def mesh_source(given: ParsedOptions) -> str:
    """A built-in mesh's name, or a file's path."""
    name = given[o.MESH]
    return name if name in SHAPES else given.values[o.MESH.name].path()


def meshes_key(given: ParsedOptions) -> Hashable:
    """Equal for options that give the same meshes."""
    source, values = mesh_source(given), tuple(geometry_values(given).items())
    own = (given[option] for option in (*o.DOMAIN[1:], *o.OUTLINE))
    return source, values, has_outline(given), is_script(source) and _mesh_order(given), *own


def _mesh_order(given: ParsedOptions) -> int:
    """Only these runs follow curves."""
    return 2 if given[o.ORDER] > 1 or given[o.MESH_REFINE] or o.is_bounded(given) else 1


def _unit(given: ParsedOptions) -> float:
    return LENGTH_UNITS[given[o.MESH_UNIT]].size


def meshes_of(given: ParsedOptions, comm: MPI.Comm) -> list[Mesh]:
    source = mesh_source(given)
    for name in [] if is_script(source) else given.values:
        if name.startswith(o.GEO_PREFIX) or name == o.MESH_CACHE.name:
            raise InputError(f"-{name} needs a .geo file as the -mesh, not {source}")
    tag_fields = [name.strip() for name in (given[o.MESH_TAGS] or "").split(",") if name.strip()]
    if source in SHAPES:
        if tag_fields:
            raise InputError(f"-mesh_tags is for a mesh file, not for the built-in {source}")
        return _built_in(given, comm, SHAPES[source](given[o.MESH_CELLS]))
    if o.MESH_CELLS in given:
        raise InputError(
            f"-mesh_cells is for {', '.join(SHAPES)}; refine {source} with -mesh_refine"
        )
    read = partial(
        read_mesh,
        metres_per_unit=_unit(given),
        tag_fields=tag_fields,
        shape=partial(shape_outline, given),
        name=source,
    )
    make = (
        partial(_from_script, given, source, read) if is_script(source) else partial(read, source)
    )
    return _shared_out(given, comm, make)


def _built_in(given: ParsedOptions, comm: MPI.Comm, shape: Shape) -> list[Mesh]:
    check_capacity(given, comm, shape.cell_count, shape.dimension)
    if has_outline(given):
        # The vertices that the disk's refinement moves lie inside its surroundings.
        coarsest, halvings = (shape, 0) if shape.to_boundary else shape.coarsest()

        def make() -> tuple[Piece, Labels]:
            shape_outline(given, serial := coarsest.serial_mesh(_unit(given)))
            return serial.finished()

        return _shared_out(given, comm, make, halvings)
    meshes = from_shape(comm, shape, given[o.MESH_REFINE])
    for mesh in meshes if _unit(given) != 1 else []:
        mesh.points *= _unit(given)
    meshes[-1].curves = shape.curves(meshes[-1])
    return meshes


def _from_script(
    given: ParsedOptions, path: str, read: Callable[[str], tuple[Piece, Labels]]
) -> tuple[Piece, Labels]:
    values, diagnostics = geometry_values(given), Diagnostics()
    folder = given[o.MESH_CACHE] or default_cache()
    cache = None if folder == "none" else os.path.expanduser(folder)
    with meshed(path, values, _mesh_order(given), cache, diagnostics) as (mesh_path, usage):
        _check_parameters(given, path, usage)
        piece, labels = read(mesh_path)
    labels.diagnostics = Diagnostics.joined([diagnostics, labels.diagnostics])
    labels.constants, labels.script_files = usage.constants, usage.files
    return piece, labels


def _check_parameters(given: ParsedOptions, path: str, usage: Usage) -> None:
    for name in (name for name in usage.constants if o.DEFINE_PREFIX + name in given.values):
        raise InputError(
            f"-define_{name} would not move the geometry, which has a constant {name}. Give "
            f"-geo_{name}, which formulas see too, or choose another name"
        )
    for name in (n for n in usage.unused if not mentioned(given) & {n, o.GEO_PREFIX + n}):
        raise InputError(
            f"-geo_{name} has no effect: {path} declares {name}, but neither the lines that Gmsh "
            "ran nor any formula uses it"
        )


def _shared_out(
    given: ParsedOptions,
    comm: MPI.Comm,
    make: Callable[[], tuple[Piece, Labels]],
    halvings: int = 0,
) -> list[Mesh]:
    """Rank 0 makes the whole mesh, which is refined so many more times than the options say."""
    whole = facts = None
    with collectively(comm):
        if comm.rank == 0:
            whole, labels = make()
            facts = labels, len(whole.cells), whole.points.shape[1]
    labels, cells, dimension = comm.bcast(facts)
    check_capacity(given, comm, cells << dimension * halvings, dimension)
    return from_root(comm, whole, labels, given[o.MESH_REFINE] + halvings)
