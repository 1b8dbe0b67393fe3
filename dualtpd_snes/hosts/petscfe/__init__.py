"""Programs that state their residual by the pointwise functions of a PetscDS."""
