"""``python -m benchmarks [TOPIC...] [--quick]`` prints each topic's figures as Markdown. Use an idle machine."""

import importlib
import os
from typing import Annotated

import typer

from benchmarks.harness import Comparison, Measurement
from mcstudy.base.process import ONE_THREAD

TOPICS = [
    *("main_job", "own_models", "state_space", "framework", "workers", "scaling", "thousand_workers", "reader"),
    *("nonstationary_factors", "score_driven", "term_structure", "markov_switching"),
]


def _time(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{_number(scale * seconds)} {unit}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _row(result: Comparison | Measurement) -> list[str]:
    if isinstance(result, Measurement):
        missed = result.limit is not None and result.value > result.limit
        aim = "" if result.limit is None else f"≤ {result.limit:,g} {result.unit}"
        figures = [f"{_number(result.value)} {result.unit}", "", ""]
    else:
        ratio = result.peer / result.ours
        missed = result.target is not None and ratio < result.target
        aim = "" if result.target is None else f"≥ {result.target:,g}"
        figures = [_time(result.ours), f"{_time(result.peer)} ({result.peer_name})", _number(ratio)]
    return [result.work, *figures, aim + " **missed**" * missed, result.note]


def main(topics: Annotated[list[str] | None, typer.Argument()] = None, quick: bool = False) -> None:
    os.environ.update(ONE_THREAD)
    for topic in set(topics or ()) - set(TOPICS):
        raise typer.BadParameter(f"There is no topic {topic!r}. Choose from: {', '.join(TOPICS)}.")
    for topic in topics or TOPICS:
        print(f"### {topic}\n\n| work | ours | peer | ratio | aim | note |\n|---|--:|--:|--:|--:|---|", flush=True)
        for result in importlib.import_module(f"benchmarks.{topic}").run(quick):
            print(f"| {' | '.join(_row(result))} |", flush=True)
        print()


typer.run(main)
