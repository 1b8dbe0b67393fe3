"""The error bars of seeded models against their true errors, for docs/error_bars.md.

It needs Gmsh. The far finer runs take half an hour on one core, and are kept in build/error_bars.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import multiprocessing
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from common import ROOT, publish, table
from error_bar_models import Case, cases

from dualtpd_snes import Model
from dualtpd_snes.io.columns import flattened

_STORE = ROOT / "build/error_bars"
# A finer run stands for the truth only if its bounds are so many times narrower.
_FAR_FINER = 10
_KINDS = {
    "minimised energy": "^energy$",
    "force": r"\.force\.",
    "torque": r"\.torque",
    "flux": r"\.flux$",
    "linkage": r"\.flux_linkage$",
    "inductance": r"\.inductance$|\.inductance_matrix\.",
    "energy or co-energy in joules": r"^magnetics\.(regions\..*)?(co)?energy",
    "potential at a probe": r"^probes.*\.u$",
    "field at a probe": r"^probes.*\.[xyz]$",
}
warnings.simplefilter("ignore")


class Trial(NamedTuple):
    """One result of one model."""

    model: int
    family: str
    kind: str
    error: float  # of the best value
    bar: float
    plain_error: float


def truth(case: Case) -> dict[str, float]:
    """A finer run's plain results, which owe nothing to the estimates."""
    if case.known:
        return case.known
    options = case.options | case.finer | {"snes_dualtpd_gap_rtol": 1e-12}
    path = _STORE / f"{hashlib.sha1(repr(options).encode()).hexdigest()}.json"
    if not path.exists():
        report = Model.from_options(**options | {"error_bound": None}).solve().report
        report |= {"energy": sum(report["energy_bounds"]) / 2, "estimates": {}, "meshes": {}}
        _STORE.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(dict(flattened(report))))
        path.with_suffix(".part").replace(path)
    return dict(json.loads(path.read_text()))


def trials(model: int, family: str, case: Case) -> list[Trial]:
    """None for a component that symmetry makes exactly zero, or without a far finer run."""
    known, report = truth(case), Model.from_options(**case.options | case.coarse).solve().report
    if _FAR_FINER * known.get("error_bound", 0) > report["error_bound"]:
        return []
    plain, found = dict(flattened(report)), []
    for name, estimate in report["estimates"].items():
        kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name)), None)
        if kind and name in known and estimate["uncertainty"]:
            error, plain_error = (
                abs(each - known[name]) for each in (estimate["value"], plain[name])
            )
            found.append(Trial(model, family, kind, error, estimate["uncertainty"], plain_error))
    return found


def row(name: str, chosen: Iterable[Trial]) -> list[object]:
    models, errors, bars, plain = np.array([(t.model, *t[3:]) for t in chosen]).T
    plain = np.maximum(plain, 1e-300)
    return [
        *(name, len(set(models)), f"{len(errors):,}"),
        f"{np.mean(errors <= bars):.1%}",
        f"{(errors / bars).max():.2f}",
        f"{np.median(bars / plain):.1f}",
        f"{np.median(errors / plain):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100, help="0 gives those of the fit")
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    listed = [(index, *each) for index, each in enumerate(cases(arguments.first_seed))]
    with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
        found = [trial for own in pool.starmap(trials, listed, chunksize=1) for trial in own]
    header = ["models", "results", "within the bar", "largest error / bar", "bar / plain error"]
    header.append("error / plain error")
    families = dict.fromkeys(trial.family for trial in found)
    by_family = [row(name, (t for t in found if t.family == name)) for name in families]
    by_kind = [row(name, (t for t in found if t.kind == name)) for name in _KINDS]
    tables = table(["family", *header], [*by_family, row("all", found)])
    tables += "\n\n" + table(["result", *header], by_kind)
    left_out = len(listed) - len({trial.model for trial in found})
    if left_out:
        tables += f"\n\n{left_out} more models are left out: their finer runs were not far finer."
    publish("error_bars.md", "study", tables)
    for trial in sorted(found, key=lambda each: -each.error / each.bar)[:5]:
        print(trial)


if __name__ == "__main__":
    main()
