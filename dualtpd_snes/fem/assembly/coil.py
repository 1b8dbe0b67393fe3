"""The current density of a stranded 3D coil, from its shape alone."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError, shown
from ...runtime.parallel import anywhere, summed
from ..elements.quadrature import rule
from ..meshes.mesh import Mesh
from ..meshes.quadrature_points import Form
from ..meshes.topology import floating_parts
from ..meshes.unwrapping import unwrapped
from .null_spaces import CurlFree
from .poisson import Poisson
from .scope import Scope

_EVENING_PASSES = 4
POINTS = rule(3, 4)  # those of the second-order Laplace problem
_TOROIDAL = "toroidal, with the flux turning about"


@dataclass(frozen=True)
class Side:
    """One region of a winding."""

    scope: Scope
    turns: float  # negative where the current runs back
    axis: tuple[float, ...] | None  # of a 3D coil, which sets its sense
    shape: str | None  # of a 3D coil: toroidal or hollow
    arguments: Mapping[str, str]  # what messages call the turns, the axis and the shape
    is_solid: bool = False  # it conducts, so that only its net current is given
    is_tape: bool = False  # its scope is of facets


@dataclass
class Coil:
    density: Floats  # for one ampere, in the coil's cells: (cells, 3), or at `POINTS` in each
    sense: str
    warnings: list[str]


@dataclass
class _Path:
    """Cellwise fields without curl or divergence in the coil."""

    voltage: Floats  # drops by 1 along the path
    closed_to: Floats | None = None  # another path, along which no net current flows
    is_guess: bool = False


def unit_current(
    kernel: CurlFree, side: Side, magnetic_marks: set[int], is_second_order: bool
) -> Coil:
    """A solid conductor's current gives the direction. It crowds on the inside of bends, so it is
    given one magnitude and freed of divergence, in turn."""
    scope = side.scope
    poisson = kernel.poisson(scope.marks)
    path = _path(kernel, poisson, side, magnetic_marks)
    cells = np.flatnonzero(poisson.inside)
    if is_second_order:
        higher = kernel.second_order_poisson(cells)
        density = higher.space.by_cell(_evened(higher, _raised(higher, path, cells)))
        means = np.einsum("q,cqi->ci", POINTS[1], density)
    else:
        density = means = _evened(poisson, path)[cells]

    mesh, weights = poisson.space.mesh, poisson.weights[cells]
    centres, whole = mesh.corners(cells).mean(axis=1), None
    if mesh.labels.periodic_boundaries:
        whole = unwrapped(mesh, cells, weights)
        centres, means = whole.centres, np.einsum("cij,cj->ci", whole.turns, means)
    axes = _axes(mesh, centres, weights, means)
    if path.closed_to is not None or side.shape == "toroidal":
        axes = [(axis, manner) for axis, manner in axes if manner == _TOROIDAL]
    sign, sense, warnings = _sense(side, axes)
    if whole and whole.anchor is not None:
        sense += f" in its piece at {shown(np.round(whole.anchor, 6))} m"
        if whole.is_tied:
            warnings.append(
                f"odd sides cut {scope.name} in halves of opposite senses. We take {sense}."
            )
    if path.is_guess:
        shape = side.arguments["shape"]
        warnings.append(
            f"{scope.name} is a hollow ring with no magnetic core, and is taken for a toroidal "
            f"winding. Confirm that with `{shape}='toroidal'`, or give `{shape}='hollow'`."
        )
    return Coil(sign * density, sense, warnings)


def _evened(poisson: Poisson, path: _Path) -> Floats:
    density = path.voltage.copy()
    for left in reversed(range(_EVENING_PASSES)):
        density /= np.maximum(np.linalg.norm(density, axis=1, keepdims=True), 1e-300)
        density -= poisson.gradient(poisson.fit(density, 1e-6 if left else 1e-13))
        if path.closed_to is not None:
            density = _without(poisson, density, path.closed_to)
    # The voltage drops by 1 round the coil, so the power is the current.
    return density / poisson.inner(density, path.voltage)


def _raised(higher: Poisson, path: _Path, cells: Ints) -> _Path:
    """The same path, at the points of a problem on just these cells."""

    def raised(field: Floats) -> Floats:
        field = higher.space.at_points(field[cells])
        for quadrature in higher.space.quadratures(POINTS):
            quadrature.warped(Form.COVECTOR, higher.space.by_cell(field)[quadrature.cells])
        return field - higher.gradient(higher.fit(field, 1e-13))

    if path.closed_to is None:
        return _Path(raised(path.voltage))
    closed_to = raised(path.closed_to)
    return _Path(_without(higher, raised(path.voltage), closed_to), closed_to)


def _sense(side: Side, axes: list[tuple[Floats, str]]) -> tuple[float, str, list[str]]:
    """The density's sign, that in words, and any warning."""
    scope, argument, given = side.scope, side.arguments["axis"], side.axis
    if not axes:
        raise InputError(
            f"the current of {scope.name} runs neither about an axis nor toroidally. Where a "
            "boundary cuts a toroid's core, it needs flux 0"
        )
    first = axes[0][0]
    wanted = given or np.eye(3)[np.argmax(np.abs(first) * [1, 1.001, 1.002])]
    settled = [each for each in axes if abs(each[0] @ wanted) > 0.1 * np.linalg.norm(wanted)]
    if not settled:
        raise InputError(
            f"`{argument}` does not settle the sense: the axis of {scope.name} is "
            f"{shown(np.round(first, 2))}"
        )
    axis, manner = settled[0]
    sign = float(np.sign(axis @ wanted))
    sense = f"{manner} {shown(np.round(sign * axis, 2))}"
    if given or np.abs(axis).max() > 0.9:
        return sign, sense, []
    doubt = (
        f"the axis of {scope.name} is oblique, so its sense, {sense}, is a guess. "
        f"Give `{argument}`."
    )
    return sign, sense, [doubt]


def _path(kernel: CurlFree, poisson: Poisson, side: Side, magnetic_marks: set[int]) -> _Path:
    def voltage(loop: Floats, accuracy: float = 1e-8) -> Floats:
        field = kernel.on_fine_cells(loop) * poisson.inside[:, None]
        return field - poisson.gradient(poisson.fit(field, accuracy))

    scope, mesh, turns = side.scope, kernel.coarse_mesh, side.arguments["turns"]
    inside = mesh.in_group(scope.marks)
    found = kernel.coarse_loops(inside)
    if any(periodic.sign < 0 for periodic in mesh.labels.periodic_boundaries):
        # A ring through odd sectors offers a loop that is only a gradient.
        fields = ((voltage(loop), kernel.on_fine_cells(loop)) for loop in found)
        flows = [
            poisson.inner(left, left) > 1e-10 * poisson.inner(all_of_it, all_of_it)
            for left, all_of_it in fields
        ]
        found = list(itertools.compress(found, flows))
    if not found:
        raise InputError(
            f"`{turns}`: no current can flow through {scope.name}. A coil must be a closed loop, "
            "or have both ends on a Dirichlet boundary; this one ends in air or on a flux boundary"
            + ". Its pieces on periodic sides must be one region, whose current odd sides reverse"
            * bool(mesh.labels.periodic_boundaries)
        )
    if len(found) == 1:
        if side.shape == "hollow":
            raise InputError(
                f"`{side.arguments['shape']}='hollow'` is for a whole ring; {scope.name} has one "
                "path"
            )
        return _Path(voltage(found[0]))

    cavity = _enclosed(mesh, inside)
    along = kernel.coarse_loops(inside | cavity) if len(found) == 2 else []
    if len(along) != 1:
        raise InputError(
            f"`{turns}`: {scope.name} offers the current {len(found)} different paths. "
            "Give each coil a physical group of its own"
        )
    ring = voltage(along[0], 1e-13)
    if side.shape == "hollow":
        return _Path(ring)
    # The ring's voltage does not drop round the core. As it is m v + n w, with whole m and n
    # that share no factor, v drops by n there, and w by m.
    both = [voltage(loop) for loop in found]
    products = np.array([[poisson.inner(a, b) for b in (*both, ring)] for a in both])
    drops = np.abs(np.linalg.solve(products[:, :2], products[:, 2]))[::-1]
    if np.abs(drops - np.round(drops)).max() > 1e-3:
        raise InputError(f"`{turns}`: the turns of {scope.name} cannot be told from its shape")
    round_core = _without(poisson, both[np.argmax(drops)], ring) / np.round(drops.max())
    has_core = anywhere(mesh.comm, mesh.in_group(tuple(magnetic_marks))[cavity].any())
    return _Path(round_core, ring, is_guess=not has_core and side.shape is None)


def _enclosed(mesh: Mesh, inside: np.ndarray) -> np.ndarray:
    """The other cells from which every way to the boundary leads through these."""
    outer = np.zeros(len(mesh.points), bool)
    outer[mesh.facet_vertices(mesh.facets.select(mesh.facets.exterior))] = True
    return (floating_parts(mesh, outer, ~inside)[0] >= 0) & ~inside


def _without(poisson: Poisson, field: Floats, other: Floats) -> Floats:
    return field - poisson.inner(field, other) / poisson.inner(other, other) * other


def _axes(
    mesh: Mesh, centres: Floats, weights: Floats, density: Floats
) -> list[tuple[Floats, str]]:
    """Those of the magnetic moment or else the net current, and of the toroidal moment, where they
    matter; each with how the current relates to it."""
    for motion in (
        periodic.motion for periodic in mesh.labels.periodic_boundaries if periodic.motion.turns
    ):
        # The sector of a ring is too straight to show the ring's axis.
        around = np.cross(motion.axis, centres - motion.centre)
        sizes = np.linalg.norm([around, density], axis=2).prod(axis=0)
        along, whole = summed(
            mesh.comm, [weights @ (around * density).sum(axis=1), weights @ sizes]
        )
        if abs(along) > 0.9 * whole:
            return [(np.sign(along) * motion.axis, "turning about")]
    volume, *first_moment = summed(mesh.comm, [weights.sum(), *(weights @ centres)])
    arms = centres - np.array(first_moment) / volume
    turning = np.cross(arms, density)
    moments = summed(mesh.comm, weights @ np.array([turning, density, np.cross(arms, turning)]))
    reach, size = np.linalg.norm([arms, density], axis=2)
    most = summed(mesh.comm, [weights @ (reach**power * size) for power in (1, 0, 2)])
    # Any bent conductor has a toroidal moment along its net current.
    if np.linalg.norm(net := moments[1]) >= 0.03 * most[1]:
        moments[2] -= (moments[2] @ net) / (net @ net) * net
    lengths = np.linalg.norm(moments, axis=1)
    matters = lengths >= np.array([0.03, 0.03, 0.01]) * most
    matters[1] &= not matters[0]
    manners = ("turning about", "along", _TOROIDAL)
    return [(moments[i] / lengths[i], manners[i]) for i in np.flatnonzero(matters)]
