"""Progress on standard error: a bar on a terminal or in a notebook, and a line now and then in a log."""

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from mcstudy.base.units import duration

_LINE_SECONDS = 15.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Bar:
    def __init__(self, name: str, total: int, shown: bool) -> None:
        self._name, self._total, self._shown = name, total, shown
        self._said = time.monotonic()
        console = Console(stderr=True)
        self._live = shown and (console.is_terminal or console.is_jupyter)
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
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def update(self, done: int, seconds_left: float | None, failed: int) -> None:
        state = f"{done:,} of {self._total:,} replications"
        state += "" if seconds_left is None else f", about {duration(seconds_left)} left"
        state += f", {failed:,} failed" if failed else ""
        if self._live:
            self._bar.update(self._task, completed=done, state=state, refresh=True)
        elif self._shown and time.monotonic() - self._said > _LINE_SECONDS:
            self._said = time.monotonic()
            say(f"{self._name}: {state}")
