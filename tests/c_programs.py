"""Building a PETSc program in C or Fortran, and running it with the plugin."""

import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import petsc4py
import pytest
from launching import ENVIRONMENT, ROOT, command, launch

_SEARCH_PATHS = ("-I", "include"), ("-L", "lib"), ("-Wl,-rpath,", "lib")
_NAMING_PYTHON = ["env", f"DUALTPD_PYTHON={sys.executable}"]


def _own_environment():
    return (
        ROOT / ".venv" if (ROOT / ".venv").exists() and "DUALTPD_VENV" not in ENVIRONMENT else ROOT
    )


def _petsc_flags():
    config = petsc4py.get_config()
    places = config["PETSC_DIR"], os.path.join(config["PETSC_DIR"], config["PETSC_ARCH"])
    flags = [f"{flag}{place}/{part}" for place in places for flag, part in _SEARCH_PATHS]
    name = "petsc_real" if os.path.exists(f"{places[1]}/lib/libpetsc_real.so") else "petsc"
    variables = Path(places[1], "lib/petsc/conf/petscvariables").read_text()
    # Those of its packages, such as HDF5.
    includes = re.search(r"^PETSC_CC_INCLUDES =(.*)", variables, re.MULTILINE)[1].split()
    return [*flags, *includes, f"-l{name}", "-lm"]


def compiled(source, *flags):
    """The program, which is built once for each text, PETSc and flags, and kept in build/."""
    compiler = "mpicc" if source.suffix == ".c" else "mpifort"
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    flags = [*flags, *_petsc_flags()]
    modules = (Path(flag[2:], "petscsnes.mod") for flag in flags if flag.startswith("-I"))
    if compiler == "mpifort" and not any(module.exists() for module in modules):
        pytest.skip("needs a PETSc that was built with its Fortran bindings")
    key = hashlib.sha256(source.read_bytes() + repr([petsc4py.__version__, flags]).encode())
    program = ROOT / "build/programs" / key.hexdigest()[:16] / source.stem
    if not program.exists():
        program.parent.mkdir(parents=True, exist_ok=True)
        # Another test process may be building it too, and its Fortran modules with it.
        with tempfile.TemporaryDirectory(dir=program.parent) as own:
            built = launch([compiler, source, *flags, "-o", program.name], cwd=own)
            assert built.returncode == 0, built.stderr
            Path(own, program.name).replace(program)
    return program


@functools.cache
def _plugin_path():
    return command("-plugin_path").stdout.strip()


def with_plugin(source, *flags):
    """The words that run it with our types registered, and none chosen."""
    # The library finds a checkout's own environment by itself.
    chosen = [] if os.path.samefile(sys.prefix, _own_environment()) else _NAMING_PYTHON
    return [*chosen, compiled(source, *flags), "-dll_append", _plugin_path()]


def c_host(source, *flags):
    """The words that solve it by DualTPD."""
    return [*with_plugin(source, *flags), "-snes_type", "dualtpd"]
