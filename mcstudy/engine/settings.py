"""The settings of one run, checked as they are made."""

import datetime
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.base.checks import whole_number
from mcstudy.engine.backends.batch.profile import Profile
from mcstudy.errors import InputError, option, unknown
from mcstudy.study import values as v

POLICIES = ("stop", "recompute", "recheck", "keep")
_UNITS = {
    "s": 1,
    "sec": 1,
    "second": 1,
    "m": 60,
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
    "d": 86_400,
    "day": 86_400,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How an experiment is run. `mcstudy.run` describes each field."""

    out: str | os.PathLike[str] | None = None
    replications: int | None = None
    seed: int | None = None
    factors: Mapping[str, Any] | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | Profile | None = None
    target_mcse: float | None = None
    max_replications: int | None = None
    timeout: float | None = None
    shard: str | None = None
    on_change: str = "stop"
    block_size: int | None = None
    progress: bool = True
    retry_failed: bool = False
    max_time: float | str | datetime.timedelta | None = None

    def __post_init__(self) -> None:
        if self.on_change not in POLICIES:
            raise unknown(f"{option('on_change')} setting", self.on_change, POLICIES)
        for name in ("workers", "max_replications", "block_size"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        for name in ("target_mcse", "timeout"):
            value = getattr(self, name)
            if value is not None and not (v.is_number(value) and 0 < value < float("inf")):
                raise InputError(f"{option(name)} must be a positive number; it is {value!r}.")
        _ = self.seconds_allowed
        if sum(where is not None for where in (self.workers, self.scheduler, self.cluster)) > 1:
            raise InputError(f"Give only one of {option('workers')}, {option('scheduler')} and {option('cluster')}.")
        if self.share and self.cluster:
            raise InputError(
                f"A shard runs on the node that it starts on. Give only one of {option('shard')} and "
                f"{option('cluster')}."
            )
        if self.share and self.target_mcse:
            raise InputError(f"A shard sees too little to stop at a precision. Give {option('replications')} instead.")
        if self.max_replications and not self.target_mcse:
            raise InputError(
                f"{option('max_replications')} caps {option('target_mcse')}. Give both, or use "
                f"{option('replications')}."
            )

    @property
    def share(self) -> tuple[int, int] | None:
        """The shard's number, from 1, and the number of shards."""
        if self.shard is None:
            return None
        match = re.fullmatch(r"(\d+)/(\d+)", str(self.shard).strip())
        if not match or not 0 <= int(match[1]) <= int(match[2]) or int(match[2]) == 0:
            raise InputError(
                f"The shard {self.shard!r} is not I/N with I from 1 to N. Write it as in {option('shard', '3/10')}."
            )
        return int(match[1]) or int(match[2]), int(match[2])  # Job arrays that count from 0 cover them all too.

    @property
    def retrying_all(self) -> bool:
        """Whether every failure is tried again, and not only those that the machine caused."""
        return self.retry_failed or self.on_change == "recheck"

    @property
    def seconds_allowed(self) -> float | None:
        if self.max_time is None:
            return None
        if not 0 < (seconds := _seconds(self.max_time)) < float("inf"):
            raise InputError(
                f"{option('max_time')} must be a length of time, such as 90s, 30m, 1h30m or 01:30:00; it is "
                f"{self.max_time!r}."
            )
        return seconds

    @property
    def local_workers(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1


def _seconds(time: object) -> float:
    """The seconds in a length of time, or 0 if it is none. A bare number is in seconds."""
    if isinstance(time, datetime.timedelta):
        return time.total_seconds()
    words = str(time).strip().lower()
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", words):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    amount = rf"(\d+\.?\d*|\.\d+) *({'|'.join(sorted(_UNITS, key=len, reverse=True))})(?:(?<=[a-z]{{2}})s)? *"
    if re.fullmatch(f"(?:{amount})+", words):
        return sum(float(number) * _UNITS[unit] for number, unit in re.findall(amount, words))
    try:
        return float(words)
    except ValueError:
        return 0.0
