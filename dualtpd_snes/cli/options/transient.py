"""The options of a run in time."""

from __future__ import annotations

import math
from typing import Any

from ...runtime.option_table import Option, flag, number, number_or_formula, one_of, whole
from .parsed import formula, input_file

Text = Option[str | None]


def _time(name: str, help: str, above: float = 0) -> Option[float | str | None]:
    return Option(name, "EXPR", number_or_formula(above), None, help)


MAX_TIME = _time(
    "ts_max_time",
    "Solve in time, up to this time. Sources, boundary data and bounds may then use t.",
    -math.inf,
)
INIT_TIME = _time("ts_init_time", "The time at the start, by default 0.", -math.inf)
DT = _time(
    "ts_dt", "The length of each step. Without it, the steps follow an estimate of their error."
)
TYPE = Text(
    "ts_type",
    "beuler|bdf",
    one_of("beuler", "bdf"),
    None,
    "Backward Euler or BDF2. The default is bdf, and beuler with Bean's model.",
)
RTOL = Option(
    "ts_rtol",
    "X",
    number(0),
    1e-3,
    "The tolerance on each step's estimated error, relative to its heat. It also sets the "
    "default of -snes_dualtpd_gap_rtol.",
)
ADAPT_TYPE = Text(
    "ts_adapt_type",
    "none|basic",
    one_of("none", "basic"),
    None,
    "With basic, -ts_dt gives only the first step. The default is none with -ts_dt.",
)
DT_MIN = _time("ts_adapt_dt_min", "The shortest step, by default 1e-8 of the run.")
DT_MAX = _time("ts_adapt_dt_max", "The longest adaptive step, by default 1/20 of the run.")
MAX_STEPS = Option[int | None](
    "ts_max_steps", "N", whole(1), None, "End the run after step N. It then counts as unfinished."
)
MONITOR = Option("ts_monitor", "", flag, False, "Print a line for every time step.")
PERIOD = _time(
    "period",
    "The sources' period, for the loss of a cycle. Alternating sources do not need it.",
)
TABLE = Text(
    "table_NAME",
    "FILE",
    input_file,
    None,
    "Define the function NAME for formulas, as in NAME(t), by a table of two columns.",
)
INITIAL = Text(
    "initial",
    "EXPR|static",
    formula,
    None,
    "A scalar u at the start; by default -exact, or 0. static starts any model from the static "
    "solution of its first data. Otherwise only magnets act before the start.",
)
OUTPUT_EVERY = Option("output_every", "N", whole(1), 1, "Give -output only every Nth time step.")
OUTPUT_HISTORY = Text(
    "output_history", "F.csv", str, None, "Write the report's history as a table."
)
PLOT_HISTORY = Text(
    "plot_history", "F.png", str, None, "Draw the power, the losses and other results against time."
)

# Each is a field of a model, with the same name.
FIELDS: list[Option[Any]] = [
    *(MAX_TIME, INIT_TIME, DT, TYPE, RTOL, ADAPT_TYPE, DT_MIN, DT_MAX, MAX_STEPS, PERIOD, INITIAL)
]
OF_RUN: list[Option[Any]] = [MONITOR, OUTPUT_EVERY, OUTPUT_HISTORY, PLOT_HISTORY]
ALL: list[Option[Any]] = [*FIELDS, TABLE, *OF_RUN]
