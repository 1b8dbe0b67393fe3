"""The report in a few lines, for the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from ...io.report import Report
from ...runtime.diagnostics import listed
from ...runtime.errors import shown

_MOST_PROBES = 20


def _number(value: Any, digits: int = 6) -> str:
    if isinstance(value, list):
        return "(" + ", ".join(_number(item, digits) for item in value) + ")"
    return "undefined" if value is None else f"{value:.{digits}g}"


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def describe_mesh(kind: str, cells: int, box: Any, levels: int, ranks: int) -> str:
    shape = "triangles" if len(box[0]) == 2 else "tetrahedra"
    return (
        f"{kind} on {cells:,} {shape}, from {shown(box[0])} to {shown(box[1])} m; "
        f"{_counted(levels, 'level')}, {_counted(ranks, 'rank')}"
    )


def _interval(figures: dict[str, Any]) -> str:
    """The interval rounded outwards, to a few digits beyond those that its ends share."""
    lower, upper = figures["energy_bounds"]
    if lower is None or upper is None or not math.isfinite(upper - lower):
        return "[-inf, inf]"
    size = max(abs(lower), abs(upper))
    digits = 3 + math.ceil(math.log10(size / (upper - lower))) if upper > lower else 3
    ends = (
        Context(max(digits, 4), rounding).create_decimal(float(end))
        for end, rounding in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )
    return "[{:g}, {:g}]".format(*ends)


def mesh_line(number: int, figures: dict[str, Any]) -> str:
    kind = "bound" if figures["bounds_guaranteed"] else "estimate"
    forces = "".join(
        f"; force on {name} {_number(list(body['force']), 5)} N"
        if np.any(body["force"])
        else f"; torque on {name} {_number(np.asarray(body['torque']).tolist(), 5)} N m"
        for name, body in figures.get("forces", {}).items()
    )
    return (
        f"  mesh {number}: {figures['u_unknowns']:,} unknowns in u, "
        f"energy in {_interval(figures)}, "
        f"error {kind} {figures['error_bound']:.1e}, {figures['seconds']:.2f} s{forces}"
    )


def _accuracy(report: Report) -> str:
    if "energy_bounds" not in report:
        return "that gap is the solver's alone; `error_bound` adds the mesh's error"
    claim = "lies in" if report["bounds_guaranteed"] else "is estimated, not guaranteed, to lie in"
    return (
        f"the exact energy {claim} {_interval(report)}: a relative width of "
        f"{_number(report['error_bound'], 2)}, with {report['u_unknowns']:,} unknowns in u"
    )


def summary(report: Report) -> str:
    seconds = report["seconds"]
    lines = [
        f"{'Converged' if report['converged'] else 'NOT converged'} ({report['reason']}): "
        f"{_counted(report['iterations'], 'Schur solve')}, "
        f"{_counted(report['linear_iterations'], 'inner step')}, {report['unknowns']:,} unknowns",
        f"  energy {_number(report['energy'], 10)}, "
        f"duality gap {_number(report['duality_gap'], 2)}"
        + ("" if report.get("gap_guaranteed", True) else " (an estimate, not guaranteed)"),
        f"  {_accuracy(report)}",
    ]
    if "unyielded" in report:
        lines.append(f"  {report['unyielded']:.1%} of the volume has not yielded")
    for side in "lower", "upper":
        for name, part in report.get("contact", {}).get(f"{side}_bound", {}).items():
            lines.append(
                f"  {side} bound on {name}: {part['fraction']:.1%} in contact, with a force of "
                f"{_number(part['force'])}"
            )
    if "errors" in report:
        lines.append(
            "  errors: " + ", ".join(f"{n} {_number(v, 4)}" for n, v in report["errors"].items())
        )
    if "magnetics" in report:
        lines += ["  " + line for line in _magnetics(report["magnetics"])]
    probes = report.get("probes", [])
    for probe in probes[:_MOST_PROBES]:
        fields = [f"{n} {_number(v)}" for n, v in probe.items() if n not in ("point", "given")]
        given = "".join(f"; {name} {text}" for name, text in probe.get("given", {}).items())
        lines.append(f"  at {_number(probe['point'])}: {', '.join(fields)}{given}")
    if len(probes) > _MOST_PROBES:
        lines.append(f"  ({len(probes) - _MOST_PROBES} more probes are in the report)")
    for name, rows in report.get("probe_paths", {}).items():
        field = "B" if "B" in rows[0] else "du"
        sizes = np.linalg.norm(np.array([row[field] for row in rows], float), axis=1)
        lines.append(
            f"  along {name}: |{field}| from {sizes.min():.4g} to {sizes.max():.4g}; its "
            f"{len(rows)} points are in the report"
        )
    stages = ", ".join(f"{name} {value:.2f}" for name, value in seconds.items() if name != "total")
    return "\n".join([*lines, f"  {seconds['total']:.2f} s: {stages}"])


def _magnetics(results: dict[str, Any]) -> Iterator[str]:
    scales = [f"a depth of {_number(results['depth'])} m"] if "depth" in results else []
    scales += ["the whole body of revolution"] * results.get("axisymmetric", False)
    if (copies := results["symmetry_factor"]) > 1:
        scales.append(f"the whole of {copies} images, but currents and fluxes as meshed")
    if scales:
        yield "results are for " + " and for ".join(scales)
    currents = (f"{_number(v)} A through {name}" for name, v in results["currents"].items())
    yield listed([f"largest B {_number(results['largest_B'], 4)} T", *currents], 50, "; ")
    for name, share in results["beyond_table"].items():
        yield f"{name}: {100 * share:.3g}% of the iron is beyond its table"
    for name, magnet in results.get("magnets", {}).items():
        line = f"{name}: least B along the magnetisation {_number(magnet['least_B'], 4)} T"
        line += f" at {_number(magnet['at'], 4)} m"
        if magnet["knee"] is not None:
            line += f"; {100 * magnet['past_knee']:.3g}% is past the knee, {magnet['knee']:.4g} T"
        yield line
    regions = results["regions"] if len(results["regions"]) > 1 else {}
    for name, part in [*regions.items(), ("in all", results)]:
        yield f"{name}: energy {_number(part['energy'])} J, co-energy {_number(part['coenergy'])} J"
    if "energy_outside" in results:
        yield f"{_number(results['energy_outside'])} J of that lie beyond the open boundary"
    for name, winding in results["windings"].items():
        inductances = "".join(
            f", {words} {_number(winding[key])} H"
            for words, key in (
                ("inductance", "inductance"),
                ("incremental", "incremental_inductance"),
            )
            if winding[key] is not None
        )
        yield (
            f"winding {name}: {_number(winding['current'])} A, flux linkage "
            f"{_number(winding['flux_linkage'])} Wb{inductances}"
        )
    if len(matrix := results.get("inductance_matrix", {})) > 1:
        yield "incremental inductance matrix (H):"
        width = max(13, *map(len, matrix))
        rows = ([name, *map(_number, row.values())] for name, row in matrix.items())
        for row in (["", *matrix], *rows):
            yield " ".join(text.rjust(width) for text in row)
    for name, body in results["forces"].items():
        force, torque = _number(body["force"], 5), _number(body["torque"], 5)
        images = ", with its images" if copies > 1 else ""
        if results.get("axisymmetric"):
            yield f"axial force on {name}: {_number(body['force'][1], 5)} N{images}"
        else:
            yield f"force on {name}: {force} N, torque {torque} N m{images}"
    for name, section in results["fluxes"].items():
        flux, mean = _number(section["flux"]), _number(section["mean_B"], 4)
        yield f"flux through {name}: {flux} Wb, mean B {mean} T, counted {section['direction']}"
