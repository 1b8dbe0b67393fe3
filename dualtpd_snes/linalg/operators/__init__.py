"""The operator `D`, from unknowns to vectors at points."""
