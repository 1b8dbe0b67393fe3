"""Each of PETSc's solvers with and without DualTPD, for docs/compositions.md."""

from __future__ import annotations

from collections.abc import Iterator

from common import Report, machine, publish, run, table

EXPONENTS = 1.1, 4, 10
BASE = "-mesh_cells 64 -source 1 -nested_iteration 0 -snes_dualtpd_stop gap -snes_max_it 200"


def solvers() -> Iterator[tuple[str, str]]:
    yield "`dualtpd` alone", ""
    for outer in ("newtonls", "ngmres", "anderson", "qn", "ncg", "nrichardson"):
        yield f"`{outer}` alone", f"-snes_type {outer}"
        for side in ("left",) if outer in ("ncg", "nrichardson") else ("right", "left"):
            inner = f"-npc_snes_type dualtpd -snes_npc_side {side}"
            yield f"`{outer}`, {side}", f"-snes_type {outer} {inner}"
    yield "`composite`", "-snes_type composite -snes_composite_sneses dualtpd,newtonls"


def cell(report: Report) -> str:
    if not report["converged"]:
        return "fails"
    return f"{report['steps']} / {report['iterations']} / {1e3 * report['seconds']['solve']:.0f}"


def row(options: str) -> Iterator[str]:
    for formulation in ("saddle", "primal"):
        # They minimise, and the saddle formulation has no minimum.
        is_refused = formulation == "saddle" and options.endswith(("qn", "ncg", "nrichardson"))
        for p in EXPONENTS:
            words = f"{BASE} -formulation {formulation} -p {p} {options}"
            yield "refused" if is_refused else cell(run(words))


header = ["", *(f"{name}, p = {p}" for name in ("saddle", "primal") for p in EXPONENTS)]
text = table(header, ([label, *row(options)] for label, options in solvers()))
publish("compositions.md", "table", f"{text}\n\nMeasured on {machine(run('-source 1'))}.")
