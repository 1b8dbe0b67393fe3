"""Implicit time steps, each of which is a convex problem for the increment of the unknowns."""
