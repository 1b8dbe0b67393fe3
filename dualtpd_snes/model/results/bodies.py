"""The force and torque on a body, and which components are valid if the boundary cuts the body."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.estimates.functional import Functional
from ...fem.solution import Solution
from ...io.columns import flattened
from ...io.report import plain
from ...runtime.arrays import Bools, Floats
from ...runtime.parallel import anywhere
from .coil_forces import CoilForce, is_plain_coil
from .forces import VirtualWork
from .rotation_axis import RotationAxis
from .symmetry import Mirrors, direction_name


class Body:
    def __init__(
        self,
        name: str,
        marks: tuple[int, ...],
        model: Discretisation,
        copies: int,
        center: Floats,
        has_plateaus: bool,
    ) -> None:
        """The device is `copies` images of the mesh. Torques are taken about `center`. Estimates
        always use a weight with plateaus, and the results do if it `has_plateaus`."""
        self._name, self._marks, self._model, self._copies = name, marks, model, copies
        space, self._has_plateaus = model.hierarchy.spaces[0], has_plateaus
        self._mesh = mesh = space.mesh
        self._center, self._rotation_axis = (
            np.pad(center, (0, 3 - mesh.dimension)),
            RotationAxis.of_sectors(mesh),
        )
        self._mirrors, self._repeats = Mirrors.cutting(mesh, marks), False
        if copies > 1 and self._mirrors is not None and self._images(self._mirrors) != copies:
            # A body and its images may lie off the planes that other parts show.
            of_all = Mirrors.cutting(mesh, tuple(model.solid_marks | set(marks)))
            if of_all is not None and self._images(of_all) == copies:
                self._mirrors = of_all
        if mesh.labels.periodic_boundaries:
            on_sides = space.on_facets(mesh.marked(mesh.labels.joined_marks))
            self._repeats = anywhere(mesh.comm, on_sides[space.dofs[mesh.in_group(marks)]].any())
        self._bearing = None
        if self._mirrors is None and mesh.coordinates.rotates and not model.boundary.has_data:
            bearing = self._rotation_axis or RotationAxis(np.eye(3)[2], self._center)
            self._bearing = bearing if bearing.lets_slide(mesh, marks) else None

    def _images(self, mirrors: Mirrors) -> int | None:
        """The number of images that the mirrors and sectors generate; None if it is not fixed."""
        repeats = [periodic.sectors for periodic in self._mesh.labels.periodic_boundaries]
        if mirrors.images is None or None in repeats:
            return None
        return mirrors.images * (self._rotation_axis and self._rotation_axis.sectors or 1)

    def _method(self, has_plateaus: bool) -> VirtualWork | CoilForce:
        if is_plain_coil(self._model, self._marks):
            return self._of_coil
        mirrors, repeats = self._mirrors, self._repeats
        return VirtualWork(self._model, self._marks, self._center, mirrors, repeats, has_plateaus)

    @cached_property
    def _of_coil(self) -> CoilForce:
        return CoilForce(self._model, self._marks)

    def results(self, solution: Solution, depth: float, warnings: list[str]) -> dict[str, Any]:
        method = self._method(self._has_plateaus)
        results = self._of_device(*method.force_and_torque(solution), depth)
        if method.touches:
            warnings.append(
                f"{self._name} touches a material or a conductor, so its force includes the stress "
                "there. Leave air round it, or join the neighbour to it with +."
            )
        if meaningful := self._meaningful():
            results["meaningful"] = self._reported(*meaningful)
        warnings += self._doubts()
        return results

    def components(
        self, solution: Solution, blocks: Floats, depth: float
    ) -> Iterator[tuple[str, float, Functional]]:
        """Those that mean something, each with its column's name, its value and its derivative."""

        def columns(force: Floats, torque: Floats) -> dict[str, Any]:
            return dict(flattened(plain(self._of_device(force, torque, depth))))

        method = self._method(has_plateaus=True)
        # The device's results are linear in the mesh's force and torque.
        units = [columns(*unit) for unit in np.eye(6).reshape(6, 2, 3)]
        is_valid = dict(flattened(plain(self._reported(*self._meaningful() or np.ones((2, 3))))))
        for name, value in columns(*method.force_and_torque(solution)).items():
            if is_valid[name] and value is not None:
                motion = np.array([unit[name] for unit in units]).reshape(2, 3)
                functional = method.functional(solution, blocks, motion) if motion.any() else None
                yield name, value, functional or Functional()

    def _reported(self, force: np.ndarray, torque: np.ndarray) -> dict[str, Any]:
        dimension = self._mesh.dimension
        return {"force": force[:dimension], "torque": torque[2] if dimension == 2 else torque}

    def _of_device(self, force: Floats, torque: Floats, depth: float) -> dict[str, Any]:
        mirrors, center, dimension = self._mirrors, self._center, self._mesh.dimension
        for symmetry in (mirrors, self._rotation_axis) if self._copies > 1 else ():
            if symmetry:
                force, torque = symmetry.mean_of_images(force, torque, center)
        coordinates = self._mesh.coordinates
        force, torque = coordinates.symmetric_part(force), torque * coordinates.rotates
        for motion in (
            periodic.motion for periodic in self._mesh.labels.periodic_boundaries if self._repeats
        ):
            if coordinates.rotates and not motion.turns:
                # Each image of an endless body has another arm.
                along = np.pad(np.abs(motion.shift), (0, 3 - dimension))
                torque = np.where(along < (1 - 1e-9) * np.linalg.norm(along), np.nan, torque)
        scale = depth * self._copies
        return self._reported(scale * force + 0.0, scale * torque + 0.0)

    def _meaningful(self) -> tuple[Bools, Bools] | None:
        """Masks of the valid components of the force and of the torque; None if all are valid."""
        mirrors, is_part, limits = self._mirrors, self._copies == 1, []
        nothing = np.zeros(3, bool)
        size = np.ptp(self._mesh.bounds, axis=0).max()
        if mirrors is None:
            if self._bearing and self._rotation_axis and not is_part and self._mesh.dimension == 2:
                return None
            turns = self._bearing and self._bearing.passes(self._center, size)
            limits.append(
                (nothing, self._bearing.components if self._bearing and turns else nothing)
            )
        elif mirrors and is_part:
            limits.append(
                (
                    mirrors.force_projection.diagonal() == 1,
                    mirrors.torque_projection.diagonal() == 1,
                )
            )
        if self._rotation_axis and self._repeats and is_part:
            along = self._rotation_axis.components
            limits.append((along, along & self._rotation_axis.passes(self._center, size)))
        if not limits:
            return None
        forces, torques = np.all(limits, axis=0)
        return forces, torques

    def _doubts(self) -> list[str]:
        name, mirrors, copies, rotation_axis = (
            self._name,
            self._mirrors,
            self._copies,
            self._rotation_axis,
        )
        if mirrors is None and not self._bearing:
            return [
                f"{name} lies on the boundary, which is no mirror plane there. The stress on that "
                "side is missing, so no component of its force or torque means anything."
            ]
        images = (
            self._images(mirrors)
            if mirrors is not None
            else rotation_axis and rotation_axis.sectors
        )
        advice = f"`symmetry_factor={images or 'N'}` gives the whole body's"
        if rotation_axis and not rotation_axis.sectors:
            advice = "No whole number of such sectors makes a turn"
            if copies > 1:
                return [f"`symmetry_factor={copies}` does not give the whole of {name}. {advice}."]
        if rotation_axis and self._repeats and copies == 1:
            return [
                f"{name} is cut by the periodic sides: only its torque about their axis, and its "
                f"force along that, mean anything, as the meshed part's. {advice}."
            ]
        if mirrors is None and self._meaningful():
            return [
                f"{name} lies on a round boundary, whose stress is missing. Only its torque about "
                "that boundary's axis means anything."
            ]
        if mirrors and copies == 1:
            return [
                f"{name} is cut by the boundary, in {mirrors}: {self._meaning(mirrors)}. {advice}."
            ]
        if images in (copies, None) or copies == 1:
            return []
        cuts = [str(mirrors)] * bool(mirrors) + ["periodic sides"] * bool(rotation_axis)
        cut = f"{' and '.join(cuts)}, which makes {images} images" if cuts else "no mirror plane"
        return [
            f"{name} is cut by {cut}, but `symmetry_factor` is {copies}. Its force and torque are "
            "scaled by that, with any components that the further images would cancel."
        ]

    def _meaning(self, mirrors: Mirrors) -> str:
        force, torque = mirrors.force_projection.copy(), mirrors.torque_projection.copy()
        if self._mesh.dimension == 2:
            force[2, 2], torque[:2, :2] = 0, 0
        coordinates = self._mesh.coordinates
        force *= np.outer(coordinates.translations, coordinates.translations)
        torque *= coordinates.rotates
        kept = [f"the force along {_directions(force)}"] if force.any() else []
        kept += [f"the torque about {_directions(torque)}"] if torque.any() else []
        if not kept:
            return (
                "no component of its force or torque means anything, as symmetry cancels them all"
            )
        return (
            f"only {' and '.join(kept)} mean{'s' * (len(kept) == 1)} anything, as the meshed part's"
        )


def _directions(projection: Floats) -> str:
    values, vectors = np.linalg.eigh(projection)
    return " and ".join(sorted(direction_name(v, False) for v in vectors.T[values > 0.5]))
