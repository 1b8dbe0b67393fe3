"""The mirror planes of a symmetric model, and the force and torque summed over its images."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...fem.meshes.mesh import Mesh
from ...fem.meshes.piece import Facets
from ...runtime.arrays import Bools, Floats
from ...runtime.errors import shown
from ...runtime.parallel import largest

_TOLERANCE = 1e-5  # files round their coordinates
_MOST_PLANES, _MOST_IMAGES = 4, 400


def direction_name(vector: Floats, is_signed: bool = True) -> str:
    """A name such as -y for a unit vector along an axis, and else the vector's components."""
    axis = int(np.argmax(np.abs(vector)))
    if abs(vector[axis]) < 1 - _TOLERANCE:
        return shown(np.round(vector, 3))
    return ("+" if vector[axis] > 0 else "-") * is_signed + "xyz"[axis]


@dataclass
class Mirrors:
    """The planes `normal . x = offset`. Vectors have three components, on a 2D mesh too."""

    normals: Floats
    offsets: Floats

    @classmethod
    def cutting(cls, mesh: Mesh, marks: tuple[int, ...]) -> Mirrors | None:
        """The boundary planes that these cells touch; None if that boundary cannot be a mirror."""
        facets = mesh.facets.select(mesh.facets.exterior & mesh.in_group(marks)[mesh.facets.cells])
        normals, corners = mesh.facet_normals(facets), mesh.points[mesh.facet_vertices(facets)]
        sizes = np.linalg.norm(normals, axis=1)
        left, planes = np.arange(len(sizes)), list[tuple[Floats, float]]()
        while True:
            offers = [
                (sizes[i], *normals[i], *corners[i, 0]) for i in left[np.argsort(sizes[left])[-1:]]
            ]
            size, *rest = max(mesh.comm.allreduce(offers), default=(0.0,))
            if not size:
                break
            normal, point = np.reshape(rest, (2, -1)) / [[size], [1]]
            beyond = largest(mesh.comm, [((mesh.points - point) @ normal).max(initial=0)])[0]
            if len(planes) == _MOST_PLANES or beyond > _slack(mesh):
                return None
            planes.append((np.pad(normal, (0, 3 - mesh.dimension)), normal @ point))
            left = left[normals[left] @ normal < (1 - _TOLERANCE) * sizes[left]]
        return cls(np.reshape([n for n, _ in planes], (-1, 3)), np.array([d for _, d in planes]))

    def hold(self, mesh: Mesh, facets: Facets) -> Bools:
        """Which of these boundary facets lie in the planes."""
        normals, own = mesh.facet_normals(facets), self.normals[:, : mesh.dimension].T
        cosines = normals @ own / np.linalg.norm(normals, axis=1, keepdims=True)
        heights = mesh.points[mesh.facet_vertices(facets)[:, 0]] @ own - self.offsets
        return np.asarray(((cosines > 1 - _TOLERANCE) & (heights > -_slack(mesh))).any(axis=1))

    def __len__(self) -> int:
        return len(self.offsets)

    def __str__(self) -> str:
        def equation(normal: Floats, offset: float) -> str:
            name = direction_name(normal, is_signed=False)
            if name in "xyz":
                return f"{name} = {round(offset * normal['xyz'.index(name)], 9) + 0.0:g} m"
            return f"with the normal {name}"

        planes = " and ".join(map(equation, self.normals, self.offsets))
        return f"the plane{'s' * (len(self) > 1)} {planes}"

    @property
    def images(self) -> int | None:
        """The order of the group that the reflections generate; None if it is infinite or huge."""
        if (self.normals @ self.normals.T < _TOLERANCE - 1).any():
            return None
        reflections = [np.eye(3) - 2 * np.outer(normal, normal) for normal in self.normals]
        found = [np.eye(3)]
        for image in found:
            for reflection in reflections:
                if np.abs(np.array(found) - reflection @ image).max(axis=(1, 2)).min() > 5e-3:
                    found.append(reflection @ image)
            if len(found) > _MOST_IMAGES:
                return None
        return len(found)

    @property
    def force_projection(self) -> Floats:
        """The projection onto the directions in all planes. Other components cancel in the sum."""
        return _cleaned(np.eye(3) - self._inverse @ self.normals)

    @property
    def torque_projection(self) -> Floats:
        """The projection onto the torque that survives: a mirror keeps only that about its
        normal."""
        spanned = _cleaned(self._inverse @ self.normals)
        return [np.eye(3), spanned, 0 * spanned][min(round(np.trace(spanned)), 2)]

    @property
    def _inverse(self) -> Floats:
        return np.linalg.pinv(self.normals, 1e-3) if len(self) else np.empty((3, 0))

    def mean_of_images(
        self, force: Floats, torque: Floats, center: Floats
    ) -> tuple[Floats, Floats]:
        """The mean force and torque over all images. `center` need not lie on the planes."""
        arm = self._inverse @ (self.offsets - self.normals @ center)
        kept = self.force_projection @ force
        about_planes = self.torque_projection @ (torque - np.cross(arm, force))
        return kept, np.asarray(about_planes + np.cross(arm, kept), float)


def _slack(mesh: Mesh) -> float:
    """The tolerance for distances from a plane, which magnify the rounding in its normal."""
    return float(100 * _TOLERANCE * np.ptp(mesh.bounds, axis=0).max())


def _cleaned(projection: Floats) -> Floats:
    """Rounds nearly integer entries, so that a component that symmetry removes is exactly zero."""
    whole = np.round(projection)
    return np.where(np.abs(projection - whole) < _TOLERANCE, whole, projection)
