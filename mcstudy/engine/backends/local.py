"""The pool that starts no workers."""

import collections
from typing import Protocol

from threadpoolctl import threadpool_limits

from mcstudy.engine.worker.messages import Block, Done


class Computer(Protocol):
    def run(self, block: Block) -> Done: ...


class SerialPool:
    """One block at a time, in the calling thread."""

    seconds = 1.0

    def __init__(self, computer: Computer) -> None:
        self._computer = computer
        self._blocks: collections.deque[Block] = collections.deque()
        self._limits = threadpool_limits(1)

    def workers(self) -> int:
        return 1

    def slots(self) -> int:
        return 1

    def submit(self, block: Block) -> None:
        self._blocks.append(block)

    def wait(self, timeout: float) -> list[tuple[Block, Done]]:
        block = self._blocks.popleft()
        return [(block, self._computer.run(block.afresh()))]

    def maintain(self, work_left: float) -> None:
        """There is nothing to scale."""

    def trouble(self) -> str:
        return ""

    def close(self) -> None:
        self._limits.restore_original_limits()
        if hasattr(self._computer, "close"):
            self._computer.close()
