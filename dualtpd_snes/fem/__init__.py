"""Finite elements: meshes, elements, formulas, assembly and error bounds."""
