"""What a run says of the shape that its cells stand for."""

from __future__ import annotations

from ...runtime.diagnostics import Diagnostics
from ..elements.space import Space
from .data import ProblemData


def shape_diagnostics(data: ProblemData, space: Space) -> Diagnostics:
    labels, diagnostics = space.mesh.labels, Diagnostics()
    is_refined = data.is_refined
    if labels.curved_cells and space.curves is None and not is_refined:
        diagnostics.warnings.append(
            f"{labels.curved_cells} of the mesh's cells are curved, but at order 1 only their "
            "vertices are used. `order=2`, `mesh.refine` and `error_bound` follow the curves."
        )
    place = labels.faceted_interface or labels.faceted_boundary
    if place and (is_refined or space.degree > 1 or data.is_bounded):
        text = (
            f"at {place} m the mesh seems to stand for a curve, but its cells are straight. The "
            "shape stays faceted under refinement and at any order; to keep the curve, mesh at "
            "second order (gmsh -order 2)."
        )
        # The shape of a magnetic model's far air matters little.
        if labels.faceted_interface or data.kind != "magnetostatics":
            diagnostics.warnings.append(text)
        else:
            diagnostics.notes.append(f"Outer boundary: {text}")
    return diagnostics
