"""What happens between steps: progress, checkpoints and signals."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...cli.options import table as o
from ...cli.options.parsed import ParsedOptions
from ...cli.process import end_at_once
from ...core.iterate import State
from ...fem.assembly.discretisation import Discretisation
from ...io.checkpoint import Saved, write_checkpoint
from ...io.files import Failures
from ...runtime.parallel import largest

STOPPING = {signal.SIGTERM, signal.SIGINT}
_QUIET_SECONDS = 5.0


@contextmanager
def catching_signals(wanted: bool) -> Iterator[set[int]]:
    """Yields the signals that have arrived, which would otherwise end the process.

    A second Ctrl-C still does.
    """
    arrived: set[int] = set()

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in arrived:
            end_at_once(number, frame)
        arrived.add(number)

    before = {n: signal.signal(n, note) for n in (*STOPPING, signal.SIGUSR1) if wanted}
    try:
        yield arrived
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


class Watcher:
    """Signals wait for the finest level: the coarser ones together cost about one of its steps."""

    def __init__(
        self,
        given: ParsedOptions,
        model: Discretisation,
        problem: str,
        signals: set[int],
        say: Callable[[str], None],
    ) -> None:
        """`problem` is the key that checkpoints store."""
        self.problem = problem
        self.model, self._signals, self._say = model, signals, say
        self._path, self._interval = given[o.CHECKPOINT], given[o.CHECKPOINT_INTERVAL]
        self._began = self._spoke = self._saved = time.perf_counter()
        self.earlier_steps = 0
        self.failures = Failures()

    def __call__(
        self, level: int, step: int, state: Callable[[], State], gap: float | None
    ) -> bool:
        now, levels = time.perf_counter(), self.model.levels
        if now - self._spoke > _QUIET_SECONDS:
            known = "" if gap is None else f", gap about {gap:.1e}"
            self._say(
                f"  {now - self._began:.0f} s: level {level + 1} of {levels}, step {step}{known}"
            )
            self._spoke = now
        if self._path is None or level < levels - 1:
            return False
        # A signal may reach only some ranks, and their clocks differ.
        asked, is_due = signal.SIGUSR1 in self._signals, now - self._saved >= self._interval
        stop, save = largest(
            self.model.mesh.comm, [bool(STOPPING & self._signals), asked or is_due]
        )
        if save and not stop:
            self._signals -= {signal.SIGUSR1} if asked else set()
            self.save(state(), step)
        return bool(stop)

    def save(self, state: State, steps: int) -> None:
        if self._path is not None:
            saved = Saved(state, self.earlier_steps + steps, self.problem)
            with self.failures.put_off():
                write_checkpoint(self._path, self.model, saved)
            self._saved = time.perf_counter()
