"""What a solve returns."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.iterate import State
from ...fem.estimates.estimator import Estimate
from ...fem.solution import Solution
from ...io.checkpoint import Saved, write_checkpoint
from ...io.files import check_writable
from ...io.pictures.draw import draw_solution
from ...io.pictures.view import View
from ...io.report import Report, write_report
from ...io.xdmf import check_output, write_xdmf
from ...runtime.arrays import Floats
from ...runtime.errors import InputError, collectively, on_root, warn
from ..building.groups import GroupFinder, body_marks, find_by_name
from ..statement import arguments as a
from ..statement.description import CHECKS, Description, MagneticDescription, communicator
from ..statement.paths import Arc, Line
from .fields import LocatedPoints, in_polar, on_mesh
from .magnetics import Magnetics
from .regions import Region
from .rotation_axis import RotationAxis
from .summary import describe_mesh, summary

Path = str | os.PathLike[str]


class Result:
    """The solution of a model. All lengths are in metres, and all other units are SI.

    `report` is the dictionary that the command writes as JSON, `model` is the model that was
    solved, and `str(result)` is the command's summary. Call each method on all of the model's
    ranks; each rank then gets the whole answer.

    >>> from dualtpd_snes import Line, Mesh, ScalarProblem
    >>> result = ScalarProblem(Mesh.built_in("square", 16), source=1, order=2).solve()
    >>> print(f"{result.field('u', (0.5, 0.5)):.4f}")
    0.0737
    >>> result.field("sigma", Line((0, 0.5), (1, 0.5), count=11)).shape
    (11, 2)
    """

    def __init__(
        self,
        model: Description,
        report: Report,
        solution: Solution | None,
        problem_key: str,
        saved: Saved | None = None,
    ) -> None:
        self._saved = saved  # of a transient
        self.model: Any = model
        self.report, self._solution, self._problem_key = report, solution, problem_key

    def __str__(self) -> str:
        report = self.report
        sizes = (report[key] for key in ("cells", "bounding_box", "levels", "ranks"))
        warnings = (f"Warning: {text}" for text in report["warnings"])
        return "\n".join([describe_mesh(self.model.kind, *sizes), summary(report), *warnings])

    def __repr__(self) -> str:
        return f"<Result: {self.report['reason']}, energy {self.report['energy']}>"

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a Result cannot be pickled; keep its `report`, or `write_checkpoint`")

    @property
    def converged(self) -> bool:
        return bool(self.report["converged"])

    @property
    def energy(self) -> float:
        """The minimised `E(u)`, on the mesh alone. For joules in the field, see `stored_energy`."""
        return float(np.array(self.report["energy"], float))

    @property
    def history(self) -> dict[str, Floats]:
        """Of a model in time: the report's `history`, as arrays with NaN for what is unknown.

        >>> from dualtpd_snes import Mesh, ScalarProblem
        >>> model = ScalarProblem(Mesh.built_in("square"), source=1, ts_max_time=0.2, ts_dt=0.1)
        >>> model.solve().history["t"].tolist()
        [0.0, 0.1, 0.2]
        """
        if "history" not in self.report:
            raise InputError("`history` needs `ts_max_time`")
        return {name: np.array(each, float) for name, each in self.report["history"].items()}

    @property
    def _solved(self) -> Solution:
        if self._solution is None:
            raise InputError(f"the solve ended with {self.report['reason']}, and has no fields")
        return self._solution

    def field(
        self,
        name: str,
        points: ArrayLike | Line | Arc,
        *,
        components: str = "cartesian",
        center: Sequence[float] | None = None,
        outside: str = "raise",
    ) -> Floats:
        """The field "u", "du" or "sigma" (in magnetostatics also "A", "B" or "H") at `points`.
        In time it may be the current density "J", or on tapes the sheet current "K".

        `points` is a `Line`, an `Arc`, or an array whose last axis has the coordinates. The result
        has the other axes of `points`, and then the components of a vector. A point may lie in any
        period of a periodic model. One outside the mesh is refused, or with `outside="nan"` gets
        NaN. The ranks may ask for different points.

        `components="polar"` gives `(r, theta)`, and in 3D `(r, theta, z)`, about `center`. That is
        by default an arc's centre, a sector's axis, or the origin.
        """
        solution = self._solved
        mesh, comm = solution.mesh, solution.comm
        with collectively(comm):
            is_polar = a.one_of("cartesian", "polar")(components, "components") == "polar"
            is_strict = a.one_of("raise", "nan")(outside, "outside") == "raise"
            if center is not None and not is_polar:
                raise InputError("`center` needs `components='polar'`")
            origin = self._center(center, points)
            given = points.points if isinstance(points, Line | Arc) else a.points(points, "points")
            own = on_mesh(given, mesh.dimension, "`points`").reshape(-1, mesh.dimension)
        are_shared = len(set(comm.allgather(hashlib.sha1(own.tobytes()).digest()))) == 1
        parts = [own] if are_shared else comm.allgather(own)
        located = LocatedPoints(solution.space, np.vstack(parts))
        if is_strict:
            advice = "Points are in metres, and not in mirror images; `outside='nan'` allows any"
            located.refuse_outside("`points`", advice, first=0)
        first = 0 if are_shared else sum(map(len, parts[: comm.rank]))
        values = located.values(solution, name)[first : first + len(own)]
        if is_polar and values.shape[1] == 1:
            raise InputError(f"`components`: {name} is a scalar, and has no polar components")
        values = in_polar(values, own, origin) if is_polar else values
        shape = given.shape[:-1] + (values.shape[1:] if values.shape[1] > 1 else ())
        return np.asarray(values.reshape(shape))[()]

    def _center(self, center: Sequence[float] | None, points: object) -> Sequence[float]:
        if center is not None:
            return tuple(a.vector(2, 3)(center, "center"))
        if isinstance(points, Arc):
            return points.center
        axis = RotationAxis.of_sectors(self._solved.mesh)
        return tuple(axis.point) if axis else (0.0, 0.0)

    @property
    def regions(self) -> list[str]:
        """The names of the mesh's regions."""
        return list(dict.fromkeys(group.key for group in self._solved.mesh.labels.regions))

    def region(self, name: str | int | None = None, *, gather: bool = True) -> Region:
        """The `cells`, `vertices`, `centers`, `volumes` and `field(name)` of a region, of several
        joined by "+", or of the whole mesh. Without `gather`, each rank gets only its own cells."""
        return Region(self._solved, self._marks(name, "name"), a.flag(gather, "gather"))

    def _marks(self, name: str | int | None, argument: str) -> tuple[int, ...]:
        groups = self._solved.mesh.labels.regions
        if name is None:
            return tuple(sorted({0, *(mark for group in groups for mark in group.marks)}))
        return body_marks(GroupFinder(groups, "region"), _joined(name, argument), argument)

    def _magnetic(self, method: str) -> dict[str, Any]:
        if not isinstance(self.model, MagneticDescription):
            raise InputError(f"`{method}` needs `Magnetostatics`")
        _ = self._solved
        return dict(self.report["magnetics"])

    def _body(self, method: str, body: str | int, center: Sequence[float] | None) -> Floats:
        name, known = _joined(body, "body"), self._magnetic(method)["forces"]
        if name not in known or center is not None:
            solution, warnings = self._solved, list[str]()
            center = CHECKS["torque_center"](center, "center")
            magnetics = Magnetics(self.model, solution.model, with_requests=False)
            known = {name: magnetics.force(solution, name, center, warnings)}
            self._warn(warnings)
        return np.asarray(known[name][method], float)[()]

    def force(self, body: str | int) -> Floats:
        """The force in N on a region, or on several joined by "+", which need air round them.

        Like the torque, the linkages and the energies, it is for the model's `depth` and for all
        `symmetry_factor` images. A warning tells of any component that has no meaning.
        """
        return self._body("force", body, None)

    def torque(self, body: str | int, center: Sequence[float] | None = None) -> Floats:
        """In N m: a number in 2D, and a vector in 3D. It is about `center`, or else about the
        model's `torque_center`, a sector's axis or the origin."""
        return self._body("torque", body, center)

    def flux(self, section: str | int | ArrayLike) -> float:
        """The flux of B in Wb, through a group of facets, one of the model's `flux_rectangles`, or
        the rectangle with two opposite corners. In 2D it crosses the segment between those from
        its left to its right."""
        known, solution, warnings = self._magnetic("flux")["fluxes"], self._solved, list[str]()
        if not a.is_sequence(section) and (name := a.group_name(section, "section")) in known:
            return float(known[name]["flux"])
        magnetics = Magnetics(self.model, solution.model, with_requests=False)
        found = magnetics.flux(solution, section, warnings)
        self._warn(warnings)
        return found

    def linkage(self, winding: str) -> float:
        """The flux linkage of a winding, in Wb."""
        windings = self._magnetic("linkage")["windings"]
        return float(find_by_name(windings, winding, "winding")["flux_linkage"])

    def inductance(self, winding: str, other: str | None = None) -> float:
        """The incremental inductance `d linkage(winding) / d current(other)` in H; by default the
        winding's own. The report has the secant inductance too."""
        matrix = self._magnetic("inductance").get("inductance_matrix")
        if "transient" in self.report:
            raise InputError("`inductance` is for static problems")
        if matrix is None and self.model.windings:
            raise InputError("this solve left the inductances out; give `inductance_matrix=True`")
        row = find_by_name(matrix or {}, winding, "winding")
        return float(find_by_name(row, winding if other is None else other, "winding"))

    def stored_energy(self, region: str | int | None = None) -> float:
        """The integral of `H dB` in J, over a region or over all space."""
        return self._energy("stored_energy", "energy", region)

    def coenergy(self, region: str | int | None = None) -> float:
        """The integral of `B dH` in J, over a region or over all space."""
        return self._energy("coenergy", "coenergy", region)

    def _energy(self, method: str, key: str, region: str | int | None) -> float:
        results = self._magnetic(method)
        if region is None:
            return float(results[key])
        magnetics = Magnetics(self.model, self._solved.model, with_requests=False)
        return magnetics.energies(self._solved, self._marks(region, "region"))[key]

    def estimate(self, name: str) -> Estimate:
        """A result's best `value` and its `uncertainty`, for a model with bounds.

        `name` is a key of `report["estimates"]`, with or without its "magnetics.", such as
        "forces.armature.force.y". Without its last part, it gives a vector as two arrays. The other
        methods give the results of the computed field, which the estimates correct.

        >>> from dualtpd_snes import Mesh, ScalarProblem
        >>> model = ScalarProblem(Mesh.built_in("disk"), source=1, probes=(0, 0), error_bound=True)
        >>> value, uncertainty = model.solve().estimate("probes.1.u")
        >>> abs(value - 0.25) < uncertainty < 0.02
        True
        """
        if not (known := self.report.get("estimates")):
            cause = "its bounds are not finite" if "energy_bounds" in self.report else None
            raise InputError(f"this result has no estimates: {cause or 'give `error_bound=True`'}")
        for full in str(name), f"magnetics.{name}":
            if full in known:
                return Estimate(**known[full])
            axes = ("r", "theta", "z") if full.endswith("_polar") else "xyz"
            parts = [known.get(f"{full}.{axis}") for axis in axes[: self._solved.mesh.dimension]]
            if any(parts):
                rows = [
                    (part["value"], part["uncertainty"]) if part else (np.nan,) * 2
                    for part in parts
                ]
                return Estimate(*np.transpose(rows))
        return Estimate(**find_by_name(known, name, "estimate"))

    def magnet(self, region: str | int) -> dict[str, Any]:
        """A magnet's `least_B` along its magnetisation, the place `at` which that is, its `knee`,
        and the fraction of its volume that is `past_knee`. The last two are None without a knee.
        It is for one magnet: `report["magnetics"]["magnets"]` has them all."""
        return dict(find_by_name(self._magnetic("magnet").get("magnets", {}), region, "magnet"))

    def plot(self, ax: Any = None, **view: Any) -> Any:
        """Draws the solution on Matplotlib's axes `ax`, or on new ones. Rank 0 draws, and returns
        the axes. docs/pictures.md lists the keywords, such as `quantity`, `range` and `window`."""
        return draw_solution(self._solved, a.build(View, view), self.model.mesh.unit, ax)

    def write_fields(self, path: Path) -> None:
        """Writes an `.xdmf` file and its `.h5` data, which ParaView and meshio open."""
        name, solution = a.path(path, "path"), self._solved
        on_root(solution.comm, lambda: check_output(name, "path"))
        write_xdmf(name, solution)

    def write_report(self, path: Path) -> None:
        """Writes `report` as JSON."""
        name = a.path(path, "path")
        on_root(communicator(self.model), lambda: write_report(name, self.report))

    def write_checkpoint(self, path: Path) -> None:
        """Writes a file from which `solve(start=path)` goes on, on any number of ranks."""
        name, solution = a.path(path, "path"), self._solved
        on_root(solution.comm, lambda: check_writable(name, "path"))
        sigmas = [solution.sigma] + ([] if solution.multiplier is None else [solution.multiplier])
        steps = self.report["steps"] + self.report.get("earlier_steps", 0)
        saved = self._saved or Saved(State(sigmas, solution.u), steps, self._problem_key)
        write_checkpoint(name, solution.model, saved)

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            warn(self._solved.comm, warning)


def _joined(regions: object, argument: str) -> str:
    """A region's name or tag, or a list of them, in the form `a+b`."""
    return "+".join(a.several(a.group_name)(regions, argument)) or a.group_name(regions, argument)


class ConvergenceError(RuntimeError):
    """A solve has not converged, or has not reached a tolerance. `result` holds its last state.

    >>> from dualtpd_snes import ConvergenceError, Material, Mesh, ScalarProblem
    >>> model = ScalarProblem(Mesh.built_in("square"), material=Material(p=10), source=1)
    >>> try:
    ...     model.replace(snes_max_it=0).solve()
    ... except ConvergenceError as error:
    ...     print(error.result.report["reason"])
    DIVERGED_MAX_IT
    """

    def __init__(self, result: Result) -> None:
        report, gap = result.report, result.report["duality_gap"]
        figures = "" if gap is None else f" at a duality gap of {gap:.2g}"
        causes = "".join(f"\n{warning}" for warning in report["warnings"])
        super().__init__(f"the solve ended with {report['reason']}{figures}{causes}")
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        """A pool of processes sends the message back, without the result."""
        return ConvergenceError.__new__, (ConvergenceError, *self.args), {"result": None}
