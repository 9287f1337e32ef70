"""Hearing from Numba when it compiles."""

from collections.abc import Callable
from typing import Any


def listener(on_start: Callable[[Any], object], on_end: Callable[[Any], object] = lambda _: None) -> Any:
    """A listener for `numba.core.event`. Of events that are nested, it hears the outermost."""
    from numba.core import event

    class Outermost(event.Listener):
        depth = 0

        def on_start(self, started: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                on_start(started)

        def on_end(self, ended: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                on_end(ended)

    return Outermost()
