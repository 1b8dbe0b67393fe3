"""Everything that states one model. The public classes of `api/` document these fields."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ...io.probe_file import ProbeList
from ...laws.base import Law
from ...laws.density import Density
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from . import arguments as a
from .conditions import Condition, Dirichlet, Neumann, Robin
from .materials import BHCurve, Material, as_material
from .mesh import Mesh
from .paths import Arc, Line
from .windings import Winding

MaterialLike = Material | BHCurve | Law | Density
BoundPair = tuple[a.Formula | None, a.Formula | None]  # lower and upper
STATIC = "static"  # the `initial` that asks for the static solution of the first data
TIMES = ("ts_max_time", "ts_init_time", "ts_dt", "ts_adapt_dt_min", "ts_adapt_dt_max", "period")
IN_TIME = (
    *TIMES,
    *("ts_type", "ts_rtol", "ts_adapt_type", "ts_max_steps"),
    *("tables", "capacity", "capacities", "initial"),
)
_STATIC_ONLY = (
    *("error_rtol", "result_rtol", "result_atol", "error_bound"),
    *("inductance_matrix", "nested_iteration"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """A problem for a scalar `u`, with what every kind of problem has.

    A field in the singular, such as `material`, holds wherever its plural names no group.
    """

    kind: ClassVar[str] = "plaplace"

    mesh: Mesh
    _: KW_ONLY
    material: MaterialLike = Material()
    materials: Mapping[Any, MaterialLike] = a.EMPTY
    source: a.Formula | None = None
    sources: Mapping[Any, a.Formula] = a.EMPTY
    reaction: a.Formula | None = None
    reactions: Mapping[Any, a.Formula] = a.EMPTY
    boundary: Condition | None = None
    boundaries: Mapping[Any, Condition] = a.EMPTY
    lower_bound: a.Formula | None = None
    upper_bound: a.Formula | None = None
    region_bounds: Mapping[Any, BoundPair] = a.EMPTY
    boundary_bounds: Mapping[Any, BoundPair] = a.EMPTY
    exact: a.Formula | None = None
    constants: Mapping[str, float | str] = a.EMPTY
    axisymmetric: bool = False
    periodic: str | Sequence[str] = ()
    periodic_boundaries: Sequence[str | int] = ()
    order: int = 1
    error_bound: bool | None = None
    error_rtol: float | None = None
    result_rtol: float | None = None
    result_atol: float | None = None
    max_unknowns: int | None = None
    formulation: str = "saddle"
    beta: float = 1.0
    nested_iteration: bool | None = None
    solver: Mapping[str, Any] = a.EMPTY
    probes: ArrayLike | ProbeList | None = None
    probe_paths: Mapping[str, Line | Arc] = a.EMPTY
    comm: MPI.Comm | None = None
    ts_max_time: float | str | None = None
    ts_init_time: float | str | None = None
    ts_dt: float | str | None = None
    ts_type: str | None = None
    ts_rtol: float = 1e-3
    ts_adapt_type: str | None = None
    ts_adapt_dt_min: float | str | None = None
    ts_adapt_dt_max: float | str | None = None
    ts_max_steps: int | None = None
    period: float | str | None = None
    tables: Mapping[str, Any] = a.EMPTY
    capacity: a.Formula | None = None
    capacities: Mapping[Any, a.Formula] = a.EMPTY
    initial: a.Formula | None = None

    def __post_init__(self) -> None:
        a.check_fields(self, {each.name: CHECKS[each.name] for each in fields(self)})
        kinds = "error_rtol", "result_rtol", "result_atol"
        tolerances = [name for name in kinds if getattr(self, name) is not None]
        if self.max_unknowns and not tolerances:
            raise InputError("`max_unknowns` needs `error_rtol` or `result_rtol`")
        if self.error_bound is False and tolerances:
            raise InputError(
                f"`{tolerances[0]}` needs the bounds that `error_bound=False` declines"
            )
        if not (self.result_rtol or self.result_atol) and self.result_atol is not None:
            raise InputError("`result_atol=0` needs `result_rtol`")
        if self.periodic_boundaries and not self.periodic:
            raise InputError("`periodic_boundaries` needs `periodic` even or odd")
        if len(self.periodic_boundaries) % 2:
            names = ",".join(map(str, self.periodic_boundaries))
            raise InputError(f"`periodic_boundaries` needs pairs of names, not {names!r}")
        self._check_time()

    def _check_time(self) -> None:
        given = [name for name in IN_TIME if getattr(self, name) != DEFAULTS[name]]
        given = [
            f"{n}[{next(iter(v))!r}]" if isinstance(v := getattr(self, n), Mapping) else n
            for n in given
        ]
        if self.ts_max_time is None:
            for name in given:
                raise InputError(f"`{name}` needs `ts_max_time`")
            return
        if self.kind == "pcurl":
            raise InputError(
                "`ts_max_time` needs `ScalarProblem` or `Magnetostatics`, which takes any law"
            )
        for name in given if self.kind == "magnetostatics" else ():
            if name.startswith("capacit") or (name == "initial" and self.initial != STATIC):
                raise InputError(
                    f"`{name}` is for the scalar u of `ScalarProblem`. A magnetic model has a "
                    f"`material.conductivity`, and may have `initial='{STATIC}'`"
                )
        for name in (
            name
            for name in _STATIC_ONLY
            if getattr(self, name, None) is not None and getattr(self, name) is not False
        ):
            raise InputError(
                f"`{name}` is for static problems, and cannot be combined with `ts_max_time` yet"
            )
        if self.formulation == "augmented":
            raise InputError("`formulation='augmented'` is for static problems")

    def __repr__(self) -> str:
        values = ((each, getattr(self, each.name)) for each in fields(self))
        given = (f"{f.name}={v!r}" for f, v in values if v != f.default)
        return f"{type(self).__name__}({', '.join(given)})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurlDescription(Description):
    """A problem for a vector potential."""

    kind: ClassVar[str] = "pcurl"

    windings: Mapping[str, Winding] = a.EMPTY


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MagneticDescription(CurlDescription):
    """A problem in SI units, with the results that the report is to hold."""

    kind: ClassVar[str] = "magnetostatics"

    open_boundary: bool | str | int = False
    applied_field: a.Formula | None = None
    depth: float | None = None
    symmetry_factor: int = 1
    forces: str | Sequence[str] = ()
    torque_center: Sequence[float] | None = None
    flux_surfaces: str | Sequence[str] = ()
    flux_rectangles: Mapping[str, Sequence[float]] = a.EMPTY
    inductance_matrix: bool | None = None


DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(MagneticDescription)[1:]}


def communicator(description: Description) -> MPI.Comm:
    return MPI.COMM_WORLD if description.comm is None else description.comm


def refines_for_results(description: Description) -> bool:
    return description.result_rtol is not None or description.result_atol is not None


def is_adaptive(description: Description) -> bool:
    return description.error_rtol is not None or refines_for_results(description)


def is_bounded(description: Description) -> bool:
    return bool(description.error_bound) or is_adaptive(description)


def windings_of(description: Description) -> Mapping[str, Winding]:
    return description.windings if isinstance(description, CurlDescription) else a.EMPTY


def materials_of(description: Description) -> dict[str | None, Material]:
    """By region, after the model's `material` under the key None."""
    given = {None: description.material, **description.materials}
    found = {region: as_material(each, "materials") for region, each in given.items()}
    if found[None].thickness:
        raise InputError("`material.thickness` is for one line, which the material must name")
    return {region: each for region, each in found.items() if not each.thickness}


def tapes_of(description: Description) -> dict[str | None, Material]:
    """The materials of lines."""
    found = {name: as_material(each, "materials") for name, each in description.materials.items()}
    return {name: each for name, each in found.items() if each.thickness}


def formula_texts(description: Description) -> Iterator[str]:
    """All that may use a constant."""
    d = description
    values: list[Any] = [d.source, d.reaction, d.exact, getattr(d, "applied_field", None)]
    values += [d.lower_bound, d.upper_bound, d.capacity, d.initial, *(getattr(d, n) for n in TIMES)]
    for named in (
        d.region_bounds,
        d.boundary_bounds,
        d.sources,
        d.reactions,
        d.capacities,
        d.constants,
        d.mesh.constants,
    ):
        values += named.values()
    for each in *(materials_of(d) | tapes_of(d)).values(), d.boundary, *d.boundaries.values():
        values += vars(each).values() if each else []
    for winding in windings_of(d).values():
        values += [winding.current, winding.voltage, winding.resistance]
    for value in values:
        yield from (t for t in (value if a.is_sequence(value) else [value]) if isinstance(t, str))


def _probes(value: Any, name: str) -> ProbeList:
    if isinstance(value, ProbeList):
        return value
    points = a.points(value, name)
    if not points.size:
        raise InputError(f"`{name}` has no points")
    return ProbeList(points.reshape(-1, points.shape[-1]), Diagnostics(), [])


def _table(value: Any, name: str) -> str | tuple[tuple[float, ...], ...]:
    if isinstance(value, str | os.PathLike):
        return os.path.abspath(a.path(value, name))
    with suppress(TypeError, ValueError):
        columns = np.array(value, float)
        is_pair = columns.ndim == 2 and len(columns) == 2 and columns.shape[1] > 1
        if is_pair and np.isfinite(columns).all() and (np.diff(columns[0]) > 0).all():
            return tuple(map(tuple, columns.tolist()))
    raise a.refusal(name, "a file's path, or a pair of rising arguments and their values", value)


def _bound_pair(value: Any, name: str) -> BoundPair:
    if not (a.is_sequence(value) and len(value) == 2) or all(each is None for each in value):
        raise a.refusal(name, "a pair (lower, upper), of which one may be None", value)
    lower, upper = (a.optional(a.formula)(each, f"{name}[{i}]") for i, each in enumerate(value))
    return lower, upper


def _communicator(value: Any, name: str) -> MPI.Comm:
    value = value.tompi4py() if hasattr(value, "tompi4py") else value
    if not isinstance(value, MPI.Intracomm) or value == MPI.COMM_NULL:
        raise a.refusal(name, "a communicator of mpi4py or of PETSc", value)
    return value


def _open_boundary(value: Any, name: str) -> bool | str:
    return value if isinstance(value, bool) else a.group_name(value, name)


def _solver_value(value: Any, name: str) -> Any:
    if a.is_sequence(value):
        return tuple(_solver_value(each, name) for each in value)
    if not (value is None or isinstance(value, str | bool) or a.is_number(value)):
        raise a.refusal(name, "a text, a number, or True for a flag", value)
    return value


_condition, _names = a.instance_of(Dirichlet, Neumann, Robin), a.several(a.group_name)
CHECKS: dict[str, a.Check] = {
    "mesh": a.instance_of(Mesh),
    "material": as_material,
    "materials": a.by_name(as_material),
    **dict.fromkeys(("source", "reaction", "exact", "applied_field"), a.optional(a.formula)),
    **dict.fromkeys(("sources", "reactions"), a.by_name(a.formula)),
    **dict.fromkeys(("lower_bound", "upper_bound"), a.optional(a.formula)),
    **dict.fromkeys(("region_bounds", "boundary_bounds"), a.by_name(_bound_pair)),
    "boundary": a.optional(_condition),
    "boundaries": a.by_name(_condition),
    "constants": a.by_name(a.constant),
    "axisymmetric": a.flag,
    "periodic": a.several(a.one_of("even", "odd")),
    **dict.fromkeys(("periodic_boundaries", "forces", "flux_surfaces"), _names),
    **dict.fromkeys(("order", "symmetry_factor"), a.whole(1)),
    **dict.fromkeys(("error_bound", "nested_iteration", "inductance_matrix"), a.optional(a.flag)),
    "error_rtol": a.optional(a.number(1e-12, inclusive=True)),
    "result_rtol": a.optional(a.number(1e-10, inclusive=True)),
    "result_atol": a.optional(a.number(0, inclusive=True)),
    "max_unknowns": a.optional(a.whole(1)),
    "formulation": a.one_of("saddle", "primal", "augmented"),
    "beta": a.number(0),
    "solver": a.by_name(_solver_value),
    "probes": a.optional(_probes),
    "probe_paths": a.by_name(a.instance_of(Line, Arc)),
    "comm": a.optional(_communicator),
    "windings": a.by_name(a.instance_of(Winding)),
    "open_boundary": _open_boundary,
    "depth": a.optional(a.number(0)),
    "torque_center": a.optional(a.vector(2, 3)),
    "flux_rectangles": a.by_name(a.corners),
    **dict.fromkeys(TIMES, a.optional(a.constant)),
    "ts_type": a.optional(a.one_of("beuler", "bdf")),
    "ts_rtol": a.number(0, most=1),
    "ts_adapt_type": a.optional(a.one_of("none", "basic")),
    "ts_max_steps": a.optional(a.whole(1)),
    "tables": a.by_name(_table),
    **dict.fromkeys(("capacity", "initial"), a.optional(a.formula)),
    "capacities": a.by_name(a.formula),
}
