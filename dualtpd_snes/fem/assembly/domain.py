"""A hierarchy of meshes and the spaces on it, which changed models and sweeps reuse."""

from __future__ import annotations

import copy
from collections.abc import Hashable

from ...runtime.arrays import Bools
from ..elements.hierarchy import SpaceHierarchy, SpaceType
from ..elements.space import Order, Space
from ..meshes.lineage import Adapted
from ..meshes.mesh import Mesh
from .boundary import Boundary

# A cycle's cost stays in proportion to the finest mesh if the levels grow at least so fast.
_LEAST_GROWTH = 1.6
# Coarser meshes than one of so many cells save the multigrid nothing.
_FEW_CELLS = 3000


class Domain:
    def __init__(self, meshes: list[Mesh]) -> None:
        self.meshes = meshes
        # The mesh that was asked for, and those adapted from it that are kept as levels.
        self.history = self.meshes[-1:]
        self._hierarchy: tuple[Hashable, SpaceHierarchy] | None = None

    def with_mesh(self, mesh: Mesh) -> Domain:
        """Another domain, whose finest mesh is this one, adapted from the present finest."""
        meshes, history = self.meshes, self.history
        if len(history) > 1 and history[-1].total_cells < _LEAST_GROWTH * history[-2].total_cells:
            step, earlier = mesh.lineage, history[-1].lineage
            assert isinstance(step, Adapted) and isinstance(earlier, Adapted)
            mesh.lineage, history = step.after(earlier), history[:-1]
            meshes = meshes[:-1] or history[-1:]
        first = max([0, *(i for i, each in enumerate(meshes) if each.total_cells < _FEW_CELLS)])
        domain = copy.copy(self)
        domain.meshes, domain.history = [*meshes[first:], mesh], [*history, mesh]
        domain._hierarchy = None
        return domain

    def hierarchy(
        self,
        space_type: SpaceType,
        boundary: Boundary,
        order: Order,
        conducting: tuple[int, ...] = (),
    ) -> SpaceHierarchy:
        """In the cells with the `conducting` marks, edge elements keep their gradient functions."""

        def fixed(space: Space) -> Bools:
            flags = boundary.fixed(space)
            if conducting and space.element.active < space.element.size:
                flags &= ~space.on_cells(space.mesh.in_group(conducting))
                flags |= space.on_facets(boundary.fixed_facets(space.mesh))
            return flags

        key = (
            space_type,
            boundary.key,
            order.degree,
            order.curves is None,
            order.quadrature,
            conducting,
        )
        if self._hierarchy is None or self._hierarchy[0] != key:
            self._hierarchy = None
            hierarchy = SpaceHierarchy.on(self.meshes, space_type, fixed, order)
            self._hierarchy = key, hierarchy
        return self._hierarchy[1]
