"""`Model`, and its three kinds."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar, cast

from mpi4py import MPI

from ..cli.job import Job
from ..cli.options import table
from ..cli.options.files import Options
from ..cli.options.parsed import ParsedOptions
from ..cli.parser.keywords import options_of, with_files, with_keywords
from ..cli.parser.spelling import Spelling, as_keywords
from ..cli.sweeps.cases import list_cases, shapes_the_sweep
from ..io.files import check_writable
from ..io.pictures.draw import draw_model
from ..io.pictures.view import View
from ..model.building.data import discretise
from ..model.building.meshing import domain_of
from ..model.results.result import ConvergenceError, Result
from ..model.solving.progress import Progress
from ..model.statement import arguments as a
from ..model.statement.description import (
    CHECKS,
    DEFAULTS,
    CurlDescription,
    Description,
    MagneticDescription,
    communicator,
)
from ..runtime.errors import InputError, on_root, warn
from ..runtime.reuse import Memory
from .callback import Callback

M = TypeVar("M", bound="Model")
Path = str | os.PathLike[str]
_STARTS = ("zero", "random", "ones")


class Model(Description):
    """A finite element model, which cannot be changed once it is made.

    State one with `Magnetostatics`, `ScalarProblem` or `CurlProblem`, or with the command's
    options. `replace` makes a changed copy, and `solve` returns a `Result`.

    >>> from dualtpd_snes import Model
    >>> model = Model.from_options(mesh="disk", mesh_cells=32, source=1, p=2, order=2)
    >>> for p in 2, 3:
    ...     print(f"{model.replace(p=p).solve().field('u', (0, 0)):.2f}")
    0.25
    0.47

    Under MPI every rank runs the same calls. A model prints nothing, sets no signal handler, and
    leaves PETSc's options as it found them. Those options apply beneath the model's `solver`.
    """

    # Whether the model was made from options, which then state it and all its copies.
    _is_parsed = False
    _warnings: tuple[str, ...] = ()  # of reading those options

    @staticmethod
    def from_options(*files: Path, comm: MPI.Comm | None = None, **options: Any) -> Model:
        """The model of options files and keywords, which are named as on the command.

        Keywords override the files. A value is a text, a number, True for a flag, or a sequence
        for a list. A formula may be a function, a `bh` a `BHCurve`, a `law` a `Law`, and `probes`
        an array. The arguments of the typed classes, such as `materials`, are keywords too.
        It makes the mesh at once. Options that name outputs act at each `solve`.
        """
        with _naming_keywords():
            ranks = _ranks(comm)
            given, warnings = _updated({}, files, options, ranks)
            return _parsed(given, ranks, Memory(), warnings, is_typed=False)

    @staticmethod
    def cases(
        *files: Path, comm: MPI.Comm | None = None, **options: Any
    ) -> Iterator[tuple[dict[str, str], Model]]:
        """Each case of a sweep's `vary_OPTION` and `sweep_cases`: what varies, and its model.

        >>> from dualtpd_snes import Model
        >>> [varied for varied, model in Model.cases(source=1, vary_p=[2, 4])]
        [{'p': '2'}, {'p': '4'}]
        """
        with _naming_keywords():
            ranks, memory = _ranks(comm), Memory()
            given, warnings = _updated({}, files, options, ranks)
            for name in given:
                if shapes_the_sweep(name) and not name.startswith(("vary_", "sweep_cases")):
                    warn(ranks, f"`{name}` is for the command, and has no effect here.")
            cases = list_cases(ParsedOptions(given), warnings.append)
        for case in cases:
            with _naming_keywords():
                model = _parsed(case.run_options(None), ranks, memory, warnings, is_typed=False)
            memory = Memory(memory)
            yield case.varied, model

    @cached_property
    def _job(self) -> Job:
        options = options_of(self)
        return Job(ParsedOptions(options), Spelling(options, is_typed=True))

    def replace(self: M, **options: Any) -> M:
        """A copy with these arguments or options changed; None removes an option.

        The copy shares the mesh, its hierarchy, the tables and the matrices' patterns, as far as
        they are unchanged. Only a file that is named here is read again.

        >>> from dualtpd_snes import Mesh, ScalarProblem
        >>> model = ScalarProblem(Mesh.built_in("square"), source=1)
        >>> model.replace(order=2, boundary_top_flux=0).boundaries
        {'top': Neumann(flux=0.0)}
        """
        names = {each.name for each in dataclasses.fields(self)}
        names -= {n for n in ("mesh", "probes") if isinstance(options.get(n), str | os.PathLike)}
        if not self._is_parsed and options.keys() <= names:
            changes: dict[str, Any] = {
                n: DEFAULTS.get(n) if v is None else v for n, v in options.items()
            }
            return dataclasses.replace(self, **changes)
        job, ranks = self._job, _ranks(options.pop("comm", self.comm))
        for name in (n for n in options if n not in names and not table.is_known(n)):
            for prefix, own in ("define", self.constants), ("geo", _geometry_constants(self)):
                if name in own:
                    raise InputError(
                        f"there is no option `{name}`. Did you mean `{prefix}_{name}`?"
                    )
        with _naming_keywords():
            given, warnings = _updated(job.given.values, (), options, ranks)
            warnings = [*self._warnings, *warnings]
            return cast(
                M, _parsed(given, ranks, Memory(job.memory), warnings, job.spelling.is_typed)
            )

    def solve(
        self,
        start: Result | Path | None = None,
        *,
        progress: Callable[[Progress], object] | None = None,
        checkpoint: Path | None = None,
        checkpoint_interval: float | None = None,
    ) -> Result:
        """The minimiser of the model's energy, with its report.

        `start` is an earlier `Result` on the same mesh, a checkpoint's path, or the paper's "zero",
        "random" or "ones". Without it the solve starts from coarser meshes, where there are any.

        `progress` is called on every rank with each `Progress`; `progress=print` shows them all.
        An exception in it ends the solve on all ranks. `checkpoint` names a file to which the state
        is saved every `checkpoint_interval` seconds (600), and at the end.

        It raises `InputError`, or `ConvergenceError` with the result attached. The report's
        warnings are also issued as `RuntimeWarning`s on rank 0.
        """
        comm, earlier = communicator(self), start if isinstance(start, Result) else None
        changes = _start_of(start)
        if checkpoint is not None:
            changes["checkpoint"] = path = a.path(checkpoint, "checkpoint")
            on_root(comm, lambda: check_writable(path, "checkpoint"))
        if checkpoint_interval is not None:
            interval = a.number(0, inclusive=True)(checkpoint_interval, "checkpoint_interval")
            changes["checkpoint_interval"] = interval
        with _naming_keywords(), Callback(comm, progress) as listener:
            result, has_continued = self._job.solve(self, listener, earlier, **changes)
        if earlier and not has_continued:
            result.report["warnings"].append("`start` is from another mesh, and was not used.")
        for warning in result.report["warnings"]:
            warn(comm, as_keywords(warning), stacklevel=2)
        if "error" in result.report:
            raise OutputError(result)
        if not result.converged:
            raise ConvergenceError(result)
        return result

    def plot(self, ax: Any = None, **view: Any) -> Any:
        """Draws the regions, the senses of the currents, the magnetisations and the boundary
        conditions, without a solve. The arguments and the value are those of `Result.plot`."""
        settings = a.build(View, view)
        with _naming_keywords(), self._job.spelling.of_errors():
            model = discretise(self)
        return draw_model(model, settings, self.mesh.unit, ax)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ScalarProblem(Model):
    """`-div sigma(grad u) + c u = f` for a scalar `u`, with Lagrange elements.

    That is the minimum of `E(u) = int F(grad u) + c u^2 / 2 - f u`, where `sigma = grad F`. This is
    the 3-Laplacian on an L-shape, refined until `min E` is certain to 1e-5:

    >>> from dualtpd_snes import Material, Mesh, ScalarProblem
    >>> model = ScalarProblem(
    ...     Mesh.built_in("lshape"), material=Material(p=3), source=1, order=2, error_rtol=1e-5
    ... )
    >>> [round(end, 4) for end in model.solve().report["energy_bounds"]]
    [-0.2517, -0.2517]

    | argument | meaning |
    |---|---|
    | `mesh` | a `Mesh` |
    | `material`, `materials` | a `Material`, `Law` or `Density`; and one for each region |
    | `source`, `sources` | `f`; and by region |
    | `reaction`, `reactions` | `c >= 0`; and by region |
    | `boundary`, `boundaries` | a `Dirichlet`, `Neumann` or `Robin` condition, by default `u = 0` |
    | `lower_bound`, `upper_bound` | obstacles, for `lower_bound <= u <= upper_bound` |
    | `region_bounds`, `boundary_bounds` | a pair (lower, upper) by name; one may be None |
    | `exact` | a known solution, which gives the Dirichlet data, the load and the errors |
    | `constants` | numbers or formulas by name, for other formulas |
    | `axisymmetric` | x is r and y is z, on a body of revolution |
    | `periodic`, `periodic_boundaries` | "even" or "odd"; pairs of sides, if the mesh has none |
    | `order` | the elements' degree |
    | `error_bound` | bound `min E` from both sides, and give each result an error bar |
    | `error_rtol`, `max_unknowns` | refine until those bounds are so narrow, within that size |
    | `ts_max_time`, `ts_dt`, `ts_rtol`, ... | solve in time; data may then use `t` |
    | `capacity`, `capacities`, `initial` | the factor of `du/dt`, and the first `u` |
    | `tables` | a path or `(arguments, values)` by name: functions for formulas |
    | `solver` | PETSc's options, such as `{"snes_max_it": 50, "snes_monitor": True}` |
    | `formulation`, `beta`, `nested_iteration` | as the options of those names |
    | `probes`, `probe_paths` | points, and a `Line` or `Arc` by name, for the report's fields |
    | `comm` | the ranks that share the model, by default all |

    An argument in the singular holds wherever its plural names no group. A datum such as `f` is a
    number, a formula such as `"sin(pi*x)"`, or a function `f(x, y[, z])` of arrays, in metres.
    """


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CurlProblem(Model, CurlDescription):
    """`curl sigma(curl u) = f`, with edge elements in 3D and for the component `u_z` in 2D.

    It takes the arguments of `ScalarProblem`, and `windings`. In 3D its data have three components.

    >>> from dualtpd_snes import CurlProblem, Material, Mesh
    >>> exact = (0, 0, "(3 - x^2 - y^2 - z^2) / 2")
    >>> model = CurlProblem(Mesh.built_in("cube", 4), material=Material(p=3), exact=exact)
    >>> model.solve().report["errors"]["du_l2"] < 0.7
    True
    """


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Magnetostatics(Model, MagneticDescription):
    """`curl H(B) = J` with `B = curl A`, in SI units. Whatever has no material is air.

    A round magnet of 1.2 T in open space has half that field inside:

    >>> from dualtpd_snes import Magnetostatics, Material, Mesh
    >>> magnet = Material(remanence=(0, 1.2))
    >>> model = Magnetostatics(Mesh.built_in("disk"), material=magnet, open_boundary=True, order=2)
    >>> print(f"{model.solve().field('B', (0, 0))[1]:.2f}")
    0.60

    It takes the arguments of `ScalarProblem`, where a source is a current density in A/m^2, and:

    | argument | meaning |
    |---|---|
    | `windings` | a `Winding` by name |
    | `open_boundary` | air goes on beyond the outer circle or sphere (True), or beyond that group |
    | `applied_field` | a uniform B in T, in which the model lies |
    | `depth` | the length of a planar model along z, by default 1 m |
    | `symmetry_factor` | the whole is so many mirror images or periods of the mesh |
    | `forces`, `torque_center` | the bodies whose force and torque the report holds |
    | `flux_surfaces`, `flux_rectangles` | sections for the report: names; corners by name |
    | `result_rtol`, `result_atol` | refine until the forces, fluxes and linkages are so certain |
    | `inductance_matrix` | False saves a linear solve or two for each winding |

    `Result.force` and `Result.flux` take any other body or section too.
    """


_KINDS = {each.kind: each for each in (ScalarProblem, CurlProblem, Magnetostatics)}


class OutputError(InputError):
    """A file could not be written. The solve is not lost: `result` holds it."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.report["error"])
        self.result = result


@contextmanager
def _naming_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (as_keywords(str(error)),)
        raise


def _geometry_constants(model: Model) -> Mapping[str, float]:
    return domain_of(model).meshes[0].labels.constants


def _ranks(comm: object) -> MPI.Comm:
    checked = CHECKS["comm"](comm, "comm")
    return MPI.COMM_WORLD if checked is None else checked


def _start_of(start: object) -> dict[str, Any]:
    """As changes to the run's plan. The argument goes before any option."""
    if start is None:
        return {}
    if isinstance(start, Result):
        return {"start": None, "restart": None}
    if not isinstance(start, str | os.PathLike):
        raise a.refusal("start", "a Result, a checkpoint's path, 'zero', 'random' or 'ones'", start)
    if start in _STARTS:
        return {"start": start, "restart": None}
    return {"start": None, "restart": a.path(start, "start")}


def _updated(
    options: Options, files: tuple[Path, ...], keywords: dict[str, Any], comm: MPI.Comm
) -> tuple[Options, list[str]]:
    """With the warnings of reading the files and the keywords."""
    more = keywords.pop("options_file", None)
    files += () if more is None else a.several(a.path)(more, "options_file")
    options, warnings = with_files(options, files, comm)
    table.check_names(options)
    return with_keywords(options, keywords, warnings), warnings


def _parsed(
    options: Options, comm: MPI.Comm, memory: Memory, warnings: list[str], is_typed: bool
) -> Model:
    for name in filter(shapes_the_sweep, options):
        if table.declaration(name) in table.COMMAND:
            raise InputError(f"`{name}` is for the command alone")
        raise InputError(f"`{name}` makes a sweep; loop over `Model.cases` or `model.replace`")
    try:
        model, job = Job.parse(options, comm, memory, _KINDS, is_typed)
    except InputError as error:
        error.args = (re.sub("give only one$", r"\g<0>, and None for the other", str(error)),)
        raise
    job.warnings += warnings
    vars(model).update(_job=job, _is_parsed=True, _warnings=tuple(warnings))
    return cast(Model, model)
