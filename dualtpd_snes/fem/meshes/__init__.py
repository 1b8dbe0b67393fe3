"""Distributed simplex meshes and their refinement."""
