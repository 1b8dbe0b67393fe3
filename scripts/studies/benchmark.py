"""The benchmark. Each part rewrites its table in docs/performance.md; scripts/benchmark runs it."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

import benchmark_costs as costs
from benchmark_accuracy import accuracy
from benchmark_peers import newton, peers
from benchmark_results import results
from benchmark_transients import transients

QUICK = [accuracy, results, peers, costs.square]
OTHERS = [newton, costs.hierarchy, costs.orders, costs.breakdown, costs.growth]
OTHERS += [costs.certificate, costs.tiny, costs.largest, transients]

parser = argparse.ArgumentParser(description=__doc__)
names = ", ".join(part.__name__ for part in (*QUICK, *OTHERS))
parser.add_argument("parts", nargs="*", help=f"some of {names}; all by default")
parser.add_argument(
    "--quick", action="store_true", help="the first four, on smaller cases; it only prints"
)
arguments = parser.parse_args()
parts: dict[str, Callable[[], None]] = {p.__name__: partial(p, arguments.quick) for p in QUICK}
parts |= {} if arguments.quick else {part.__name__: part for part in OTHERS}
for unknown in set(arguments.parts) - set(parts):
    parser.error(f"there is no {'quick ' * arguments.quick}part {unknown}")
for name in arguments.parts or parts:
    parts[name]()
