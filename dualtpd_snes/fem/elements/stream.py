"""Stokes' stream function `u`: the whole flux through a circle about an axis of revolution.

`D u` is the flux's density, `(du/dy, -du/dx) / (2 pi r)`, which has no divergence.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...linalg.operators.mapped import MappedOperator
from ...runtime.arrays import Floats
from ..meshes import polynomials
from ..meshes.quadrature_points import CellQuadrature, Form
from .higher import HigherSpace
from .lagrange import PlanarCurl
from .space import Space


def _inverse_circumferences(quadrature: CellQuadrature) -> Floats:
    radii = quadrature.radii[:, :, None]
    return np.divide(0.5 / np.pi, radii, out=np.zeros_like(radii), where=radii > 0)


class _OverCircumference(Space):
    def derivatives(self, local: Floats, quadrature: CellQuadrature) -> Floats:
        return super().derivatives(local, quadrature) * _inverse_circumferences(quadrature)


class _HigherStream(_OverCircumference, HigherSpace):
    @cached_property
    def operator(self) -> MappedOperator:  # type: ignore[override]
        count = self.points_per_cell
        maps = np.empty((len(self.dofs), count, 2, 2))
        for quadrature in self.quadratures(self.rule):
            own = np.repeat(quadrature.frames(Form.FLUX)[:, None], count, axis=1)
            if len(curved := quadrature.curved):
                own[curved] = quadrature.warps(Form.FLUX) @ own[curved]
            maps[quadrature.cells] = own * _inverse_circumferences(quadrature)[..., None]
        table = polynomials.evaluate(self.degree, self.element.derivatives, self.rule[0])
        tables, starts = table.transpose(1, 2, 0)[None], count * np.arange(len(self.dofs) + 1)
        return MappedOperator(
            self.layout, self.dofs, self._kinds, tables, starts, maps.reshape(-1, 2, 2)
        )


class Stream(_OverCircumference, PlanarCurl):
    """P1 elements for the stream function."""

    higher_type = _HigherStream

    def _at_centres(self, gradients: Floats) -> Floats:
        radii = self.mesh.corners()[:, :, :1].mean(axis=1, keepdims=True)
        return np.asarray(super()._at_centres(gradients) / (2 * np.pi * radii))
