"""Messages, reductions and memory on 1 to 8 ranks, from -log_view, for docs/cluster.md.

Counts do not need a core for each rank; with Open MPI, set OMPI_MCA_rmaps_base_oversubscribe=1.
"""

from __future__ import annotations

import re
import tempfile

from common import publish, run, table

CASES = {
    "square, 1024": "-mesh_cells 1024 -p 4 -source 1",
    "cube, 32": "-options_file options/pcurl_cube.opts -mesh_cells 32",
}
rows = []
for name, options in CASES.items():
    for ranks in (1, 2, 4, 8):
        with tempfile.TemporaryDirectory() as folder:
            report = run(f"{options} -nested_iteration 0 -log_view -output {folder}/u.xdmf", ranks)
        idle = min(run("-mesh_cells 4 -source 1", ranks)["peaks"])
        stage = re.findall(r"\d+: +solve: (.*)", report["output"])[0].replace("%", " ").split()
        messages, length, reductions = (float(stage[index]) for index in (4, 6, 8))
        steps, peaks = report["iterations"], [(peak - idle) / 1e6 for peak in report["peaks"]]
        rows.append(
            [
                *(name, ranks, f"{steps} / {report['linear_iterations']}"),
                *(f"{messages / ranks / steps:.0f}", f"{length:.0f}", f"{reductions / steps:.0f}"),
                f"{min(peaks):.0f} to {max(peaks):.0f}",
            ]
        )
header = ["case", "ranks", "steps / inner", "messages a rank and step", "mean bytes"]
publish("cluster.md", "scaling", table([*header, "reductions a step", "MB a rank"], rows))
