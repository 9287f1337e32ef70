"""Cutting the missing replications into blocks of a few seconds, and a run into shards that need no contact."""

import collections
import heapq
import math
import statistics
import time
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from mcstudy.engine.worker.messages import Block, Done, Stretch

PROBED_CELLS = 64
_SHORTEST_SECONDS = 0.1
_MOST_BLOCKS_A_SECOND = 100
_LONGEST_STRETCH = 200_000
_MOST_STRETCHES = 200
_ROUNDS_LEFT = 10
_MARGIN = 1.05
_LARGEST_STEP = 10


class Plan:
    """Hands out work. A first round tries a few cells briefly and audits them, which finds mistakes and costs early.

    Cells are taken one after the other. With a time to `stop_at`, they advance together through their `spans`.
    """

    def __init__(
        self,
        missing: Iterable[Stretch],
        seconds: float,
        block_size: int | None,
        spans: Mapping[int, tuple[int, int]] | None = None,
        stop_at: float | None = None,
    ) -> None:
        self._seconds = seconds
        self._size = block_size
        self._spans, self._stop_at = spans or {}, stop_at
        self._wanted = sum(stop - start for start, stop in self._spans.values())
        self._costs: dict[int, float] = {}
        self._cost_sum = 0.0
        self._probe_costs: dict[int, float] = {}
        self._probes: collections.deque[Stretch] = collections.deque()
        self._queue: list[tuple[float, Stretch]] = []
        self._left: collections.Counter[int] = collections.Counter()
        stretches = list(missing)
        for stretch in stretches:
            self._left[stretch.cell] += stretch.stop - stretch.start
        for k in spread(len(stretches)):
            stretch = stretches[k]
            stop = min(stretch.stop, stretch.start + min(2, block_size or 2))
            self._probes.append(stretch._replace(stop=stop, audit=stretch.stop - stretch.start))
            stretches[k] = stretch._replace(start=stop)
        for stretch in stretches:
            self._enqueue(stretch)
        self._unanswered = {(probe.cell, probe.stop, probe.methods) for probe in self._probes}
        self.total = self.remaining = self._left.total()
        self.work_left = 0.0
        """Seconds of one worker's time, as of the last `estimate`."""

    @property
    def probed(self) -> bool:
        return not self._unanswered

    def next(self, workers: int) -> Block | None:
        left = math.inf if self._stop_at is None else max(self._stop_at - time.time(), 0.0)
        if self._probes:
            count = 1 if self._size else max(1, min(8, len(self._probes) // workers))
            return Block([self._probes.popleft() for _ in range(count)], min(self._seconds, left))
        if not self._queue or not self._costs:
            return None
        # Blocks shrink towards the end, so that the workers finish together, but not so far as to flood the driver.
        work = self.remaining * self._cost(self._queue[0][1].cell)
        shortest = max(_SHORTEST_SECONDS, workers / _MOST_BLOCKS_A_SECOND)
        seconds = min(self._seconds, max(shortest, min(work / (4 * workers), left / 8)))
        stretches: list[Stretch] = []
        budget = seconds
        while self._queue and budget > 0 and len(stretches) < (1 if self._size else _MOST_STRETCHES):
            _, stretch = heapq.heappop(self._queue)
            cost = self._cost(stretch.cell)
            count = self._size or min(
                int(budget / cost) + 1, _LONGEST_STRETCH, self._turn(stretch.cell, left * workers)
            )
            stretches.append(stretch._replace(stop=min(stretch.stop, stretch.start + count)))
            budget -= (stretches[-1].stop - stretch.start) * cost
            self._enqueue(stretch._replace(start=stretches[-1].stop))
        return Block(stretches, min(math.inf if self._size else 1.5 * seconds, left))

    def _enqueue(self, stretch: Stretch) -> None:
        if stretch.start < stretch.stop:
            start, stop = self._spans[stretch.cell] if self._stop_at else (stretch.start, stretch.stop)
            heapq.heappush(self._queue, ((stretch.start - start) / (stop - start), stretch))

    def _turn(self, cell: int, seconds_left: float) -> int:
        """How far a cell may advance at once, so that a round of all cells takes a small part of the time left."""
        if self._stop_at is None:
            return _LONGEST_STRETCH
        start, stop = self._spans[cell]
        whole = self._wanted * self._cost_sum / len(self._costs)
        return max(1, int((stop - start) * max(seconds_left / _ROUNDS_LEFT, _SHORTEST_SECONDS) / max(whole, 1e-9)))

    def finish(self, block: Block, done: Done) -> None:
        """Take note of a block's end. What it did not get to is handed out again."""
        for sign, stretches in ((-1, block.stretches), (1, done.rest)):
            for stretch in stretches:
                self._left[stretch.cell] += sign * (stretch.stop - stretch.start)
                self.remaining += sign * (stretch.stop - stretch.start)
        rest = {(stretch.cell, stretch.stop, stretch.methods) for stretch in done.rest}
        probed = {s.cell for s in block.stretches if (s.cell, s.stop, s.methods) in self._unanswered}
        self._unanswered -= {(s.cell, s.stop, s.methods) for s in block.stretches} - rest
        for stretch in reversed(done.rest):
            probe = (stretch.cell, stretch.stop, stretch.methods) in self._unanswered
            (self._probes.appendleft if probe else self._enqueue)(stretch)
        for cell, cost in done.costs.items():
            self._cost_sum += cost - self._costs.get(cell, 0.0)
            self._costs[cell] = cost
            if cell in probed:
                self._probe_costs[cell] = cost

    def estimate(self) -> None:
        """A cell's first replications are slow, so cells that were only probed are scaled like those that went on."""
        if not self._costs:
            return
        ratios = {cell: self._costs[cell] / first for cell, first in self._probe_costs.items()}
        usual = statistics.median([ratio for ratio in ratios.values() if ratio != 1] or [1.0])
        self.work_left = sum(
            count * self._cost(cell) * (usual if ratios.get(cell) == 1 else 1) for cell, count in self._left.items()
        )

    def _cost(self, cell: int) -> float:
        return self._costs.get(cell) or max(self._cost_sum / len(self._costs), 1e-9)


def spread(count: int) -> list[int]:
    """Up to PROBED_CELLS indices: the first, and others scattered so as not to fall in step with a factor's values."""
    return [0, *(1 + np.random.default_rng(0).permutation(count - 1)[: PROBED_CELLS - 1]).tolist()] if count else []


def next_round(count: int, excess: float) -> int:
    """How many replications a cell should have, when with `count` its error is `excess` times the target."""
    return math.ceil(count * min(_MARGIN * excess**2, _LARGEST_STEP))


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
