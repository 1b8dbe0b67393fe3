"""The sources of PETSc's own examples, for the PETSc in use.

Run as a program, it unpacks Debian's package of them into the environment if PETSc has none.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import petsc4py
import pytest

_RELEASE = ".".join(petsc4py.__version__.split(".")[:2])
_PACKAGE = f"libpetsc{_RELEASE}-dev-examples"
_UNPACKED = Path(sys.prefix) / _PACKAGE
_INSTALLED = "share/petsc/examples/src"


def examples_folder():
    """None if there is none. `$DUALTPD_PETSC_EXAMPLES` may name the `src` of a source tree."""
    if named := os.environ.get("DUALTPD_PETSC_EXAMPLES"):
        return Path(named)
    petsc, debian = Path(petsc4py.get_config()["PETSC_DIR"]), f"usr/share/petsc/{_RELEASE}"
    places = [petsc / "src", petsc / _INSTALLED]
    places += [root / debian / _INSTALLED for root in (Path("/"), _UNPACKED)]
    return next((place for place in places if (place / "snes/tutorials").is_dir()), None)


def petsc_example(name):
    """The path of a source such as `snes/tutorials/ex12.c`. Without it, a test is skipped."""
    folder = examples_folder()
    if folder is None or not (folder / name).is_file():
        pytest.skip(f"needs {name} of PETSc {_RELEASE}: run scripts/python tests/petsc_examples.py")
    return folder / name


def _unpack():
    with tempfile.TemporaryDirectory() as folder:
        if not subprocess.run(["apt-get", "download", "-qq", _PACKAGE], cwd=folder).returncode:
            subprocess.run(["dpkg-deb", "-x", *Path(folder).glob("*.deb"), _UNPACKED], check=True)


def fetched_examples():
    """As `examples_folder`, after trying Debian's package."""
    if not examples_folder() and shutil.which("apt-get"):
        _unpack()
    return examples_folder()


if __name__ == "__main__":
    print(
        fetched_examples()
        or f"Found no examples of PETSc {_RELEASE}, so their tests will be skipped. Set "
        "DUALTPD_PETSC_EXAMPLES to the src folder of that release."
    )
