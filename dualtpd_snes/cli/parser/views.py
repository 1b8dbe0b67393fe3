"""From the options of pictures to a `View`."""

from __future__ import annotations

from typing import Any

from ...io.pictures.view import OF_SOLUTIONS, View
from ...runtime.errors import InputError
from ...runtime.option_table import Option
from ..options import pictures as o
from ..options.parsed import ParsedOptions
from ..options.problem import ERROR_BOUND

_SETTINGS: dict[str, Option[Any]] = {
    "quantity": o.PLOT_QUANTITY,
    "range": o.PLOT_RANGE,
    "lines": o.PLOT_LINES,
    "window": o.PLOT_WINDOW,
    "unit": o.PLOT_UNIT,
    "plane": o.PLOT_SLICE,
    "whole": o.PLOT_WHOLE,
    "mesh": o.PLOT_MESH,
}
# For each argument that a picture's messages name in backticks, its option's name.
OPTION_NAMES = {name: option.name for name, option in _SETTINGS.items()} | {
    "error_bound": ERROR_BOUND.name
}


def view_of(options: ParsedOptions) -> View:
    """The view of `-plot`. That of `-plot_model` is its `for_model()`.

    An options file may describe the view, and leave it to the command line to ask for a picture.
    """
    for name, option in _SETTINGS.items():
        files = o.FILES[:1] if name in OF_SOLUTIONS else o.FILES
        is_typed = option in options and options.values[option.name].folder is None
        if is_typed and options[option] is not False and not options.among(files):
            needed = " or ".join(f"-{each.name}" for each in files)
            raise InputError(f"-{option.name} needs {needed}")
    return View(**{name: options[option] for name, option in _SETTINGS.items()})
