"""What tells a problem or a case that has been solved from a changed one."""

from __future__ import annotations

import hashlib
import importlib.machinery
import json
import modulefinder
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache

from ..fem.meshes.builtin import SHAPES
from ..io.digests import Digests
from ..io.geometry.script import is_script
from ..io.mesh_file import companion_files
from ..model.solving.run import PRINTING
from .options import problem, transient
from .options import table as o
from .options.files import Options, Value
from .options.parsed import ParsedOptions, input_file
from .options.problem import mesh_source


def named_files(given: ParsedOptions) -> dict[str, str]:
    """The files that the options name, by option."""
    paths = {
        name: value.path()
        for name, value in given.values.items()
        if (option := o.declaration(name)) and option.parse is input_file and value.literal is None
    }
    if (source := mesh_source(given)) not in SHAPES and os.path.isfile(source):
        paths[problem.MESH.name] = source
    return paths


def input_paths(given: ParsedOptions) -> dict[str, str]:
    """With the files that the mesh names."""
    return named_files(given) | _companions(mesh_source(given))


def _companions(source: str) -> dict[str, str]:
    folder = source if os.path.isdir(source) else os.path.dirname(source) or "."
    paths = [] if source in SHAPES else companion_files(source)
    return {f"mesh ({os.path.relpath(path, folder)})": path for path in paths}


def problem_key(given: ParsedOptions) -> str | None:
    """Of the laws, sources and boundary data; None if one is a Python object, which no text tells
    from another. A checkpoint tells its mesh by itself."""
    data = [*problem.GENERAL, *problem.MATERIAL, *problem.SOURCES, *problem.CONDITIONS]
    data += [
        *problem.SETTING,
        *problem.TERMS,
        *problem.BOUNDS,
        *problem.WINDINGS.options,
        transient.TABLE,
    ]
    others = *problem.DOMAIN, problem.MESH_CACHE, problem.FORMULATION
    data = [option for option in data if option not in others]
    own = {name: value for name, value in given.values.items() if o.declaration(name) in data}
    return Keys()(own) if all(value.literal is None for value in own.values()) else None


def counts(name: str) -> bool:
    """Whether the option can change a result."""
    is_printing = o.is_for_petsc(name) and PRINTING.search(name)
    return not (
        is_printing
        or name in (o.CHECKPOINT_INTERVAL.name, problem.MESH_CACHE.name, transient.MONITOR.name)
    )


def hashed(texts: Mapping[str, str], files: Mapping[str, str], digests: Digests) -> str:
    """A file's contents take the place of the text with the same name."""
    contents = {name: digests(path) or "unreadable " + path for name, path in files.items()}
    return hashlib.sha256(json.dumps({**texts, **contents}, sort_keys=True).encode()).hexdigest()


class Keys:
    """A hash of options and of the contents of their input files.

    It leaves out the files that a geometry script reads, which only a run of Gmsh tells.
    """

    def __init__(self) -> None:
        self.digests = Digests()
        self._companions, self._law_modules = cache(_companions), cache(_modules)

    def __call__(self, options: Options) -> str:
        given = ParsedOptions(options)
        files = named_files(given) | law_modules(options, self._law_modules)
        if not is_script(source := mesh_source(given)):
            files |= self._companions(source)
        texts = {name: value.text for name, value in options.items() if counts(name)}
        return hashed(texts, files, self.digests)


def _modules(law: Value) -> dict[str, str]:
    """A law's module, and those that it imports from the user's folders."""
    if not (path := _module_file(law)):
        return {}
    finder = modulefinder.ModuleFinder(law.module_folders(), excludes=[__name__.partition(".")[0]])
    # Importing the law will say what is wrong with it.
    with suppress(Exception):
        finder.import_hook(law.text.rpartition(".")[0])
    found = {name: vars(module)["__file__"] for name, module in finder.modules.items()}
    return {"module": path} | {f"imports ({n})": p for n, p in found.items() if p and p != path}


def law_modules(
    options: Options, find: Callable[[Value], dict[str, str]] = _modules
) -> dict[str, str]:
    laws = {name: value for name, value in options.items() if o.declaration(name) is problem.LAW}
    return {f"{name} {n}": path for name, law in laws.items() for n, path in find(law).items()}


def _module_file(law: Value) -> str | None:
    """Found without importing it."""
    folders, spec = [*law.module_folders(), *sys.path], None
    for name in law.text.split(".")[:-1]:
        spec = importlib.machinery.PathFinder.find_spec(name, folders)
        folders = list(spec and spec.submodule_search_locations or [])
    return spec.origin if spec else None
