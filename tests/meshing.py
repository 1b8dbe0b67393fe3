"""Small meshes, written as Gmsh 2.2 text with their vertices shuffled."""

import itertools

import numpy as np

_TYPES = {(2, 2): 1, (2, 3): 2, (2, 4): 3, (3, 3): 2, (3, 4): 4, (2, 6): 9, (3, 10): 11}


def write_gmsh(path, points, cells, regions=None, facets=None):
    """`regions` maps names to masks of cells, and `facets` to arrays of vertices."""
    dimension, rng = points.shape[1], np.random.default_rng(1)
    tags = 1 + rng.permutation(len(points))
    groups = [(dimension, name, cells[mask]) for name, mask in (regions or {}).items()]
    rest = ~np.any([np.zeros(len(cells), bool), *(regions or {}).values()], axis=0)
    groups += [(dimension, "rest", cells[rest])]
    groups += [(dimension - 1, name, rows) for name, rows in (facets or {}).items()]
    names = [f'{d} {tag} "{name}"' for tag, (d, name, _) in enumerate(groups, 1)]
    padded = np.pad(points, ((0, 0), (0, 3 - dimension))).tolist()
    nodes = [f"{tags[i]} " + " ".join(map(repr, padded[i])) for i in np.argsort(tags)]
    elements = [
        f"{_TYPES[dimension, len(row)]} 2 {tag} {tag} " + " ".join(map(str, row))
        for tag, (_, _, rows) in enumerate(groups, 1)
        for row in tags[rows].tolist()
    ]
    elements = [f"{number} {line}" for number, line in enumerate(elements, 1)]
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for title, lines in (("PhysicalNames", names), ("Nodes", nodes), ("Elements", elements)):
        text += "\n".join([f"${title}", str(len(lines)), *lines, f"$End{title}\n"])
    path.write_text(text)
    return path


def grid(*axes):
    """Points, simplices of either orientation, and their centres."""
    shape = tuple(map(len, axes))
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    numbers = np.arange(len(points)).reshape(shape)
    corners = numbers[(slice(-1),) * len(axes)].ravel()
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    cells = (corners[:, None, None] + paths).reshape(-1, len(axes) + 1)
    return points.astype(float), cells, points[cells].mean(axis=1)


def polar(radii, sectors):
    """A disk with a ring of vertices at each radius."""
    angles = 2 * np.pi * np.arange(sectors) / sectors
    rings = np.multiply.outer(radii, np.column_stack([np.cos(angles), np.sin(angles)]))
    points = np.vstack([rings.reshape(-1, 2), [[0, 0]]])
    here = np.arange(len(points) - 1).reshape(-1, sectors)
    ahead = np.roll(here, -1, axis=1)
    triangles = [
        (here[:-1], here[1:], ahead[1:]),
        (here[:-1], ahead[1:], ahead[:-1]),
        (here[0], ahead[0], np.full(sectors, len(points) - 1)),
    ]
    cells = np.vstack([np.stack(corners, -1).reshape(-1, 3) for corners in triangles])
    return points, cells, points[cells].mean(axis=1)


def sectors(radii, steps, count, of, heights=None):
    """`count` sectors, each a turn over `of`, about the origin or the z axis. All are meshed alike,
    with so many `steps` round. Also gives the facets of their first and last side."""
    axes = [np.append(0, radii), np.arange(steps * count + 1)]
    lattice, cells, _ = grid(*axes, *([] if heights is None else [heights]))
    r, angle = lattice[:, 0], 2 * np.pi * (lattice[:, 1] % (steps * of)) / (steps * of)
    points = np.column_stack([r * np.cos(angle), r * np.sin(angle), lattice[:, 2:]]) + 0.0
    points, numbers = np.unique(points, axis=0, return_inverse=True)
    numbers = numbers.ravel()
    cells = cells[np.diff(np.sort(numbers[cells]), axis=1).all(axis=1)]
    sides = {
        name: numbers[
            facets_where(lattice, cells, lambda r, step, *z, at=at: (step == at) | (r == 0))
        ]
        for name, at in (("first", 0), ("last", steps * count))
    }
    cells = numbers[cells]
    return points, cells, points[cells].mean(axis=1), sides if count < of else {}


def second_order(points, cells, bend):
    """With a node on each edge. `bend` takes the edges' ends and gives their middles."""
    pairs = [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)][: 3 * (points.shape[1] - 1)]
    edges, nodes = np.unique(np.sort(cells[:, pairs]).reshape(-1, 2), axis=0, return_inverse=True)
    middles = bend(*points[edges.T])
    nodes = len(points) + nodes.reshape(len(cells), -1)
    return np.vstack([points, middles]), np.hstack([cells, nodes])


def on_circles(first, second):
    """Edges whose ends are as far from the origin become arcs about it."""
    near, far, middle = (np.linalg.norm(x, axis=1) for x in (first, second, first + second))
    return (first + second) * np.where(
        np.isclose(near, far), near / np.maximum(middle, 1e-300), 0.5
    )[:, None]


def ball(a_side):
    """The unit ball, from shells of a cube."""
    points, cells, _ = grid(*[np.linspace(0, 1, a_side + 1)] * 3)
    signs = np.array(list(itertools.product((1, -1), repeat=3)))
    points, numbers = np.unique(
        (signs[:, None] * points).reshape(-1, 3), axis=0, return_inverse=True
    )
    cells = numbers.reshape(8, -1)[:, cells].reshape(-1, 4)
    scales = np.abs(points).max(axis=1) / np.maximum(np.linalg.norm(points, axis=1), 1e-300)
    return points * scales[:, None], cells


def without(points, cells, removed):
    used, numbers = np.unique(cells[~removed], return_inverse=True)
    return points[used], numbers.reshape(-1, cells.shape[1])


def written(path, *mesh, **groups):
    """By one rank, for all."""
    from mpi4py import MPI  # importing it starts MPI, which a launcher must not

    if MPI.COMM_WORLD.rank == 0:
        write_gmsh(path, *mesh, **groups)
    MPI.COMM_WORLD.barrier()
    return path


def graded(inner, step, outer, growth=1.5):
    """A symmetric axis: even steps up to `inner`, then growing ones to about `outer`."""
    half = list(np.arange(0, inner + step / 2, step))
    while half[-1] < outer:
        half.append(half[-1] + growth * (half[-1] - half[-2]))
    return np.concatenate([-np.array(half[:0:-1]), half])


def facets_where(points, cells, condition):
    sides = cells[:, list(itertools.combinations(range(cells.shape[1]), cells.shape[1] - 1))]
    sides = np.unique(np.sort(sides.reshape(-1, cells.shape[1] - 1)), axis=0)
    return sides[condition(*points.T)[sides].all(axis=1)]


def in_box(centres, low, high):
    return ((centres > low) & (centres < high)).all(axis=1)


def write_points(path, points):
    np.savetxt(path, points, delimiter=",")
    return path


def half_disk(path, radii, steps=12, **regions):
    """With curved cells. Each region lies within its radius."""
    points, cells, centres, _ = sectors(radii, steps, 1, 2)
    points = points[:, ::-1] * (np.abs(points[:, ::-1]) > 1e-15)
    masks = {
        n: np.linalg.norm(points[cells], axis=2).max(axis=1) < 1.001 * r for n, r in regions.items()
    }
    return written(path, *second_order(points, cells, on_circles), regions=masks)
