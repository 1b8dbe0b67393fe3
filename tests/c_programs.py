"""Building a PETSc program in C, and running it with the plugin."""

import os
import sys

import petsc4py
from launching import ENVIRONMENT, ROOT, command, launch

_SEARCH_PATHS = ("-I", "include"), ("-L", "lib"), ("-Wl,-rpath,", "lib")
_NAMING_PYTHON = ["env", f"DUALTPD_PYTHON={sys.executable}"]


def _own_environment():
    return (
        ROOT / ".venv" if (ROOT / ".venv").exists() and "DUALTPD_VENV" not in ENVIRONMENT else ROOT
    )


def c_host(source, folder):
    """The words that run it."""
    config = petsc4py.get_config()
    places = config["PETSC_DIR"], os.path.join(config["PETSC_DIR"], config["PETSC_ARCH"])
    flags = [f"{flag}{place}/{part}" for place in places for flag, part in _SEARCH_PATHS]
    name = "petsc_real" if os.path.exists(f"{places[1]}/lib/libpetsc_real.so") else "petsc"
    program = folder / source.stem
    built = launch(["mpicc", source, *flags, f"-l{name}", "-lm", "-o", program])
    assert built.returncode == 0, built.stderr
    plugin = ["-dll_append", command("-plugin_path").stdout.strip(), "-snes_type", "dualtpd"]
    # The library finds a checkout's own environment by itself.
    chosen = [] if os.path.samefile(sys.prefix, _own_environment()) else _NAMING_PYTHON
    return [*chosen, program, *plugin]
