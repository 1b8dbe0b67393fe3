"""The life of a SNES type, its loop, and PETSc's conventions."""
