"""Stopping a run in which a method has never worked."""

import collections
import json
from pathlib import Path

from mcstudy.engine.worker.isolation import CRASHED, TIMED_OUT
from mcstudy.engine.worker.results import RETURNS_NONE
from mcstudy.errors import InputError, RunError, on_command_line
from mcstudy.store.parts import Record
from mcstudy.study import values as v

_HOPELESS_COUNT = 200
_HOPELESS_SLOW = (10, 3.0)
"""A method that has never worked stops the run after this many failures, or this many and these seconds."""


class Prospects:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.worked: set[str] = set()
        self._broken: dict[str, list[Record]] = collections.defaultdict(list)

    def add(self, record: Record) -> None:
        if record.broken() < record.stop - record.start:
            self.worked.add(record.method)
            self._broken.pop(record.method, None)
        elif record.method not in self.worked:
            self._broken[record.method].append(record)

    def stop_if_hopeless(self, finished: bool) -> None:
        for method, records in self._broken.items():
            count, seconds = sum(r.stop - r.start for r in records), sum(r.seconds for r in records)
            # The time of a crash or a hang is not in the records.
            fatal = records[-1].outcomes[0]["traceback"].startswith((CRASHED, TIMED_OUT))
            slow = count >= _HOPELESS_SLOW[0] and (seconds >= _HOPELESS_SLOW[1] or fatal)
            if finished or slow or count >= _HOPELESS_COUNT:
                raise self._hopeless(method, records[0], count)

    def _hopeless(self, method: str, record: Record, count: int) -> Exception:
        outcome, cell, path = record.outcomes[0], v.describe(dict(json.loads(record.cell))), self._path
        if outcome["traceback"].startswith(RETURNS_NONE):
            role, _, _ = (outcome["failure"] or outcome["warnings"][0]).rpartition(f": {RETURNS_NONE}")
            who = f"The {role.rpartition('in the ')[2]}" if "in the " in role else f"Method {method!r}"
            return InputError(
                f"{who} {outcome['traceback']}, first at {cell}, and no replication has succeeded. End it with "
                "`return` and its sample or results, with NaN where a result has no value."
            )
        replay = f"mcstudy replay {path} --failure 1 --pdb" if on_command_line() else f"mcstudy.replay({str(path)!r})"
        return RunError(
            f"Every replication of method {method!r} has failed so far ({count:,}), so the run stopped. "
            f"The first failure, at {cell}, replication {outcome['first']}:\n\n"
            f"{outcome['traceback'].rstrip()}\n\nCorrect the cause and run again. To look inside: {replay}"
        )
