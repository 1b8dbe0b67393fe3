"""The error bars of seeded models against their true errors, for docs/error_bars.md."""

from __future__ import annotations

import hashlib
import json
import warnings

from common import ROOT
from error_bar_models import Case

from dualtpd_snes import Model
from dualtpd_snes.io.columns import flattened

_STORE = ROOT / "build/error_bars"
warnings.simplefilter("ignore")


def truth(case: Case) -> dict[str, float]:
    """A finer run's plain results, which owe nothing to the estimates. They are kept on disk."""
    if case.known:
        return case.known
    options = case.options | case.finer | {"snes_dualtpd_gap_rtol": 1e-12}
    path = _STORE / f"{hashlib.sha1(repr(options).encode()).hexdigest()}.json"
    if not path.exists():
        report = Model.from_options(**options).solve().report
        report |= {"energy": sum(report["energy_bounds"]) / 2, "estimates": {}, "meshes": {}}
        _STORE.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(dict(flattened(report))))
        path.with_suffix(".part").replace(path)
    return dict(json.loads(path.read_text()))
