"""Where the installed files are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def plugin_path() -> Path:
    """The library that registers the SNES types, for PETSc's `-dll_append`."""
    return _PACKAGE / "native" / "libdualtpd.so"


def shipped_path() -> Path:
    """The folder that holds the shipped `options` and `meshes`."""
    installed = _PACKAGE / "shipped"
    return installed if installed.is_dir() else _PACKAGE.parent
