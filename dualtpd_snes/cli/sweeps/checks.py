"""The checks of a sweep's files and plot columns, before its first case."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence

from ...fem.meshes.builtin import SHAPES
from ...io.pictures.figures import can_plot
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..job import check_outputs
from ..keys import named_files
from ..options import accuracy, problem, results, transient
from ..options.parsed import ParsedOptions
from ..options.problem import mesh_source
from .cases import Case, output_files
from .plot import wanted_columns

_SECONDS = "mesh|setup|solve|output|total|bounds|certificate|estimates"


def check_files(cases: Sequence[Case], wanted: Sequence[Case], folder: str | None) -> None:
    """Checks that the inputs exist, and that each output is writable and belongs to one case."""
    inputs: dict[str, str] = {}
    for given in (ParsedOptions(case.options) for case in wanted):
        inputs |= {path: name for name, path in named_files(given).items()}
        if (source := mesh_source(given)) not in SHAPES:
            inputs[source] = problem.MESH.name
    for path, name in inputs.items():
        place, base = os.path.split(os.path.realpath(path))
        if not os.path.exists(path):
            raise InputError(f"-{name}: cannot read {path}: there is no such file")
        if folder and place == os.path.realpath(folder) and re.match(r"case_\d+_", base):
            raise InputError(f"-{name}: the sweep may move or replace {path}; copy it elsewhere")
    owners: dict[str, int] = {}
    for case in cases:
        for path in output_files(case.named_outputs):
            if (other := owners.setdefault(os.path.realpath(path), case.index)) != case.index:
                raise InputError(f"cases {other} and {case.index} would both write {path}")
    # Other cases' files differ in their numbers alone.
    kinds = {(*case.shared_outputs, *case.named_outputs.items()): case for case in wanted[::-1]}
    for case in kinds.values():
        check_outputs(ParsedOptions(case.run_options(folder)))


def check_columns(text: str, cases: Sequence[Case]) -> None:
    """Checks `-sweep_plot`, except names from the mesh, which are known only after a case."""
    if not can_plot():
        raise InputError("-sweep_plot needs matplotlib: pip install matplotlib")
    patterns = dict.fromkeys(
        pattern for case in cases for pattern in _columns(ParsedOptions(case.options))
    )
    known = re.compile("|".join(patterns))
    for name in wanted_columns(text):
        if not known.fullmatch(name):
            shown = (re.sub(r"^\(\w+\\\.\)\?", "", p).replace(".+", "NAME") for p in patterns)
            shown = (each.replace(r"\d+", "N") for each in shown)
            raise InputError(
                f"-sweep_plot {name!r} is none of the columns that these options give: "
                + listed(shown, 40).replace("\\", "")
            )


def _columns(given: ParsedOptions) -> Iterator[str]:
    """Regular expressions for the table's columns of numbers."""
    yield from ("energy", "duality_gap", "iterations", "linear_iterations", "case", "cells")
    yield from ("unknowns", "u_unknowns", rf"seconds\.({_SECONDS})")
    if problem.EXACT in given:
        yield r"errors\.(u|du|sigma|phi)_l2"
    if accuracy.is_bounded(given):
        yield from ("error_bound", r"energy_bounds\.(lower|upper)")
        yield r"estimates\..+\.(value|uncertainty)"
    if any(name.endswith(option.name) for name in given.values for option in problem.BOUNDS):
        yield r"contact\.force"
        yield r"contact\.(lower|upper)_bound\..+\.(measure|fraction|force)"
    if is_in_time := transient.MAX_TIME in given:
        figures = "time|steps|rejected_steps|loss|supplied|stored|imbalance"
        yield rf"(transient\.)?({figures}|period|cycle_loss)"
    fields = (
        "u|B|H" + "|J" * is_in_time if given[problem.PROBLEM] == "magnetostatics" else "u|du|sigma"
    )
    at_probe = rf"\d+\.(point|{fields})(\.[xyz])?"
    if results.PROBES in given:
        yield rf"probes\.{at_probe}"
    for name in map(re.escape, [*given.named(results.LINE), *given.named(results.ARC)]):
        yield rf"probe_paths\.{name}\.{at_probe}"
        yield rf"probe_paths\.{name}\.\d+\.(distance|angle)"
    for name in map(re.escape, given.named(results.ARC)):
        yield rf"probe_paths\.{name}\.\d+\.({fields})_polar\.(r|theta|z)"
    if given[problem.PROBLEM] != "magnetostatics":
        return
    own = ["energy", "coenergy", "energy_outside", "largest_B", "depth", "symmetry_factor"]
    own += [r"regions\..+\.(volume|energy|coenergy)", r"currents\..+", r"beyond_table\..+"]
    own += [r"windings\..+\.(current|flux_linkage|inductance|incremental_inductance)"]
    own += [r"inductance_matrix\..+", r"magnets\..+\.(least_B|knee|past_knee|at\.[xyz])"]
    own += [r"(regions|windings)\..+\.(loss|cycle_loss)", r"windings\..+\.voltage"] * is_in_time
    own += [r"coenergy_bounds\.(lower|upper)"] * accuracy.is_bounded(given)
    for body in _items(given[results.FORCE]):
        yield from ("force", "torque")
        own += [rf"forces\.{body}\.force\.[xyz]", rf"forces\.{body}\.torque(\.[xyz])?"]
    prefix = results.RECTANGLE_PREFIX
    rectangles = [re.escape(n.removeprefix(prefix)) for n in given.values if n.startswith(prefix)]
    for section in _items(given[results.FLUX_SURFACES]) + rectangles:
        own += [rf"fluxes\.{section}\.(flux|area|mean_B)"]
    yield from (rf"(magnetics\.)?{pattern}" for pattern in own)


def _items(text: str | None) -> list[str]:
    return [re.escape(name.strip()) for name in text.split(",")] if text else []
