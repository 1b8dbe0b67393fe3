"""`-help` and the reference page, both from the table of options."""

from __future__ import annotations

from .options.table import SECTIONS

_INTRODUCTION = """\
dualtpd minimises E(u) = integral of F(D u) - f u, where |grad F(g)| = Phi(|g|) is increasing.

  plaplace         -div(|grad u|^(p-2) grad u) = f
  pcurl            curl(|curl u|^(p-2) curl u) = f
  magnetostatics   curl H(B) = J with B = curl A, in SI units

-reaction and -robin add c u^2 / 2 to that, in the cells and on a boundary. -lower_bound and
-upper_bound restrict u, as an obstacle does.

  dualtpd -options_file options/plaplace_disk.opts
  mpiexec -n 2 dualtpd -mesh lshape -mesh_cells 256 -p 10 -source 1 -snes_monitor -plot u.png

Exit status: 0 converged, 1 not converged, 2 bad input. PETSc's own options (-snes_*, -npc_*,
-fieldsplit_sigma_*, -fieldsplit_u_*, -log_view, ...) mean what they do in PETSc."""


def help_text() -> str:
    sections = [
        "\n".join([f"{title}:", *(option.help_lines() for option in options)])
        for title, options in SECTIONS.items()
    ]
    return "\n\n".join([_INTRODUCTION, *sections])


def reference_tables() -> str:
    lines = []
    for title, options in SECTIONS.items():
        lines += [
            "",
            "### " + title.replace("_", "\\_"),
            "",
            "| option | default | meaning |",
            "|---|---|---|",
        ]
        for option in options:
            cells = f"`{option.usage}`", option.shown_default, option.help
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines[1:]) + "\n"
