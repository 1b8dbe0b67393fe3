"""The built-in meshes. Any run of their cells can be made without the rest."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.errors import InputError
from . import polynomials
from .arcs import Arcs
from .curves import Curves
from .mesh import Mesh, local_sides
from .piece import Facets, Group, Labels, Piece
from .serial_mesh import SerialMesh


class Shape(ABC):
    """A mesh on the integer lattice, with `n` cells a side."""

    dimension = 2
    sides: tuple[str, ...]
    smallest = 1  # n is a multiple of this
    to_boundary: Callable[[Floats], Floats] | None = None

    def __init__(self, n: int) -> None:
        if n % self.smallest:
            raise InputError(f"`mesh.cells` must be even for this mesh, not {n}")
        self.n = n

    @property
    @abstractmethod
    def cell_count(self) -> int: ...

    @abstractmethod
    def lattice_cells(self, numbers: Ints) -> Ints:
        """The cells' vertices as an array (cells, d + 1, d) of lattice coordinates."""

    @abstractmethod
    def position(self, lattice: Ints) -> Floats: ...

    def lines(self, lattice: Ints) -> list[Bools]:
        """For each straight part of the boundary, which vertices lie on it."""
        return [lattice[:, i] == end for i in range(self.dimension) for end in (0, self.n)]

    def curves(self, mesh: Mesh) -> Curves | None:
        """The curved cells of `mesh`, which is a refinement of this shape; None if all are flat."""
        return None

    def coarsest(self) -> tuple[Shape, int]:
        """The coarsest shape of this kind that refines to this one, and the number of
        refinements."""
        shape, halvings = self, 0
        while shape.n % (2 * shape.smallest) == 0:
            shape, halvings = type(shape)(shape.n // 2), halvings + 1
        return shape, halvings

    def serial_mesh(self, unit: float) -> SerialMesh:
        """The whole mesh, with parabolas for any curved boundary."""
        serial = SerialMesh(
            self.piece(0, self.cell_count), self.labels(), Arcs.none(self.dimension)
        )
        if self.to_boundary:
            ends = serial.mesh().facet_vertices(serial.piece.facets)
            middles = serial.piece.points[ends].mean(axis=1)
            serial.arcs = Arcs(ends, unit * (self.to_boundary(middles) - middles))
        serial.piece.points *= unit
        return serial

    def labels(self) -> Labels:
        def marks(name: str) -> tuple[int, ...]:
            return tuple(i + 1 for i, side in enumerate(self.sides) if side == name)

        names = dict.fromkeys(self.sides)
        return Labels(
            [Group("domain", 1, (1,))],
            [Group(name, tag + 1, marks(name)) for tag, name in enumerate(names)],
        )

    def piece(self, start: int, stop: int) -> Piece:
        d, shape = self.dimension, (self.n + 1,) * self.dimension
        corners = self.lattice_cells(np.arange(start, stop)).reshape(-1, d)
        numbers = np.ravel_multi_index(tuple(corners.T[::-1]), shape)
        ids, cells = np.unique(numbers, return_inverse=True)
        cells = cells.reshape(-1, d + 1).astype(np.int32)
        lattice = np.column_stack(np.unravel_index(ids, shape)[::-1])
        found = [np.nonzero(on[cells][:, local_sides(d)].all(axis=2)) for on in self.lines(lattice)]
        marks = np.concatenate([np.full(len(c), i + 1) for i, (c, _) in enumerate(found)])
        facet_cells, facet_sides = np.concatenate(found, axis=1)
        facets = Facets(facet_cells, facet_sides, marks, np.ones(len(marks), bool))
        return Piece(self.position(lattice), ids, cells, np.ones(len(cells), np.int32), facets)


def _triangles(numbers: Ints, first: Ints, counts: Ints) -> Ints:
    """Row `j` of squares keeps `counts[j]` triangles, from its triangle `first[j]` on."""
    ends = np.cumsum(counts)
    row = np.searchsorted(ends, numbers, side="right")
    column, lower = np.divmod(numbers - (ends - counts)[row] + first[row], 2)
    halves = np.array([[[0, 0], [0, 1], [1, 1]], [[0, 0], [1, 0], [1, 1]]])
    return np.column_stack([column, row])[:, None] + halves[lower]


class Square(Shape):
    sides = ("left", "right", "bottom", "top")

    @property
    def cell_count(self) -> int:
        return 2 * self.n**2

    def lattice_cells(self, numbers: Ints) -> Ints:
        return _triangles(numbers, np.zeros(self.n, int), np.full(self.n, 2 * self.n))

    def position(self, lattice: Ints) -> Floats:
        return lattice / self.n


class LShape(Shape):
    sides = ("left", "right", "bottom", "top", "notch", "notch")
    smallest = 2

    @property
    def cell_count(self) -> int:
        return 3 * self.n**2 // 2

    def lattice_cells(self, numbers: Ints) -> Ints:
        counts = np.where(np.arange(self.n) < self.n // 2, self.n, 2 * self.n)
        return _triangles(numbers, np.zeros(self.n, int), counts)

    def position(self, lattice: Ints) -> Floats:
        return 2 * lattice.astype(float) / self.n - 1

    def lines(self, lattice: Ints) -> list[Bools]:
        x, y = (lattice - self.n // 2).T
        return [*super().lines(lattice), (x == 0) & (y <= 0), (y == 0) & (x >= 0)]


class Disk(Shape):
    """A hexagon of equilateral triangles with its rings of vertices pushed out to circles."""

    sides = ("circle",) * 6
    smallest = 2

    @property
    def cell_count(self) -> int:
        return 3 * self.n**2 // 2

    def lattice_cells(self, numbers: Ints) -> Ints:
        above = np.arange(self.n) - self.n // 2
        first = np.maximum(2 * above + 1, 0)
        return _triangles(numbers, first, 2 * self.n - np.abs(2 * above + 1))

    def position(self, lattice: Ints) -> Floats:
        i, j = (2 * lattice / self.n - 1).T
        flat = np.column_stack([i - j / 2, j * np.sqrt(0.75)])
        ring = np.maximum(np.maximum(abs(i), abs(j)), abs(i - j))
        return flat * (ring / np.maximum(np.hypot(*flat.T), 1e-300))[:, None]

    def lines(self, lattice: Ints) -> list[Bools]:
        across = lattice[:, 0] - lattice[:, 1]
        return [*super().lines(lattice), across == self.n // 2, across == -(self.n // 2)]

    @staticmethod
    def to_boundary(points: Floats) -> Floats:
        return points / np.hypot(*points.T)[:, None]

    def curves(self, mesh: Mesh) -> Curves:
        """Arcs, blended smoothly into their cells. Their degree leaves only rounding errors."""
        half_angle = np.pi / mesh.comm.allreduce(len(mesh.facets.cells))
        degree = next(
            m for m in range(4, 20, 2) if half_angle ** (m + 2) < 1e-14 * math.factorial(m + 2)
        )
        facets = mesh.facets.select(np.argsort(mesh.facets.cells))
        first, second = (mesh.points[mesh.facet_vertices(facets)] @ np.array([1, 1j])).T[..., None]
        a, b = polynomials.nodes(2, degree).T[local_sides(2)[facets.sides].T]
        t = (1 + b - a) / 2
        off_chord = first * (second / first) ** t - (first + t * (second - first))
        shifts = off_chord * a * b / np.maximum(t * (1 - t), 1e-300)
        return Curves(degree, facets.cells, np.stack([shifts.real, shifts.imag], axis=2))


class Cube(Shape):
    dimension = 3
    sides = ("left", "right", "front", "back", "bottom", "top")

    @property
    def cell_count(self) -> int:
        return 6 * self.n**3

    def lattice_cells(self, numbers: Ints) -> Ints:
        # Each tetrahedron is a path along the axes from one corner to the opposite one.
        steps = np.eye(3, dtype=int)[np.array(list(itertools.permutations(range(3))))]
        paths = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))
        origins = np.column_stack(np.unravel_index(numbers // 6, (self.n,) * 3)[::-1])
        return origins[:, None] + paths[numbers % 6]

    def position(self, lattice: Ints) -> Floats:
        return 2 * lattice.astype(float) / self.n - 1


SHAPES: dict[str, type[Shape]] = {"square": Square, "disk": Disk, "lshape": LShape, "cube": Cube}
