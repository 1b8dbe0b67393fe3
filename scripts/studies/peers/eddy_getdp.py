"""Eddy currents in a 2D case's steel, by GetDP. The arguments are the case's .npz file, the
conductivity, the steps in a period, `direct` or `amg`, and `full` or `relaxed` Newton steps."""

import json
import sys

import numpy as np
from getdp_case import traced

file, sigma, count, solver, steps = sys.argv[1:]
settings = {"sigma": float(sigma), "count": int(count), "relaxes": int(steps == "relaxed")}
((seconds, solves, most, stored),) = traced("eddy", dict(np.load(file)), solver, **settings)
if most >= 50:
    raise SystemExit("Newton's method has not converged in some step")
print(json.dumps({"seconds": seconds, "solves": int(solves), "value": stored}))
