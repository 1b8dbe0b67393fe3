"""Gmsh's .geo scripts: their meshes, and the parameters and files that Gmsh used for them."""
