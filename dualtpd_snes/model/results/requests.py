"""The results that a run's options ask for."""

from __future__ import annotations

import re

from ...cli.options import pictures
from ...cli.options import results as o
from ...cli.options.parsed import ParsedOptions
from ...cli.options.problem import MESH_UNIT
from ...cli.parser.views import OPTION_NAMES, view_of
from ...fem.assembly.discretisation import Discretisation
from ...fem.solution import Solution
from ...io.files import Failures
from ...io.pictures.draw import check_view, write_model_picture, write_solution_picture
from ...io.report import Report
from ...io.xdmf import write_xdmf
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from .accuracy import errors
from .magnetics import Magnetics
from .probes import Probes


class Requests:
    """Made before the solve, so that a mistake in them costs no time."""

    def __init__(self, given: ParsedOptions, model: Discretisation) -> None:
        self._given = given
        magnetic = [name for name in given.values if name.startswith(o.RECTANGLE_PREFIX)]
        magnetic += [option.name for option in given.among(o.MAGNETIC)]
        if magnetic and not model.is_magnetic:
            raise InputError(f"-{magnetic[0]} needs -problem magnetostatics")
        self._magnetics = Magnetics(given, model) if model.is_magnetic else None
        self._probes = Probes(given, model.space) if o.PROBES in given else None
        self.diagnostics = self._probes.diagnostics if self._probes else Diagnostics()
        try:
            self._view, self._unit = view_of(given), given[MESH_UNIT]
            if given.among(pictures.FILES):
                check_view(model, self._view, self._unit)
        except InputError as error:
            message = re.sub(r"`(\w+)`", lambda m: f"-{OPTION_NAMES.get(m[1], m[1])}", str(error))
            raise InputError(message) from None

    def draw_model(self, model: Discretisation, failures: Failures) -> None:
        if path := self._given[pictures.PLOT_MODEL]:
            with failures.put_off():
                write_model_picture(path, model, self._view.for_model(), self._unit)

    def fulfil(self, solution: Solution, report: Report, failures: Failures) -> None:
        if (unyielded := solution.unyielded).applies:
            report["unyielded"] = unyielded.share()
        if path := self._given[o.OUTPUT]:
            with failures.put_off():
                write_xdmf(path, solution)
        if solution.model.exact:
            report["errors"] = errors(solution, solution.model.exact)
        if self._magnetics:
            report["magnetics"] = self._magnetics.results(solution)
            report["warnings"] += self._magnetics.warnings
        if self._probes:
            report["probes"] = self._probes.quadrature(solution)
        if path := self._given[pictures.PLOT]:
            with failures.put_off():
                write_solution_picture(path, solution, self._view, self._unit)
