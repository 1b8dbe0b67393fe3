"""Finite elements: operators, loads and prolongations."""
