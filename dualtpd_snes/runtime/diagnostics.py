"""What a run tells the user about its input."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Diagnostics:
    """Messages about a run's input. A note says what was understood. A warning reports a guess, or
    input that goes unused."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Iterable[Diagnostics]) -> Diagnostics:
        """All the parts' messages, each once."""
        parts = list(parts)
        return cls(
            list(dict.fromkeys(note for part in parts for note in part.notes)),
            list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        )


def listed(things: Iterable[object], most: int = 8, between: str = ", ") -> str:
    """The first `most` distinct things as text, and how many more there are."""
    texts = list(dict.fromkeys(map(str, things)))
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return between.join(texts[:most]) + rest
