"""The force and torque on a body, as far as they mean anything where the boundary cuts it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..problems.model import Model
from .forces import force_and_torque
from .solution import Solution
from .symmetry import Mirrors, direction_name


class Body:
    def __init__(self, name: str, marks: tuple[int, ...], model: Model, copies: int) -> None:
        """The whole consists of `copies` of the model."""
        self._name, self._marks, self._copies = name, marks, copies
        mesh = model.ladder.spaces[0].mesh
        self._dimension, self._mirrors = mesh.dimension, Mirrors.cutting(mesh, marks)
        if copies > 1 and self._mirrors is not None and self._mirrors.images != copies:
            # A body and its images may lie off the planes that other parts show.
            of_all = Mirrors.cutting(mesh, tuple(model.solid_marks | set(marks)))
            if of_all is not None and of_all.images == copies:
                self._mirrors = of_all

    def results(
        self, solution: Solution, center: Floats, depth: float, warnings: list[str]
    ) -> dict[str, Any]:
        force, torque, touches = force_and_torque(solution, self._marks, center, self._mirrors)
        mirrors, dimension = self._mirrors, self._dimension
        if touches:
            warnings.append(
                f"{self._name} touches a material or a conductor, so its force includes the stress "
                "there. Leave air round it, or join the neighbour to it with +."
            )
        if mirrors and self._copies > 1:
            force, torque = mirrors.mean_of_images(
                force, torque, np.pad(center, (0, 3 - dimension))
            )
        of_torque = 2 if dimension == 2 else slice(None)
        scale = depth * self._copies
        results: dict[str, Any] = {
            "force": scale * force[:dimension] + 0.0,
            "torque": scale * torque[of_torque] + 0.0,
        }
        if mirrors is None or (mirrors and self._copies == 1):
            forces = torques = np.zeros(3, bool)
            if mirrors:
                forces = mirrors.force_projection.diagonal() == 1
                torques = mirrors.torque_projection.diagonal() == 1
            results["meaningful"] = {"force": forces[:dimension], "torque": torques[of_torque]}
        warnings += self._doubts()
        return results

    def _doubts(self) -> list[str]:
        name, mirrors, copies = self._name, self._mirrors, self._copies
        if mirrors is None:
            return [
                f"{name} lies on the boundary, which is no mirror plane there. The stress on that "
                "side is missing, so no component of its force or torque means anything."
            ]
        images = mirrors.images
        if mirrors and copies == 1:
            advice = f"-symmetry_factor {images or 'N'} gives the whole body's"
            return [
                f"{name} is cut by the boundary, in {mirrors}: {self._meaning(mirrors)}. {advice}."
            ]
        if images in (copies, None):
            return []
        cut = f"{mirrors}, which makes {images} images" if mirrors else "no mirror plane"
        return [
            f"{name} is cut by {cut}, but -symmetry_factor is {copies}. Its force and torque are "
            "scaled by that, with any components that the further images would cancel."
        ]

    def _meaning(self, mirrors: Mirrors) -> str:
        force, torque = mirrors.force_projection.copy(), mirrors.torque_projection.copy()
        if self._dimension == 2:
            force[2, 2], torque[:2, :2] = 0, 0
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
