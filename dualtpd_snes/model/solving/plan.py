"""How one solve of a model is run: its start, its files, and who hears of its progress."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ...io.pictures.view import View
from .progress import Progress


@dataclass(frozen=True, kw_only=True)
class RunPlan:
    # Equal for problems with the same laws and data, whose solutions need no further step.
    problem_key: str
    start: str | None = None  # the paper's zero, random or ones
    seed: int = 0
    restart: str | None = None
    checkpoint: str | None = None
    checkpoint_interval: float = 600.0
    fields_file: str | None = None
    fields_every: int = 1  # time steps
    history_file: str | None = None
    history_picture: str | None = None
    solution_picture: str | None = None
    model_picture: str | None = None
    view: View = View()
    # Rewrites the names of Python's arguments in a message as the user knows them.
    spell: Callable[[str], str] = str


class Listener:
    """Hears nothing, and asks for nothing. Its methods are called on every rank."""

    def hear(self, progress: Progress) -> None:
        pass

    def wants_stop(self) -> bool:
        return False

    def takes_request_to_save(self) -> bool:
        """True once for each request."""
        return False
