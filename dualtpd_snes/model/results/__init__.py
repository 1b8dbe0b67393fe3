"""The quantities that are derived from a solution."""
