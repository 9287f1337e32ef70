"""Progress on standard error: a bar on a terminal or in a notebook, and a line now and then in a log."""

import contextlib
import html
import sys
import time
from collections.abc import Callable
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from mcstudy.base.compile_events import listener
from mcstudy.base.units import duration

_LINE_SECONDS = 15.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _on_compiling(call: Callable[[], None]) -> contextlib.AbstractContextManager[Any]:
    """Make the call whenever this process starts to compile one of mcstudy's kernels."""
    from numba.core import event

    def on_start(started: Any) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("mcstudy"):
            call()

    return event.install_listener("numba:compile", listener(on_start))


class Bar:
    def __init__(self, name: str, total: int, shown: bool) -> None:
        self._name, self._total, self._shown = name, total, shown
        self._said, self._compiled = time.monotonic(), False
        console = Console(stderr=True)
        self._live = shown and console.is_terminal and not console.is_jupyter
        self._in_notebook = shown and console.is_jupyter
        self._display: Any = None
        self._last: tuple[int, float | None, int] = 0, None, 0
        self._exits = contextlib.ExitStack()
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[state]}"),
        )
        self._bar = Progress(
            *columns,
            console=console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            disable=not self._live,
        )
        self._task = self._bar.add_task(name, total=total, state="")

    def __enter__(self) -> "Bar":
        if self._live:
            self._bar.start()
        elif self._in_notebook:
            self._draw_in_notebook(0, "starting")
        if self._shown and "numba" in sys.modules:
            self._exits.enter_context(_on_compiling(lambda: self.update(*self._last, compiling=True)))
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        if self._live:
            self._bar.stop()

    def update(self, done: int, seconds_left: float | None, failed: int, compiling: bool = False) -> None:
        self._last = done, seconds_left, failed
        state = f"{done:,} of {self._total:,} replications"
        state += "" if seconds_left is None else f", about {duration(seconds_left)} left"
        state += f", {failed:,} failed" if failed else ""
        state += "; compiling kernels, which later runs reuse" if compiling else ""
        if self._live:
            self._bar.update(self._task, completed=done, state=state, refresh=True)
        elif self._in_notebook:
            self._draw_in_notebook(done, state)
        elif self._shown and (time.monotonic() - self._said > _LINE_SECONDS or compiling > self._compiled):
            self._said, self._compiled = time.monotonic(), self._compiled or compiling
            say(f"{self._name}: {state}")

    def _draw_in_notebook(self, done: int, state: str) -> None:
        """One output that is replaced as the run goes on. It needs no widgets, only the kernel's own IPython."""
        from IPython.display import display

        bar = f'{html.escape(self._name)} <progress value="{done}" max="{self._total}"></progress> {state}'
        forms = {"text/html": f"<div>{bar}</div>", "text/plain": f"{self._name}: {state}"}
        if self._display:
            self._display.update(forms, raw=True)
        else:
            self._display = display(forms, raw=True, display_id=True)
