"""DualTPD as a PETSc SNES type."""

__version__ = "0.1.0"
