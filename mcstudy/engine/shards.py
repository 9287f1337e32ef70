"""Cutting a run into shares that need no contact with each other."""

import re
from collections.abc import Iterator

from mcstudy.errors import InputError


def parse_shard(shard: str | None) -> tuple[int, int] | None:
    if shard is None:
        return None
    match = re.fullmatch(r"(\d+)/(\d+)", str(shard).strip())
    if not match or not 0 <= int(match[1]) <= int(match[2]) or int(match[2]) == 0:
        raise InputError(f"The shard {shard!r} is not I/N with I from 1 to N. Write it as in --shard 3/10.")
    return int(match[1]) or int(match[2]), int(match[2])  # Job arrays that count from 0 cover them all too.


def shard_span(count: int, cell: int, shard: tuple[int, int]) -> tuple[int, int]:
    """A shard's share of a cell's replications. Shards take turns at the odd ones."""
    turn = (shard[0] - 1 + cell) % shard[1]
    return turn * count // shard[1], (turn + 1) * count // shard[1]


def shards_of(gaps: list[tuple[int, int, int]], counts: list[int], shards: int) -> Iterator[int]:
    """The shards whose shares overlap any of the gaps, each a cell with a start and a stop."""
    for index in range(1, shards + 1):
        spans = ((shard_span(counts[cell], cell, (index, shards)), start, stop) for cell, start, stop in gaps)
        if any(max(first, start) < min(last, stop) for (first, last), start, stop in spans):
            yield index
