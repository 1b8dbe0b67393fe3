"""The meshes that PETSc's programs read, and the vectors that they write. It starts no MPI."""

import meshio
import numpy as np
from meshing import grid

SHAPES = {"triangles": 2, "quadrilaterals": 2, "tetrahedra": 3, "hexahedra": 3}


def cells(folder, shape):
    """The options of a unit square or cube, whose boundary has the label `marker`."""
    dimension = SHAPES[shape]
    count = 4 if dimension == 2 else 2
    if shape in ("quadrilaterals", "hexahedra"):
        faces = ",".join([str(count)] * dimension)
        return f"-dm_plex_dim {dimension} -dm_plex_simplex 0 -dm_plex_box_faces {faces}"
    # PETSc makes no simplices without an external package.
    points, simplices, _ = grid(*[np.linspace(0, 1, count + 1)] * dimension)
    is_inverted = np.linalg.det(np.diff(points[simplices], axis=1)) < 0
    simplices[is_inverted, :2] = simplices[is_inverted, 1::-1]
    facets = np.vstack([np.delete(simplices, corner, 1) for corner in range(dimension + 1)])
    outside = facets[(np.abs(points[facets].mean(axis=1) - 0.5) > 0.499).any(axis=1)]
    kinds = ["line", "triangle", "tetra"][dimension - 2 : dimension]
    tags = [np.full(len(outside), 1), np.full(len(simplices), 2)]
    meshio.Mesh(
        points,
        list(zip(kinds, (outside, simplices), strict=True)),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"marker": np.array([1, dimension - 1])},
    ).write(path := folder / "unit.msh", "gmsh22", binary=False)
    return f"-dm_plex_filename {path} -dm_plex_gmsh_use_regions"


def stored_vector(path):
    """After a class's number and the length, in integers of either size."""
    return np.fromfile(path, ">f8", offset=8 if np.fromfile(path, ">i4", 1)[0] else 16)
