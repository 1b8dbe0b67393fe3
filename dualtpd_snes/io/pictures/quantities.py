"""The quantities that a picture's colours can show."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.meshes.coordinates import AXISYMMETRIC
from ...fem.meshes.mesh import Mesh
from ...fem.meshes.quadrature_points import CellQuadrature
from ...fem.solution import Solution
from ...laws.table import MU0
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from .excitation import CurrentDensity, remanence_in

# For each field of a magnetic model, its symbol and its unit.
_MAGNETIC = {
    "u": ("A", " (Wb/m)"),
    "du": ("B", " (T)"),
    "sigma": ("H", " (A/m)"),
    "source": ("J", " (A/m²)"),
}
_POSITIVE = {"mu_r": "relative permeability", "error": "error indicator"}
_NO_INDICATORS = "`quantity` error needs the error indicators of a solve with `error_bound`"


@dataclass(frozen=True)
class Quantity:
    """A scalar `field`, or a vector's magnitude, or its `component`."""

    field: str  # u, du, sigma, source, mu_r, error or contact_force
    size: int  # the field's number of components
    component: str
    label: str

    @classmethod
    def named(cls, model: Discretisation, name: str | None) -> Quantity:
        mesh, of_u = model.mesh, model.space.components
        name = ("u" if model.kind == "plaplace" else "du") if name is None else name
        sizes = {"u": of_u, "du": mesh.dimension, "sigma": mesh.dimension, "source": of_u}
        fields = {field: field for field in sizes} | {"J": "source"}
        if model.is_magnetic:
            fields |= {symbol: field for field, (symbol, _) in _MAGNETIC.items()} | {"mu_r": "mu_r"}
        fields["error"] = "error"
        if model.obstacles:
            fields["contact_force"] = "contact_force"
        components = [*"xyz"[: mesh.dimension], "r", "theta"]
        if mesh.coordinates == AXISYMMETRIC:
            components = ["r", "z"]
        vectors = [word for word, field in fields.items() if sizes.get(field, 1) > 1]
        known = {word: (field, "") for word, field in fields.items()}
        known |= {word + each: (fields[word], each) for word in vectors for each in components}
        if name not in known:
            raise InputError(
                f"`quantity` {name!r} is none of this model's: {', '.join(fields)}. For a "
                f"component, add one of {', '.join(components)} to one of {', '.join(vectors)}"
            )
        field, component = known[name]
        if field == "error" and not model.is_bounded:
            raise InputError(_NO_INDICATORS)
        if field == "source" and not (
            model.sources.marks or model.is_magnetic and model.conducting_marks
        ):
            raise InputError(
                f"`quantity` {name} needs a model with a source or a current in its cells"
            )
        size = sizes.get(field, 1)
        return cls(field, size, component, _label(model, field, size, component))

    @property
    def is_magnitude(self) -> bool:
        return self.size > 1 and not self.component

    @property
    def is_potential(self) -> bool:
        return self.field == "u"

    @property
    def is_logarithmic(self) -> bool:
        """Such a quantity is positive, and keeps its sign across an odd periodic side."""
        return self.field in _POSITIVE

    def sampler(self, solution: Solution) -> Callable[[CellQuadrature], Floats]:
        """Of the field, for quadratures with one point in each cell."""
        if self.field == "source":
            return CurrentDensity(solution)
        if self.field == "mu_r":
            return lambda quadrature: _permeability(solution, quadrature)
        if self.field == "error":
            if (indicators := solution.error_indicators) is None:
                raise InputError(_NO_INDICATORS)
            return lambda quadrature: indicators[quadrature.cells]
        if self.field == "contact_force":
            contact = solution.contact
            return contact.force_in if contact else lambda quadrature: 0 * solution.u_in(quadrature)
        return {"u": solution.u_in, "du": solution.du_in, "sigma": solution.sigma_in}[self.field]

    def of(self, values: Floats, points: Floats, mesh: Mesh) -> Floats:
        """From the field's values at these points."""
        if self.size == 1:
            return np.abs(values[:, 0]) if self.is_logarithmic else values[:, 0]
        if self.is_magnitude:
            return np.asarray(np.linalg.norm(values, axis=1))
        return np.asarray((values * _unit_vectors(self.component, points, mesh)).sum(axis=1))


def _label(model: Discretisation, field: str, size: int, component: str) -> str:
    if field in _POSITIVE:
        return _POSITIVE[field]
    if field == "contact_force":
        return "contact force"
    derivative = "grad u" if model.kind == "plaplace" else "curl u"
    symbol, unit = _MAGNETIC[field] if model.is_magnetic else (field.replace("du", derivative), "")
    if component:
        return f"{symbol}, {component} component{unit}"
    return (f"|{symbol}|" if size > 1 else symbol) + unit


def _permeability(solution: Solution, quadrature: CellQuadrature) -> Floats:
    """The secant `|B - remanence| / (mu0 |H|)`, which is no number where the field is zero."""
    B = solution.du_in(quadrature)[:, 0] - remanence_in(solution.model, quadrature)
    H = solution.sigma_in(quadrature)[:, 0]
    with np.errstate(all="ignore"):
        return np.asarray(np.linalg.norm(B, axis=1) / (MU0 * np.linalg.norm(H, axis=1)))


def _unit_vectors(component: str, points: Floats, mesh: Mesh) -> Floats:
    d = mesh.dimension
    if mesh.coordinates == AXISYMMETRIC:
        return np.sign(points) * [1, 0] if component == "r" else np.array([0.0, 1.0])
    if component in "xyz":
        return np.eye(d)["xyz".index(component)]
    turns = [each.motion for each in mesh.labels.periodic_boundaries if each.motion.turns]
    axis, centre = (turns[0].axis, turns[0].centre) if turns else (np.eye(3)[2], np.zeros(3))
    around = np.cross(axis, np.pad(points, ((0, 0), (0, 3 - d))) - centre)
    around /= np.maximum(np.linalg.norm(around, axis=1, keepdims=True), 1e-300)
    return (around if component == "theta" else np.cross(around, axis))[:, :d]
