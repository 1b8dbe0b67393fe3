"""Rates, bounds and adaptivity, for docs/accuracy.md. It needs Gmsh."""

from __future__ import annotations

import argparse
import math
import shlex

import numpy as np
from common import ROOT, Report, machine, meshed, new_figure, publish, run, table

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--ranks", type=int, default=1)
ranks = parser.parse_args().ranks

STEEL = "options/data/team13_steel.csv"
CORNER, CORNER_ENERGY = "-mesh lshape -source 1 -p 4", -0.3433342085
TUTORIAL = "-options_file options/core.opts"


def mesh_of(geometry: str, size: float, order: int = 1) -> str:
    return "-mesh " + shlex.quote(str(meshed(geometry, 3, size, ROOT / "build/meshes", order)))


def orders() -> str:
    kinds = [
        ("triangles", "-mesh lshape", "exp(x+y/2)+sin(2*x*y)/4", "1", 4, (16, 32, 128)),
        ("tetrahedra", "-mesh cube", "exp(x/2+y/3)+z+sin(x*z)/3", "1", 3, (4, 8, 16)),
        (
            "edges",
            "-mesh cube -problem pcurl",
            "sin(z)-y,exp(x/2)+x,cos(x*y)",
            "0,0,1",
            2,
            (4, 8, 16),
        ),
    ]
    rows = []
    for name, mesh, exact, source, highest, sizes in kinds:
        for order in range(1, highest + 1):
            base = f"{mesh} -order {order} -nested_iteration 0 -mesh_cells"
            smooth = f"-p 3 -exact {exact} -snes_dualtpd_gap_rtol 1e-17"
            coarse, fine = (run(f"{base} {n} {smooth}", ranks)["errors"] for n in sizes[:2])
            rates = [f"{math.log2(coarse[key] / fine[key]):.2f}" for key in ("u_l2", "du_l2")]
            runs = [
                run(f"{base} {sizes[1]} -source {source} -p {p}", ranks) for p in (1.1, 1.5, 4, 10)
            ]
            pair = runs[2], run(f"{base} {sizes[2]} -source {source} -p 4", ranks)
            inner = (f"{each['linear_iterations'] / each['iterations']:.1f}" for each in pair)
            solves = ", ".join(str(each["iterations"]) for each in runs)
            rows.append([name, order, *rates, solves, ", ".join(inner)])
    header = ["elements", "order", "rate of `u`", "rate of `D u`"]
    return table([*header, "Schur solves at p = 1.1, 1.5, 4, 10", "inner steps a solve"], rows)


def bounds() -> str:
    in_steel = f"-problem magnetostatics -bh {STEEL}"
    slab = f"{in_steel} -source 5e3 -flux 0 -boundary_left_dirichlet 0"
    slab_energy = sum(run(f"{slab} -order 4 -error_rtol 1e-10")["energy_bounds"]) / 2
    across = "-mesh cube -boundary_front_flux 0 -boundary_back_flux 0"
    along = "-mesh cube -flux 0 -boundary_left_dirichlet 0 -boundary_right_dirichlet 0"
    team = "-options_file options/team13.opts -inductance_matrix 0"
    # Each with its exact energy, or else with the options of a far finer run; and its sizes.
    cases: list[tuple[str, str, float | str, list[str]]] = [
        (
            "L-shape, p = 4",
            CORNER,
            CORNER_ENERGY,
            [f"-mesh_cells {n}" for n in (512, 256, 192, 128)],
        ),
        (
            "disk, p = 10",
            "-mesh disk -source 1 -p 10",
            -2 * math.pi * 0.9 * 2 ** (-10 / 9) * 9 / 28,
            [f"-mesh_cells {n}" for n in (256, 128, 64, 48)],
        ),
        (
            "the tutorial's core",
            TUTORIAL,
            "-mesh_refine 0 -order 3 -error_rtol 1e-7",
            [f"-mesh_refine {n}" for n in (2, 1, 1, 0)],
        ),
        (
            "steel with a current, 2D",
            slab,
            slab_energy,
            [f"-mesh_cells {n}" for n in (256, 128, 64, 48)],
        ),
        (
            "slab, p = 4, 3D",
            f"{along} -source 1 -p 4",
            -18 / 7,
            [f"-mesh_cells {n}" for n in (48, 16, 12)],
        ),
        (
            "steel with a current, 3D",
            f"{in_steel} {across} -source 0,0,5e3",
            8 * slab_energy,
            ["-mesh_cells 24", "-mesh_cells 12"],
        ),
        ("TEAM 13", team, "-order 2 -error_rtol 4e-3", ["-mesh_refine 1", ""]),
    ]
    rows = []
    for name, model, truth, sizes in cases:
        known = (
            run(f"{model} {truth}", ranks)["energy_bounds"]
            if isinstance(truth, str)
            else [truth] * 2
        )
        row = [name]
        for order, size in enumerate(sizes, 1):
            runs = [run(f"{model} {size} -order {order} -error_bound", ranks) for _ in range(3)]
            lower, upper = runs[0]["energy_bounds"]
            if not (runs[0]["bounds_guaranteed"] and lower <= known[1] and known[0] <= upper):
                raise SystemExit(f"the bounds of {name} fail at order {order}")
            cost = np.median(
                [each["seconds"]["bounds"] / each["seconds"]["solve"] for each in runs]
            )
            row.append(f"{(upper - lower) / (upper - np.mean(known)):.1f}, {cost:.1f}")
        rows.append(row + [""] * (4 - len(sizes)))
    return table(
        ["width over error, cost over the solve's", *(f"order {k}" for k in range(1, 5))], rows
    )


def adapted(name: str, options: str, rows: list[list[object]]) -> Report:
    seconds = min(run(options, ranks)["process"] for _ in range(3))
    report = run(f"{options} -error_bound", ranks)
    sizes, widths = np.log([[m["u_unknowns"], m["error_bound"]] for m in report["meshes"][-3:]]).T
    forces = [body["force"][-1] for body in report.get("magnetics", {}).get("forces", {}).values()]
    result = f"{forces[0]:.5g} N" if forces else f"N^{np.polyfit(sizes, widths, 1)[0]:.2f}"
    figures = (
        f"{report['u_unknowns']:,}",
        f"{report['error_bound']:.1e}",
        f"{seconds:.1f}",
    )
    rows.append([name, report["options"]["order"], len(report["meshes"]), *figures, result])
    return report


def adaptivity() -> str:
    rows: list[list[object]] = []
    figure = new_figure(6, 4)
    axes = figure.subplots()
    for order, tolerance in enumerate((2e-5, 1e-6, 1e-7, 1e-8), 1):
        report = adapted("L-shape, p = 4", f"{CORNER} -order {order} -error_rtol {tolerance}", rows)
        points = np.array([[m["u_unknowns"], m["error_bound"]] for m in report["meshes"]])
        axes.loglog(*points.T, "o-", markersize=3, label=f"order {order}")
    uniform = [run(f"{CORNER} -mesh_cells {2**k} -error_bound", ranks) for k in range(3, 10)]
    axes.loglog(
        *np.array([[r["u_unknowns"], r["error_bound"]] for r in uniform]).T,
        "k--",
        label="order 1, uniform",
    )
    axes.set(xlabel="unknowns in u", ylabel="error bound", title="L-shape, p = 4")
    axes.legend()
    figure.savefig(ROOT / "docs/figures/adaptivity.png")

    adapted("Fichera's corner, p = 2", f"{mesh_of('corner', 0.5)} -source 1 -error_rtol 4e-3", rows)
    adapted("the tutorial's core", f"{TUTORIAL} -mesh_refine 0 -order 2 -error_rtol 1e-4", rows)
    magnets = "-region_m1_remanence 0,0,1.2 -region_m2_remanence 0,0,1.2 -force m2 -mesh_unit mm"
    spheres = f"-problem magnetostatics {mesh_of('spheres', 6, 2)} {magnets}"
    adapted("two magnetised spheres", f"{spheres} -order 2 -error_rtol 5e-3", rows)
    header = ["case", "order", "meshes", "unknowns in `u`", "bound", "seconds"]
    text = table([*header, "the bound's fall, or the force"], rows)
    return f"{text}\n\nOn {ranks} of {machine(report)}."


for part in (orders, bounds, adaptivity):
    publish("accuracy.md", part.__name__, part())
