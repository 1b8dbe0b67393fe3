"""The report in a few lines, for the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from ...io.columns import flattened
from ...io.digits import with_uncertainty
from ...io.report import Report, plain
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


class _Results:
    """Prints a result as its estimate, where the report has one."""

    def __init__(self, estimates: Mapping[str, Mapping[str, float]]) -> None:
        self._estimates = estimates

    def __call__(self, name: str, value: Any, digits: int = 6) -> str:
        if isinstance(value, list):
            parts = (self(column, each, digits) for column, each in flattened(value, name))
            return "(" + ", ".join(parts) + ")"
        estimate = self._estimates.get(name)
        return with_uncertainty(**estimate) if estimate else _number(value, digits)

    def may_be_zero(self, name: str, value: Any) -> bool:
        """Whether not even the sign or the direction is certain."""
        found = (self._estimates.get(column) for column, _ in flattened(value, name))
        parts = [(abs(each["value"]), each["uncertainty"]) for each in found if each]
        return any(bar for _, bar in parts) and all(size <= bar for size, bar in parts)


def _interval(ends: list[float | None]) -> str:
    """The interval rounded outwards, to a few digits beyond those that its ends share."""
    lower, upper = ends
    if lower is None or upper is None or not math.isfinite(upper - lower):
        return "[-inf, inf]"
    size = max(abs(lower), abs(upper))
    digits = 3 + math.ceil(math.log10(size / (upper - lower))) if upper > lower else 3
    rounded = (
        Context(max(digits, 4), rounding).create_decimal(float(end))
        for end, rounding in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )
    return "[{:g}, {:g}]".format(*rounded)


def mesh_line(number: int, figures: dict[str, Any]) -> str:
    kind = "bound" if figures["bounds_guaranteed"] else "estimate"
    text, forces = _Results(figures.get("estimates", {})), ""
    for name, body in plain(figures.get("forces", {})).items():
        result, unit = ("force", "N") if any(body["force"]) else ("torque", "N m")
        column = f"magnetics.forces.{name}.{result}"
        forces += f"; {result} on {name} {text(column, body[result], 5)} {unit}"
    return (
        f"  mesh {number}: {figures['u_unknowns']:,} unknowns in u, "
        f"energy in {_interval(figures['energy_bounds'])}, "
        f"error {kind} {figures['error_bound']:.1e}, {figures['seconds']:.2f} s{forces}"
    )


def forecast_line(number: int, unknowns: int, error: float, seconds: float) -> str:
    return f"  mesh {number}: {unknowns:,} unknowns in u, error about {error:.1e}, {seconds:.2f} s"


def _accuracy(report: Report) -> Iterator[str]:
    if "transient" in report:
        yield from _transient(report["transient"], " J" * ("magnetics" in report))
        return
    if "energy_bounds" not in report:
        yield "that gap is the solver's alone; `error_bound` adds the mesh's error"
        return
    claim = "lies in" if report["bounds_guaranteed"] else "is estimated, not guaranteed, to lie in"
    quantity, interval = "energy", _interval(report["energy_bounds"])
    if in_joules := report.get("magnetics", {}).get("coenergy_bounds"):
        quantity, interval = "co-energy", f"{_interval(in_joules)} J"
    yield (
        f"the exact {quantity} {claim} {interval}: a relative width of "
        f"{_number(report['error_bound'], 2)}, with {report['u_unknowns']:,} unknowns in u"
    )
    if len(report.get("estimates", {})) > 1:
        others = "only that interval is a guarantee; " * report["bounds_guaranteed"]
        yield f"{others}each +/- below is an estimate of the mesh's error"


def _transient(results: dict[str, Any], unit: str) -> Iterator[str]:
    def energy(key: str, digits: int = 6) -> str:
        return _number(results[key], digits) + unit

    yield "that gap is the largest of a step, against its heat; the mesh's error is not known"
    yield (
        f"t = {results['time']:g} after {_counted(results['steps'], 'step')} of {results['type']}, "
        f"and {results['rejected_steps']} rejected"
    )
    yield (
        f"loss {energy('loss')}; the sources gave {energy('supplied')} and the field gained "
        f"{energy('stored')}: an imbalance of {energy('imbalance', 2)}"
    )
    if "cycle_loss" in results:
        yield f"loss of a cycle {energy('cycle_loss')}, with a period of {results['period']:g}"


def _losses(part: dict[str, Any]) -> str:
    words = {"loss": "loss", "cycle_loss": "loss of a cycle"}
    return "".join(f", {words[key]} {_number(part[key])} J" for key in words if key in part)


def summary(report: Report) -> str:
    seconds, text = report["seconds"], _Results(report.get("estimates", {}))
    lines = [
        f"{'Converged' if report['converged'] else 'NOT converged'} ({report['reason']}): "
        f"{_counted(report['iterations'], 'Schur solve')}, "
        f"{_counted(report['linear_iterations'], 'inner step')}, {report['unknowns']:,} unknowns",
        f"  energy {text('energy', report['energy'], 10)}, "
        f"duality gap {_number(report['duality_gap'], 2)}"
        + ("" if report.get("gap_guaranteed", True) else " (an estimate, not guaranteed)"),
        *(f"  {line}" for line in _accuracy(report)),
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
        lines += ["  " + line for line in _magnetics(report["magnetics"], text)]
    probes = report.get("probes", [])
    for number, probe in enumerate(probes[:_MOST_PROBES], 1):
        names = (name for name in probe if name not in ("point", "given"))
        fields = [f"{name} {text(f'probes.{number}.{name}', probe[name])}" for name in names]
        given = "".join(f"; {name} {cell}" for name, cell in probe.get("given", {}).items())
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


def _magnetics(results: dict[str, Any], text: _Results) -> Iterator[str]:
    def of(within: str, part: dict[str, Any], key: str, digits: int = 6) -> str:
        return text(f"magnetics.{within}{key}", part[key], digits)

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
    parts = [(name, f"regions.{name}.", part) for name, part in regions.items()]
    for name, within, part in [*parts, ("in all", "", results)]:
        if "energy" not in part:
            yield f"{name}: a tape{_losses(part)}"
            continue
        energy, coenergy = of(within, part, "energy"), of(within, part, "coenergy")
        yield f"{name}: energy {energy} J, co-energy {coenergy} J{_losses(part)}"
    if "energy_outside" in results:
        yield f"{of('', results, 'energy_outside')} J of that lie beyond the open boundary"
    for name, winding in results["windings"].items():
        within = f"windings.{name}."
        inductances = "".join(
            f", {words} {of(within, winding, key)} H"
            for words, key in (
                ("inductance", "inductance"),
                ("incremental", "incremental_inductance"),
            )
            if winding.get(key) is not None
        )
        voltage = f"{_number(winding['voltage'])} V, " if "voltage" in winding else ""
        yield (
            f"winding {name}: {_number(winding['current'])} A, {voltage}flux linkage "
            f"{of(within, winding, 'flux_linkage')} Wb{inductances}{_losses(winding)}"
        )
    if len(matrix := results.get("inductance_matrix", {})) > 1:
        yield "incremental inductance matrix (H):"
        rows = [["", *matrix]]
        rows += [
            [a, *(of(f"inductance_matrix.{a}.", matrix[a], b) for b in matrix)] for a in matrix
        ]
        width = max(13, *(len(cell) for row in rows for cell in row))
        for row in rows:
            yield " ".join(cell.rjust(width) for cell in row)
    for name, body in results["forces"].items():
        within, images = f"forces.{name}.", ", with its images" if copies > 1 else ""
        if results.get("axisymmetric"):
            axial = text(f"magnetics.{within}force.y", body["force"][1], 5)
            yield f"axial force on {name}: {axial} N{images}"
        else:
            force, torque = of(within, body, "force", 5), of(within, body, "torque", 5)
            yield f"force on {name}: {force} N, torque {torque} N m{images}"
        if text.may_be_zero(f"magnetics.{within}force", body["force"]):
            yield "  that force is within its error bar of zero, so even its sign is uncertain"
    for name, section in results["fluxes"].items():
        flux, mean = (
            of(f"fluxes.{name}.", section, "flux"),
            of(f"fluxes.{name}.", section, "mean_B", 4),
        )
        yield f"flux through {name}: {flux} Wb, mean B {mean} T, counted {section['direction']}"
