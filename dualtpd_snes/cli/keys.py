"""What tells a problem or a case that has been solved from a changed one."""

from __future__ import annotations

import hashlib
import importlib.machinery
import json
import os
import re
import sys
from functools import cache

from ..inputs.given import Given, input_file
from ..inputs.mesh_file import companion_files
from ..inputs.options_file import Options, Value
from ..meshes.builtin import SHAPES
from ..problems import options as problem
from ..problems.meshing import mesh_source
from ..problems.named_laws import law_folders
from . import options as o


def input_paths(given: Given) -> dict[str, str]:
    """The files that the options name, by option."""
    paths = {
        name: value.path()
        for name, value in given.values.items()
        if (option := o.declaration(name)) and option.parse is input_file
    }
    if (source := mesh_source(given)) not in SHAPES:
        paths |= {problem.MESH.name: source} if os.path.isfile(source) else {}
        paths |= {f"mesh ({os.path.basename(path)})": path for path in companion_files(source)}
    return paths


def problem_key(given: Given) -> str:
    """Of the laws, sources and boundary data. A checkpoint tells its mesh by itself."""
    data = [*problem.GENERAL, *problem.MATERIAL, *problem.SOURCES, *problem.CONDITIONS]
    data += [*problem.SETTING, *problem.TERMS, problem.WINDING_CURRENT]
    others = *problem.DOMAIN, problem.MESH_CACHE, problem.FORMULATION
    data = [option for option in data if option not in others]
    return Keys()({name: v for name, v in given.values.items() if o.declaration(name) in data})


class Keys:
    """A hash of options and of the contents of their input files."""

    def __init__(self) -> None:
        self._digest = cache(_digest)

    def __call__(self, options: Options) -> str:
        described = {
            name: value.text
            for name, value in options.items()
            if not re.search(
                r"monitor|view|converged_reason|^options_left|^checkpoint_interval|^mesh_cache",
                name,
            )
        }
        files = input_paths(Given(options))
        for name, value in options.items():
            if o.declaration(name) is problem.LAW and (path := _module_file(value)):
                files[name + " module"] = path
        described |= {name: self._digest(path) for name, path in files.items()}
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()


def _module_file(law: Value) -> str | None:
    """Found without importing it."""
    folders, spec = [*law_folders(law), *sys.path], None
    for name in law.text.split(".")[:-1]:
        spec = importlib.machinery.PathFinder.find_spec(name, folders)
        folders = list(spec and spec.submodule_search_locations or [])
    return spec.origin if spec else None


def _digest(path: str) -> str:
    digest = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            # No reader takes more, and a device would never end.
            for _, block in zip(range(8192), iter(lambda: file.read(2**20), b""), strict=False):
                digest.update(block)
    except OSError:
        return "unreadable " + path
    return digest.hexdigest()
