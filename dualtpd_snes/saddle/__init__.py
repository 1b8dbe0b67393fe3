"""The saddle problem as PETSc blocks."""
