"""Failures and warnings as data."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.study.loading import user_traceback
from mcstudy.study.values import mask

_LONGEST = 300


class Log:
    """What went wrong in some replications, by replication number."""

    def __init__(self) -> None:
        self.failures: dict[int, str] = {}
        self.tracebacks: dict[int, str] = {}
        self.warnings: dict[int, list[str]] = defaultdict(list)

    def fail(self, replication: int, who: str, cause: str | BaseException) -> None:
        message = cause if isinstance(cause, str) else f"{type(cause).__name__}: {cause}"
        self.failures[replication] = who + _shorten(message)
        self.tracebacks[replication] = cause if isinstance(cause, str) else user_traceback(cause)

    def warn(self, replication: int, message: str) -> None:
        if (message := _shorten(message)) not in self.warnings[replication]:
            self.warnings[replication].append(message)

    def include(self, other: "Log", as_warning: str | None = None) -> None:
        """Take in another log. With `as_warning`, its failures become warnings with that prefix."""
        for replication, messages in other.warnings.items():
            for message in messages:
                self.warn(replication, message)
        self.tracebacks |= other.tracebacks
        if as_warning is None:
            self.failures |= other.failures
        else:
            for replication, message in other.failures.items():
                self.warn(replication, as_warning + message)

    def encode(self, start: int, stop: int) -> tuple[NDArray[np.int32], list[dict[str, Any]]]:
        """A code per replication, and the outcomes. Messages that differ only in numbers share one."""
        codes = np.zeros(stop - start, np.int32)
        outcomes: dict[str, dict[str, Any]] = {}
        numbers: dict[str, int] = {}
        for replication in sorted({*self.failures, *self.warnings}):
            failure = self.failures.get(replication)
            warnings = {mask(message): message for message in reversed(self.warnings.get(replication, []))}
            group = "\n".join([mask(failure or ""), *sorted(warnings)])
            if group not in outcomes:
                numbers[group] = len(numbers) + 1
                outcomes[group] = {"group": group, "failure": failure, "count": 0, "first": replication}
                outcomes[group]["warnings"] = [warnings[masked] for masked in sorted(warnings)]
                outcomes[group]["traceback"] = self.tracebacks.get(replication)
            outcomes[group]["count"] += 1
            codes[replication - start] = numbers[group]
        return codes, list(outcomes.values())


def raise_interruption(error: BaseException) -> None:
    """Ctrl-C during a kernel comes out wrapped in a SystemError. It stops the run, and is no replication's failure."""
    cause: BaseException | None = error
    while isinstance(cause, SystemError):
        cause = cause.__cause__ or cause.__context__
        if cause is not None and not isinstance(cause, Exception):
            raise cause from None


def _shorten(message: str) -> str:
    message = " ".join(message.split())
    return message if len(message) <= _LONGEST else message[:_LONGEST] + "..."
