"""From a mesh, materials and sources to a saddle problem."""
