"""What a second worker gains, and what the machine allows.

A shared machine's speed can drift by a fifth within minutes, which would swamp the ratio of two runs made one after
the other. So the runs take turns of a few seconds, suspended in between, and each counts only its own turns.
"""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from statistics import fmean

import psutil

from benchmarks.harness import Comparison, elapsed, running

RUN = ("-m", "mcstudy", "run", "common-trend")


def run(quick: bool) -> Iterator[Comparison]:
    count = 300 if quick else 20_000
    with tempfile.TemporaryDirectory() as folder:
        elapsed(*RUN, "--replications", 10, folder=folder)  # Compiles.
    one, two, apart = zip(*(_round(count) for _ in range(1 if quick else 3)), strict=True)

    def against_one(seconds: tuple[float, ...], work: str, target: float | None, about: str) -> Comparison:
        ratios = ", ".join(f"{alone / own:.2f}" for alone, own in zip(one, seconds, strict=True))
        return Comparison(work, fmean(seconds), fmean(one), "one worker", target, f"{about} By round: {ratios}.")

    whole = f"`run common-trend --replications {count}`, from the command's start to its table."
    yield against_one(two, "Two workers", 1.8, whole)
    halves = "One worker and half the replications each, so nothing is coordinated."
    yield against_one(apart, "Two separate commands at once", None, halves)


def _round(count: int) -> list[float]:
    """The seconds of one worker, of two, and of two separate commands."""
    ways = [[(1, count)], [(2, count)], [(1, count // 2)] * 2]
    turns = [4.0, 2.0, 2.0]  # So that all end at about the same time.
    seconds = [0.0] * len(ways)
    with contextlib.ExitStack() as stack:
        started: dict[int, list[psutil.Popen]] = {}
        while left := [k for k in range(len(ways)) if k not in started or _alive(started[k])]:
            for k in left:
                began = time.perf_counter()
                if k not in started:
                    started[k] = [_start(stack, *command) for command in ways[k]]
                _take_turn(started[k], began + turns[k])
                seconds[k] += time.perf_counter() - began
    return seconds


def _start(stack: contextlib.ExitStack, workers: int, count: int) -> psutil.Popen:
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    return stack.enter_context(running(*RUN, "--workers", workers, "--replications", count, folder=folder))


def _alive(commands: list[psutil.Popen]) -> list[psutil.Popen]:
    return [command for command in commands if command.poll() is None]


def _take_turn(commands: list[psutil.Popen], end: float) -> None:
    _tell(commands, "resume")
    while _alive(commands) and time.perf_counter() < end:
        time.sleep(0.05)
    _tell(commands, "suspend")


def _tell(commands: list[psutil.Popen], action: str) -> None:
    for command in _alive(commands):
        getattr(command, action)()
        for child in command.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                getattr(child, action)()
