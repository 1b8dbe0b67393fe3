"""Gmsh's .geo scripts: what they declare, and their meshes."""
