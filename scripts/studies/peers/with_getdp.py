"""A 2D case in GetDP. The arguments are its .npz file, `direct` or `amg`, and the order, 1 or 2."""

import sys

import numpy as np
from getdp_case import traced
from newton import report

case = dict(np.load(sys.argv[1]))
rows = traced("planar", case, sys.argv[2], order=int(sys.argv[3]))
if not 1 < len(rows) <= 100:
    raise SystemExit(f"GetDP has failed after {len(rows)} steps")
seconds, stored, work, force = rows.T
values = force if np.any(case.get("body", False)) else stored - work
trace = np.column_stack([seconds, stored - work, values]).tolist()
report(trace, case, stored=stored[-1], work=work[-1])
