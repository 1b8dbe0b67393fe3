"""From meshes, materials, sources and boundary conditions to a saddle problem on each level."""
