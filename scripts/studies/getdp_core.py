"""The 2D core against GetDP on the same mesh and curve, for docs/magnetostatics.md."""

from __future__ import annotations

from common import publish, run, table
from rivals import exported, peer

DEPTH, TURNS = 0.02, 500
rows = []
for current in (20, 200, 2000, 20000, 200000):
    options = (
        "-options_file options/core.opts -mesh_refine 0 "
        f"-region_go_current {current} -region_return_current {-current}"
    )
    report = run(options)
    theirs = peer("GetDP", exported(options), "direct", 1).report
    energy = report["magnetics"]["energy"]
    linkage = report["magnetics"]["windings"]["coil"]["flux_linkage"]
    their_linkage = DEPTH * theirs["work"] * TURNS / current
    rows.append(
        [
            *(current, report["iterations"], theirs["solves"]),
            *(f"{linkage:.5g}", f"{linkage / their_linkage - 1:+.3%}"),
            *(f"{energy:.5g}", f"{energy / (DEPTH * theirs['stored']) - 1:+.3%}"),
        ]
    )
header = ["ampere-turns", "Schur solves", "GetDP's solves", "flux linkage (Wb)", "against GetDP"]
publish("magnetostatics.md", "getdp", table([*header, "energy (J)", "against GetDP"], rows))
