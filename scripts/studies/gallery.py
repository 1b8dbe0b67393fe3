"""Runs the gallery's commands, and rewrites docs/gallery.md with their pictures and counts.

scripts/python scripts/studies/gallery.py
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from common import ROOT, publish, run
from PIL import Image

WIDTH = 380
# Each with its picture's name, its title, its energy density or law, and its options.
PROBLEMS = [
    ("power", "The p-Laplacian", "`F = |g|^p / p`.", "-mesh lshape -source 1 -p 10"),
    (
        "bingham",
        "Bingham flow in a duct",
        "`F = tau |g| + |g|^2 / 2`. A plug moves in the middle, and the corners stand still.",
        "-source 1 -yield_stress 0.2",
    ),
    (
        "herschel_bulkley",
        "Herschel-Bulkley flow in a pipe",
        "`|sigma| = tau + |g|^(p - 1)`.",
        "-mesh disk -source 2 -yield_stress 0.3 -p 1.5",
    ),
    (
        "minimal_surface",
        "A minimal surface",
        "`F = sqrt(1 + |g|^2) - 1`.",
        '-law minimal_surface -dirichlet "sin(2*pi*(x+y))"',
    ),
    (
        "total_variation",
        "Total variation denoising",
        "`F = |g|`, with `c (u - data)^2 / 2`. The ripples in the data go, and the edge stays.",
        "-law total_variation -reaction 60 -flux 0 \\\n"
        '    -source "60*((hypot(x-.5,y-.5)<.3)+sin(50*x)*sin(60*y)/2)"',
    ),
    (
        "huber",
        "Huber's energy",
        "`|sigma| = min(|g|, b)`.",
        '-law huber -law_coefficients 0.5 -dirichlet "x*y"',
    ),
    (
        "born_infeld",
        "Born-Infeld",
        "`F = 1 - sqrt(1 - |g|^2)`. Under a large load, `u` nears the distance from the boundary.",
        "-mesh lshape -law born_infeld -source 100",
    ),
    (
        "obstacle",
        "An obstacle",
        "`F = |g|^4 / 4`, with `u` above a wavy floor. The dots mark the contact set.",
        '-p 4 -source -8 \\\n    -lower_bound "0.4*sin(9*x)*sin(7*y)*sqrt(x*(1-x)*y*(1-y))-0.05"',
    ),
    (
        "varying",
        "A law that varies, and a Robin condition",
        "`|sigma| = c(x) |g|^(p(x) - 1)`.",
        '-p "1.2+8*x^2" -coefficient "1+9*(y>.5)" -source 5 -boundary_right_robin 2',
    ),
    (
        "forchheimer",
        "A law by its inverse",
        "Forchheimer's `|g| = |sigma| + k |sigma|^2`, from `options/gallery/own_laws.py`.",
        "-options_file options/gallery/forchheimer.opts",
    ),
    (
        "density",
        "An energy that is not radial",
        "`F = |gx|^1.3 / 1.3 + gy^6 / 6`, a `Density` from the same file.",
        "-options_file options/gallery/axis_powers.opts",
    ),
    (
        "anisotropic",
        "Anisotropic steel",
        "A B-H curve for each axis. `B` is strongest where it lies along x, the easier one.",
        "-options_file options/gallery/anisotropic.opts",
    ),
]


def section(name: str, title: str, law: str, options: str) -> str:
    options = f"-mesh_cells 128 {options}"
    with tempfile.TemporaryDirectory() as folder:
        plot = Path(folder, "u.png")
        nested = run(options.replace("\\\n", "") + f" -plot {plot}")
        with Image.open(plot) as picture:
            small = picture.convert("RGB").resize((WIDTH, picture.height * WIDTH // picture.width))
    small.quantize(256, Image.Quantize.FASTOCTREE).save(
        ROOT / f"docs/figures/gallery/{name}.png", optimize=True
    )
    alone = run(options.replace("\\\n", "") + " -nested_iteration 0")
    assert nested["converged"] and alone["converged"], options
    command = f"scripts/dualtpd -plot u.png {options}".replace("\n", "\n    ")
    counts = (
        f"**{alone['iterations']}** Schur solves from zero, {nested['iterations']} when nested."
    )
    return (
        f"## {title}\n\n{law} {counts}\n\n    {command}\n\n![{title}](figures/gallery/{name}.png)"
    )


if __name__ == "__main__":
    (ROOT / "docs/figures/gallery").mkdir(exist_ok=True)
    publish("gallery.md", "gallery", "\n\n".join(section(*problem) for problem in PROBLEMS))
