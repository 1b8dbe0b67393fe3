"""Seeded models for the study of error bars, each with a closed form or a far finer run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from common import ROOT

Options = dict[str, Any]
Random = np.random.Generator
_STEEL = str(ROOT / "options/data/m400_50a.csv")


@dataclass
class Case:
    options: Options
    # Those of the far finer run, unless `known` has the results by column name.
    finer: Options = field(default_factory=lambda: {"order": 4, "error_rtol": 1e-7})
    known: dict[str, float] | None = None
    coarse: Options = field(default_factory=dict)  # those of the run whose error bars are checked


def _shipped(name: str, **options: Any) -> Options:
    return {"options_file": str(ROOT / f"options/{name}.opts"), **options}


def _geometry(name: str) -> Options:
    return {"mesh": str(ROOT / f"meshes/{name}.geo"), "mesh_refine": 0}


def _between(random: Random, low: float, high: float) -> float:
    """Even in the logarithm, and rounded."""
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")


def _points(random: Random, low: list[float], high: list[float], count: int = 3) -> list[Any]:
    return random.uniform(low, high, (count, len(low))).round(5).tolist()


def core(random: Random) -> Case:
    gap = _between(random, 0.3, 4)
    in_gap = _points(random, [0.027, 0], [0.038, gap / 1e3], 1)
    return Case(
        _shipped(
            "core",
            **_geometry("core"),
            geo_gap=gap,
            geo_size=_between(random, 5, 16),
            winding_coil_current=_between(random, 0.5, 60),
            flux_rectangle_gap=(0.025, gap / 2e3, 0.04, gap / 2e3),
            flux_rectangle_yoke=(0.01, -0.06, 0.01, -0.045),
            probes=in_gap + _points(random, [-0.06, -0.08], [0.06, 0.03]),
        )
    )


def magnet(random: Random) -> Case:
    size, angle = _between(random, 0.4, 1.4), random.uniform(0, np.pi)
    return Case(
        _shipped(
            "magnet",
            **_geometry("magnet"),
            geo_gap=_between(random, 0.5, 15),
            geo_size=_between(random, 1, 5),
            region_magnet_remanence=(size * np.array([np.cos(angle), np.sin(angle)])).round(3),
            flux_rectangle_plate=(0.012, -0.003, 0.012, 0),
            probes=_points(random, [-0.04, -0.01], [0.04, 0.02]),
        )
    )


def weak_force(random: Random) -> Case:
    options = _shipped(
        "pair",
        geo_distance=_between(random, 10, 80),
        geo_size=_between(random, 1, 6),
        region_magnet_remanence=(round(random.uniform(-1, 1), 2), 1.2),
        region_piece_mu_r=_between(random, 2, 5000),
    )
    return Case(options, {"order": 4, "error_rtol": 1e-10})


def bar(random: Random) -> Case:
    angle, size = round(random.uniform(0, 180)), _between(random, 1, 4)
    return Case(_shipped("bar", geo_angle=angle, geo_size=size))


def actuator(random: Random) -> Case:
    return Case(
        _shipped(
            "actuator",
            geo_stroke=round(random.uniform(0, 10), 1),
            geo_size=_between(random, 3, 10),
            winding_coil_current=_between(random, 0.5, 30),
            probes=_points(random, [0, -0.03], [0.04, 0.06]),
        )
    )


def pot_core(random: Random) -> Case:
    steel = {"region_core_bh": _STEEL}
    return Case(
        {
            "problem": "magnetostatics",
            "axisymmetric": True,
            "mesh_unit": "mm",
            **_geometry("pot_core"),
            "geo_gap": _between(random, 0.05, 2),
            "geo_size": _between(random, 1, 4),
            **(steel if random.random() < 0.6 else {"region_core_mu_r": _between(random, 30, 1e4)}),
            "region_coil_turns": 100,
            "winding_coil_current": _between(random, 1, 40),
            "flux_rectangle_post": (0, 0.005, 0.007, 0.005),
        }
    )


def motor(random: Random) -> Case:
    """Mostly the cogging torque."""
    options = _shipped(
        "prius",
        geo_angle=round(random.uniform(0.3, 7.2), 1),
        geo_size=_between(random, 0.6, 1.5),
        define_peak=0 if random.random() < 0.7 else 150,
    )
    return Case(options, {"order": 4, "error_rtol": 1e-6})


def blocks(random: Random) -> Case:
    options = {
        "problem": "magnetostatics",
        "mesh": str(ROOT / "scripts/studies/blocks.geo"),
        "mesh_unit": "mm",
        "geo_gap": _between(random, 1.5, 8),
        "geo_shift": round(random.uniform(0, 10), 1),
        "geo_size": _between(random, 5, 10),
        "region_plate_bh": _STEEL,
        "region_magnet_remanence": (round(random.uniform(0, 0.5), 2), 0, 1.1),
        "region_coil_turns": 100,
        "winding_coil_current": _between(random, 2, 50),
        "force": "plate",
        "flux_rectangle_magnet": (-0.006, -0.006, -0.005, 0.006, 0.006, -0.005),
        "probes": _points(random, [-0.02] * 3, [0.02] * 3, 2),
    }
    return Case(options, {"order": 2, "error_rtol": 7e-4, "snes_dualtpd_certificate": "quick"})


def disk(random: Random) -> Case:
    """`sigma = -x / 2` for every p."""
    p, points = round(_between(random, 1.3, 8), 2), np.array(_points(random, [-0.7] * 2, [0.7] * 2))
    q, radii = p / (p - 1), np.linalg.norm(points, axis=1)
    known = {"energy": -2 * np.pi / (q * (q + 2) * 2**q)}
    for number, (point, r) in enumerate(zip(points, radii, strict=True), 1):
        known[f"probes.{number}.u"] = 2 ** (1 - q) * (1 - r**q) / q
        for axis, x in zip("xy", point, strict=True):
            known[f"probes.{number}.sigma.{axis}"] = -x / 2
            known[f"probes.{number}.du.{axis}"] = -((r / 2) ** (q - 1)) * x / r
    cells = int(random.choice([4, 8, 12, 16, 32]))
    options = {"mesh": "disk", "mesh_cells": cells, "source": 1, "p": p, "probes": points.tolist()}
    return Case(options, known=known)


def corner(random: Random) -> Case:
    more = [{}, {"reaction": _between(random, 1, 100)}, {"robin": _between(random, 1, 100)}]
    options = {
        "mesh": "lshape",
        "mesh_cells": int(random.choice([4, 8, 12, 16, 32])),
        "source": str(random.choice(["1", "1 + x*y", "exp(x)"])),
        "p": round(_between(random, 1.5, 6), 2),
        "probes": _points(random, [-1, 0], [1, 1]),
        **more[random.integers(3)],
    }
    return Case(options, {"order": 4, "error_rtol": 1e-8})


def slab(random: Random) -> Case:
    """In the cube, held at x = -1 alone: `sigma = (1 - x, 0, 0)`."""
    p, points = round(_between(random, 1.5, 5), 2), np.array(_points(random, [-1] * 3, [1] * 3))
    q = p / (p - 1)
    known = {"energy": -(2 ** (q + 3)) / (q * (q + 1))}
    for number, x in enumerate(points[:, 0], 1):
        known[f"probes.{number}.u"] = (2**q - (1 - x) ** q) / q
        for axis, along in zip("xyz", (1, 0, 0), strict=True):
            known[f"probes.{number}.sigma.{axis}"] = along * (1 - x)
            known[f"probes.{number}.du.{axis}"] = along * (1 - x) ** (q - 1)
    options = {"mesh": "cube", "mesh_cells": int(random.integers(2, 9)), "source": 1, "p": p}
    options |= {"flux": 0, "boundary_left_dirichlet": 0, "probes": points.tolist()}
    return Case(options, known=known)


def wire(random: Random) -> Case:
    """A smooth field, with the current inside the steel."""
    options = {
        "problem": "magnetostatics",
        "mesh": str(random.choice(["disk", "square"])),
        "mesh_unit": "cm",
        "mesh_cells": int(random.choice([4, 8, 16])),
        "bh": _STEEL,
        "region_domain_turns": 1,
        "winding_domain_current": _between(random, 2, 1000),
        "flux_rectangle_part": (0.001, 0.003, 0.008, 0.004),
        "probes": _points(random, [0, 0], [0.007, 0.007], 2),
    }
    return Case(options, {"order": 4, "error_rtol": 1e-10})


def pipe(random: Random) -> Case:
    """Bingham's flow, with a plug inside the radius `2 tau`."""
    tau, points = (
        round(random.uniform(0.05, 0.4), 2),
        np.array(_points(random, [-0.7] * 2, [0.7] * 2)),
    )
    excess = 0.5 - tau
    known = {"energy": -4 * np.pi * (excess**4 / 4 + tau * excess**3 / 3)}
    for number, point in enumerate(points, 1):
        r = float(np.linalg.norm(point))
        known[f"probes.{number}.u"] = excess**2 - max(r / 2 - tau, 0) ** 2
        for axis, x in zip("xy", point, strict=True):
            known[f"probes.{number}.du.{axis}"] = -max(r / 2 - tau, 0) * x / r
    options = {"mesh": "disk", "mesh_cells": int(random.choice([8, 12, 16, 32])), "source": 1}
    return Case(options | {"yield_stress": tau, "probes": points.tolist()}, known=known)


def obstacle(random: Random) -> Case:
    """A membrane that is held at x = 0, and rests on a floor beyond `x = reach`."""
    reach, points = round(random.uniform(0.2, 0.9), 2), _points(random, [0] * 2, [1] * 2)
    known = {"energy": reach**3 / 3 - reach**2 / 2}
    for number, (x, _) in enumerate(points, 1):
        known[f"probes.{number}.u"] = (max(reach - x, 0) ** 2 - reach**2) / 2
        known |= {f"probes.{number}.du.x": -max(reach - x, 0), f"probes.{number}.du.y": 0}
    options: Options = {
        "mesh_cells": int(random.choice([4, 8, 12, 16, 32])),
        "source": -1,
        "flux": 0,
    }
    options |= {"boundary_left_dirichlet": 0, "lower_bound": -(reach**2) / 2, "probes": points}
    return Case(options, known=known)


# Each family's name, its models, how many, and its highest order.
FAMILIES: list[tuple[str, Callable[[Random], Case], int, int]] = [
    ("saturated core", core, 50, 3),
    ("magnet and plate", magnet, 40, 3),
    ("weak force", weak_force, 25, 3),
    ("magnet in a uniform field", bar, 15, 3),
    ("actuator, revolved", actuator, 30, 3),
    ("pot core, revolved", pot_core, 20, 3),
    ("motor", motor, 20, 2),
    ("magnet, coil and plate, 3D", blocks, 12, 2),
    ("disk, closed form", disk, 40, 3),
    ("L-shape", corner, 35, 3),
    ("slab, 3D, closed form", slab, 20, 2),
    ("steel wire", wire, 20, 4),
    ("Bingham pipe, closed form", pipe, 15, 3),
    ("obstacle, closed form", obstacle, 15, 3),
]


def cases(first_seed: int = 0) -> Iterator[tuple[str, Case]]:
    """Of every four planar models, one is adapted for its energy, and one for its results."""
    for index, (name, make, count, most) in enumerate(FAMILIES):
        for seed in range(first_seed, first_seed + count):
            random = np.random.default_rng([index, seed])
            case = make(random)
            case.options |= {"order": 1 + seed % most, "error_bound": True}
            if seed % 4 == 3 and make not in (blocks, slab):
                case.options["error_rtol"] = (1e-2, 3e-4, 1e-4, 1e-5)[seed % most]
            if seed % 4 == 1 and make in (
                core,
                magnet,
                weak_force,
                bar,
                actuator,
                pot_core,
                motor,
                wire,
            ):
                case.coarse = {"result_rtol": (3e-2, 5e-3, 2e-3, 1e-3)[seed % most]}
            yield name, case
