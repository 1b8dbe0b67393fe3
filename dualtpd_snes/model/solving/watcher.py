"""What happens between steps: progress, checkpoints, and requests to stop."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from ...core.iterate import State
from ...fem.assembly.discretisation import Discretisation
from ...io.checkpoint import Saved, write_checkpoint
from ...io.files import Failures
from ...runtime.parallel import anywhere, largest
from .plan import Listener, RunPlan
from .progress import Progress, Stopwatch


class Watcher:
    """A request to stop waits for the finest level: the coarser ones together cost about one of
    its steps."""

    model: Discretisation  # that is being solved

    def __init__(self, plan: RunPlan, listener: Listener, stopwatch: Stopwatch) -> None:
        self._plan, self._listener, self.stopwatch = plan, listener, stopwatch
        self._saved = time.perf_counter()
        self.earlier_steps = 0  # of the checkpoint that the run started from
        self.failures, self.is_stopped = Failures(), False

    def tell(self, stage: str, message: str, **figures: Any) -> None:
        text = self._plan.spell(message)
        self._listener.hear(Progress(stage, text, self.stopwatch.elapsed, figures))

    def __call__(
        self, level: int, step: int, state: Callable[[], State], gap: float | None
    ) -> bool:
        """Collective. True stops the solve."""
        levels, known = self.model.levels, "" if gap is None else f", gap about {gap:.1e}"
        place = f"  {self.stopwatch.elapsed:.0f} s: level {level + 1} of {levels}, step {step}"
        self.tell("step", place + known, level=level + 1, levels=levels, step=step, gap=gap)
        if level < levels - 1:
            return False
        return self.save_or_stop(lambda: self._static(state(), step))

    def within_time_step(
        self, level: int, step: int, state: Callable[[], State], gap: float | None
    ) -> bool:
        """Collective. As a call of the watcher, in a solve whose states are not worth saving."""
        self.is_stopped = anywhere(self.model.mesh.comm, self._listener.wants_stop())
        return self.is_stopped

    def save_or_stop(self, saved: Callable[[], Saved]) -> bool:
        """Collective. Saves the state if that is due. True stops the run."""
        # A request may reach only some ranks, and their clocks differ.
        is_due = time.perf_counter() - self._saved >= self._plan.checkpoint_interval
        wishes = [self._listener.wants_stop(), self._listener.takes_request_to_save() or is_due]
        stop, save = largest(self.model.mesh.comm, wishes)
        if save and not stop:
            self.store(saved)
        return bool(stop)

    def _static(self, state: State, steps: int) -> Saved:
        return Saved(state, self.earlier_steps + steps, self._plan.problem_key)

    def save(self, state: State, steps: int) -> None:
        self.store(lambda: self._static(state, steps))

    def store(self, saved: Callable[[], Saved]) -> None:
        if path := self._plan.checkpoint:
            with self.failures.put_off():
                write_checkpoint(path, self.model, saved())
            self._saved = time.perf_counter()
