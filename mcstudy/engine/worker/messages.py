"""The messages between the driver and its workers."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mcstudy.store.findings import Findings
from mcstudy.store.parts import Record

MAX_BYTES = 3 << 20
"""A block ends once its results reach this size."""


class Stretch(NamedTuple):
    """Consecutive replications of one cell, given by its index, for some methods."""

    cell: int
    start: int
    stop: int
    methods: tuple[str, ...]
    audit: int = 0
    """If the stretch is to be audited, how many replications from its start the run computes."""


@dataclass
class Block:
    """Work for one task. A worker stops after about `seconds`, and hands back the rest."""

    stretches: list[Stretch]
    seconds: float
    fatal: dict[tuple[int, int, int], str] = field(default_factory=dict)
    """Calls not to make again, by cell, step and replication, with how they ended."""
    singly: bool = False
    """Give batched functions one replication at a time."""
    thorough: bool = False
    """Audit whatever it costs."""
    untimed: int = 0
    """So many stretches are computed whole before the clock starts."""
    timeout: float | None = None
    """A limit on each call, for a run that has none."""

    def afresh(self) -> "Block":
        """A copy, for a worker to cut short and mark up."""
        return Block(
            list(self.stretches), self.seconds, thorough=self.thorough, untimed=self.untimed, timeout=self.timeout
        )


@dataclass
class Done:
    records: list[tuple[Record, bytes]] = field(default_factory=list)
    rest: list[Stretch] = field(default_factory=list)
    costs: dict[int, float] = field(default_factory=dict)
    """Seconds per replication, by cell."""
    files: dict[str, tuple[str, float]] = field(default_factory=dict)
    """The digest and modification time of each data file that was read."""
    findings: Findings = field(default_factory=Findings)


class Refused(Exception):
    """A worker's code or versions are not the driver's."""
