"""What has been read or computed, for a changed model or a sweep's next case to reuse."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memory(dict[Hashable, tuple[Hashable, Any]]):
    def recall(self, slot: Hashable, key: Hashable, make: Callable[[], T]) -> T:
        """A slot holds one thing, which is let go before another takes its place."""
        if slot not in self or self[slot][0] != key:
            self.pop(slot, None)
            self[slot] = key, make()
        found: T = self[slot][1]
        return found
