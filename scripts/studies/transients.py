"""The figures of docs/transients.md. Arguments name the parts; `cube` needs NGSolve."""

from __future__ import annotations

import sys

import numpy as np
from common import Report, publish, run, table
from rivals import exported, peer
from scipy.special import jv

MU0, PAGE, SINE = 4e-7 * np.pi, "transients.md", "sin(100*pi*t)"
WIRE, TAPE, CUBE, TEAM = (
    f"-options_file options/{name}.opts" for name in ("wire", "tape", "cube", "team24")
)
STEEL = "options/data/team13_steel.csv"


def solved(options: str) -> Report:
    if not (report := run(options))["converged"]:
        raise SystemExit(f"dualtpd {options} ended with {report['reason']}")
    return report


def loss(options: str) -> float:
    return float(solved(options)["transient"]["cycle_loss"])


def off(value: float, truth: float) -> str:
    return f"{value / truth - 1:+.2%}"


def _norris(i: float, is_strip: bool) -> float:
    rest = (1 + i) * np.log(1 + i) - i**2 if is_strip else i - i**2 / 2
    critical = 112 if is_strip else 100 * np.pi
    return float(MU0 * critical**2 / np.pi * ((1 - i) * np.log(1 - i) + rest))


def _brandt(B: float) -> float:
    x = np.pi * B / (MU0 * 2.8e4)
    return float(4 * 2e-3**2 * 2.8e4 * B * (2 / x * np.log(np.cosh(x)) - np.tanh(x)))


def closed() -> None:
    strip = f"{TAPE} -region_tape_n_value inf -geo_cells 100 -geo_growth 0.4 -geo_reach 200"
    rod = (
        "-problem magnetostatics -mesh_cells 64 -axisymmetric -critical_current_density 1e5 "
        f"-n_value inf -flux 0 -boundary_right_flux 5e4*{SINE} -ts_max_time 0.02"
    )
    metal = (
        "-problem magnetostatics -mesh meshes/wire.geo -mesh_unit mm -order 2 -geo_size 0.15 "
        f"-region_wire_conductivity 5e10 -region_wire_current {SINE} -ts_max_time 0.06"
    )
    ka = (1 - 1j) * 1e-3 * np.sqrt(50 * np.pi * MU0 * 5e10)
    resistance = (ka / 2 * jv(0, ka) / jv(1, ka)).real / (5e10 * np.pi * 1e-6)
    cases = [
        *(
            (f"Norris's {name}, {i} Ic", f"{base} -define_load {i}", _norris(i, name == "strip"))
            for name, base in (("wire", f"{WIRE} -geo_size 0.025"), ("strip", strip))
            for i in (0.4, 0.8)
        ),
        *(
            (
                f"Brandt's strip, {B} mT",
                f"{strip} -define_load 0 -define_field {B}e-3",
                _brandt(B / 1e3),
            )
            for B in (2, 10, 50)
        ),
        ("Bean's cylinder, half of full penetration", rod, MU0 * 5e4**2 * np.pi / 2),
        ("a metal wire whose radius is 3.1 skin depths", metal, resistance * 0.01),
    ]
    rows = []
    for name, options, truth in cases:
        summary = solved(options)["transient"]
        four = off(loss(f"{options} -ts_dt 0.005"), truth) if options != metal else ""
        rows.append([name, summary["steps"], off(summary["cycle_loss"], truth), four])
    publish(PAGE, "closed", table(["case", "steps", "error", "with 4 steps"], rows))


def tape() -> None:
    fine = "-geo_cells 90 -geo_growth 0.35 -ts_dt 1e-4"
    loads = [(0.4, 0, 23.67), (0.8, 0, 481.0), (0, 2, 0.904), (0, 10, 371.6), (0, 50, 16120)]
    rows = []
    for load, field, comsol in loads:
        options = f"{TAPE} -define_load {load} -define_field {field}e-3"
        errors = (off(1e6 * loss(f"{options} {more}"), comsol) for more in ("", fine))
        rows.append([f"{load} Ic" if load else f"{field} mT", comsol, *errors])
    header = "load", "COMSOL (µJ/m)", "as shipped", "90 cells and 200 steps"
    publish(PAGE, "tape", table(header, rows))


def cube() -> None:
    rows = []
    for field, comsol in (0.005, 16.68e-6), (0.02, 281.7e-6):
        for size in 1, 0.7, 0.5, 0.35:
            options = f"{CUBE} -define_field {field} -geo_size {size} -ts_dt 5e-4"
            first, second = loss(options), loss(f"{options} -order 2") if size >= 0.7 else None
            case = exported(options, field, "conductor")
            theirs = peer("NGSolve", case, 40, 2, "last", kind="hts").value
            errors = (off(each, comsol) if each else "" for each in (first, second, theirs))
            rows.append([f"{1e3 * field:g} mT", size, *errors])
    header = "field", "cells (mm)", "order 1", "order 2", "H-formulation"
    publish(PAGE, "cube", table(header, rows))


def team24() -> None:
    history = solved(f"{TEAM} -ts_rtol 1e-2")["history"]
    measured = {10: 2.95, 20: 4.49, 50: 6.45, 300: 7.41}
    times, currents = history["t"], history["magnetics.windings.coils.current"]
    ours = np.interp(np.array(list(measured)) / 1e3, times, currents)
    rows: list[list[object]] = [
        ["measured (A)", *measured.values()],
        ["dualtpd", *map(off, ours, measured.values())],
    ]
    publish(PAGE, "team24", table(["t (ms)", *measured], rows))


def _counts(options: str) -> str:
    report = solved(f"{options} -ts_dt 1e-3")
    steps = report["transient"]["steps"] + report["transient"]["rejected_steps"]
    inner = report["linear_iterations"] / report["iterations"]
    return f"{report['iterations'] / steps:.1f} ({inner:.0f})"


def counts() -> None:
    wire, iron = f"{WIRE} -geo_size 0.07", f"-region_bar_bh {STEEL}"
    cases = {
        f"wire, n = {n}{name}": f"{wire} -region_wire_n_value {n} {more}"
        for name, more in (("", ""), (", beside steel", iron))
        for n in (25, 100, 1000, "inf")
    }
    steel = "-region_core_conductivity 2e6 -region_armature_conductivity 2e6 -ts_max_time 0.02"
    for current in 2, 8:
        drive = f"-winding_coil_current {current}*{SINE}"
        cases[f"solid steel core, {current} A"] = f"-options_file options/core.opts {steel} {drive}"
    rows = [
        [name, *(_counts(f"{options} -mesh_refine {refine}") for refine in (0, 2))]
        for name, options in cases.items()
    ]
    for n in 25, "inf":
        sizes = (f"{CUBE} -region_cube_n_value {n} -geo_size 0.7 -mesh_refine {k}" for k in (0, 1))
        rows.append([f"cube, n = {n}; 8 times the cells", *map(_counts, sizes)])
    publish(PAGE, "counts", table(["case", "coarse mesh", "16 times the cells"], rows))


PARTS = {part.__name__: part for part in (closed, tape, cube, team24, counts)}
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
