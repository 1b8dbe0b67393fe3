"""The mesh of a script, from the cache or from Gmsh."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from .cache import MeshCache
from .script import WORD
from .traced_run import TracedRun, Usage


@contextmanager
def meshed(
    script: str,
    values: Mapping[str, float],
    order: int,
    cache_folder: str | None,
    diagnostics: Diagnostics,
) -> Iterator[tuple[str, Usage]]:
    """Yields the path of the mesh, and what Gmsh used for it."""
    for name in (name for name in values if not WORD.fullmatch(name)):
        raise InputError(
            f"`mesh.constants[{name!r}]`: {name!r} is no name for a variable of Gmsh's"
        )
    given = {name: value + 0.0 for name, value in sorted(values.items())}
    cache = MeshCache(cache_folder, script, given, order) if cache_folder else None
    if cache and (found := cache.find()):
        diagnostics.notes.append(f"{script}: its mesh of order {order} is from the cache.")
        diagnostics.warnings += found[1].warnings
        yield found
        return
    with tempfile.TemporaryDirectory() as folder:
        run = TracedRun(script, given, folder)
        usage = run.run(order)
        if not os.path.isfile(run.mesh) or b"$Elements" not in Path(run.mesh).read_bytes():
            raise InputError(f"Gmsh has run {script}, and found nothing to mesh")
        diagnostics.notes.append(f"{script}: meshed by Gmsh at order {order}.")
        diagnostics.warnings += usage.warnings
        if not usage.is_repeatable:
            diagnostics.notes.append(
                "That mesh is not cached: its script runs a program, reads the environment or "
                "writes a file that it reads. A sweep cannot see all that it depends on."
            )
        elif cache:
            try:
                cache.keep(run.mesh, usage)
            except OSError as error:
                diagnostics.warnings.append(
                    f"the mesh is not cached: {cache.folder}: {error.strerror}. Give `mesh.cache`."
                )
        yield (cache and cache.find()) or (run.mesh, usage)
