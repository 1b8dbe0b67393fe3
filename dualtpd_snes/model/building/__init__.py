"""From a model's description, with its names and formulas, to finite element data."""
